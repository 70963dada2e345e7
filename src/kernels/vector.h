/* The solvers' vector loops, written once against the same primitives as product.h. */
#pragma once

#include "kernels/product.h"

/* Sums move to FP64 after this many elements, so that FP32's error does not grow with the length. */
enum { SUM_BLOCK = 1024, DOTS_TOGETHER = 4, SPAN = 4 };

/* `span` registers' worth from element i on, the last of `count` lanes. A longer span spreads the cost of finding each term. */
PS_INLINE void combine_lanes(PsPrecision in, PsPrecision out, bool wide, const PsCombination *c, const Reals *factors, int64_t i, int span,
                             int count, Reals *squares)
{
  const PsPrecision weights = in == PS_FP64 || out == PS_FP64 ? PS_FP64 : PS_FP32;
  Reals             sums[SPAN];

#pragma GCC unroll 4
  for (int s = 0; s < span; s++) sums[s] = reals_set(wide, 0);
  for (int t = 0; t < c->count; t++) {
    prefetch_soon(element_at(in, c->terms[t], i), (size_t)span * LANES * ps_precision_bytes(in));
#pragma GCC unroll 4
    for (int64_t s = 0; s < span; s++)
      sums[s] = reals_fma(wide, factors[t], reals_load_first(in, wide, element_at(in, c->terms[t], i + s * LANES), count), sums[s]);
  }
  if (c->accumulate) prefetch_soon(element_at(out, c->out, i), (size_t)span * LANES * ps_precision_bytes(out));
#pragma GCC unroll 4
  for (int s = 0; s < span; s++, i += LANES) {
    Reals sum = sums[s];

    if (c->weights) sum = reals_multiply(wide, sum, reals_load_first(weights, wide, element_at(weights, c->weights, i), count));
    if (c->accumulate) sum = reals_add(wide, sum, reals_load_first(out, wide, element_at(out, c->out, i), count));
    reals_store_first(out, wide, (void *)element_at(out, c->out, i), count, sum);
    if (squares) *squares = reals_fma(wide, sum, sum, *squares);
  }
}

PS_INLINE double combine_as(PsPrecision in, PsPrecision out, bool widened, const PsCombination *combination, bool want_squares)
{
  const PsCombination c    = *combination; /* a copy, which the stores cannot alias */
  const bool          wide = widened || in == PS_FP64 || out == PS_FP64;
  Reals               factors[PS_MAX_TERMS];
  double              total = 0;

  for (int t = 0; t < c.count; t++) factors[t] = reals_set(wide, c.factors[t]);
  for (int64_t i = 0; i < c.length;) {
    const int64_t end     = i + SUM_BLOCK < c.length ? i + SUM_BLOCK : c.length;
    Reals         squares = reals_set(wide, 0);

    for (; i + (int64_t)SPAN * LANES <= end; i += (int64_t)SPAN * LANES)
      combine_lanes(in, out, wide, &c, factors, i, SPAN, LANES, want_squares ? &squares : NULL);
    for (; i < end; i += LANES) combine_lanes(in, out, wide, &c, factors, i, 1, (int)(end - i), &squares);
    total += reals_total(wide, squares);
  }
  return total;
}

PS_INLINE double combine_from(PsPrecision in, const PsCombination *c, bool want_squares)
{
  if (c->out_precision == PS_FP64) return combine_as(in, PS_FP64, false, c, want_squares);
  if (in == PS_FP32 && c->out_precision == PS_FP32 && c->wide) return combine_as(in, PS_FP32, true, c, want_squares);
  return c->out_precision == PS_FP32 ? combine_as(in, PS_FP32, false, c, want_squares) : combine_as(in, PS_FP16, false, c, want_squares);
}

static PsStatus combine(PsQueue *queue, const PsCombination *c, double *square_sum)
{
  double total;

  (void)queue;
  if (c->precision == PS_FP64) total = combine_from(PS_FP64, c, square_sum != NULL);
  else if (c->precision == PS_FP32) total = combine_from(PS_FP32, c, square_sum != NULL);
  else total = combine_from(PS_FP16, c, square_sum != NULL);
  if (square_sum) *square_sum = total;
  return PS_OK;
}

/* The products of one block of x with `count` others, from the `first` on. The count is a constant, so the sums stay in registers. */
PS_INLINE void dots_of_block(PsPrecision precision, bool wide, const PsDots *d, int first, int count, int64_t i, int64_t end,
                             double *results)
{
  const int chains = wide && count > 2 ? 1 : 2; /* of additions to each sum, which are slower than the loads */
  Reals     sums[DOTS_TOGETHER][2];

#pragma GCC unroll 4
  for (int t = 0; t < count; t++) sums[t][0] = sums[t][1] = reals_set(wide, 0);
  for (; i + (int64_t)2 * LANES <= end; i += (int64_t)2 * LANES) {
    const Reals x[2] = {reals_load(precision, wide, element_at(precision, d->x, i)),
                        reals_load(precision, wide, element_at(precision, d->x, i + LANES))};

    if (!first) prefetch_soon(element_at(precision, d->x, i), (size_t)2 * LANES * ps_precision_bytes(precision));
#pragma GCC unroll 4
    for (int t = 0; t < count; t++) {
      const void *other = element_at(precision, d->others[first + t], i);

      prefetch_soon(other, (size_t)2 * LANES * ps_precision_bytes(precision));
      sums[t][0]          = reals_fma(wide, x[0], reals_load(precision, wide, other), sums[t][0]);
      sums[t][chains - 1] = reals_fma(wide, x[1], reals_load(precision, wide, element_at(precision, other, LANES)), sums[t][chains - 1]);
    }
  }
  for (; i < end; i += LANES) {
    const Reals x = reals_load_first(precision, wide, element_at(precision, d->x, i), (int)(end - i));

#pragma GCC unroll 4
    for (int t = 0; t < count; t++)
      sums[t][0] =
          reals_fma(wide, x, reals_load_first(precision, wide, element_at(precision, d->others[first + t], i), (int)(end - i)), sums[t][0]);
  }
#pragma GCC unroll 4
  for (int t = 0; t < count; t++) results[first + t] += reals_total(wide, reals_add(wide, sums[t][0], sums[t][1]));
}

PS_INLINE void dots_in(PsPrecision precision, bool wide, const PsDots *d, double *results)
{
  for (int t = 0; t < d->count; t++) results[t] = 0;
  for (int64_t i = 0; i < d->length; i += SUM_BLOCK) {
    const int64_t end = i + SUM_BLOCK < d->length ? i + SUM_BLOCK : d->length;
    int           t   = 0;

    for (; t + DOTS_TOGETHER <= d->count; t += DOTS_TOGETHER) dots_of_block(precision, wide, d, t, DOTS_TOGETHER, i, end, results);
    for (; t + 2 <= d->count; t += 2) dots_of_block(precision, wide, d, t, 2, i, end, results);
    for (; t < d->count; t++) dots_of_block(precision, wide, d, t, 1, i, end, results);
  }
}

static PsStatus dots(PsQueue *queue, const PsDots *d, double *results)
{
  (void)queue;
  if (d->precision == PS_FP64) dots_in(PS_FP64, true, d, results);
  else if (d->precision == PS_FP16) dots_in(PS_FP16, false, d, results);
  else if (d->wide) dots_in(PS_FP32, true, d, results);
  else dots_in(PS_FP32, false, d, results);
  return PS_OK;
}
