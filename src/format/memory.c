#include "format/memory.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#if defined(__linux__)
  #include <sys/mman.h>
#endif

enum { CACHE_LINE = 64, HUGE_PAGE = 2 << 20 };

static void *allocate(size_t bytes, bool cleared)
{
  const size_t alignment = bytes >= HUGE_PAGE * 3 / 4 ? HUGE_PAGE : CACHE_LINE;

  if (bytes > SIZE_MAX / 2) return NULL;
  if (alignment == HUGE_PAGE && bytes % HUGE_PAGE >= HUGE_PAGE * 3 / 4) bytes += HUGE_PAGE - bytes % HUGE_PAGE;
  /* calloc() leaves fresh pages untouched, so the advice below still comes in time. */
  char *block = cleared ? calloc(bytes + alignment + sizeof(block), 1) : malloc(bytes + alignment + sizeof(block));
  if (!block) return NULL;
  char *memory = block + sizeof(block);
  memory += (alignment - (uintptr_t)memory % alignment) % alignment;
  memcpy(memory - sizeof(block), &block, sizeof(block));
#if defined(MADV_HUGEPAGE)
  if (alignment == HUGE_PAGE) (void)madvise(memory, bytes / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
#endif
  return memory;
}

void *ps_allocate(size_t bytes)
{
  return allocate(bytes, true);
}

void *ps_allocate_uncleared(size_t bytes)
{
  return allocate(bytes, false);
}

void ps_release(void *memory)
{
  void *block = NULL;

  if (memory) memcpy(&block, (char *)memory - sizeof(block), sizeof(block));
  free(block);
}

PsStatus ps_list_append(PsList *list, const void *items, size_t count, size_t item_bytes)
{
  if (!count) return PS_OK;
  if (list->count + count > list->capacity) {
    const size_t capacity = (list->count + count) * 3 / 2 + 16;
    void        *grown    = realloc(list->items, capacity * item_bytes);

    if (!grown) return PS_NO_MEMORY;
    list->items    = grown;
    list->capacity = capacity;
  }
  memcpy((char *)list->items + list->count * item_bytes, items, count * item_bytes);
  list->count += count;
  return PS_OK;
}

void ps_list_free(PsList *list)
{
  free(list->items);
  *list = (PsList){0};
}
