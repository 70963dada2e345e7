/* NEON on 64-bit Arm: 4 lanes. scalar/lanes.h says what each primitive does. */
#pragma once

#include <arm_neon.h>
#include "kernels/host.h"

enum { LANES = 4 };

typedef uint32x4_t Words;
typedef uint32x4_t Mask; /* all ones or zero in each lane */
typedef struct {
  float64x2_t low, high;
  float32x4_t narrow;
} Reals;

PS_INLINE Words words_set(uint32_t value)
{
  return vdupq_n_u32(value);
}

PS_INLINE Mask mask_first(int count)
{
  return vcgtq_s32(vdupq_n_s32(count), (int32x4_t){0, 1, 2, 3});
}

PS_INLINE Mask mask_and(Mask a, Mask b)
{
  return a & b;
}

PS_INLINE Mask mask_differs(Words words, uint32_t value)
{
  return ~vceqq_u32(words, words_set(value));
}

PS_INLINE bool mask_any(Mask mask)
{
  return vmaxvq_u32(mask) != 0;
}

PS_INLINE bool mask_all(Mask mask)
{
  return vminvq_u32(mask) != 0;
}

PS_INLINE Words words_load(int bytes, const uint8_t *from)
{
  if (bytes == 1) return (Words){from[0], from[1], from[2], from[3]};
  if (bytes == 2) return vmovl_u16(vreinterpret_u16_u8(vld1_u8(from)));
  const Words first = vreinterpretq_u32_u8(vld1q_u8(from));
  return bytes == 4 ? first : vuzp1q_u32(first, vreinterpretq_u32_u8(vld1q_u8(from + 16)));
}

PS_INLINE Words words_where(Mask mask, Words words)
{
  return mask & words;
}

PS_INLINE Reals reals_set(bool wide, double value)
{
  return wide ? (Reals){.low = vdupq_n_f64(value), .high = vdupq_n_f64(value)} : (Reals){.narrow = vdupq_n_f32((float)value)};
}

PS_INLINE Reals reals_add(bool wide, Reals a, Reals b)
{
  return wide ? (Reals){.low = a.low + b.low, .high = a.high + b.high} : (Reals){.narrow = a.narrow + b.narrow};
}

PS_INLINE Reals reals_multiply(bool wide, Reals a, Reals b)
{
  return wide ? (Reals){.low = a.low * b.low, .high = a.high * b.high} : (Reals){.narrow = a.narrow * b.narrow};
}

PS_INLINE Reals reals_fma(bool wide, Reals a, Reals b, Reals c)
{
  if (!wide) return (Reals){.narrow = vfmaq_f32(c.narrow, a.narrow, b.narrow)};
  return (Reals){.low = vfmaq_f64(c.low, a.low, b.low), .high = vfmaq_f64(c.high, a.high, b.high)};
}

PS_INLINE Reals reals_from_floats(bool wide, float32x4_t floats)
{
  return wide ? (Reals){.low = vcvt_f64_f32(vget_low_f32(floats)), .high = vcvt_high_f64_f32(floats)} : (Reals){.narrow = floats};
}

PS_INLINE float32x4_t floats_from_halves(uint16x4_t halves)
{
  return vcvt_f32_f16(vreinterpret_f16_u16(halves));
}

PS_INLINE double reals_total(bool wide, Reals reals)
{
  if (!wide) reals = reals_from_floats(true, reals.narrow);
  return vaddvq_f64(reals.low + reals.high);
}

PS_INLINE float64x2_t doubles_and(float64x2_t doubles, uint64x2_t bits)
{
  return vreinterpretq_f64_u64(vreinterpretq_u64_f64(doubles) & bits);
}

PS_INLINE Reals reals_where(bool wide, Mask mask, Reals reals)
{
  if (!wide) return (Reals){.narrow = vreinterpretq_f32_u32(mask & vreinterpretq_u32_f32(reals.narrow))};
  return (Reals){.low  = doubles_and(reals.low, vreinterpretq_u64_u32(vzip1q_u32(mask, mask))),
                 .high = doubles_and(reals.high, vreinterpretq_u64_u32(vzip2q_u32(mask, mask)))};
}

PS_INLINE Reals reals_finite(bool wide, Reals reals)
{
  const float64x2_t infinity = vdupq_n_f64(INFINITY);

  if (!wide) return reals_where(false, vcaltq_f32(reals.narrow, vdupq_n_f32(INFINITY)), reals);
  return (Reals){.low  = doubles_and(reals.low, vcaltq_f64(reals.low, infinity)),
                 .high = doubles_and(reals.high, vcaltq_f64(reals.high, infinity))};
}

PS_INLINE Reals reals_fma_where(bool wide, Reals a, Reals b, Reals c, const uint32_t *bits, int first)
{
  const uint32_t mask = *bits >> first & 0xf;

  if (__builtin_expect(mask != 0xf, 0)) b = reals_where(wide, vtstq_u32(words_set(mask), (Words){1, 2, 4, 8}), b);
  return reals_fma(wide, a, b, c);
}

PS_INLINE Reals reals_decode(PsEncoding encoding, bool wide, Words codes)
{
  const int32x4_t integers = vreinterpretq_s32_u32(codes);

  if (encoding == PS_ENCODING_FP32) return reals_from_floats(wide, vreinterpretq_f32_u32(codes));
  if (encoding == PS_ENCODING_FP16) return reals_from_floats(wide, floats_from_halves(vshrn_n_u32(codes, 16)));
  if (!wide) return (Reals){.narrow = vcvtq_f32_s32(integers)};
  return (Reals){.low = vcvtq_f64_s64(vmovl_s32(vget_low_s32(integers))), .high = vcvtq_f64_s64(vmovl_high_s32(integers))};
}

PS_INLINE Reals reals_load(PsPrecision precision, bool wide, const void *from)
{
  const uint8_t *bytes = from;

  if (precision == PS_FP64)
    return (Reals){.low = vreinterpretq_f64_u8(vld1q_u8(bytes)), .high = vreinterpretq_f64_u8(vld1q_u8(bytes + 16))};
  return reals_from_floats(wide, precision == PS_FP16 ? floats_from_halves(vreinterpret_u16_u8(vld1_u8(bytes)))
                                                      : vreinterpretq_f32_u8(vld1q_u8(bytes)));
}

PS_INLINE Reals reals_decode64(const uint8_t *words, uint32_t index_mask, Mask mask)
{
  const uint64x2_t value_bits = vdupq_n_u64(~(uint64_t)index_mask);
  const Reals      bits       = reals_load(PS_FP64, true, words);

  return reals_where(true, mask, (Reals){.low = doubles_and(bits.low, value_bits), .high = doubles_and(bits.high, value_bits)});
}

/* NEON has no masked moves, so partial vectors pass through a buffer. */
PS_INLINE Reals reals_load_first(PsPrecision precision, bool wide, const void *from, int count)
{
  if (count >= LANES) return reals_load(precision, wide, from);
  double buffer[LANES] = {0};
  memcpy(buffer, from, (size_t)count * ps_precision_bytes(precision));
  return reals_load(precision, wide, buffer);
}

PS_INLINE void reals_store(PsPrecision precision, bool wide, void *to, Reals reals)
{
  uint8_t *bytes = to;

  if (precision == PS_FP64) {
    vst1q_u8(bytes, vreinterpretq_u8_f64(reals.low));
    vst1q_u8(bytes + 16, vreinterpretq_u8_f64(reals.high));
    return;
  }
  const float32x4_t floats = wide ? vcvt_high_f32_f64(vcvt_f32_f64(reals.low), reals.high) : reals.narrow;
  if (precision == PS_FP32) vst1q_u8(bytes, vreinterpretq_u8_f32(floats));
  else vst1_u8(bytes, vreinterpret_u8_f16(vcvt_f16_f32(floats)));
}

PS_INLINE void reals_store_first(PsPrecision precision, bool wide, void *to, int count, Reals reals)
{
  double buffer[LANES];

  reals_store(precision, wide, count >= LANES ? to : buffer, reals);
  if (count < LANES) memcpy(to, buffer, (size_t)count * ps_precision_bytes(precision));
}

/* Arm's cores notice a stream of stores by themselves. */
PS_INLINE void reals_stream(double *to, Reals reals)
{
  reals_store(PS_FP64, true, to, reals);
}

PS_INLINE void stream_fence(void)
{
}

/* Subnormal numbers are not slow here. */
PS_INLINE unsigned subnormals_flush(bool flush)
{
  (void)flush;
  return 0;
}

PS_INLINE void subnormals_restore(unsigned mode)
{
  (void)mode;
}

#define PICK_FOUR(type, read)                                                                                                              \
  {                                                                                                                                        \
    read(type, 0), read(type, 1), read(type, 2), read(type, 3)                                                                             \
  }
#define PICK_AS(read)                                                                                                                      \
  if (precision == PS_FP64) return (Reals){.low = {read(double, 0), read(double, 1)}, .high = {read(double, 2), read(double, 3)}};         \
  if (precision == PS_FP32) return reals_from_floats(wide, (float32x4_t)PICK_FOUR(float, read));                                           \
  return reals_from_floats(wide, floats_from_halves((uint16x4_t)PICK_FOUR(uint16_t, read)))

PS_INLINE Reals reals_gather(PsPrecision precision, const void *from, Words indices, Mask mask)
{
  const bool wide = precision == PS_FP64;

#define READ_MASKED(type, lane) (mask[lane] ? ((const type *)from)[indices[lane]] : 0)
  PICK_AS(READ_MASKED);
}

PS_INLINE Reals reals_pick(PsPrecision precision, bool wide, const void *from, const uint8_t *indices, int index_bytes)
{
#define READ_LISTED(type, lane) ((const type *)from)[ps_slot_load(indices, lane, index_bytes)]
  PICK_AS(READ_LISTED);
}

PS_INLINE void reals_scatter(PsPrecision precision, void *to, const uint16_t *indices, Mask mask, Reals reals)
{
  const size_t bytes = ps_precision_bytes(precision);
  double       buffer[LANES];

  reals_store(precision, precision == PS_FP64, buffer, reals);
  for (size_t l = 0; l < LANES && mask[l]; l++) memcpy((char *)to + indices[l] * bytes, (char *)buffer + l * bytes, bytes);
}
