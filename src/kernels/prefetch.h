/* Software prefetching: one core does not keep enough loads in flight by itself. The addresses may lie beyond the arrays. */
#pragma once

#include "format/word.h"

enum { CACHE_LINE = 64, SOON_BYTES = 2048, AHEAD_BYTES = 8192 };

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

/* The same, well ahead of `at`. */
PS_INLINE void prefetch_ahead(const void *at, size_t bytes)
{
#pragma GCC unroll 4
  for (size_t line = 0; line < bytes; line += CACHE_LINE) prefetch_later((const void *)((uintptr_t)at + AHEAD_BYTES + line));
}

// NOLINTEND(performance-no-int-to-ptr)
