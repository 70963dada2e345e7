/* The primitives that an instruction set provides, here for one lane in plain C.

   Words are 32-bit lanes that take C's integer operators. Reals are FP64 lanes where `wide` is true, else FP32.
   Functions that take a precision but no `wide` work in the one that such vectors accumulate in. */
#pragma once

#include "kernels/host.h"

enum { LANES = 1 };

typedef uint32_t Words;
typedef bool     Mask;
typedef struct {
  double wide;
  float  narrow;
} Reals;

PS_INLINE Mask mask_first(int count)
{
  return count > 0;
}

PS_INLINE Mask mask_and(Mask a, Mask b)
{
  return a && b;
}

PS_INLINE Mask mask_differs(Words words, uint32_t value)
{
  return words != value;
}

PS_INLINE bool mask_any(Mask mask)
{
  return mask;
}

PS_INLINE bool mask_all(Mask mask)
{
  return mask;
}

PS_INLINE Words words_set(uint32_t value)
{
  return value;
}

/* Unsigned integers of 1, 2 or 4 bytes, or the low halves of those of 8. */
PS_INLINE Words words_load(int bytes, const uint8_t *from)
{
  return bytes == 1 ? *from : (uint32_t)ps_slot_load(from, 0, bytes);
}

/* Zero outside the mask. */
PS_INLINE Words words_where(Mask mask, Words words)
{
  return mask ? words : 0;
}

PS_INLINE Reals reals_set(bool wide, double value)
{
  return wide ? (Reals){.wide = value} : (Reals){.narrow = (float)value};
}

PS_INLINE Reals reals_add(bool wide, Reals a, Reals b)
{
  return wide ? (Reals){.wide = a.wide + b.wide} : (Reals){.narrow = a.narrow + b.narrow};
}

PS_INLINE Reals reals_multiply(bool wide, Reals a, Reals b)
{
  return wide ? (Reals){.wide = a.wide * b.wide} : (Reals){.narrow = a.narrow * b.narrow};
}

PS_INLINE Reals reals_fma(bool wide, Reals a, Reals b, Reals c)
{
  return reals_add(wide, reals_multiply(wide, a, b), c);
}

/* Lanes have the bits from `first` on, a multiple of LANES. Where a bit is clear, `a` is zero and c stays, even if b is Inf or NaN. */
PS_INLINE Reals reals_fma_where(bool wide, Reals a, Reals b, Reals c, const uint32_t *bits, int first)
{
  return *bits >> first & 1 ? reals_fma(wide, a, b, c) : c;
}

/* The sum over the lanes. */
PS_INLINE double reals_total(bool wide, Reals reals)
{
  return wide ? reals.wide : (double)reals.narrow;
}

PS_INLINE Reals reals_where(bool wide, Mask mask, Reals reals)
{
  return mask ? reals : reals_set(wide, 0);
}

/* Zero in place of Inf and NaN. */
PS_INLINE Reals reals_finite(bool wide, Reals reals)
{
  return reals_where(wide, isfinite(reals_total(wide, reals)), reals);
}

PS_INLINE Reals reals_decode(PsEncoding encoding, bool wide, Words codes)
{
  return reals_set(wide, ps_decode(encoding, (uint64_t)codes << 32));
}

/* The values of 64-bit words; zero outside the mask. */
PS_INLINE Reals reals_decode64(const uint8_t *words, uint32_t index_mask, Mask mask)
{
  return reals_set(true, mask ? ps_double_from_bits(ps_word_code64(ps_slot_load(words, 0, 8), index_mask)) : 0);
}

PS_INLINE Reals reals_load(PsPrecision precision, bool wide, const void *from)
{
  return reals_set(wide, ps_element(precision, from, 0));
}

/* These two touch the first `count` elements only. The count is positive and may exceed LANES. */
PS_INLINE Reals reals_load_first(PsPrecision precision, bool wide, const void *from, int count)
{
  (void)count;
  return reals_load(precision, wide, from);
}

PS_INLINE void reals_store_first(PsPrecision precision, bool wide, void *to, int count, Reals reals)
{
  (void)count;
  ps_set_element(precision, to, 0, reals_total(wide, reals));
}

/* Stores FP64 lanes, aligned to 16 bytes, past the caches. stream_fence() orders such stores before later ones. */
PS_INLINE void reals_stream(double *to, Reals reals)
{
  *to = reals.wide;
}

PS_INLINE void stream_fence(void)
{
}

/* Lets the CPU treat subnormal numbers as zero, where they are slow. Returns the mode to restore. */
PS_INLINE unsigned subnormals_flush(bool flush)
{
  (void)flush;
  return 0;
}

PS_INLINE void subnormals_restore(unsigned mode)
{
  (void)mode;
}

/* Lanes outside the mask touch no memory, and gather zero. */
PS_INLINE Reals reals_gather(PsPrecision precision, const void *from, Words indices, Mask mask)
{
  return reals_set(precision == PS_FP64, mask ? ps_element(precision, from, indices) : 0);
}

/* The same for all lanes, without a gather instruction, by indices of 2 or 4 bytes in memory. */
PS_INLINE Reals reals_pick(PsPrecision precision, bool wide, const void *from, const uint8_t *indices, int index_bytes)
{
  return reals_set(wide, ps_element(precision, from, words_load(index_bytes, indices)));
}

/* The mask is one of mask_first(). */
PS_INLINE void reals_scatter(PsPrecision precision, void *to, const uint16_t *indices, Mask mask, Reals reals)
{
  if (mask) ps_set_element(precision, to, *indices, reals_total(precision == PS_FP64, reals));
}
