/* What the CUDA files share. Every sum is taken in a fixed order, so it comes out the same on every run and every device. */
#pragma once

#include <cuda_runtime.h>
#include "kernels/cuda/device.h"

#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ < 700
  #define GRID_CONSTANT
#else
  #define GRID_CONSTANT __grid_constant__
#endif

constexpr unsigned BLOCK_THREADS = 256, MOST_BLOCK_THREADS = 512;

/* A small matrix has too few rows to keep a device busy. The steps of each slice are then cut into parts, with a thread for each. */
constexpr int32_t SHORTEST_PART = 8;

PS_INLINE int32_t steps_in_part(int32_t steps, int part_bits)
{
  const int32_t even = (steps + (1 << part_bits) - 1) >> part_bits;

  return even > SHORTEST_PART ? even : SHORTEST_PART;
}

/* A slice with its place in the streams, which a thread cannot find by walking as the host does. */
struct alignas(16) DeviceSlice {
  PsSlice  slice;
  uint64_t words;  /* bytes */
  uint32_t side;   /* units of 4 bytes */
  uint32_t starts; /* where the start columns of its later parts are, C for each */
};

struct PsDeviceMatrix {
  void  *memory; /* one allocation holds all the arrays, so that a failure leaves nothing behind */
  size_t bytes;

  DeviceSlice *slices;
  uint8_t     *words, *side;
  int32_t     *starts;
  PsRemainder  remainder;
  float       *corrections, *correction_room; /* the first is NULL while all are zero */
  int          part_bits;                     /* slices have up to 2 to this power parts */
  bool         shares_rows;                   /* some row has several threads */
};

/* Asks the runtime for one of the kernels, which fails if there is no code for the device. */
cudaError_t ps_cuda_find_code();

/* Records a failed call for ps_cuda_last_error(). */
PsStatus ps_cuda_status(cudaError_t error, const char *call);
#define PS_CUDA_TRY(function, ...) PS_TRY(ps_cuda_status(function(__VA_ARGS__), #function))

static inline cudaStream_t stream_of(const PsQueue *queue)
{
  return static_cast<cudaStream_t>(queue->stream);
}

/* Pinned memory, which kernels write their results to. */
static inline PsStatus need_results(PsQueue *queue)
{
  if (!queue->results) PS_CUDA_TRY(cudaMallocHost, &queue->results, PS_MAX_TERMS * sizeof(double));
  return PS_OK;
}

struct Grid {
  size_t blocks;
  dim3   block        = dim3(BLOCK_THREADS);
  size_t shared_bytes = 0;
};

static inline Grid at_least(int32_t threads)
{
  return {(static_cast<size_t>(threads) + BLOCK_THREADS - 1) / BLOCK_THREADS};
}

template <typename... Parameters, typename... Arguments>
static PsStatus launch(const PsQueue *queue, Grid grid, void (*kernel)(Parameters...), Arguments... arguments)
{
  cudaLaunchConfig_t config = {};

  if (!grid.blocks) return PS_OK;
  config.gridDim          = dim3(static_cast<unsigned>(grid.blocks));
  config.blockDim         = grid.block;
  config.dynamicSmemBytes = grid.shared_bytes;
  config.stream           = stream_of(queue);
  PS_CUDA_TRY(cudaLaunchKernelEx, &config, kernel, arguments...);
  return PS_OK;
}
