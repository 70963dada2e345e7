/* Memory for arrays that products stream through, and lists that grow while packing. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include "format/status.h"

/* Zeroed, and aligned to a cache line. NULL only if memory ran out, even for 0 bytes. */
void *ps_allocate(size_t bytes);
/* The same but not zeroed, which saves a pass where the heap has memory to use again. */
void *ps_allocate_uncleared(size_t bytes);
void  ps_release(void *memory);
/* While it is on, large arrays get pages that go back to the system with them. That suits a set-up with much scratch: SuperLU_DIST tells malloc()
   never to return any, so the holes would stay. Otherwise the heap is faster, as it has pages to use again. It returns the old setting. */
bool ps_use_own_pages(bool on);

/* For the packer's passes, which would otherwise wait for memory at each new page. The address may lie beyond the array. */
static inline void ps_read_ahead(const void *at)
{
  __builtin_prefetch((const void *)((uintptr_t)at + 4096), 0, 2); // NOLINT(performance-no-int-to-ptr)
}

typedef struct {
  void  *items; /* from malloc() */
  size_t count, capacity;
} PsList;

PsStatus ps_list_append(PsList *list, const void *items, size_t count, size_t item_bytes);
void     ps_list_free(PsList *list);
