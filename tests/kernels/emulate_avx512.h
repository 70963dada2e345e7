/* The AVX-512 intrinsics that the kernels use, lane by lane, so that a CPU with AVX2 can run them. The build puts this in front of the
   kernels' files and of backend.c. As on the real thing, a lane that is masked off touches no memory. */
#pragma once

#include <immintrin.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,bugprone-macro-parentheses)
// clang-format off
#define __builtin_cpu_supports(feature) (strncmp(feature, "avx512", 6) == 0 || __builtin_cpu_supports(feature))

typedef union {
  __m512 ps; __m512d pd; __m512i si; __m256 ps2[2]; __m256d pd2[2]; __m256i si2[2]; __m128i si4[4];
  float f[16]; double d[8]; uint8_t b[64]; uint16_t h[32]; int32_t i[16]; uint64_t q[8];
} EmulatedLanes;

/* In these, l is the lane. */
#define FILL(kind, lane, count, value) __extension__({ EmulatedLanes r = {0}; for (int l = 0; l < (count); l++) r.lane[l] = (value); r.kind; })
#define WHERE(count, holds) __extension__({ unsigned k = 0; for (int l = 0; l < (count); l++) k |= (unsigned)!!(holds) << l; k; })
#define HALVED(kind, lane, count, a) \
  __extension__({ EmulatedLanes r = AS(kind, a); for (int n = (count) / 2; n; n /= 2) for (int l = 0; l < n; l++) r.lane[l] += r.lane[l + n]; r.lane[0]; })
#define AT(type, base, offset) __extension__({ type t; memcpy(&t, (const char *)(base) + (ptrdiff_t)(offset), sizeof(t)); t; })
#define ON(mask)    ((mask) >> l & 1)
#define AS(kind, x) ((EmulatedLanes){.kind = (x)})
#define LOW(x)      ((EmulatedLanes){.si2 = {(x)}})
#define CLASS(x)    (isnan(x) ? 0x01 : isinf(x) ? (signbit(x) ? 0x10 : 0x08) : 0) /* the kernels ask for no others */
#define GIVES(type, name, parameters, value) static inline type emulated##name parameters { return value; }
#define STORES(name, parameters, count, store) static inline void emulated##name parameters { for (int l = 0; l < (count); l++) if (ON(k)) store; }

GIVES(__m512, _mm512_setzero_ps, (void), FILL(ps, f, 16, 0))
GIVES(__m512d, _mm512_setzero_pd, (void), FILL(pd, d, 8, 0))
GIVES(__m512i, _mm512_setzero_si512, (void), FILL(si, q, 8, 0))
GIVES(__m512, _mm512_set1_ps, (float a), FILL(ps, f, 16, a))
GIVES(__m512d, _mm512_set1_pd, (double a), FILL(pd, d, 8, a))
GIVES(__m512i, _mm512_set1_epi32, (int a), FILL(si, i, 16, a))
GIVES(__m512i, _mm512_set1_epi64, (long long a), FILL(si, q, 8, (uint64_t)a))
GIVES(__m512, _mm512_loadu_ps, (const void *p), AT(__m512, p, 0))
GIVES(__m512d, _mm512_loadu_pd, (const void *p), AT(__m512d, p, 0))
GIVES(__m512i, _mm512_loadu_si512, (const void *p), AT(__m512i, p, 0))
GIVES(__m512, _mm512_maskz_loadu_ps, (__mmask16 k, const void *p), FILL(ps, f, 16, ON(k) ? AT(float, p, 4 * l) : 0))
GIVES(__m512d, _mm512_maskz_loadu_pd, (__mmask8 k, const void *p), FILL(pd, d, 8, ON(k) ? AT(double, p, 8 * l) : 0))
GIVES(__m256i, _mm256_maskz_loadu_epi16, (__mmask16 k, const void *p), FILL(si2[0], h, 16, ON(k) ? AT(uint16_t, p, 2 * l) : 0))
GIVES(__m512, _mm512_mask_i32gather_ps, (__m512 a, __mmask16 k, __m512i x, const void *p, long s), FILL(ps, f, 16, ON(k) ? AT(float, p, s * AS(si, x).i[l]) : a[l]))
GIVES(__m512d, _mm512_mask_i32gather_pd, (__m512d a, __mmask8 k, __m256i x, const void *p, long s), FILL(pd, d, 8, ON(k) ? AT(double, p, s * LOW(x).i[l]) : a[l]))
GIVES(__m512i, _mm512_mask_i32gather_epi32, (__m512i a, __mmask16 k, __m512i x, const void *p, long s), FILL(si, i, 16, ON(k) ? AT(int32_t, p, s * AS(si, x).i[l]) : AS(si, a).i[l]))
GIVES(__m512, _mm512_maskz_mov_ps, (__mmask16 k, __m512 a), FILL(ps, f, 16, ON(k) ? a[l] : 0))
GIVES(__m512d, _mm512_maskz_mov_pd, (__mmask8 k, __m512d a), FILL(pd, d, 8, ON(k) ? a[l] : 0))
GIVES(__m512i, _mm512_maskz_mov_epi32, (__mmask16 k, __m512i a), FILL(si, i, 16, ON(k) ? AS(si, a).i[l] : 0))
GIVES(__m512i, _mm512_maskz_andnot_epi64, (__mmask8 k, __m512i a, __m512i b), FILL(si, q, 8, ON(k) ? (uint64_t)(~a[l] & b[l]) : 0))
GIVES(__m512i, _mm512_permutex2var_epi32, (__m512i a, __m512i x, __m512i b), FILL(si, i, 16, AS(si, AS(si, x).i[l] & 16 ? b : a).i[AS(si, x).i[l] & 15]))
GIVES(__m512, _mm512_fmadd_ps, (__m512 a, __m512 b, __m512 c), FILL(ps, f, 16, fmaf(a[l], b[l], c[l])))
GIVES(__m512d, _mm512_fmadd_pd, (__m512d a, __m512d b, __m512d c), FILL(pd, d, 8, fma(a[l], b[l], c[l])))
GIVES(__m512, _mm512_mask3_fmadd_ps, (__m512 a, __m512 b, __m512 c, __mmask16 k), FILL(ps, f, 16, ON(k) ? fmaf(a[l], b[l], c[l]) : c[l]))
GIVES(__m512d, _mm512_mask3_fmadd_pd, (__m512d a, __m512d b, __m512d c, __mmask8 k), FILL(pd, d, 8, ON(k) ? fma(a[l], b[l], c[l]) : c[l]))
GIVES(float, _mm512_reduce_add_ps, (__m512 a), HALVED(ps, f, 16, a))
GIVES(double, _mm512_reduce_add_pd, (__m512d a), HALVED(pd, d, 8, a))
GIVES(__m512d, _mm512_cvtps_pd, (__m256 a), FILL(pd, d, 8, (double)a[l]))
GIVES(__m256, _mm512_cvtpd_ps, (__m512d a), FILL(ps2[0], f, 8, (float)a[l]))
GIVES(__m512, _mm512_cvtepi32_ps, (__m512i a), FILL(ps, f, 16, (float)AS(si, a).i[l]))
GIVES(__m512d, _mm512_cvtepi32_pd, (__m256i a), FILL(pd, d, 8, LOW(a).i[l]))
GIVES(__m256i, _mm512_cvtepi32_epi16, (__m512i a), FILL(si2[0], h, 16, (uint16_t)AS(si, a).i[l]))
GIVES(__m512i, _mm512_cvtepu8_epi32, (__m128i a), FILL(si, i, 16, ((EmulatedLanes){.si4 = {a}}).b[l]))
GIVES(__m512i, _mm512_cvtepu16_epi32, (__m256i a), FILL(si, i, 16, LOW(a).h[l]))
GIVES(__m512, _mm512_cvtph_ps, (__m256i a), FILL(ps, ps2, 2, _mm256_cvtph_ps(LOW(a).si4[l])))
GIVES(__m256i, _mm512_maskz_cvtps_ph, (__mmask16 k, __m512 a, int rounding), FILL(si2[0], h, 16, ON(k) && !(rounding & 3) ? _cvtss_sh(a[l], _MM_FROUND_TO_NEAREST_INT) : 0))
GIVES(__m256, _mm512_castps512_ps256, (__m512 a), AS(ps, a).ps2[0])
GIVES(__m256d, _mm512_castpd512_pd256, (__m512d a), AS(pd, a).pd2[0])
GIVES(__m256i, _mm512_castsi512_si256, (__m512i a), AS(si, a).si2[0])
GIVES(__m512, _mm512_castps256_ps512, (__m256 a), FILL(ps, f, 16, l < 8 ? a[l] : NAN))
GIVES(__m512d, _mm512_castpd256_pd512, (__m256d a), FILL(pd, d, 8, l < 4 ? a[l] : (double)NAN))
GIVES(__m256, _mm512_extractf32x8_ps, (__m512 a, int half), AS(ps, a).ps2[half])
GIVES(__m256d, _mm512_extractf64x4_pd, (__m512d a, int half), AS(pd, a).pd2[half])
GIVES(__m256i, _mm512_extracti64x4_epi64, (__m512i a, int half), AS(si, a).si2[half])
GIVES(__m512, _mm512_insertf32x8, (__m512 a, __m256 b, int half), FILL(ps, ps2, 2, l == half ? b : AS(ps, a).ps2[l]))
GIVES(__m512d, _mm512_insertf64x4, (__m512d a, __m256d b, int half), FILL(pd, pd2, 2, l == half ? b : AS(pd, a).pd2[l]))
GIVES(__mmask16, _mm512_cmpneq_epi32_mask, (__m512i a, __m512i b), (__mmask16)WHERE(16, AS(si, a).i[l] != AS(si, b).i[l]))
GIVES(__mmask16, _mm512_fpclass_ps_mask, (__m512 a, int classes), (__mmask16)WHERE(16, CLASS(a[l]) & classes))
GIVES(__mmask8, _mm512_fpclass_pd_mask, (__m512d a, int classes), (__mmask8)WHERE(8, CLASS(a[l]) & classes))
GIVES(__mmask16, _knot_mask16, (__mmask16 k), (__mmask16)~k)
GIVES(__mmask8, _knot_mask8, (__mmask8 k), (__mmask8)~k)
GIVES(__mmask16, _kshiftri_mask16, (__mmask16 k, int count), (__mmask16)(k >> count))
GIVES(int, _kortestc_mask16_u8, (__mmask16 a, __mmask16 b), (a | b) == 0xffff)
STORES(_mm512_mask_storeu_ps, (void *p, __mmask16 k, __m512 a), 16, ((float *)p)[l] = a[l])
STORES(_mm512_mask_storeu_pd, (void *p, __mmask8 k, __m512d a), 8, ((double *)p)[l] = a[l])
STORES(_mm256_mask_storeu_epi16, (void *p, __mmask16 k, __m256i a), 16, ((uint16_t *)p)[l] = LOW(a).h[l])
STORES(_mm512_mask_i32scatter_ps, (void *p, __mmask16 k, __m512i x, __m512 a, long s), 16, *(float *)((char *)p + s * AS(si, x).i[l]) = a[l])
STORES(_mm512_mask_i32scatter_pd, (void *p, __mmask8 k, __m256i x, __m512d a, long s), 8, *(double *)((char *)p + s * LOW(x).i[l]) = a[l])

#undef _knot_mask16 /* gcc has it as a macro */
#define _mm512_setzero_ps emulated_mm512_setzero_ps
#define _mm512_setzero_pd emulated_mm512_setzero_pd
#define _mm512_setzero_si512 emulated_mm512_setzero_si512
#define _mm512_set1_ps emulated_mm512_set1_ps
#define _mm512_set1_pd emulated_mm512_set1_pd
#define _mm512_set1_epi32 emulated_mm512_set1_epi32
#define _mm512_set1_epi64 emulated_mm512_set1_epi64
#define _mm512_loadu_ps emulated_mm512_loadu_ps
#define _mm512_loadu_pd emulated_mm512_loadu_pd
#define _mm512_loadu_si512 emulated_mm512_loadu_si512
#define _mm512_maskz_loadu_ps emulated_mm512_maskz_loadu_ps
#define _mm512_maskz_loadu_pd emulated_mm512_maskz_loadu_pd
#define _mm256_maskz_loadu_epi16 emulated_mm256_maskz_loadu_epi16
#define _mm512_mask_i32gather_ps emulated_mm512_mask_i32gather_ps
#define _mm512_mask_i32gather_pd emulated_mm512_mask_i32gather_pd
#define _mm512_mask_i32gather_epi32 emulated_mm512_mask_i32gather_epi32
#define _mm512_maskz_mov_ps emulated_mm512_maskz_mov_ps
#define _mm512_maskz_mov_pd emulated_mm512_maskz_mov_pd
#define _mm512_maskz_mov_epi32 emulated_mm512_maskz_mov_epi32
#define _mm512_maskz_andnot_epi64 emulated_mm512_maskz_andnot_epi64
#define _mm512_permutex2var_epi32 emulated_mm512_permutex2var_epi32
#define _mm512_fmadd_ps emulated_mm512_fmadd_ps
#define _mm512_fmadd_pd emulated_mm512_fmadd_pd
#define _mm512_mask3_fmadd_ps emulated_mm512_mask3_fmadd_ps
#define _mm512_mask3_fmadd_pd emulated_mm512_mask3_fmadd_pd
#define _mm512_reduce_add_ps emulated_mm512_reduce_add_ps
#define _mm512_reduce_add_pd emulated_mm512_reduce_add_pd
#define _mm512_cvtps_pd emulated_mm512_cvtps_pd
#define _mm512_cvtpd_ps emulated_mm512_cvtpd_ps
#define _mm512_cvtepi32_ps emulated_mm512_cvtepi32_ps
#define _mm512_cvtepi32_pd emulated_mm512_cvtepi32_pd
#define _mm512_cvtepi32_epi16 emulated_mm512_cvtepi32_epi16
#define _mm512_cvtepu8_epi32 emulated_mm512_cvtepu8_epi32
#define _mm512_cvtepu16_epi32 emulated_mm512_cvtepu16_epi32
#define _mm512_cvtph_ps emulated_mm512_cvtph_ps
#define _mm512_maskz_cvtps_ph emulated_mm512_maskz_cvtps_ph
#define _mm512_castps512_ps256 emulated_mm512_castps512_ps256
#define _mm512_castpd512_pd256 emulated_mm512_castpd512_pd256
#define _mm512_castsi512_si256 emulated_mm512_castsi512_si256
#define _mm512_castps256_ps512 emulated_mm512_castps256_ps512
#define _mm512_castpd256_pd512 emulated_mm512_castpd256_pd512
#define _mm512_extractf32x8_ps emulated_mm512_extractf32x8_ps
#define _mm512_extractf64x4_pd emulated_mm512_extractf64x4_pd
#define _mm512_extracti64x4_epi64 emulated_mm512_extracti64x4_epi64
#define _mm512_insertf32x8 emulated_mm512_insertf32x8
#define _mm512_insertf64x4 emulated_mm512_insertf64x4
#define _mm512_cmpneq_epi32_mask emulated_mm512_cmpneq_epi32_mask
#define _mm512_fpclass_ps_mask emulated_mm512_fpclass_ps_mask
#define _mm512_fpclass_pd_mask emulated_mm512_fpclass_pd_mask
#define _knot_mask16 emulated_knot_mask16
#define _knot_mask8 emulated_knot_mask8
#define _kshiftri_mask16 emulated_kshiftri_mask16
#define _kortestc_mask16_u8 emulated_kortestc_mask16_u8
#define _mm512_mask_storeu_ps emulated_mm512_mask_storeu_ps
#define _mm512_mask_storeu_pd emulated_mm512_mask_storeu_pd
#define _mm256_mask_storeu_epi16 emulated_mm256_mask_storeu_epi16
#define _mm512_mask_i32scatter_ps emulated_mm512_mask_i32scatter_ps
#define _mm512_mask_i32scatter_pd emulated_mm512_mask_i32scatter_pd

#undef FILL
#undef WHERE
#undef HALVED
#undef AT
#undef ON
#undef AS
#undef LOW
#undef CLASS
// clang-format on
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,bugprone-macro-parentheses)
