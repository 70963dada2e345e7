/* AVX2 with FMA and F16C: 8 lanes. scalar/lanes.h says what each primitive does. */
#pragma once

#include "kernels/x86/pick.h"
#include "kernels/x86/stream.h"

enum { LANES = 8 };

typedef uint32_t Words __attribute__((vector_size(32)));
typedef Words    Mask; /* all ones or zero in each lane */
typedef struct {
  __m256d low, high;
  __m256  narrow;
} Reals;

PS_INLINE Words words_set(uint32_t value)
{
  return (Words)_mm256_set1_epi32((int)value);
}

PS_INLINE Mask mask_first(int count)
{
  return (Mask)_mm256_cmpgt_epi32(_mm256_set1_epi32(count), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}

PS_INLINE Mask mask_and(Mask a, Mask b)
{
  return a & b;
}

PS_INLINE Mask mask_differs(Words words, uint32_t value)
{
  return (Mask)(words != words_set(value));
}

PS_INLINE bool mask_any(Mask mask)
{
  return _mm256_movemask_ps((__m256)mask) != 0;
}

PS_INLINE bool mask_all(Mask mask)
{
  return _mm256_movemask_ps((__m256)mask) == 0xff;
}

PS_INLINE __m128i words_half(Words words, bool high)
{
  return high ? _mm256_extracti128_si256((__m256i)words, 1) : _mm256_castsi256_si128((__m256i)words);
}

PS_INLINE __m256d mask_half(Mask mask, bool high)
{
  return (__m256d)_mm256_cvtepi32_epi64(words_half(mask, high));
}

PS_INLINE Words words_load(int bytes, const uint8_t *from)
{
  if (bytes == 1) return (Words)_mm256_cvtepu8_epi32(_mm_loadu_si64(from));
  if (bytes == 2) return (Words)_mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)from));
  if (bytes == 4) return (Words)_mm256_loadu_si256((const __m256i *)from);
  const __m256 evens = _mm256_shuffle_ps(_mm256_loadu_ps((const float *)from), _mm256_loadu_ps((const float *)from + 8), 0x88);
  return (Words)_mm256_permute4x64_epi64((__m256i)evens, 0xd8);
}

PS_INLINE Words words_where(Mask mask, Words words)
{
  return mask & words;
}

PS_INLINE Reals reals_set(bool wide, double value)
{
  return wide ? (Reals){.low = _mm256_set1_pd(value), .high = _mm256_set1_pd(value)} : (Reals){.narrow = _mm256_set1_ps((float)value)};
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
  if (!wide) return (Reals){.narrow = _mm256_fmadd_ps(a.narrow, b.narrow, c.narrow)};
  return (Reals){.low = _mm256_fmadd_pd(a.low, b.low, c.low), .high = _mm256_fmadd_pd(a.high, b.high, c.high)};
}

PS_INLINE Reals reals_from_floats(bool wide, __m256 floats)
{
  if (!wide) return (Reals){.narrow = floats};
  return (Reals){.low = _mm256_cvtps_pd(_mm256_castps256_ps128(floats)), .high = _mm256_cvtps_pd(_mm256_extractf128_ps(floats, 1))};
}

PS_INLINE double reals_total(bool wide, Reals reals)
{
  if (!wide) reals = reals_from_floats(true, reals.narrow);
  const __m256d four = reals.low + reals.high;
  const __m128d two  = _mm256_castpd256_pd128(four) + _mm256_extractf128_pd(four, 1);
  return two[0] + two[1];
}

PS_INLINE Reals reals_where(bool wide, Mask mask, Reals reals)
{
  if (!wide) return (Reals){.narrow = _mm256_and_ps((__m256)mask, reals.narrow)};
  return (Reals){.low = _mm256_and_pd(mask_half(mask, false), reals.low), .high = _mm256_and_pd(mask_half(mask, true), reals.high)};
}

PS_INLINE Reals reals_finite(bool wide, Reals reals)
{
  const __m256d magnitude = (__m256d)_mm256_set1_epi64x(INT64_MAX), infinity = _mm256_set1_pd(INFINITY);

  if (!wide) return reals_where(false, mask_differs((Words)reals.narrow & 0x7f800000, 0x7f800000), reals);
  return (Reals){.low  = _mm256_and_pd(_mm256_cmp_pd(_mm256_and_pd(reals.low, magnitude), infinity, _CMP_LT_OQ), reals.low),
                 .high = _mm256_and_pd(_mm256_cmp_pd(_mm256_and_pd(reals.high, magnitude), infinity, _CMP_LT_OQ), reals.high)};
}

/* FP16 numbers in the low 16 bits of lanes whose other bits are clear. */
PS_INLINE __m256 floats_from_halves(Words halves)
{
  return _mm256_cvtph_ps(_mm_packus_epi32(words_half(halves, false), words_half(halves, true)));
}

PS_INLINE Reals reals_decode(PsEncoding encoding, bool wide, Words codes)
{
  if (encoding == PS_ENCODING_FP32) return reals_from_floats(wide, (__m256)codes);
  if (encoding == PS_ENCODING_FP16) return reals_from_floats(wide, floats_from_halves(codes >> 16));
  if (!wide) return (Reals){.narrow = _mm256_cvtepi32_ps((__m256i)codes)};
  return (Reals){.low = _mm256_cvtepi32_pd(words_half(codes, false)), .high = _mm256_cvtepi32_pd(words_half(codes, true))};
}

PS_INLINE Reals reals_load(PsPrecision precision, bool wide, const void *from)
{
  const float *floats = from;

  if (precision == PS_FP64) return (Reals){.low = _mm256_loadu_pd(from), .high = _mm256_loadu_pd((const double *)from + 4)};
  if (precision == PS_FP16) return reals_from_floats(wide, _mm256_cvtph_ps(_mm_loadu_si128(from)));
  if (!wide) return (Reals){.narrow = _mm256_loadu_ps(floats)};
  return (Reals){.low = _mm256_cvtps_pd(_mm_loadu_ps(floats)), .high = _mm256_cvtps_pd(_mm_loadu_ps(floats + 4))};
}

PS_INLINE Reals reals_decode64(const uint8_t *words, uint32_t index_mask, Mask mask)
{
  const __m256d index_bits = (__m256d)_mm256_set1_epi64x(index_mask);
  const Reals   bits       = reals_load(PS_FP64, true, words);

  return reals_where(true, mask, (Reals){.low = _mm256_andnot_pd(index_bits, bits.low), .high = _mm256_andnot_pd(index_bits, bits.high)});
}

PS_INLINE Reals reals_fma_where(bool wide, Reals a, Reals b, Reals c, const uint32_t *bits, int first)
{
  const Words    lane_bits = {1, 2, 4, 8, 16, 32, 64, 128};
  const uint32_t mask      = ((const uint8_t *)bits)[first / 8];

  if (__builtin_expect(mask != 0xff, 0)) b = reals_where(wide, mask_differs(lane_bits & mask, 0), b);
  return reals_fma(wide, a, b, c);
}

/* AVX2 has no masked moves of 16 bits, so partial vectors pass through a buffer. They are rare, and a call keeps the loops small. */
static __attribute__((noinline, cold)) void copy_partial(void *to, const void *from, size_t bytes)
{
  memcpy(to, from, bytes);
}

PS_INLINE Reals reals_load_first(PsPrecision precision, bool wide, const void *from, int count)
{
  if (count >= LANES) return reals_load(precision, wide, from);
  double buffer[LANES] = {0};
  copy_partial(buffer, from, (size_t)count * ps_precision_bytes(precision));
  return reals_load(precision, wide, buffer);
}

PS_INLINE void reals_store(PsPrecision precision, bool wide, void *to, Reals reals)
{
  if (precision == PS_FP64) {
    _mm256_storeu_pd(to, reals.low);
    _mm256_storeu_pd((double *)to + 4, reals.high);
    return;
  }
  const __m256 floats = wide ? _mm256_set_m128(_mm256_cvtpd_ps(reals.high), _mm256_cvtpd_ps(reals.low)) : reals.narrow;
  if (precision == PS_FP32) _mm256_storeu_ps(to, floats);
  else _mm_storeu_si128(to, _mm256_cvtps_ph(floats, _MM_FROUND_TO_NEAREST_INT));
}

PS_INLINE void reals_store_first(PsPrecision precision, bool wide, void *to, int count, Reals reals)
{
  double buffer[LANES];

  reals_store(precision, wide, count >= LANES ? to : buffer, reals);
  if (count < LANES) copy_partial(to, buffer, (size_t)count * ps_precision_bytes(precision));
}

PS_INLINE void reals_stream(double *to, Reals reals)
{
  stream_four(to, reals.low);
  stream_four(to + 4, reals.high);
}

PS_INLINE Reals reals_gather(PsPrecision precision, const void *from, Words indices, Mask mask)
{
  if (precision == PS_FP32)
    return (Reals){.narrow = _mm256_mask_i32gather_ps(_mm256_setzero_ps(), from, (__m256i)indices, (__m256)mask, 4)};
  if (precision == PS_FP16) {
    const Words pairs = (Words)_mm256_mask_i32gather_epi32(_mm256_setzero_si256(), from, (__m256i)indices, (__m256i)mask, 2);

    return (Reals){.narrow = floats_from_halves(pairs & 0xffff)};
  }
  return (Reals){.low  = _mm256_mask_i32gather_pd(_mm256_setzero_pd(), from, words_half(indices, false), mask_half(mask, false), 8),
                 .high = _mm256_mask_i32gather_pd(_mm256_setzero_pd(), from, words_half(indices, true), mask_half(mask, true), 8)};
}

PS_INLINE Reals reals_pick(PsPrecision precision, bool wide, const void *from, const uint8_t *indices, int index_bytes)
{
  if (precision == PS_FP32 && wide) {
    const __m256d low = _mm256_cvtps_pd(_mm256_castps256_ps128(pick_four_floats(from, indices, index_bytes, 0)));

    return (Reals){.low = low, .high = _mm256_cvtps_pd(_mm256_castps256_ps128(pick_four_floats(from, indices, index_bytes, 4)))};
  }
  if (precision == PS_FP32) return (Reals){.narrow = pick_eight_floats(from, indices, index_bytes, 0)};
  if (precision == PS_FP16) return (Reals){.narrow = _mm256_cvtph_ps(pick_eight_halves(from, indices, index_bytes, 0))};
  return (Reals){.low = pick_four_doubles(from, indices, index_bytes, 0), .high = pick_four_doubles(from, indices, index_bytes, 4)};
}

#define PS_HAS_PICK_THREE
PS_INLINE void reals_pick_three(PsPrecision precision, const void *from, const uint8_t *indices, int index_bytes, Reals x[3])
{
  __m256d low[3] = {{0}}, high[3] = {{0}};
  __m256  narrow[3] = {{0}};

  if (precision == PS_FP64) {
    pick_four_double_triples(from, indices, index_bytes, 0, low);
    pick_four_double_triples(from, indices, index_bytes, 4, high);
  } else if (precision == PS_FP32) {
    pick_eight_float_triples(from, indices, index_bytes, narrow);
  } else {
    for (int c = 0; c < 3; c++) narrow[c] = _mm256_cvtph_ps(pick_eight_halves((const int16_t *)from + c, indices, index_bytes, 0));
  }
#pragma GCC unroll 3
  for (int c = 0; c < 3; c++) x[c] = (Reals){low[c], high[c], narrow[c]};
}

PS_INLINE void reals_scatter(PsPrecision precision, void *to, const uint16_t *indices, Mask mask, Reals reals)
{
  const size_t bytes = ps_precision_bytes(precision);
  const int    bits  = _mm256_movemask_ps((__m256)mask);
  double       buffer[LANES];

  reals_store(precision, precision == PS_FP64, buffer, reals);
  for (size_t l = 0; bits != 0xff && bits >> l; l++) copy_partial((char *)to + indices[l] * bytes, (char *)buffer + l * bytes, bytes);
  if (bits != 0xff) return;
#pragma GCC unroll 8
  for (size_t l = 0; l < LANES; l++) memcpy((char *)to + indices[l] * bytes, (char *)buffer + l * bytes, bytes);
}
