/* What the kernels share: their threads' numbers, and the types of their elements. */
#pragma once

#include <cuda_fp16.h>
#include <type_traits>
#include "kernels/cuda/common.cuh"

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
