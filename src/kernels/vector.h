/* The solvers' vector loops, written once against the same primitives as product.h. */
#pragma once

#include "kernels/product.h"

/* Sums move to FP64 after this many elements, so that FP32's error does not grow with the length. */
enum { SUM_BLOCK = 1024 };

PS_INLINE Reals combine_lanes(PsPrecision in, PsPrecision out, const PsCombination *c, const Reals *factors, int64_t i, int count)
{
  const bool        wide    = in == PS_FP64 || out == PS_FP64;
  const PsPrecision weights = wide ? PS_FP64 : PS_FP32;
  Reals             sum     = reals_set(wide, 0);

  for (int t = 0; t < c->count; t++) {
    prefetch_soon(element_at(in, c->terms[t], i), LANES * ps_precision_bytes(in));
    sum = reals_fma(wide, factors[t], reals_load_first(in, wide, element_at(in, c->terms[t], i), count), sum);
  }
  if (c->weights) sum = reals_multiply(wide, sum, reals_load_first(weights, wide, element_at(weights, c->weights, i), count));
  reals_store_first(out, wide, (void *)element_at(out, c->out, i), count, sum);
  return sum;
}

PS_INLINE double combine_as(PsPrecision in, PsPrecision out, const PsCombination *combination, bool want_squares)
{
  const PsCombination c    = *combination; /* a copy, which the stores cannot alias */
  const bool          wide = in == PS_FP64 || out == PS_FP64;
  Reals               factors[PS_MAX_TERMS];
  double              total = 0;

  for (int t = 0; t < c.count; t++) factors[t] = reals_set(wide, c.factors[t]);
  for (int64_t i = 0; i < c.length;) {
    const int64_t end     = i + SUM_BLOCK < c.length ? i + SUM_BLOCK : c.length;
    Reals         squares = reals_set(wide, 0);

    for (; i < end; i += LANES) {
      const Reals sum =
          i + LANES <= end ? combine_lanes(in, out, &c, factors, i, LANES) : combine_lanes(in, out, &c, factors, i, (int)(end - i));

      if (want_squares) squares = reals_fma(wide, sum, sum, squares);
    }
    total += reals_total(wide, squares);
  }
  return total;
}

PS_INLINE double combine_from(PsPrecision in, const PsCombination *c, bool want_squares)
{
  if (c->out_precision == PS_FP64) return combine_as(in, PS_FP64, c, want_squares);
  return c->out_precision == PS_FP32 ? combine_as(in, PS_FP32, c, want_squares) : combine_as(in, PS_FP16, c, want_squares);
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

PS_INLINE void dots_in(PsPrecision precision, const PsDots *d, double *results)
{
  const bool wide = precision == PS_FP64;

  for (int t = 0; t < d->count; t++) results[t] = 0;
  for (int64_t i = 0; i < d->length;) {
    const int64_t end = i + SUM_BLOCK < d->length ? i + SUM_BLOCK : d->length;
    Reals         sums[PS_MAX_TERMS];

    for (int t = 0; t < d->count; t++) sums[t] = reals_set(wide, 0);
    for (; i < end; i += LANES) {
      const int   count = (int)(end - i);
      const Reals x     = reals_load_first(precision, wide, element_at(precision, d->x, i), count);

      prefetch_soon(element_at(precision, d->x, i), LANES * ps_precision_bytes(precision));
      for (int t = 0; t < d->count; t++) {
        prefetch_soon(element_at(precision, d->others[t], i), LANES * ps_precision_bytes(precision));
        sums[t] = reals_fma(wide, x, reals_load_first(precision, wide, element_at(precision, d->others[t], i), count), sums[t]);
      }
    }
    for (int t = 0; t < d->count; t++) results[t] += reals_total(wide, sums[t]);
  }
}

static PsStatus dots(PsQueue *queue, const PsDots *d, double *results)
{
  (void)queue;
  if (d->precision == PS_FP64) dots_in(PS_FP64, d, results);
  else if (d->precision == PS_FP32) dots_in(PS_FP32, d, results);
  else dots_in(PS_FP16, d, results);
  return PS_OK;
}
