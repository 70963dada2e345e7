#include "format/memory.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#if defined(__linux__)
  #include <sys/mman.h>
#endif

enum { CACHE_LINE = 64, LARGE = 3 << 19 };

/* It lies just before the memory. */
typedef struct {
  void  *block;
  size_t mapped; /* its length, unless it is malloc()'s */
} Header;

static _Thread_local bool uses_own_pages;

bool ps_use_own_pages(bool on)
{
  const bool before = uses_own_pages;

  uses_own_pages = on;
  return before;
}

static void *map_pages(size_t bytes)
{
#if defined(__linux__) && !defined(__SANITIZE_ADDRESS__)
  void *block = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

  if (block != MAP_FAILED) return block;
#endif
  (void)bytes;
  return NULL;
}

static void *allocate(size_t bytes, bool cleared)
{
  if (bytes > SIZE_MAX / 2) return NULL;
  const size_t whole  = bytes + CACHE_LINE + sizeof(Header);
  Header       header = {bytes >= LARGE && uses_own_pages ? map_pages(whole) : NULL, whole};
  if (!header.block) header = (Header){cleared ? calloc(whole, 1) : malloc(whole), 0};
  if (!header.block) return NULL;
  char *memory = (char *)header.block + sizeof(header);
  memory += (CACHE_LINE - (uintptr_t)memory % CACHE_LINE) % CACHE_LINE;
  memcpy(memory - sizeof(header), &header, sizeof(header));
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
  Header header = {0};

  if (memory) memcpy(&header, (char *)memory - sizeof(header), sizeof(header));
  if (!header.mapped) free(header.block);
#if defined(__linux__)
  else (void)munmap(header.block, header.mapped);
#endif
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
