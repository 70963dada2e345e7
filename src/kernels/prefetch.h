/* Software prefetching: one core does not keep enough loads in flight by itself. The addresses may lie beyond the arrays. */
#pragma once

#include "format/word.h"

enum { CACHE_LINE = 64, PAGE_BITS = 12, PAGES_BITS = 3, SOON_BYTES = 2048 };

// NOLINTBEGIN(performance-no-int-to-ptr)

/* Into the first level of cache, a little ahead of `at`. */
PS_INLINE void prefetch_soon(const void *at, size_t bytes)
{
#pragma GCC unroll 9
  for (size_t line = 0; LANES > 1 && line < bytes; line += CACHE_LINE)
    __builtin_prefetch((const void *)((uintptr_t)at + SOON_BYTES + line), 0, 3);
}

/* Into the second level. */
PS_INLINE void prefetch_later(const void *at)
{
  __builtin_prefetch(at, 0, 2);
}

/* Into the second level too. While a stream passes through one group of eight pages, this fetches the next group from all eight
   pages in turn, which keeps more of the memory system busy than going through them in order. */
PS_INLINE void prefetch_pages(const void *at, size_t bytes)
{
  const uintptr_t page = 1U << PAGE_BITS, pages = 1U << PAGES_BITS;

  for (size_t line = 0; LANES > 1 && line < bytes; line += CACHE_LINE) {
    const uintptr_t address = (uintptr_t)at + line, next_group = (address | (pages * page - 1)) + 1;

    __builtin_prefetch((const void *)(next_group + address / CACHE_LINE % pages * page + address / pages % page), 0, 2);
  }
}

// NOLINTEND(performance-no-int-to-ptr)

PS_INLINE void prefetch_stream(bool by_pages, const void *at, size_t bytes)
{
  if (by_pages) prefetch_pages(at, bytes);
  else prefetch_soon(at, bytes);
}
