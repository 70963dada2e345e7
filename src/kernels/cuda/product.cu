/* The product on the delta layout: a thread a lane, so that a warp's loads of words coalesce. */
#include <math.h>
#include "kernels/cuda/common.cuh"

/* Words whose loads are issued before the first is used. A small matrix has too few threads to hide their latency otherwise. */
constexpr int IN_FLIGHT = 4;

template <PsEncoding Encoding, typename Real, typename Word> static __device__ __forceinline__ Real value_of(Word word, uint32_t index_mask)
{
  if constexpr (Encoding == PS_ENCODING_FP64) {
    return ps_double_from_bits(ps_word_code64(word, index_mask));
  } else {
    const uint32_t code = ps_word_code(word, index_mask, sizeof(Word));

    if constexpr (Encoding == PS_ENCODING_FP32) return ps_float_from_bits(code);
    else if constexpr (Encoding == PS_ENCODING_FP16) return __half2float(__ushort_as_half(static_cast<uint16_t>(code >> 16)));
    else return static_cast<Real>(static_cast<int32_t>(code));
  }
}

/* A dummy loads nothing, since 0 * x[column] would turn an infinite x into NaN. */
template <PsEncoding Encoding, typename Word, typename Element>
static __device__ __forceinline__ Sum<Element> term(Word word, uint32_t index_mask, uint32_t &column, const Element *__restrict__ x)
{
  using Real = Sum<Element>;

  column += ps_word_delta(static_cast<uint32_t>(word), index_mask);
  const Real element = word & 1 ? convert<Real>(x[column]) : Real(0);
  return value_of<Encoding, Real>(word, index_mask) * element;
}

template <PsEncoding Encoding, typename Word, typename Element>
static __device__ __forceinline__ Sum<Element> sum_delta(PsShape shape, PsSlice slice, const Word *__restrict__ words,
                                                         const Element *__restrict__ x)
{
  Sum<Element> sum    = 0;
  auto         column = static_cast<uint32_t>(slice.origin);

#pragma unroll 1
  for (int32_t left = slice.steps; left > 0; left -= IN_FLIGHT) {
    Word batch[IN_FLIGHT];

#pragma unroll
    for (int k = 0; k < IN_FLIGHT; k++, words += shape.lanes) batch[k] = k < left ? __ldcs(words) : Word(0);
#pragma unroll
    for (const Word word : batch) sum += term<Encoding>(word, shape.index_mask, column, x);
  }
  return sum;
}

/* FP64 values leave no room for deltas, so they come in far slices. */
static __device__ __forceinline__ double sum_far(PsShape shape, PsSlice slice, const uint64_t *__restrict__ values,
                                                 const int32_t *__restrict__ columns, const double *__restrict__ x)
{
  double sum = 0;

  for (int32_t step = 0; step < slice.steps; step++, values += shape.lanes, columns += shape.lanes) {
    const int32_t column = __ldcs(columns);

    sum += ps_double_from_bits(__ldcs(values)) * (column < 0 ? 0 : x[column]);
  }
  return sum;
}

/* Where a row's sum goes, and what is added to it on the way. */
template <typename Element> struct Result {
  const float   *corrections;
  const Element *add;
  Element       *y;
};

/* An infinite x is left to the diagonal entry itself, or that and its correction could give NaN. */
template <typename Element, typename Real>
static __device__ __forceinline__ void store_row(int32_t row, Real sum, const Element *x, Result<Element> result)
{
  if (result.corrections) {
    const Real element = convert<Real>(x[row]);

    if (isfinite(element)) sum += result.corrections[row] * element;
  }
  result.y[row] = convert<Element>(result.add ? sum + convert<Real>(result.add[row]) : sum);
}

template <PsEncoding Encoding, typename Word, typename Element>
static __global__ void __launch_bounds__(BLOCK_THREADS, sizeof(Word) < 8 ? 2048 / BLOCK_THREADS : 4)
    multiply_slices(PsShape shape, uint32_t threads, const DeviceSlice *__restrict__ slices, const uint8_t *__restrict__ words,
                    const uint8_t *__restrict__ sides, const Element *__restrict__ x, Result<Element> result, double *partial_sums)
{
  const uint32_t thread = thread_number(), lanes = static_cast<uint32_t>(shape.lanes);

  if (thread >= threads) return;
  const DeviceSlice *located = slices + thread / lanes;
  const PsSlice      slice   = located->slice;
  const int          lane    = static_cast<int>(thread % lanes);
  if (lane >= static_cast<int>(slice.lanes)) return;

  const Word    *first = reinterpret_cast<const Word *>(words + located->words) + lane;
  const uint8_t *side  = sides + 4 * static_cast<size_t>(located->side);
  Sum<Element>   sum;
  if constexpr (Encoding == PS_ENCODING_FP64) {
    const int32_t *columns = reinterpret_cast<const int32_t *>(side + ps_slice_columns_at(shape, slice)) + lane;

    sum = slice.kind == PS_SLICE_FAR ? sum_far(shape, slice, first, columns, x) : sum_delta<Encoding>(shape, slice, first, x);
  } else {
    sum = sum_delta<Encoding>(shape, slice, first, x);
  }
  if (ps_encoding_is_scaled(Encoding)) sum *= ps_scale_from_byte(side[ps_slice_scales_at(shape, slice) + static_cast<size_t>(lane)]);
  if (slice.rows == PS_ROWS_SPLIT) partial_sums[static_cast<int64_t>(located->long_row) * shape.lanes + lane] = sum;
  else store_row(ps_lane_row(slice, side, lane), sum, x, result);
}

template <typename Element>
static __global__ void finish_long_rows(uint32_t count, int lanes, const int32_t *rows, const double *partial_sums, const Element *x,
                                        Result<Element> result)
{
  const uint32_t i   = thread_number();
  double         sum = 0;

  if (i >= count) return;
  for (int lane = 0; lane < lanes; lane++) sum += partial_sums[static_cast<int64_t>(i) * lanes + lane];
  store_row(rows[i], sum, x, result);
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

template <typename Element>
static PsStatus multiply(PsQueue *queue, const PsMatrix *matrix, const Element *x, const Element *add, Element *y)
{
  const PsPacked       &packed     = matrix->packed;
  const PsDeviceMatrix &device     = *matrix->device;
  const size_t          y_bytes    = static_cast<size_t>(packed.rows) * sizeof(Element);
  const auto            threads    = static_cast<uint32_t>(packed.slices.count) * static_cast<uint32_t>(packed.shape.lanes);
  const auto            long_count = static_cast<uint32_t>(device.long_count);
  const Result<Element> result     = {device.corrections, add, y};

  if (packed.empty_rows.count && add != y) {
    if (add) PS_CUDA_TRY(cudaMemcpyAsync, y, add, y_bytes, cudaMemcpyDeviceToDevice, stream_of(queue));
    else PS_CUDA_TRY(cudaMemsetAsync, y, 0, y_bytes, stream_of(queue));
  }
  PS_TRY(launch(queue, threads, kernel_for<Element>(packed.shape), packed.shape, threads, device.slices, device.words, device.side, x,
                result, device.partial_sums));
  PS_TRY(launch(queue, long_count, finish_long_rows<Element>, long_count, packed.shape.lanes, device.long_rows, device.partial_sums, x,
                result));
  return launch(queue, static_cast<size_t>(device.remainder.count), multiply_remainder<Element>, device.remainder, x, result);
}

PsStatus ps_cuda_multiply(PsQueue *queue, const PsMatrix *matrix, PsPrecision precision, const void *x, const void *add, void *y)
{
  return with_element_type(precision, [&](auto element) {
    using Element = decltype(element);
    return multiply(queue, matrix, static_cast<const Element *>(x), static_cast<const Element *>(add), static_cast<Element *>(y));
  });
}
