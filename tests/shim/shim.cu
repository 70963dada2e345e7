/* Device memory is an arena that is readable only inside a kernel or a copy, so host code that touches it crashes. */
#include "shim.h"

#include <cuda_fp16.h>
#include <cuda_runtime.h>
#include <map>
#include <sanitizer/asan_interface.h>
#include <sys/mman.h>
#include "format/codec.h"

Shim shim;
dim3 blockIdx, threadIdx;

constexpr size_t ARENA_BYTES = size_t{1} << 35, PAGE = 4096, ALIGNMENT = 256;

static char                          *arena;
static size_t                         used;
static std::map<const char *, size_t> allocations;

namespace
{
struct Unlocked {
  Unlocked()
  {
    (void)mprotect(arena, used + PAGE, PROT_READ | PROT_WRITE);
  }
  ~Unlocked()
  {
    (void)mprotect(arena, used + PAGE, PROT_NONE);
  }
};
} // namespace

static bool is_on_device(const void *pointer, size_t bytes)
{
  const char *start = static_cast<const char *>(pointer);
  auto        after = allocations.upper_bound(start);

  return after != allocations.begin() && (--after, start + bytes <= after->first + after->second);
}

static bool fails(long &countdown)
{
  return countdown > 0 && --countdown == 0;
}

const char *cudaGetErrorString(cudaError_t error)
{
  return error == cudaErrorInvalidValue ? "invalid argument" : "injected failure";
}

cudaError_t cudaGetLastError()
{
  return cudaSuccess;
}

cudaError_t cudaGetDeviceCount(int *count)
{
  *count = 1;
  return cudaSuccess;
}

cudaError_t cudaMalloc(void **memory, size_t bytes)
{
  if (!arena) arena = static_cast<char *>(mmap(nullptr, ARENA_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
  const size_t room = (bytes / ALIGNMENT + 2) * ALIGNMENT;
  if (arena == MAP_FAILED || used + room + PAGE > ARENA_BYTES || fails(shim.allocations_until_failure)) return cudaErrorMemoryAllocation;
  char *start = arena + used;
  used += room;
  const Unlocked unlocked;
  ASAN_POISON_MEMORY_REGION(start, room);
  ASAN_UNPOISON_MEMORY_REGION(start, bytes);
  memset(start, 0xff, bytes); /* NaN in every precision */
  allocations[start] = bytes;
  shim.allocations++;
  *memory = start;
  return cudaSuccess;
}

cudaError_t cudaFree(void *memory)
{
  const auto found = allocations.find(static_cast<char *>(memory));

  if (found == allocations.end()) return cudaErrorInvalidValue;
  ASAN_POISON_MEMORY_REGION(memory, found->second);
  allocations.erase(found);
  shim.allocations--;
  used = allocations.empty()
             ? 0
             : static_cast<size_t>(allocations.rbegin()->first - arena) + (allocations.rbegin()->second / ALIGNMENT + 2) * ALIGNMENT;
  return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void *to, int value, size_t bytes, cudaStream_t)
{
  if (!is_on_device(to, bytes)) return cudaErrorInvalidValue;
  if (fails(shim.calls_until_failure)) return cudaErrorLaunchFailure;
  const Unlocked unlocked;
  memset(to, value, bytes);
  return cudaSuccess;
}

cudaError_t cudaMemcpyAsync(void *to, const void *from, size_t bytes, cudaMemcpyKind kind, cudaStream_t)
{
  if (is_on_device(to, bytes) != (kind != cudaMemcpyDeviceToHost) || is_on_device(from, bytes) != (kind != cudaMemcpyHostToDevice)) {
    return cudaErrorInvalidValue;
  }
  if (fails(shim.calls_until_failure)) return cudaErrorLaunchFailure;
  const Unlocked unlocked;
  memcpy(to, from, bytes);
  if (kind == cudaMemcpyHostToDevice) shim.uploaded_bytes += static_cast<long>(bytes);
  if (kind == cudaMemcpyDeviceToHost) shim.downloaded_bytes += static_cast<long>(bytes);
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t)
{
  shim.synchronisations++;
  return fails(shim.calls_until_failure) ? cudaErrorLaunchFailure : cudaSuccess;
}

bool shim_is_usable(const void *pointer)
{
  return !pointer || is_on_device(pointer, 0);
}

bool shim_is_usable(const PsRemainder &r)
{
  return shim_is_usable(r.row) && shim_is_usable(r.start) && shim_is_usable(r.column) && shim_is_usable(r.values);
}

bool shim_is_usable(const PsCombination &c)
{
  for (int t = 0; t < c.count; t++) {
    if (!shim_is_usable(c.terms[t])) return false;
  }
  return shim_is_usable(c.weights) && shim_is_usable(c.out);
}

bool shim_is_usable(const PsDots &d)
{
  for (int t = 0; t < d.count; t++) {
    if (!shim_is_usable(d.others[t])) return false;
  }
  return shim_is_usable(d.x);
}

/* The threads run backwards, which shows up one that counts on an earlier one's result. */
cudaError_t shim_run_grid(const cudaLaunchConfig_t *config, void (*thread)(void *), void *context)
{
  if (!config->gridDim.x || config->blockDim.x > 1024) return cudaErrorInvalidValue;
  if (fails(shim.calls_until_failure)) return cudaErrorLaunchFailure;
  const Unlocked unlocked;
  shim.launches++;
  for (blockIdx.x = config->gridDim.x; blockIdx.x--;) {
    for (threadIdx.x = config->blockDim.x; threadIdx.x--;) thread(context);
  }
  return cudaSuccess;
}

float __half2float(__half value)
{
  return ps_float_from_half(value.bits);
}

__half __float2half_rn(float value)
{
  return {ps_half_from_double(value)};
}
