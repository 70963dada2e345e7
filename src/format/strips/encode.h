/* The second half of packing a strip: its staged columns and values are narrowed and stored. */
#pragma once

#include "format/strips/stage.h"

/* Sets the strip's base and reach. */
PS_INLINE void survey_columns(int block, const int32_t (*staged)[LANES], PsStrip *strip)
{
  const AllIntegers ramp = {0, 1, 2, 3, 4, 5, 6, 7};
  uint32_t          low[LANES], base = UINT32_MAX;
  int32_t           high[LANES] = {0}, highest = 0, broken = block > 1;
  AllIntegers       breaks = {0};

  for (int l = 0; l < LANES; l++) low[l] = UINT32_MAX;
  for (size_t i = 0; i < strip->steps; i++) {
    const int32_t *step = staged[i];

    for (int l = 0; l < LANES; l++) low[l] = (uint32_t)step[l] < low[l] ? (uint32_t)step[l] : low[l];
    for (int l = 0; l < LANES; l++) high[l] = step[l] > high[l] ? step[l] : high[l];
    breaks |= (*(const AllIntegers *)step ^ (step[0] + ramp)) | step[0] >> 31;
  }
  for (int l = 0; l < LANES; l++) base = low[l] < base ? low[l] : base;
  for (int l = 0; l < LANES; l++) highest = high[l] > highest ? high[l] : highest;
  for (int l = 0; l < LANES; l++) broken |= breaks[l];
  strip->base  = strip->steps ? (int32_t)base : 0;
  strip->reach = !broken ? PS_STRIP_RUN : (strip->steps && (uint32_t)highest - base > UINT16_MAX ? PS_STRIP_FAR : PS_STRIP_NEAR);
}

PS_INLINE void encode_columns(const int32_t (*staged)[LANES], PsStrip strip, uint8_t *to)
{
  for (size_t step = 0; step < strip.steps; step++) {
    const AllIntegers places = *(const AllIntegers *)staged[step], offsets = (places - strip.base) & ~(places >> 31);

    if (strip.reach == PS_STRIP_NEAR) ((AllShorts *)to)[step] = __builtin_convertvector(offsets, AllShorts);
    else if (strip.reach == PS_STRIP_FAR) ((AllIntegers *)to)[step] = offsets;
    else ((int32_t *)to)[step] = offsets[0];
  }
}

/* These two store one entry of every step, times `inverse`, and sum what the rounding took from it. */

/* Values are below 2^15 in size. What would be a subnormal is negligible beside that, and is not exact. */
PS_INLINE void encode_halves(const Doubles *from, ptrdiff_t from_pitch, size_t steps, const Doubles inverse[2], AllShorts *to, size_t pitch,
                             Doubles error[2])
{
  AllFloats lost = {0};

  for (size_t step = 0; step < steps; step++, from += 2 * from_pitch, to += pitch) {
    const Floats      a = __builtin_convertvector(from[0] * inverse[0], Floats), b = __builtin_convertvector(from[1] * inverse[1], Floats);
    const AllFloats   exact   = JOIN_FLOATS(a, b);
    const AllIntegers rounded = ((AllIntegers)exact + 0x1000) & ~0x1fff, size = ((rounded & INT32_MAX) >> 13) - (112 << 10);

    lost += exact - (AllFloats)rounded;
    *to = __builtin_convertvector((size & (size > 0)) | (rounded >> 16 & 0x8000), AllShorts);
  }
  error[0] = (Doubles){lost[0], lost[1], lost[2], lost[3]};
  error[1] = (Doubles){lost[4], lost[5], lost[6], lost[7]};
}

/* Singles are below 2^31 in size. */
PS_INLINE void encode_words(PsStripValues kind, int block, const Doubles *from, ptrdiff_t from_pitch, size_t steps,
                            const Doubles inverse[2], uint8_t *to, size_t pitch, Doubles error[2])
{
  error[0] = error[1] = (Doubles){0};
  for (size_t step = 0; step < steps; step++, from += 2 * from_pitch, to += pitch * LANES * ps_strip_value_bytes(kind)) {
#pragma GCC unroll 2
    for (size_t half = 0; half < 2; half++) {
      const Doubles exact = from[half] * inverse[half];

      if (kind == PS_STRIP_DOUBLE) {
        ((Doubles *)to)[half] = exact;
      } else if (block == 1) {
        const Floats floats = __builtin_convertvector(exact, Floats);

        error[half] += exact - (Doubles){floats[0], floats[1], floats[2], floats[3]};
        ((Floats *)to)[half] = floats;
      } else {
        const Doubles rounded = (exact + 0x1.8p52) - 0x1.8p52;

        error[half] += exact - rounded;
        ((Integers *)to)[half] = __builtin_convertvector(rounded, Integers);
      }
    }
  }
}

/* Each lane's scale is a power of two. Smaller rows than the range allows lose digits, as FP32's would; larger ones do not fit. */
PS_INLINE bool encode_scales(PsStripValues kind, const Longs largest[2], Doubles scales[2], AllShorts *to)
{
  Longs beyond = {0};

#pragma GCC unroll 2
  for (size_t half = 0; half < 2; half++) {
    /* The margin lets the largest entry round up. */
    const Doubles power = (Doubles)((Longs)((Doubles)largest[half] * (1 + 0x1p-20)) & INT64_C(0x7ff) << 52);
    const Doubles scale = power * (kind == PS_STRIP_HALF ? 0x1p-14 : 0x1p-30), one = {1, 1, 1, 1}, least = one * 0x1p-126;

    beyond |= scale > 0x1p96;
    scales[half] = (Doubles)CHOOSE(largest[half] == 0, (Longs)one, CHOOSE(scale < least, (Longs)least, (Longs)scale));
  }
  const Floats a = __builtin_convertvector(scales[0], Floats), b = __builtin_convertvector(scales[1], Floats);
  *to = __builtin_convertvector((AllIntegers)JOIN_FLOATS(a, b) >> 16, AllShorts);
  return !ANY_LANE(beyond);
}

/* Writes the scales and the steps, and leaves the rounding errors. False if a value lies outside the range. */
PS_INLINE bool encode_values(PsStripValues kind, int block, bool negated, Staged staged, size_t steps, const Longs largest[2], uint8_t *to,
                             double errors[][LANES])
{
  const size_t size      = (size_t)block * (size_t)block;
  Doubles      scales[2] = {{1, 1, 1, 1}, {1, 1, 1, 1}}, inverse[2] = {{0}}, error[2] = {{0}};

  if (kind != PS_STRIP_DOUBLE && !encode_scales(kind, largest, scales, (AllShorts *)to)) return false;
  if (kind != PS_STRIP_DOUBLE) to += sizeof(AllShorts);
#pragma GCC unroll 2
  for (size_t half = 0; half < 2; half++) {
    const int64_t sign = negated ? INT64_MIN : 0;

    inverse[half] = (Doubles)(((INT64_C(2046) << 52) - (Longs)scales[half]) | sign);
    scales[half]  = (Doubles)((Longs)scales[half] | sign);
  }
  for (int e = 0; e < block * block; e++, to += LANES * ps_strip_value_bytes(kind)) {
    const Doubles *from = (const Doubles *)staged_entry(staged, 0, e / block, e % block);

    if (kind == PS_STRIP_HALF) encode_halves(from, staged.step_pitch, steps, inverse, (AllShorts *)to, size, error);
    else encode_words(kind, block, from, staged.step_pitch, steps, inverse, to, size, error);
    ((Doubles *)errors[e])[0] = error[0] * scales[0];
    ((Doubles *)errors[e])[1] = error[1] * scales[1];
  }
  return true;
}
