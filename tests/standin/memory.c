/* Device memory, pinned memory and copies. No device address is used twice, so a stale pointer always faults. */
#include <sys/mman.h>
#include "internal.h"

static const uint64_t ARENA_BYTES = UINT64_C(1) << 36, PAGE = 4096;

typedef struct Pinned {
  struct Pinned *next;
  char          *start;
  size_t         bytes;
  bool           managed;
} Pinned;

Arena           standin_arena;
static uint64_t used;
static Pinned  *pinned;

static void *reserve(size_t bytes, int protection)
{
  void *start = mmap(NULL, bytes, protection, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

  return start == MAP_FAILED ? NULL : start;
}

static bool open_arena(void)
{
  Arena *a = &standin_arena;

  if (a->size) return true;
  *a = (Arena){(uintptr_t)reserve(ARENA_BYTES, PROT_NONE), 0, reserve(ARENA_BYTES, PROT_READ | PROT_WRITE),
               reserve(ARENA_BYTES / GRANULE * sizeof(*a->live), PROT_READ | PROT_WRITE)};
  if (a->base && a->twin && a->live) a->size = ARENA_BYTES;
  return a->size;
}

static uint64_t offset_of(const void *pointer)
{
  return (uintptr_t)pointer - standin_arena.base;
}

void *standin_on_device(const void *pointer, size_t bytes)
{
  const uint64_t first = offset_of(pointer), end = first + bytes;

  if (first >= standin_arena.size || end > standin_arena.size) return NULL;
  for (uint64_t at = first / GRANULE * GRANULE; at < end; at += GRANULE) {
    if (standin_arena.live[at / GRANULE] < (end - at < GRANULE ? end - at : GRANULE)) return NULL;
  }
  return standin_arena.twin + first;
}

static const Pinned *find_pinned(const void *pointer, size_t bytes)
{
  const Pinned *p = pinned;

  while (p && !((const char *)pointer >= p->start && (const char *)pointer + bytes <= p->start + p->bytes)) p = p->next;
  return p;
}

bool standin_is_pinned(const void *pointer, size_t bytes)
{
  return find_pinned(pointer, bytes);
}

static bool is_managed(const void *pointer)
{
  return find_pinned(pointer, 1) && find_pinned(pointer, 1)->managed;
}

static void count_transfer(bool up, size_t bytes)
{
  *(up ? &standin.uploaded_bytes : &standin.downloaded_bytes) += (long)bytes;
  if ((long)bytes > standin.largest_transfer) standin.largest_transfer = (long)bytes;
}

void *standin_reach(const void *pointer, size_t bytes, bool writes)
{
  void *twin = standin_on_device(pointer, bytes);

  if (twin || !bytes) return twin;
  if (!standin_is_pinned(pointer, bytes))
    standin_fault("%zu bytes at %p are not the device's to %s", bytes, pointer, writes ? "write" : "read");
  count_transfer(!writes, bytes);
  return (void *)pointer;
}

/* A dead granule comes before each allocation. New bytes are NaN in every precision. */
cudaError_t cudaMalloc(void **memory, size_t bytes)
{
  const uint64_t first = used + GRANULE;

  *memory = NULL;
  if (!open_arena() || bytes > ARENA_BYTES - first - PAGE || counts_out(&standin.allocations_until_failure))
    return standin_fail(cudaErrorMemoryAllocation);
  if (!bytes) return cudaSuccess;
  for (used = first; used < first + bytes; used += GRANULE)
    standin_arena.live[used / GRANULE] = (uint16_t)(first + bytes - used < GRANULE ? first + bytes - used : GRANULE);
  memset(standin_arena.twin + first, 0xff, bytes);
  standin.allocations++;
  *memory = (void *)(standin_arena.base + first); // NOLINT(performance-no-int-to-ptr)
  return cudaSuccess;
}

static bool starts_allocation(const void *pointer)
{
  return standin_on_device(pointer, 1) && offset_of(pointer) % GRANULE == 0 && !standin_arena.live[offset_of(pointer) / GRANULE - 1];
}

static void release(void *argument)
{
  const uint64_t first = offset_of(*(void **)argument), first_page = (first + PAGE - 1) / PAGE * PAGE;
  uint64_t       end = first;

  for (; standin_arena.live[end / GRANULE]; end += GRANULE) standin_arena.live[end / GRANULE] = 0;
  if (end >= first_page + PAGE) (void)madvise(standin_arena.twin + first_page, end / PAGE * PAGE - first_page, MADV_DONTNEED);
  standin.allocations--;
}

cudaError_t cudaFree(void *memory)
{
  if (!memory || is_managed(memory)) return cudaFreeHost(memory);
  REQUIRE(starts_allocation(memory));
  const cudaError_t error = cudaDeviceSynchronize();
  release(&memory);
  return error;
}

cudaError_t cudaMallocAsync(void **memory, size_t bytes, cudaStream_t stream)
{
  (void)stream;
  return cudaMalloc(memory, bytes);
}

cudaError_t cudaFreeAsync(void *memory, cudaStream_t stream)
{
  REQUIRE(!memory || starts_allocation(memory));
  return memory ? standin_enqueue(stream, release, &memory, sizeof(memory)) : cudaSuccess;
}

cudaError_t cudaDeviceGetMemPool(cudaMemPool_t *pool, int device)
{
  *pool = (cudaMemPool_t)&standin_arena;
  return cudaSetDevice(device);
}

cudaError_t cudaMemPoolSetAttribute(cudaMemPool_t pool, enum cudaMemPoolAttr attribute, void *value)
{
  REQUIRE(pool && attribute == cudaMemPoolAttrReleaseThreshold && value);
  return cudaSuccess;
}

cudaError_t cudaMallocHost(void **memory, size_t bytes)
{
  Pinned *p = counts_out(&standin.allocations_until_failure) ? NULL : aligned_alloc(GRANULE, (bytes / GRANULE + 2) * GRANULE);

  *memory = NULL;
  if (!p) return standin_fail(cudaErrorMemoryAllocation);
  *p      = (Pinned){pinned, (char *)p + GRANULE, bytes, false};
  pinned  = p;
  *memory = memset(p->start, 0xff, bytes);
  standin.allocations++;
  return cudaSuccess;
}

/* Like pinned memory, both sides can reach it at any time. */
cudaError_t cudaMallocManaged(void **memory, size_t bytes, unsigned flags)
{
  const cudaError_t error = cudaMallocHost(memory, bytes);

  (void)flags;
  if (!error) pinned->managed = true;
  return error;
}

cudaError_t cudaFreeHost(void *memory)
{
  Pinned **link = &pinned;

  if (!memory) return cudaSuccess;
  while (*link && (*link)->start != memory) link = &(*link)->next;
  REQUIRE(*link);
  const cudaError_t error = cudaDeviceSynchronize();
  Pinned           *found = *link;
  *link                   = found->next;
  free(found);
  standin.allocations--;
  return error;
}

cudaError_t cudaPointerGetAttributes(struct cudaPointerAttributes *attributes, const void *pointer)
{
  *attributes = (struct cudaPointerAttributes){.type = cudaMemoryTypeUnregistered};
  if (offset_of(pointer) < standin_arena.size) attributes->type = cudaMemoryTypeDevice;
  else if (standin_is_pinned(pointer, 1)) attributes->type = is_managed(pointer) ? cudaMemoryTypeManaged : cudaMemoryTypeHost;
  return cudaSuccess;
}

typedef struct {
  void       *to;
  const void *from; /* NULL to fill with `value` */
  size_t      bytes;
  int         value;
  void       *snapshot;
} Copy;

static void *readable(const void *pointer, size_t bytes, bool writes)
{
  return offset_of(pointer) < standin_arena.size ? standin_reach(pointer, bytes, writes) : (void *)pointer;
}

static void copy(void *argument)
{
  const Copy *c = argument;

  if (c->from) memmove(readable(c->to, c->bytes, true), readable(c->from, c->bytes, false), c->bytes);
  else memset(readable(c->to, c->bytes, true), c->value, c->bytes);
  free(c->snapshot);
}

/* Pageable memory is done with when the call returns: a source has been staged, and a destination written. Pinned memory is not. */
cudaError_t cudaMemcpyAsync(void *to, const void *from, size_t bytes, enum cudaMemcpyKind kind, cudaStream_t stream)
{
  const bool up = offset_of(to) < standin_arena.size, down = offset_of(from) < standin_arena.size;
  Copy       c = {to, from, bytes, 0, NULL};

  if (!bytes) return cudaSuccess;
  REQUIRE(to && from && (!up || standin_on_device(to, bytes)) && (!down || standin_on_device(from, bytes)));
  REQUIRE(kind == cudaMemcpyDefault || (int)kind == 2 * down + up || is_managed(from));
  if (!down && !standin_is_pinned(from, bytes)) {
    REQUIRE(c.snapshot = malloc(bytes));
    c.from = memcpy(c.snapshot, from, bytes);
  }
  const cudaError_t error = standin_enqueue(stream, copy, &c, sizeof(c));
  if (error) free(c.snapshot);
  else if (up != down) count_transfer(up, bytes);
  return error || up || (down && standin_is_pinned(to, bytes)) ? error : standin_wait(stream);
}

cudaError_t cudaMemcpy(void *to, const void *from, size_t bytes, enum cudaMemcpyKind kind)
{
  const cudaError_t error = cudaMemcpyAsync(to, from, bytes, kind, NULL);

  return !error && (standin_is_pinned(to, bytes) || standin_is_pinned(from, bytes)) ? standin_wait(NULL) : error;
}

cudaError_t cudaMemsetAsync(void *to, int value, size_t bytes, cudaStream_t stream)
{
  if (!bytes) return cudaSuccess;
  REQUIRE(standin_on_device(to, bytes) || standin_is_pinned(to, bytes));
  return standin_enqueue(stream, copy, &(Copy){to, NULL, bytes, value, NULL}, sizeof(Copy));
}

cudaError_t cudaMemset(void *to, int value, size_t bytes)
{
  return cudaMemsetAsync(to, value, bytes, NULL);
}
