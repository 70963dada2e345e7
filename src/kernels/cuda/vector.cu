/* The solvers' vector loops. */
#include "kernels/cuda/sums.cuh"

// NOLINTNEXTLINE(bugprone-macro-parentheses): it declares i
#define FOR_EACH_ELEMENT(i, length) for (uint32_t i = thread_number(); i < static_cast<uint32_t>(length); i += gridDim.x * BLOCK_THREADS)

PsStatus ps_cuda_release_queue(PsQueue *queue)
{
  const PsQueue old = *queue;

  queue->scratch = queue->results = nullptr;
  if (old.results) PS_CUDA_TRY(cudaFreeHost, old.results);
  return ps_cuda_release(old.scratch);
}

template <typename In, typename Out> static __global__ void combine(const GRID_CONSTANT PsCombination c, Sums sums)
{
  using Real      = Sum<In, Out>;
  Real squares[1] = {};

  FOR_EACH_ELEMENT(i, c.length)
  {
    Real sum = c.accumulate ? convert<Real>(static_cast<const Out *>(c.out)[i]) : 0;

#pragma unroll 2
    for (int t = 0; t < c.count; t++) sum += static_cast<Real>(c.factors[t]) * convert<Real>(static_cast<const In *>(c.terms[t])[i]);
    if (c.weights) sum *= static_cast<const Real *>(c.weights)[i];
    static_cast<Out *>(c.out)[i] = convert<Out>(sum);
    squares[0] += sum * sum;
  }
  if (sums.count) sum_over_grid(squares, sums);
}

PsStatus ps_cuda_combine(PsQueue *queue, const PsCombination *c, double *square_sum)
{
  return with_element_type(c->precision, [&](auto in) {
    return with_element_type(c->out_precision, [&](auto out) {
      const auto kernel = combine<decltype(in), decltype(out)>;

      return square_sum ? launch_and_sum(queue, c->length, kernel, *c, 1, square_sum)
                        : launch(queue, at_least(c->length), kernel, *c, Sums{});
    });
  });
}

template <typename Element> static __global__ void multiply_pairs(const GRID_CONSTANT PsDots d, Sums sums)
{
  using Real                = Sum<Element>;
  Real shares[PS_MAX_TERMS] = {};

  /* A loop of fixed length keeps the shares in registers. */
  FOR_EACH_ELEMENT(i, d.length)
  {
    const Real x = convert<Real>(static_cast<const Element *>(d.x)[i]);

#pragma unroll
    for (int t = 0; t < PS_MAX_TERMS; t++) {
      if (t < d.count) shares[t] += x * convert<Real>(static_cast<const Element *>(d.others[t])[i]);
    }
  }
  sum_over_grid(shares, sums);
}

PsStatus ps_cuda_dots(PsQueue *queue, const PsDots *d, double *results)
{
  return with_element_type(d->precision, [&](auto element) {
    return launch_and_sum(queue, d->length, multiply_pairs<decltype(element)>, *d, d->count, results);
  });
}

/* The next step's sums are differences of these, so they are taken in FP64. */
template <typename Real> static __global__ void measure_step(const GRID_CONSTANT PsConjugateStep s, Sums sums)
{
  double shares[PS_STEP_SUMS] = {};

  FOR_EACH_ELEMENT(i, s.length)
  {
    const double r = static_cast<const Real *>(s.r)[i], q = static_cast<const Real *>(s.q)[i];
    const double weight = s.weights ? static_cast<const Real *>(s.weights)[i] : 1;

    shares[PS_STEP_PQ] += static_cast<const Real *>(s.p)[i] * q;
    shares[PS_STEP_RR] += r * r;
    shares[PS_STEP_RQ] += r * q;
    shares[PS_STEP_QQ] += q * q;
    shares[PS_STEP_RWR] += weight * r * r;
    shares[PS_STEP_RWQ] += weight * r * q;
    shares[PS_STEP_QWQ] += weight * q * q;
  }
  sum_over_grid(shares, sums);
}

PsStatus ps_cuda_measure_step(PsQueue *queue, const PsConjugateStep *s, double *sums)
{
  return launch_and_sum(queue, s->length, s->precision == PS_FP64 ? measure_step<double> : measure_step<float>, *s, PS_STEP_SUMS, sums);
}

template <typename Real> static __global__ void take_step(const GRID_CONSTANT PsConjugateStep s, double alpha, double beta)
{
  FOR_EACH_ELEMENT(i, s.length)
  {
    const Real p = static_cast<Real *>(s.p)[i], x = static_cast<Real *>(s.x)[i];
    const Real r = static_cast<Real *>(s.r)[i] - static_cast<Real>(alpha) * static_cast<const Real *>(s.q)[i];
    const Real z = s.weights ? static_cast<const Real *>(s.weights)[i] * r : r;

    static_cast<Real *>(s.x)[i] = x + static_cast<Real>(alpha) * p;
    static_cast<Real *>(s.r)[i] = r;
    static_cast<Real *>(s.p)[i] = z + static_cast<Real>(beta) * p;
  }
}

PsStatus ps_cuda_take_step(PsQueue *queue, const PsConjugateStep *s, double alpha, double beta)
{
  return launch(queue, at_least(s->length), s->precision == PS_FP64 ? take_step<double> : take_step<float>, *s, alpha, beta);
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
    return launch(queue, at_least(count), select_elements<Element>, static_cast<const Element *>(x), indices, count,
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
  return launch(queue, at_least(count), add_elements, values, indices, count, y);
}

cudaError_t ps_cuda_find_code()
{
  cudaFuncAttributes attributes;

  return cudaFuncGetAttributes(&attributes, reinterpret_cast<const void *>(add_elements));
}
