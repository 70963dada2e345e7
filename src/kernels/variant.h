/* What the product's loops share. The fields of Variant are constants wherever a loop is inlined, which is what specialises it. */
#pragma once

#include "kernels/host.h"
#include "kernels/prefetch.h"

typedef struct {
  PsEncoding  encoding;
  int         value_bytes;
  PsPrecision precision;
  bool        wide; /* sums are FP64 */
} Variant;

PS_INLINE const void *element_at(PsPrecision precision, const void *vector, int64_t i)
{
  return (const char *)vector + i * (int64_t)ps_precision_bytes(precision);
}

/* Values that are stored without a delta. */
PS_INLINE Reals load_values(Variant v, const uint8_t *slots)
{
  if (v.encoding == PS_ENCODING_FP64) return reals_load(PS_FP64, true, slots);
  if (v.encoding == PS_ENCODING_FP16) return reals_load(PS_FP16, v.wide, slots);
  if (v.encoding == PS_ENCODING_FP32 && v.value_bytes == 4) return reals_load(PS_FP32, v.wide, slots);
  return reals_decode(v.encoding, v.wide, v.value_bytes == 4 ? words_load(4, slots) : words_load(2, slots) << 16);
}

/* reals_gather(), by plain loads if `picking`. Lanes outside the mask then read the first element, which must exist. */
PS_INLINE Reals fetch(Variant v, bool picking, const void *from, Words indices, Mask mask)
{
  if (!picking) return reals_gather(v.precision, from, indices, mask);
  Words stored = words_where(mask, indices);

  __asm__("" : "+m"(stored)); /* loading them back costs less than extracting them */
  return reals_where(v.wide, mask, reals_pick(v.precision, v.wide, from, (const uint8_t *)&stored, 4));
}

PS_INLINE Reals scale_rows(Variant v, const uint8_t *scales, Mask active, Reals sum)
{
  return reals_multiply(v.wide, sum, reals_decode(PS_ENCODING_FP32, v.wide, words_where(active, words_load(1, scales)) << 23));
}

/* Adds what corrects the diagonal entries of consecutive rows. An infinite x is left to the entry itself, or the two could give NaN. */
PS_INLINE Reals correct_consecutive(Variant v, const float *corrections, const void *x, int64_t row, int count, Reals sum)
{
  const Reals elements = reals_load_first(v.precision, v.wide, element_at(v.precision, x, row), count);
  prefetch_soon(corrections + row, 1);
  return reals_fma(v.wide, reals_load_first(PS_FP32, v.wide, corrections + row, count), reals_finite(v.wide, elements), sum);
}

PS_INLINE void store_consecutive(Variant v, const void *add, void *y, int64_t row, int count, Reals sum)
{
  if (add) sum = reals_add(v.wide, sum, reals_load_first(v.precision, v.wide, element_at(v.precision, add, row), count));
  reals_store_first(v.precision, v.wide, (void *)element_at(v.precision, y, row), count, sum);
}
