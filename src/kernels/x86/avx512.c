/* AVX-512 (F, BW, DQ and VL): 16 lanes. scalar/lanes.h says what each primitive does. */
#include "kernels/x86/pick.h"
#include "kernels/x86/stream.h"

enum { LANES = 16, NEAREST = _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC };

typedef uint32_t  Words __attribute__((vector_size(64)));
typedef __mmask16 Mask;
typedef struct {
  __m512d low, high;
  __m512  narrow;
} Reals;

PS_INLINE Mask mask_first(int count)
{
  return count >= LANES ? (Mask)0xffff : (Mask)((1U << count) - 1);
}

PS_INLINE Mask mask_and(Mask a, Mask b)
{
  return a & b;
}

PS_INLINE Mask mask_differs(Words words, uint32_t value)
{
  return _mm512_cmpneq_epi32_mask((__m512i)words, _mm512_set1_epi32((int)value));
}

PS_INLINE bool mask_any(Mask mask)
{
  return mask != 0;
}

PS_INLINE bool mask_all(Mask mask)
{
  return _kortestc_mask16_u8(mask, mask);
}

PS_INLINE __mmask8 mask_high(Mask mask)
{
  return (__mmask8)_kshiftri_mask16(mask, 8);
}

PS_INLINE Words words_set(uint32_t value)
{
  return (Words)_mm512_set1_epi32((int)value);
}

PS_INLINE Words words_load(int bytes, const uint8_t *from)
{
  const Words even = {0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30};

  if (bytes == 1) return (Words)_mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i *)from));
  if (bytes == 2) return (Words)_mm512_cvtepu16_epi32(_mm256_loadu_si256((const __m256i *)from));
  if (bytes == 4) return (Words)_mm512_loadu_si512(from);
  return (Words)_mm512_permutex2var_epi32(_mm512_loadu_si512(from), (__m512i)even, _mm512_loadu_si512(from + 64));
}

PS_INLINE Words words_where(Mask mask, Words words)
{
  return (Words)_mm512_maskz_mov_epi32(mask, (__m512i)words);
}

PS_INLINE __m256i words_half(Words words, bool high)
{
  return high ? _mm512_extracti64x4_epi64((__m512i)words, 1) : _mm512_castsi512_si256((__m512i)words);
}

PS_INLINE Reals reals_set(bool wide, double value)
{
  return wide ? (Reals){.low = _mm512_set1_pd(value), .high = _mm512_set1_pd(value)} : (Reals){.narrow = _mm512_set1_ps((float)value)};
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
  if (!wide) return (Reals){.narrow = _mm512_fmadd_ps(a.narrow, b.narrow, c.narrow)};
  return (Reals){.low = _mm512_fmadd_pd(a.low, b.low, c.low), .high = _mm512_fmadd_pd(a.high, b.high, c.high)};
}

PS_INLINE Reals reals_fma_where(bool wide, Reals a, Reals b, Reals c, const uint32_t *bits, int first)
{
  /* Masks that come straight from memory leave the vector ports to the arithmetic. */
  const uint8_t *masks = (const uint8_t *)bits + first / 8;

  if (!wide) return (Reals){.narrow = _mm512_mask3_fmadd_ps(a.narrow, b.narrow, c.narrow, (Mask)(masks[0] | masks[1] << 8))};
  return (Reals){.low  = _mm512_mask3_fmadd_pd(a.low, b.low, c.low, masks[0]),
                 .high = _mm512_mask3_fmadd_pd(a.high, b.high, c.high, masks[1])};
}

PS_INLINE double reals_total(bool wide, Reals reals)
{
  return wide ? _mm512_reduce_add_pd(reals.low + reals.high) : (double)_mm512_reduce_add_ps(reals.narrow);
}

PS_INLINE Reals reals_where(bool wide, Mask mask, Reals reals)
{
  if (!wide) return (Reals){.narrow = _mm512_maskz_mov_ps(mask, reals.narrow)};
  return (Reals){.low = _mm512_maskz_mov_pd((__mmask8)mask, reals.low), .high = _mm512_maskz_mov_pd(mask_high(mask), reals.high)};
}

PS_INLINE Reals reals_finite(bool wide, Reals reals)
{
  enum { INF_OR_NAN = 0x99 };

  if (!wide) return (Reals){.narrow = _mm512_maskz_mov_ps(_knot_mask16(_mm512_fpclass_ps_mask(reals.narrow, INF_OR_NAN)), reals.narrow)};
  return (Reals){.low  = _mm512_maskz_mov_pd(_knot_mask8(_mm512_fpclass_pd_mask(reals.low, INF_OR_NAN)), reals.low),
                 .high = _mm512_maskz_mov_pd(_knot_mask8(_mm512_fpclass_pd_mask(reals.high, INF_OR_NAN)), reals.high)};
}

PS_INLINE Reals reals_from_floats(bool wide, __m512 floats)
{
  if (!wide) return (Reals){.narrow = floats};
  return (Reals){.low = _mm512_cvtps_pd(_mm512_castps512_ps256(floats)), .high = _mm512_cvtps_pd(_mm512_extractf32x8_ps(floats, 1))};
}

PS_INLINE __m512 reals_to_floats(bool wide, Reals reals)
{
  return wide ? _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(reals.low)), _mm512_cvtpd_ps(reals.high), 1) : reals.narrow;
}

PS_INLINE Reals reals_decode(PsEncoding encoding, bool wide, Words codes)
{
  if (encoding == PS_ENCODING_FP32) return reals_from_floats(wide, (__m512)codes);
  if (encoding == PS_ENCODING_FP16) return reals_from_floats(wide, _mm512_cvtph_ps(_mm512_cvtepi32_epi16((__m512i)(codes >> 16))));
  if (!wide) return (Reals){.narrow = _mm512_cvtepi32_ps((__m512i)codes)};
  return (Reals){.low = _mm512_cvtepi32_pd(words_half(codes, false)), .high = _mm512_cvtepi32_pd(words_half(codes, true))};
}

PS_INLINE Reals reals_decode64(const uint8_t *words, uint32_t index_mask, Mask mask)
{
  const __m512i index_bits = _mm512_set1_epi64(index_mask);

  return (Reals){.low  = (__m512d)_mm512_maskz_andnot_epi64((__mmask8)mask, index_bits, _mm512_loadu_si512(words)),
                 .high = (__m512d)_mm512_maskz_andnot_epi64(mask_high(mask), index_bits, _mm512_loadu_si512(words + 64))};
}

PS_INLINE Reals reals_load(PsPrecision precision, bool wide, const void *from)
{
  const float *floats = from;

  if (precision == PS_FP64) return (Reals){.low = _mm512_loadu_pd(from), .high = _mm512_loadu_pd((const double *)from + 8)};
  if (precision == PS_FP16) return reals_from_floats(wide, _mm512_cvtph_ps(_mm256_loadu_si256(from)));
  if (!wide) return (Reals){.narrow = _mm512_loadu_ps(floats)};
  return (Reals){.low = _mm512_cvtps_pd(_mm256_loadu_ps(floats)), .high = _mm512_cvtps_pd(_mm256_loadu_ps(floats + 8))};
}

PS_INLINE Reals reals_load_masked(PsPrecision precision, bool wide, const void *from, Mask mask)
{
  if (precision == PS_FP16) return reals_from_floats(wide, _mm512_cvtph_ps(_mm256_maskz_loadu_epi16(mask, from)));
  if (precision == PS_FP32) return reals_from_floats(wide, _mm512_maskz_loadu_ps(mask, from));
  return (Reals){.low  = _mm512_maskz_loadu_pd((__mmask8)mask, from),
                 .high = _mm512_maskz_loadu_pd(mask_high(mask), (const double *)from + 8)};
}

PS_INLINE Reals reals_load_first(PsPrecision precision, bool wide, const void *from, int count)
{
  return count >= LANES ? reals_load(precision, wide, from) : reals_load_masked(precision, wide, from, mask_first(count));
}

PS_INLINE void reals_store_first(PsPrecision precision, bool wide, void *to, int count, Reals reals)
{
  const Mask mask = mask_first(count);

  if (precision == PS_FP16) {
    _mm256_mask_storeu_epi16(to, mask, _mm512_maskz_cvtps_ph(mask, reals_to_floats(wide, reals), NEAREST));
  } else if (precision == PS_FP32) {
    _mm512_mask_storeu_ps(to, mask, reals_to_floats(wide, reals));
  } else {
    _mm512_mask_storeu_pd(to, (__mmask8)mask, reals.low);
    _mm512_mask_storeu_pd((double *)to + 8, mask_high(mask), reals.high);
  }
}

PS_INLINE void reals_stream(double *to, Reals reals)
{
  const __m256d quarters[] = {_mm512_castpd512_pd256(reals.low), _mm512_extractf64x4_pd(reals.low, 1), _mm512_castpd512_pd256(reals.high),
                              _mm512_extractf64x4_pd(reals.high, 1)};

#pragma GCC unroll 4
  for (size_t i = 0; i < 4; i++) stream_four(to + 4 * i, quarters[i]);
}

PS_INLINE Reals reals_gather(PsPrecision precision, const void *from, Words indices, Mask mask)
{
  if (precision == PS_FP32) return (Reals){.narrow = _mm512_mask_i32gather_ps(_mm512_setzero_ps(), mask, (__m512i)indices, from, 4)};
  if (precision == PS_FP16) {
    const __m512i pairs = _mm512_mask_i32gather_epi32(_mm512_setzero_si512(), mask, (__m512i)indices, from, 2);

    return (Reals){.narrow = _mm512_cvtph_ps(_mm512_cvtepi32_epi16(pairs))};
  }
  return (Reals){.low  = _mm512_mask_i32gather_pd(_mm512_setzero_pd(), (__mmask8)mask, words_half(indices, false), from, 8),
                 .high = _mm512_mask_i32gather_pd(_mm512_setzero_pd(), mask_high(mask), words_half(indices, true), from, 8)};
}

PS_INLINE __m512d pick_eight_doubles(const double *from, const uint8_t *indices, int index_bytes, size_t first)
{
  return _mm512_insertf64x4(_mm512_castpd256_pd512(pick_four_doubles(from, indices, index_bytes, first)),
                            pick_four_doubles(from, indices, index_bytes, first + 4), 1);
}

PS_INLINE Reals reals_pick(PsPrecision precision, bool wide, const void *from, const uint8_t *indices, int index_bytes)
{
  if (precision == PS_FP32) {
    const __m512 low = _mm512_castps256_ps512(pick_eight_floats(from, indices, index_bytes, 0));

    return reals_from_floats(wide, _mm512_insertf32x8(low, pick_eight_floats(from, indices, index_bytes, 8), 1));
  }
  if (precision == PS_FP16) {
    const __m256i halves =
        _mm256_setr_m128i(pick_eight_halves(from, indices, index_bytes, 0), pick_eight_halves(from, indices, index_bytes, 8));

    return (Reals){.narrow = _mm512_cvtph_ps(halves)};
  }
  return (Reals){.low = pick_eight_doubles(from, indices, index_bytes, 0), .high = pick_eight_doubles(from, indices, index_bytes, 8)};
}

PS_INLINE void reals_scatter(PsPrecision precision, void *to, const uint16_t *list, Mask mask, Reals reals)
{
  const Words indices = words_load(2, (const uint8_t *)list);

  if (precision == PS_FP16) {
    uint16_t halves[LANES];

    reals_store_first(PS_FP16, false, halves, LANES, reals);
    for (int l = 0; l < LANES; l++) {
      if (mask >> l & 1) ((uint16_t *)to)[indices[l]] = halves[l];
    }
  } else if (precision == PS_FP32) {
    _mm512_mask_i32scatter_ps(to, mask, (__m512i)indices, reals.narrow, 4);
  } else {
    _mm512_mask_i32scatter_pd(to, (__mmask8)mask, words_half(indices, false), reals.low, 8);
    _mm512_mask_i32scatter_pd(to, mask_high(mask), words_half(indices, true), reals.high, 8);
  }
}

#include "kernels/vector.h"

const PsBackend ps_backend_avx512 = PS_HOST_BACKEND("avx512", ps_avx512_multiply_strips);
