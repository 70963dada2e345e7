/* The solvers' vector loops. A sum goes from one part a thread, to one part a thread of a single block, to the host. */
#include <algorithm>
#include "kernels/cuda/common.cuh"

constexpr size_t MAX_THREADS = size_t{256} * BLOCK_THREADS;

static uint32_t threads_for(int32_t length)
{
  const size_t blocks = (static_cast<size_t>(length) + BLOCK_THREADS - 1) / BLOCK_THREADS;

  return static_cast<uint32_t>(std::min(blocks * BLOCK_THREADS, MAX_THREADS));
}

static __global__ void fold_parts(int count, uint32_t threads, const double *parts, double *folded)
{
  const uint32_t thread = thread_number(), sum_number = thread / BLOCK_THREADS;
  double         sum = 0;

  if (sum_number >= static_cast<uint32_t>(count)) return;
#pragma unroll 4
  for (uint32_t i = thread % BLOCK_THREADS; i < threads; i += BLOCK_THREADS) sum += parts[static_cast<size_t>(sum_number) * threads + i];
  folded[thread] = sum;
}

static PsStatus parts_of(PsQueue *queue, double **parts)
{
  if (!queue->scratch) PS_TRY(ps_cuda_allocate(queue, PS_MAX_TERMS * (MAX_THREADS + BLOCK_THREADS) * sizeof(double), &queue->scratch));
  *parts = static_cast<double *>(queue->scratch);
  return PS_OK;
}

static PsStatus finish_sums(PsQueue *queue, int count, uint32_t threads, double *results)
{
  auto        *parts  = static_cast<double *>(queue->scratch);
  double      *folded = parts + PS_MAX_TERMS * MAX_THREADS;
  const size_t length = static_cast<size_t>(count) * BLOCK_THREADS;
  double       host[PS_MAX_TERMS * BLOCK_THREADS];

  PS_TRY(launch(queue, length, fold_parts, count, threads, parts, folded));
  PS_TRY(ps_cuda_download(queue, host, folded, length * sizeof(double)));
  std::fill_n(results, count, 0.0);
  for (size_t i = 0; i < length; i++) results[i / BLOCK_THREADS] += host[i];
  return PS_OK;
}

template <typename In, typename Out>
static __global__ void combine(const __grid_constant__ PsCombination c, uint32_t threads, double *parts)
{
  using Real   = Sum<In, Out>;
  Real squares = 0;

  for (uint32_t i = thread_number(); i < static_cast<uint32_t>(c.length); i += threads) {
    Real sum = 0;

    for (int t = 0; t < c.count; t++) sum += static_cast<Real>(c.factors[t]) * convert<Real>(static_cast<const In *>(c.terms[t])[i]);
    if (c.weights) sum *= static_cast<const Real *>(c.weights)[i];
    static_cast<Out *>(c.out)[i] = convert<Out>(sum);
    squares += sum * sum;
  }
  if (parts) parts[thread_number()] = squares;
}

PsStatus ps_cuda_combine(PsQueue *queue, const PsCombination *combination, double *square_sum)
{
  const uint32_t threads = threads_for(combination->length);
  double        *parts   = nullptr;

  if (square_sum) PS_TRY(parts_of(queue, &parts));
  PS_TRY(with_element_type(combination->precision, [&](auto in) {
    return with_element_type(combination->out_precision, [&](auto out) {
      return launch(queue, threads, combine<decltype(in), decltype(out)>, *combination, threads, parts);
    });
  }));
  return square_sum ? finish_sums(queue, 1, threads, square_sum) : PS_OK;
}

template <typename Element> static __global__ void multiply_pairs(const __grid_constant__ PsDots d, uint32_t threads, double *parts)
{
  using Real              = Sum<Element>;
  Real sums[PS_MAX_TERMS] = {};

  /* Loops of fixed length keep the sums in registers. */
  for (uint32_t i = thread_number(); i < static_cast<uint32_t>(d.length); i += threads) {
    const Real x = convert<Real>(static_cast<const Element *>(d.x)[i]);

#pragma unroll
    for (int t = 0; t < PS_MAX_TERMS; t++) {
      if (t < d.count) sums[t] += x * convert<Real>(static_cast<const Element *>(d.others[t])[i]);
    }
  }
#pragma unroll
  for (int t = 0; t < PS_MAX_TERMS; t++) {
    if (t < d.count) parts[static_cast<size_t>(t) * threads + thread_number()] = sums[t];
  }
}

PsStatus ps_cuda_dots(PsQueue *queue, const PsDots *dots, double *results)
{
  const uint32_t threads = threads_for(dots->length);
  double        *parts   = nullptr;

  PS_TRY(parts_of(queue, &parts));
  PS_TRY(with_element_type(dots->precision,
                           [&](auto element) { return launch(queue, threads, multiply_pairs<decltype(element)>, *dots, threads, parts); }));
  return finish_sums(queue, dots->count, threads, results);
}

template <typename Element> static __global__ void select_elements(const Element *x, const int32_t *indices, int32_t count, Element *out)
{
  const uint32_t i = thread_number();

  if (i < static_cast<uint32_t>(count)) out[i] = x[indices[i]];
}

PsStatus ps_cuda_select(PsQueue *queue, PsPrecision precision, const void *x, const int32_t *indices, int32_t count, void *out)
{
  return with_element_type(precision, [&](auto element) {
    using Element = decltype(element);
    return launch(queue, static_cast<size_t>(count), select_elements<Element>, static_cast<const Element *>(x), indices, count,
                  static_cast<Element *>(out));
  });
}

static __global__ void add_elements(const double *values, const int32_t *indices, int32_t count, double *y)
{
  const uint32_t i = thread_number();

  if (i < static_cast<uint32_t>(count)) y[indices[i]] += values[i];
}

PsStatus ps_cuda_add_at(PsQueue *queue, const double *values, const int32_t *indices, int32_t count, double *y)
{
  return launch(queue, static_cast<size_t>(count), add_elements, values, indices, count, y);
}
