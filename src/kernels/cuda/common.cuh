/* What the CUDA files share. No kernel has threads that talk to each other, so sums come out the same on every run. */
#pragma once

#include <cuda_fp16.h>
#include <cuda_runtime.h>
#include <type_traits>
#include "kernels/cuda/device.h"

constexpr unsigned BLOCK_THREADS = 256;

/* A slice with its place in the streams, which a thread cannot find by walking as the host does. */
struct alignas(16) DeviceSlice {
  PsSlice  slice;
  uint64_t words;    /* bytes */
  uint32_t side;     /* units of 4 bytes */
  int32_t  long_row; /* its index among the split slices */
};

struct PsDeviceMatrix {
  void  *memory; /* one allocation holds all the arrays, so that a failure leaves nothing behind */
  size_t bytes;

  DeviceSlice *slices;
  uint8_t     *words, *side;
  int32_t      long_count;
  int32_t     *long_rows;
  double      *partial_sums; /* C for each long row */
  PsRemainder  remainder;
  float       *corrections;
};

/* Records a failed call for ps_cuda_last_error(). */
PsStatus ps_cuda_status(cudaError_t error, const char *call);
#define PS_CUDA_TRY(function, ...) PS_TRY(ps_cuda_status(function(__VA_ARGS__), #function))

static inline cudaStream_t stream_of(const PsQueue *queue)
{
  return static_cast<cudaStream_t>(queue->stream);
}

/* Runs at least `threads` threads. */
template <typename... Parameters, typename... Arguments>
static PsStatus launch(const PsQueue *queue, size_t threads, void (*kernel)(Parameters...), Arguments... arguments)
{
  cudaLaunchConfig_t config = {};

  if (!threads) return PS_OK;
  config.gridDim  = dim3(static_cast<unsigned>((threads + BLOCK_THREADS - 1) / BLOCK_THREADS));
  config.blockDim = dim3(BLOCK_THREADS);
  config.stream   = stream_of(queue);
  PS_CUDA_TRY(cudaLaunchKernelEx, &config, kernel, arguments...);
  return PS_OK;
}

static __device__ __forceinline__ uint32_t thread_number()
{
  return blockIdx.x * BLOCK_THREADS + threadIdx.x;
}

/* The type that vectors of these element types accumulate in. */
template <typename... Elements> using Sum = std::conditional_t<(std::is_same_v<Elements, double> || ...), double, float>;

template <typename To, typename From> static __device__ __forceinline__ To convert(From value)
{
  if constexpr (std::is_same_v<From, __half>) return static_cast<To>(__half2float(value));
  else if constexpr (std::is_same_v<To, __half>) return __float2half_rn(static_cast<float>(value));
  else return static_cast<To>(value);
}

/* Calls `function` with a value of the precision's element type. */
template <typename Function> static PsStatus with_element_type(PsPrecision precision, Function function)
{
  if (precision == PS_FP64) return function(double());
  return precision == PS_FP32 ? function(float()) : function(__half());
}
