/* Doubles to codes and back. Encoding is integer arithmetic: it rounds once, to nearest even, and raises no floating-point trap. */
#pragma once

#include "format/word.h"

#define PS_SIGN_BIT      (UINT64_C(1) << 63)
#define PS_IMPLICIT_BIT  (UINT64_C(1) << 52)
#define PS_INFINITY_BITS (UINT64_C(0x7ff) << 52)

/* A finite nonzero magnitude as significand * 2^(exponent - 52), with the significand's bit 52 set even for a subnormal. */
typedef struct {
  uint64_t significand;
  int      exponent;
} PsMagnitude;

PS_INLINE PsMagnitude ps_magnitude(uint64_t bits)
{
  const int      field    = (int)(bits >> 52 & 0x7ff);
  const uint64_t fraction = bits & (PS_IMPLICIT_BIT - 1);

  if (field) return (PsMagnitude){fraction | PS_IMPLICIT_BIT, field - 1023};
  const int shift = __builtin_clzll(fraction | 1) - 11;
  return (PsMagnitude){fraction << shift, -1022 - shift};
}

/* The nearest multiple of 2^dropped, the even one in a tie, for bits < 2^63 and 0 < dropped < 64. */
PS_INLINE uint64_t ps_round_off(uint64_t bits, int dropped)
{
  const uint64_t unit = UINT64_C(1) << dropped;

  return (bits + unit / 2 - !(bits & unit)) & (0U - unit);
}

/* The encoders return false for a value that their format cannot hold; its row is then kept in FP64. */

PS_INLINE bool ps_encode_fp32(double value, int value_bits, uint64_t *code)
{
  const uint64_t bits = ps_bits_from_double(value), magnitude = bits & ~PS_SIGN_BIT;
  const int      dropped  = 61 - value_bits;
  const uint64_t rebiased = ps_round_off(magnitude, dropped) - ((uint64_t)(1023 - 127) << 52);

  *code = (bits & PS_SIGN_BIT) | (magnitude ? rebiased << 3 : 0);
  return (rebiased - PS_IMPLICIT_BIT < UINT64_C(254) << 52) | !magnitude;
}

PS_INLINE bool ps_encode_fp64(double value, int value_bits, uint64_t *code)
{
  const uint64_t bits = ps_bits_from_double(value), magnitude = bits & ~PS_SIGN_BIT;
  const int      dropped = 64 - value_bits;

  *code = bits;
  if (!dropped || !magnitude) return true;
  const uint64_t rounded = ps_round_off(magnitude, dropped);
  *code                  = (bits & PS_SIGN_BIT) | rounded;
  return magnitude >= PS_IMPLICIT_BIT && rounded < PS_INFINITY_BITS;
}

/* Encodes value / 2^scale as IEEE FP16 does, with its subnormals, infinity and NaN. */
PS_INLINE bool ps_encode_fp16(double value, int value_bits, int scale, uint64_t *code)
{
  const uint64_t bits = ps_bits_from_double(value), magnitude = bits & ~PS_SIGN_BIT;
  const int      mantissa_bits = value_bits - 6;
  const uint64_t infinity      = UINT64_C(31) << mantissa_bits;
  const uint64_t rebiased      = magnitude - ((uint64_t)(1023 - 15 + scale) << 52);
  uint64_t       field         = 0;

  /* The usual case, a normal number before and after, needs no shift by its exponent. */
  if (__builtin_expect(ps_scale_fits(scale) && rebiased - PS_IMPLICIT_BIT < UINT64_C(30) << 52, 1)) {
    const uint64_t rounded = ps_round_off(rebiased, 52 - mantissa_bits);

    *code = (bits & PS_SIGN_BIT) | rounded << 6;
    return rounded < UINT64_C(31) << 52;
  }
  if (magnitude >= PS_INFINITY_BITS) {
    field = infinity | (uint64_t)(magnitude > PS_INFINITY_BITS) << (mantissa_bits - 1);
  } else if (magnitude) {
    const PsMagnitude parts    = ps_magnitude(bits);
    const int         exponent = parts.exponent - scale, normal = exponent < -14 ? -14 : exponent;
    const int         dropped = 52 - mantissa_bits + normal - exponent;

    if (dropped < 64) field = ((uint64_t)(normal + 14) << mantissa_bits) + (ps_round_off(parts.significand, dropped) >> dropped);
    if (field > infinity) field = infinity;
  }
  *code = (bits & PS_SIGN_BIT) | field << (64 - value_bits);
  return field < infinity;
}

/* Encodes value / 2^scale, which is below 2^31 in magnitude, as the top bits of a 32-bit integer. */
PS_INLINE bool ps_encode_fixed(double value, int value_bits, int scale, uint64_t *code)
{
  const uint64_t bits = ps_bits_from_double(value), magnitude = bits & ~PS_SIGN_BIT;
  const uint64_t largest = (UINT64_C(1) << (value_bits - 1)) - 1;
  uint64_t       units   = 0;

  if (magnitude && magnitude < PS_INFINITY_BITS) {
    const PsMagnitude parts   = ps_magnitude(bits);
    const int         dropped = 84 - value_bits - (parts.exponent - scale);

    if (dropped < 64) units = ps_round_off(parts.significand, dropped) >> dropped;
    if (units > largest) units = largest;
  }
  *code = (bits & PS_SIGN_BIT ? 0U - units : units) << (64 - value_bits);
  return magnitude < PS_INFINITY_BITS;
}

PS_INLINE bool ps_encode(PsEncoding encoding, double value, int value_bits, int scale, uint64_t *code)
{
  switch (encoding) {
  case PS_ENCODING_FP32:
    return ps_encode_fp32(value, value_bits, code);
  case PS_ENCODING_FP64:
    return ps_encode_fp64(value, value_bits, code);
  case PS_ENCODING_FP16:
    return ps_encode_fp16(value, value_bits, scale, code);
  default:
    return ps_encode_fixed(value, value_bits, scale, code);
  }
}

PS_INLINE float ps_float_from_half(uint16_t half)
{
  const uint32_t sign = (uint32_t)(half & 0x8000) << 16, magnitude = half & 0x7fffU;

  if (magnitude < 0x400) return (float)magnitude * (sign ? -0x1p-24F : 0x1p-24F);
  return ps_float_from_bits(sign | ((magnitude << 13) + ((magnitude >= 0x7c00 ? 224U : 112U) << 23)));
}

PS_INLINE uint16_t ps_half_from_double(double value)
{
  uint64_t code;

  (void)ps_encode_fp16(value, 16, 0, &code);
  return (uint16_t)(code >> 48);
}

/* The value of a code, before its row's scale. */
PS_INLINE double ps_decode(PsEncoding encoding, uint64_t code)
{
  switch (encoding) {
  case PS_ENCODING_FP32:
    return ps_float_from_bits((uint32_t)(code >> 32));
  case PS_ENCODING_FP64:
    return ps_double_from_bits(code);
  case PS_ENCODING_FP16:
    return ps_float_from_half((uint16_t)(code >> 48));
  default:
    return (int32_t)(code >> 32);
  }
}
