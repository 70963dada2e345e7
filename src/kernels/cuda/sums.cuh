/* Sums over a whole grid in one launch. The block that finishes last adds up the others' sums, and writes them to the host's memory. */
#pragma once

#include <algorithm>
#include "kernels/cuda/elements.cuh"

constexpr unsigned WARP = 32, BLOCK_WARPS = BLOCK_THREADS / WARP, MOST_SUMMING_BLOCKS = 1024;

struct SumScratch {
  double   of_blocks[PS_MAX_TERMS][MOST_SUMMING_BLOCKS];
  unsigned finished; /* zero between launches */
};

struct Sums {
  int         count;
  SumScratch *scratch;
  double     *results; /* pinned */
};

/* The result is lane 0's. */
static __device__ __forceinline__ double sum_over_warp(double value)
{
#pragma unroll
  for (unsigned distance = WARP / 2; distance; distance /= 2) value += __shfl_down_sync(~0U, value, distance);
  return value;
}

/* Every thread of the grid calls this once, with its own share of each sum. */
template <typename Real, int Most> static __device__ __forceinline__ void sum_over_grid(const Real (&shares)[Most], Sums sums)
{
  __shared__ double of_warps[Most][BLOCK_WARPS];
  __shared__ bool   is_last;
  const unsigned    lane = threadIdx.x % WARP, warp = threadIdx.x / WARP, count = static_cast<unsigned>(sums.count);

#pragma unroll
  for (unsigned t = 0; t < Most; t++) {
    const double sum = t < count ? sum_over_warp(shares[t]) : 0;

    if (!lane) of_warps[t][warp] = sum;
  }
  __syncthreads();
  if (threadIdx.x < count) {
    double sum = 0;

    for (const double of_warp : of_warps[threadIdx.x]) sum += of_warp;
    sums.scratch->of_blocks[threadIdx.x][blockIdx.x] = sum;
    __threadfence();
  }
  __syncthreads();
  if (!threadIdx.x) {
    is_last = atomicInc(&sums.scratch->finished, gridDim.x - 1) == gridDim.x - 1;
    __threadfence();
  }
  __syncthreads();
  for (unsigned t = warp; is_last && t < count; t += BLOCK_WARPS) {
    double sum = 0;

    for (unsigned block = lane; block < gridDim.x; block += WARP) sum += __ldcg(&sums.scratch->of_blocks[t][block]);
    sum = sum_over_warp(sum);
    if (!lane) sums.results[t] = sum;
  }
}

/* Launches a kernel that takes Sums last and strides over `length` elements, and waits for its results. */
template <typename Kernel, typename Argument>
static PsStatus launch_and_sum(PsQueue *queue, int32_t length, Kernel kernel, const Argument &argument, int count, double *results)
{
  /* Several elements a thread make the sum over the block cheap beside its loads. */
  const Grid grid = {std::clamp<size_t>(at_least(length / 4).blocks, 1, MOST_SUMMING_BLOCKS)};

  if (!queue->scratch) PS_TRY(ps_cuda_allocate(queue, sizeof(SumScratch), &queue->scratch));
  PS_TRY(need_results(queue));
  const Sums sums = {count, static_cast<SumScratch *>(queue->scratch), static_cast<double *>(queue->results)};
  PS_TRY(launch(queue, grid, kernel, argument, sums));
  PS_TRY(ps_cuda_wait(queue));
  std::copy_n(sums.results, count, results);
  return PS_OK;
}
