/* The product on the delta layout: a thread a lane, so that a warp's loads of words coalesce. */
#include <algorithm>
#include <math.h>
#include "kernels/cuda/elements.cuh"

/* Words whose loads are issued before the first is used. A small matrix has too few threads to hide their latency otherwise. */
constexpr int IN_FLIGHT = 4;

#if __CUDA_ARCH__ == 800 || __CUDA_ARCH__ == 900 || __CUDA_ARCH__ == 1000
constexpr unsigned RESIDENT_THREADS = 2048;
#else
constexpr unsigned RESIDENT_THREADS = 1024; /* what every multiprocessor holds */
#endif

/* As ps_word_entry_mask(). The compiler would turn that into a predicate and selections, which take more instructions. */
static __device__ __forceinline__ uint32_t entry_mask(uint32_t word)
{
  uint32_t mask;

  asm("bfe.s32 %0, %1, 0, 1;" : "=r"(mask) : "r"(word));
  return mask;
}

template <PsEncoding Encoding, typename Real, typename Word> static __device__ __forceinline__ Real value_of(Word word, uint32_t index_mask)
{
  if constexpr (Encoding == PS_ENCODING_FP64) {
    return ps_double_from_bits(ps_word_code64(word, index_mask));
  } else {
    const uint32_t code = (word & ~index_mask & entry_mask(word)) << (32 - 8 * sizeof(Word));

    if constexpr (Encoding == PS_ENCODING_FP32) return ps_float_from_bits(code);
    else if constexpr (Encoding == PS_ENCODING_FP16) return __half2float(__ushort_as_half(static_cast<uint16_t>(code >> 16)));
    else return static_cast<Real>(static_cast<int32_t>(code));
  }
}

/* A dummy loads x like any word. Its value is zero, and with its exponent masked not even an infinite x makes that NaN. */
template <typename Element> static __device__ __forceinline__ Sum<Element> masked(Element element, uint32_t mask)
{
  if constexpr (std::is_same_v<Element, double>)
    return __hiloint2double(__double2hiint(element) & static_cast<int>(mask), __double2loint(element));
  else return __uint_as_float(__float_as_uint(convert<float>(element)) & mask);
}

template <PsEncoding Encoding, int Count, typename Word, typename Element>
static __device__ __forceinline__ void add_words(PsShape shape, const Word *__restrict__ &words, uint32_t &column,
                                                 const Element *__restrict__ x, Sum<Element> &sum)
{
  Word batch[Count];

#pragma unroll
  for (int k = 0; k < Count; k++) batch[k] = __ldcs(words + k * shape.lanes);
  words += Count * shape.lanes;
#pragma unroll
  for (const Word word : batch) {
    const uint32_t low = static_cast<uint32_t>(word), mask = entry_mask(low);

    column += (low & (shape.index_mask | ~mask)) >> 1;
    sum += value_of<Encoding, Sum<Element>>(word, shape.index_mask) * masked(__ldg(x + column), mask);
  }
}

template <PsEncoding Encoding, typename Word, typename Element>
static __device__ __forceinline__ Sum<Element> sum_delta(PsShape shape, int32_t steps, uint32_t column, const Word *__restrict__ words,
                                                         const Element *__restrict__ x)
{
  Sum<Element> sum = 0;

#pragma unroll 1
  for (; steps >= IN_FLIGHT; steps -= IN_FLIGHT) add_words<Encoding, IN_FLIGHT>(shape, words, column, x, sum);
  if (steps & 2) add_words<Encoding, 2>(shape, words, column, x, sum);
  if (steps & 1) add_words<Encoding, 1>(shape, words, column, x, sum);
  return sum;
}

/* FP64 values leave no room for deltas, so they come in far slices. */
static __device__ __forceinline__ double sum_far(PsShape shape, int32_t steps, const uint64_t *__restrict__ values,
                                                 const int32_t *__restrict__ columns, const double *__restrict__ x)
{
  double sum = 0;

  for (int32_t step = 0; step < steps; step++, values += shape.lanes, columns += shape.lanes) {
    const int32_t column = __ldcs(columns);

    sum += ps_double_from_bits(__ldcs(values)) * (column < 0 ? 0 : x[column]);
  }
  return sum;
}

/* Where a row's sum goes, and what is done to it on the way. */
template <typename Element> struct Result {
  const float   *corrections;
  const Element *add;
  Element       *y;
  const double  *b = nullptr, *weights = nullptr; /* these three as in PsFusedProduct, and for FP64 alone */
  double         factor = 1;
};

/* An infinite x is left to the diagonal entry itself, or that and its correction could give NaN. */
template <typename Element, typename Real>
static __device__ __forceinline__ void store_row(int32_t row, Real sum, const Element *x, Result<Element> result)
{
  if (result.corrections) {
    const Real element = convert<Real>(x[row]);

    if (isfinite(element)) sum += result.corrections[row] * element;
  }
  if constexpr (std::is_same_v<Element, double>) {
    if (result.b) sum = result.b[row] - sum;
    sum *= result.weights ? result.factor * result.weights[row] : result.factor;
  }
  result.y[row] = convert<Element>(result.add ? sum + convert<Real>(result.add[row]) : sum);
}

/* In a block, x counts a slice's lanes, y its parts, and z the slices. This is one thread's share of a row, which may be empty. */
template <PsEncoding Encoding, typename Word, typename Element>
static __device__ __forceinline__ Sum<Element> sum_part(PsShape shape, const PsDeviceMatrix &matrix, const DeviceSlice &located,
                                                        const uint8_t *side, const Element *__restrict__ x)
{
  const PsSlice slice = located.slice;
  const int32_t most = steps_in_part(slice.steps, matrix.part_bits), first = static_cast<int32_t>(threadIdx.y) * most;
  const int32_t steps = min(most, slice.steps - first);
  const size_t  slot  = static_cast<size_t>(first) * blockDim.x + threadIdx.x;
  const Word   *words = reinterpret_cast<const Word *>(matrix.words + located.words) + slot;

  if (steps <= 0) return 0;
  if constexpr (Encoding == PS_ENCODING_FP64) {
    if (slice.kind == PS_SLICE_FAR)
      return sum_far(shape, steps, words, reinterpret_cast<const int32_t *>(side + ps_slice_columns_at(shape, slice)) + slot, x);
  }
  const int32_t      start = threadIdx.y ? matrix.starts[located.starts + (threadIdx.y - 1) * blockDim.x + threadIdx.x] : slice.origin;
  const Sum<Element> sum   = sum_delta<Encoding>(shape, steps, static_cast<uint32_t>(start), words, x);
  return ps_encoding_is_scaled(Encoding) ? sum * ps_scale_from_byte(side[ps_slice_scales_at(shape, slice) + threadIdx.x]) : sum;
}

/* Leaves a row's sum with its first part, and if its lanes share it too, with their first. The whole block takes part. */
template <typename Real> static __device__ __forceinline__ Real join(Real sum, bool lanes_share_a_row)
{
  extern __shared__ double block_sums[];
  double                  *sums = block_sums + threadIdx.z * blockDim.y * blockDim.x + threadIdx.x;
  double                   all  = sum;

  sums[threadIdx.y * blockDim.x] = all;
  __syncthreads();
  if (!threadIdx.y) {
#pragma unroll 1
    for (unsigned part = 1; part < blockDim.y; part++) all += sums[part * blockDim.x];
    sums[0] = all;
  }
  __syncthreads();
  if (lanes_share_a_row && !threadIdx.y && !threadIdx.x) {
#pragma unroll 1
    for (unsigned lane = 1; lane < blockDim.x; lane++) all += sums[lane];
  }
  return static_cast<Real>(all);
}

template <PsEncoding Encoding, typename Word, typename Element>
static __global__ void __launch_bounds__(MOST_BLOCK_THREADS, (sizeof(Word) < 8 ? RESIDENT_THREADS : 1024) / MOST_BLOCK_THREADS)
    multiply_slices(PsShape shape, uint32_t count, const GRID_CONSTANT PsDeviceMatrix matrix, const Element *__restrict__ x,
                    Result<Element> result)
{
  const uint32_t    number  = blockIdx.x * blockDim.z + threadIdx.z;
  const DeviceSlice located = matrix.slices[min(number, count - 1)];
  const uint8_t    *side    = matrix.side + 4 * static_cast<size_t>(located.side);
  const bool        in_use = number < count && threadIdx.x < located.slice.lanes, split = located.slice.rows == PS_ROWS_SPLIT;
  Sum<Element>      sum = in_use ? sum_part<Encoding, Word>(shape, matrix, located, side, x) : 0;

  if (matrix.shares_rows) sum = join(sum, split);
  if (in_use && !threadIdx.y && !(split && threadIdx.x))
    store_row(ps_lane_row(located.slice, side, static_cast<int>(threadIdx.x)), sum, x, result);
}

template <typename Element> static __global__ void multiply_remainder(PsRemainder remainder, const Element *x, Result<Element> result)
{
  const uint32_t i   = thread_number();
  double         sum = 0;

  if (i >= static_cast<uint32_t>(remainder.count)) return;
#pragma unroll 2
  for (uint32_t k = remainder.start[i]; k < remainder.start[i + 1]; k++)
    sum += remainder.values[k] * convert<double>(x[remainder.column[k]]);
  store_row(ps_remainder_row(&remainder, static_cast<int32_t>(i)), sum, x, result);
}

template <PsEncoding Encoding, typename Element> static auto kernel_for_word(int word_bytes)
{
  return word_bytes == 2 ? multiply_slices<Encoding, uint16_t, Element> : multiply_slices<Encoding, uint32_t, Element>;
}

template <typename Element> static auto kernel_for(PsShape shape)
{
  if constexpr (std::is_same_v<Element, double>) {
    if (shape.encoding == PS_ENCODING_FP64) return multiply_slices<PS_ENCODING_FP64, uint64_t, Element>;
  }
  if (shape.encoding == PS_ENCODING_FP32) return kernel_for_word<PS_ENCODING_FP32, Element>(shape.word_bytes);
  if (shape.encoding == PS_ENCODING_FP16) return kernel_for_word<PS_ENCODING_FP16, Element>(shape.word_bytes);
  return kernel_for_word<PS_ENCODING_FIXED, Element>(shape.word_bytes);
}

static Grid grid_for(const PsPacked &packed, const PsDeviceMatrix &device)
{
  const unsigned lanes = static_cast<unsigned>(packed.shape.lanes), parts = 1U << device.part_bits;
  const unsigned slices = std::clamp(BLOCK_THREADS / (lanes * parts), 1U, 64U); /* no block may be deeper */

  return {(packed.slices.count + slices - 1) / slices, dim3(lanes, parts, slices),
          device.shares_rows ? sizeof(double) * lanes * parts * slices : 0};
}

template <typename Element> static PsStatus multiply(PsQueue *queue, const PsMatrix *matrix, const Element *x, Result<Element> result)
{
  const PsPacked       &packed  = matrix->packed;
  const PsDeviceMatrix &device  = *matrix->device;
  const size_t          y_bytes = static_cast<size_t>(packed.rows) * sizeof(Element);
  const Element        *add     = result.add;
  Element              *y       = result.y;

  if (packed.empty_rows.count && add != y) {
    if (add) PS_CUDA_TRY(cudaMemcpyAsync, y, add, y_bytes, cudaMemcpyDeviceToDevice, stream_of(queue));
    else PS_CUDA_TRY(cudaMemsetAsync, y, 0, y_bytes, stream_of(queue));
  }
  PS_TRY(launch(queue, grid_for(packed, device), kernel_for<Element>(packed.shape), packed.shape,
                static_cast<uint32_t>(packed.slices.count), device, x, result));
  return launch(queue, at_least(device.remainder.count), multiply_remainder<Element>, device.remainder, x, result);
}

PsStatus ps_cuda_multiply(PsQueue *queue, const PsMatrix *matrix, PsPrecision precision, const void *x, const void *add, void *y)
{
  return with_element_type(precision, [&](auto element) {
    using Element = decltype(element);
    return multiply(queue, matrix, static_cast<const Element *>(x),
                    Result<Element>{matrix->device->corrections, static_cast<const Element *>(add), static_cast<Element *>(y)});
  });
}

PsStatus ps_cuda_multiply_fused(PsQueue *queue, const PsMatrix *matrix, const PsFusedProduct *p)
{
  return multiply(queue, matrix, p->x, Result<double>{matrix->device->corrections, p->add, p->y, p->b, p->weights, p->factor});
}
