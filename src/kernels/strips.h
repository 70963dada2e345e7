/* Products and triangular sweeps on strips, written once against the primitives of scalar/lanes.h, for up to eight lanes. */
#pragma once

#include "kernels/variant.h"

/* Where a strip's parts lie. */
typedef struct {
  const uint8_t *scales, *values, *diagonal, *columns;
  const void    *x; /* at its base */
  uint32_t       steps;
  bool           wide, centred;
  int64_t        first; /* of its places */
} Strip;

/* The sums of LANES nodes of a strip. x is read lane by lane, since eight lanes are too few for a gather to pay. */
PS_INLINE void sum_steps(Variant v, int block, PsStripReach reach, const Strip *strip, ptrdiff_t lane,
                         const Reals minus_centre[PS_MAX_BLOCK], Reals sums[PS_MAX_BLOCK])
{
  const int       index_bytes = reach == PS_STRIP_NEAR ? 2 : 4;
  const ptrdiff_t pitch       = (ptrdiff_t)PS_STRIP_LANES * v.value_bytes;
  const uint8_t  *values      = strip->values + lane * v.value_bytes,
                *columns      = strip->columns + (reach == PS_STRIP_RUN ? 0 : lane * index_bytes);

  for (uint32_t left = strip->steps; left; left--, columns += ps_strip_step_bytes(reach), values += pitch * block * block) {
    prefetch_soon(values, (size_t)(pitch * block * block));
#pragma GCC unroll 4
    for (int c = 0; c < block; c++) {
      Reals x = reach == PS_STRIP_RUN
                    ? reals_load(v.precision, v.wide, element_at(v.precision, strip->x, *(const int32_t *)columns + lane))
                    : reals_pick(v.precision, v.wide, element_at(v.precision, strip->x, (int64_t)c * PS_STRIP_LANES), columns, index_bytes);

      if (!v.wide) x = reals_add(false, x, minus_centre[c]);
#pragma GCC unroll 4
      for (int r = 0; r < block; r++) sums[r] = reals_fma(v.wide, load_values(v, values + (r * block + c) * pitch), x, sums[r]);
    }
    if (reach != PS_STRIP_RUN) prefetch_soon(columns, 1);
  }
}

PS_INLINE Reals load_at(Variant v, const void *vector, int64_t place)
{
  return reals_load(v.precision, v.wide, element_at(v.precision, vector, place));
}

PS_INLINE Reals stream_at(Variant v, const void *vector, int64_t place)
{
  prefetch_soon(element_at(v.precision, vector, place), 1);
  return load_at(v, vector, place);
}

PS_INLINE void multiply_by_blocks(Variant v, int block, const void *blocks, Reals sums[PS_MAX_BLOCK])
{
  Reals given[PS_MAX_BLOCK];

#pragma GCC unroll 4
  for (int r = 0; r < block; r++) given[r] = sums[r];
#pragma GCC unroll 16
  for (int e = 0; e < block * block; e++) {
    const Reals entry = stream_at(v, blocks, (int64_t)e * PS_STRIP_LANES);

    sums[e / block] = e % block ? reals_fma(v.wide, entry, given[e % block], sums[e / block]) : reals_multiply(v.wide, entry, given[0]);
  }
}

PS_INLINE void multiply_lanes(Variant v, int block, const PsStripProduct *p, const Strip *strip, PsStripReach reach, int lane, Reals *dot)
{
  const bool doubles = v.wide && strip->wide;
  Reals      sums[PS_MAX_BLOCK], own[PS_MAX_BLOCK], minus_centre[PS_MAX_BLOCK];

#pragma GCC unroll 4
  for (int r = 0; r < block; r++) {
    sums[r] = own[r] = minus_centre[r] = reals_set(v.wide, 0);
    if (!v.wide && strip->centred)
      minus_centre[r] = reals_multiply(false, load_at(v, p->x, strip->first + (int64_t)r * PS_STRIP_LANES + lane), reals_set(false, -1));
  }
  if (reach == PS_STRIP_NEAR) sum_steps(v, block, PS_STRIP_NEAR, strip, lane, minus_centre, sums);
  else if (block == 1 && reach == PS_STRIP_RUN) sum_steps(v, block, PS_STRIP_RUN, strip, lane, minus_centre, sums);
  else sum_steps(v, block, PS_STRIP_FAR, strip, lane, minus_centre, sums);
  if (v.encoding != PS_ENCODING_FP64) {
    const Reals scales = reals_decode(PS_ENCODING_FP32, v.wide, words_load(2, strip->scales + 2 * (ptrdiff_t)lane) << 16);

#pragma GCC unroll 4
    for (int r = 0; r < block; r++) sums[r] = reals_multiply(v.wide, sums[r], scales);
  }
  if (strip->diagonal) {
    prefetch_soon(strip->diagonal, (size_t)(block * block * PS_STRIP_LANES) * (doubles ? 8 : 4));
#pragma GCC unroll 16
    for (int e = 0; e < block * block; e++) {
      const Reals entries = doubles ? reals_load(PS_FP64, true, element_at(PS_FP64, strip->diagonal, e * PS_STRIP_LANES + lane))
                                    : reals_load(PS_FP32, v.wide, element_at(PS_FP32, strip->diagonal, e * PS_STRIP_LANES + lane));

      if (e < block) own[e] = load_at(v, p->x, strip->first + (int64_t)e * PS_STRIP_LANES + lane);
      sums[e / block] = reals_fma(v.wide, entries, own[e % block], sums[e / block]);
    }
  }
#pragma GCC unroll 4
  for (int r = 0; r < block; r++)
    if (p->b)
      sums[r] = reals_fma(v.wide, sums[r], reals_set(v.wide, -1), stream_at(v, p->b, strip->first + (int64_t)r * PS_STRIP_LANES + lane));
  if (p->blocks) multiply_by_blocks(v, block, element_at(v.precision, p->blocks, strip->first * block + lane), sums);
#pragma GCC unroll 4
  for (int r = 0; r < block; r++) {
    const int64_t place = strip->first + (int64_t)r * PS_STRIP_LANES + lane;
    Reals         sum   = sums[r];

    if (p->weights) sum = reals_multiply(v.wide, sum, stream_at(v, p->weights, place));
    if (p->factor != 0) sum = reals_multiply(v.wide, sum, reals_set(v.wide, p->factor));
    if (p->add) sum = reals_add(v.wide, sum, load_at(v, p->add, place));
    if (v.wide && p->y_is_fp64) reals_store_first(PS_FP64, true, (void *)element_at(PS_FP64, p->y, place), LANES, sum);
    else reals_store_first(v.precision, v.wide, (void *)element_at(v.precision, p->y, place), LANES, sum);
    if (v.wide) *dot = reals_fma(true, sum, own[r], *dot);
  }
}

PS_INLINE double multiply_strips_as(Variant v, int block, const PsStripProduct *product)
{
  const PsStripProduct p        = *product; /* copies, which the stores cannot alias */
  const PsStrips       m        = *p.matrix;
  const int64_t        stride   = (int64_t)(m.backward ? -block : block) * PS_STRIP_LANES;
  const size_t         diagonal = ps_strip_diagonal_bytes(&m);
  const uint8_t       *words    = m.words;
  Strip                strip    = {.columns = m.columns, .wide = m.wide, .first = m.backward ? (1 - m.count) * stride : 0};
  Reals                dot      = reals_set(v.wide, 0);
  int64_t              span     = 0; /* how far before their own places strips have lately begun to read x */

  for (const PsStrip *head = m.strips, *end = head + m.count; head < end; head++, strip.first += stride) {
    strip.steps    = head->steps;
    strip.centred  = head->centred;
    strip.x        = element_at(v.precision, p.x, head->base);
    strip.scales   = words;
    strip.values   = words + (v.encoding == PS_ENCODING_FP64 ? 0 : PS_STRIP_LANES * sizeof(uint16_t));
    words          = strip.values + (size_t)strip.steps * (size_t)(block * block * PS_STRIP_LANES * v.value_bytes);
    strip.diagonal = diagonal ? words : NULL;
    /* They read about as far ahead, where x is still in memory and no step would wait for it in time. */
    if (LANES > 1 && diagonal && p.x != p.y) {
      span -= 1 + (span >> 14);
      span = strip.steps && strip.first - head->base > span ? strip.first - head->base : span;
      prefetch_ahead(element_at(v.precision, p.x, strip.first + span), (size_t)block * PS_STRIP_LANES * ps_precision_bytes(v.precision));
    }
    prefetch_later(element_at(v.wide && p.y_is_fp64 ? PS_FP64 : v.precision, p.y, strip.first + 32 * stride));
    for (int lane = 0; lane < PS_STRIP_LANES; lane += LANES) multiply_lanes(v, block, &p, &strip, head->reach, lane, &dot);
    words += diagonal;
    strip.columns += strip.steps * ps_strip_step_bytes(head->reach);
  }
  return reals_total(v.wide, dot);
}

/* A name, the kind of value with its encoding, the vectors' precision, and whether sums are FP64. */
#define EACH_STRIP_VARIANT(DO)                                                                                                             \
  DO(halves_by_fp32, PS_STRIP_HALF, PS_ENCODING_FP16, PS_FP32, false)                                                                      \
  DO(singles_by_fp32, PS_STRIP_SINGLE, PS_ENCODING_FIXED, PS_FP32, false)                                                                  \
  DO(singles_by_fp32_in_fp64, PS_STRIP_SINGLE, PS_ENCODING_FIXED, PS_FP32, true)                                                           \
  DO(halves_by_fp64, PS_STRIP_HALF, PS_ENCODING_FP16, PS_FP64, true)                                                                       \
  DO(singles_by_fp64, PS_STRIP_SINGLE, PS_ENCODING_FIXED, PS_FP64, true)                                                                   \
  DO(doubles_by_fp64, PS_STRIP_DOUBLE, PS_ENCODING_FP64, PS_FP64, true)

#define DEFINE_STRIP_LOOP(size, name, values, encoding, precision, wide)                                                                   \
  static double name##_##size(const PsStripProduct *p)                                                                                     \
  {                                                                                                                                        \
    const bool floats = (values) == PS_STRIP_SINGLE && (size) == 1;                                                                        \
    return multiply_strips_as((Variant){floats ? PS_ENCODING_FP32 : (encoding), 2 << (values), precision, wide},                           \
                              (size) > PS_MAX_UNROLLED_BLOCK ? p->matrix->block : (size), p);                                              \
  }
#define DEFINE_STRIP_LOOPS(...)                                                                                                            \
  DEFINE_STRIP_LOOP(1, __VA_ARGS__)                                                                                                        \
  DEFINE_STRIP_LOOP(2, __VA_ARGS__) DEFINE_STRIP_LOOP(3, __VA_ARGS__) DEFINE_STRIP_LOOP(4, __VA_ARGS__) DEFINE_STRIP_LOOP(5, __VA_ARGS__)
#define LIST_STRIP_LOOPS(name, values, encoding, precision, wide)                                                                          \
  [values][precision][wide] = {name##_1, name##_2, name##_3, name##_4, name##_5},

EACH_STRIP_VARIANT(DEFINE_STRIP_LOOPS)

static double multiply_strips(const PsStripProduct *p)
{
  static double (*const loops[][PS_FP64 + 1][2][PS_MAX_UNROLLED_BLOCK + 1])(const PsStripProduct *) = {
      EACH_STRIP_VARIANT(LIST_STRIP_LOOPS)};
  /* A sweep spreads a point source into ever smaller numbers, and subnormal ones take a hundred times as long. */
  const int      size = p->matrix->block > PS_MAX_UNROLLED_BLOCK ? PS_MAX_UNROLLED_BLOCK : p->matrix->block - 1;
  const unsigned mode = subnormals_flush(p->precision == PS_FP32);
  const double   dot  = loops[p->matrix->values][p->precision][p->matrix->wide || p->precision == PS_FP64][size](p);

  subnormals_restore(mode);
  return dot;
}
