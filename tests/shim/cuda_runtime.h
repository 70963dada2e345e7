/* Stands in for CUDA's header, so that the kernels' own source runs on the host, a thread at a time.
   Names, signatures and values follow the toolkit's cuda_runtime_api.h and driver_types.h. */
#pragma once

#include <cstddef>
#include "kernels/cuda/device.h"

// NOLINTBEGIN(bugprone-reserved-identifier)
#define __global__
#define __device__
#define __grid_constant__
#define __forceinline__ inline
#define __launch_bounds__(...)

template <typename T> T __ldcs(const T *from)
{
  return *from;
}
// NOLINTEND(bugprone-reserved-identifier)

enum cudaError_t {
  cudaSuccess               = 0,
  cudaErrorInvalidValue     = 1,
  cudaErrorMemoryAllocation = 2,
  cudaErrorNoDevice         = 100,
  cudaErrorLaunchFailure    = 719
};
enum cudaMemcpyKind { cudaMemcpyHostToDevice = 1, cudaMemcpyDeviceToHost = 2, cudaMemcpyDeviceToDevice = 3 };
using cudaStream_t = struct CUstream_st *;

struct dim3 {
  unsigned x;
  dim3(unsigned size = 1) : x(size)
  {
  }
};

struct cudaLaunchConfig_t {
  dim3         gridDim, blockDim;
  cudaStream_t stream;
};

extern dim3 blockIdx, threadIdx;

const char *cudaGetErrorString(cudaError_t error);
cudaError_t cudaGetLastError();
cudaError_t cudaGetDeviceCount(int *count);
cudaError_t cudaMalloc(void **memory, size_t bytes);
cudaError_t cudaFree(void *memory);
cudaError_t cudaMemsetAsync(void *to, int value, size_t bytes, cudaStream_t stream);
cudaError_t cudaMemcpyAsync(void *to, const void *from, size_t bytes, cudaMemcpyKind kind, cudaStream_t stream);
cudaError_t cudaStreamSynchronize(cudaStream_t stream);

/* A kernel may be handed no pointer into the host's memory. */
bool                            shim_is_usable(const void *pointer);
bool                            shim_is_usable(const PsRemainder &remainder);
bool                            shim_is_usable(const PsCombination &combination);
bool                            shim_is_usable(const PsDots &dots);
template <typename Result> auto shim_is_usable(const Result &result) -> decltype(result.corrections, true)
{
  return shim_is_usable(result.corrections) && shim_is_usable(result.add) && shim_is_usable(result.y);
}
inline bool shim_is_usable(const PsShape &)
{
  return true;
}
inline bool shim_is_usable(long)
{
  return true;
}
cudaError_t shim_run_grid(const cudaLaunchConfig_t *config, void (*thread)(void *), void *context);

template <typename... Parameters, typename... Arguments>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t *config, void (*kernel)(Parameters...), Arguments &&...arguments)
{
  auto thread = [&] { kernel(arguments...); };

  if (!(shim_is_usable(arguments) && ...)) return cudaErrorInvalidValue;
  return shim_run_grid(
      config, [](void *context) { (*static_cast<decltype(thread) *>(context))(); }, &thread);
}
