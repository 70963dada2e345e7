/* Gathers made of plain loads, for both x86 kernels. The indices lie in memory, and take 2 or 4 bytes each.

   Each element is a broadcast, which needs a load port alone, and a blend, which any vector port takes. */
#pragma once

#include <immintrin.h>
#include "kernels/host.h"

/* Finishes a piece before the next is begun. gcc would load all the indices first, and run out of registers. */
#define PICKED(piece) __asm__ volatile("" : "+x"(piece))

typedef struct {
  size_t at[4];
} FourIndices;

/* Two 16-bit indices in one load, since the load ports are the bottleneck. gcc would spend another instruction on parting them. */
PS_INLINE void two_indices(const uint8_t *pair, size_t *first, size_t *second)
{
  uint32_t word;

  memcpy(&word, pair, sizeof(word));
  size_t low, high = word;
  __asm__("movzwl %w1, %k0\n\tshrl $16, %k1" : "=&r"(low), "+r"(high) : : "cc");
  *first = low, *second = high;
}

PS_INLINE FourIndices four_indices(const uint8_t *indices, int index_bytes, size_t first)
{
  FourIndices four;

  if (index_bytes == 4) {
    const uint32_t *words = (const uint32_t *)indices + first;

    return (FourIndices){{words[0], words[1], words[2], words[3]}};
  }
  two_indices(indices + 2 * first, &four.at[0], &four.at[1]);
  two_indices(indices + 2 * first + 4, &four.at[2], &four.at[3]);
  return four;
}

PS_INLINE __m256d pick_four_doubles(const double *from, const uint8_t *indices, int index_bytes, size_t first)
{
  const FourIndices i     = four_indices(indices, index_bytes, first);
  __m256d           piece = _mm256_blend_pd(_mm256_blend_pd(_mm256_set1_pd(from[i.at[0]]), _mm256_set1_pd(from[i.at[1]]), 0xa),
                                            _mm256_blend_pd(_mm256_set1_pd(from[i.at[2]]), _mm256_set1_pd(from[i.at[3]]), 0xa), 0xc);

  PICKED(piece);
  return piece;
}

/* The same four in both halves. */
PS_INLINE __m256 pick_four_floats(const float *from, const uint8_t *indices, int index_bytes, size_t first)
{
  const FourIndices i     = four_indices(indices, index_bytes, first);
  __m256            piece = _mm256_blend_ps(_mm256_blend_ps(_mm256_set1_ps(from[i.at[0]]), _mm256_set1_ps(from[i.at[1]]), 0xaa),
                                            _mm256_blend_ps(_mm256_set1_ps(from[i.at[2]]), _mm256_set1_ps(from[i.at[3]]), 0xaa), 0xcc);

  PICKED(piece);
  return piece;
}

PS_INLINE __m256 pick_eight_floats(const float *from, const uint8_t *indices, int index_bytes, size_t first)
{
  const __m256 low = pick_four_floats(from, indices, index_bytes, first);

  return _mm256_blend_ps(low, pick_four_floats(from, indices, index_bytes, first + 4), 0xf0);
}

PS_INLINE __m128i pick_eight_halves(const int16_t *from, const uint8_t *indices, int index_bytes, size_t first)
{
  const FourIndices i = four_indices(indices, index_bytes, first), j = four_indices(indices, index_bytes, first + 4);
  __m128i piece = _mm_setr_epi16(from[i.at[0]], from[i.at[1]], from[i.at[2]], from[i.at[3]], from[j.at[0]], from[j.at[1]], from[j.at[2]],
                                 from[j.at[3]]);

  PICKED(piece);
  return piece;
}

/* Three neighbours for each of four lanes, from overlapping pairs. */
PS_INLINE void pick_four_double_triples(const double *from, const uint8_t *indices, int index_bytes, size_t first, __m256d x[3])
{
  const FourIndices i    = four_indices(indices, index_bytes, first);
  const __m256d     even = _mm256_loadu2_m128d(from + i.at[2], from + i.at[0]), odd = _mm256_loadu2_m128d(from + i.at[3], from + i.at[1]);

  x[0] = _mm256_unpacklo_pd(even, odd);
  x[1] = _mm256_unpackhi_pd(even, odd);
  x[2] = _mm256_unpackhi_pd(_mm256_loadu2_m128d(from + i.at[2] + 1, from + i.at[0] + 1),
                            _mm256_loadu2_m128d(from + i.at[3] + 1, from + i.at[1] + 1));
}

/* The loads are masked, since a fourth element may lie beyond the vector. */
PS_INLINE void pick_eight_float_triples(const float *from, const uint8_t *indices, int index_bytes, __m256 x[3])
{
  const FourIndices low = four_indices(indices, index_bytes, 0), high = four_indices(indices, index_bytes, 4);
  const __m128i     three = _mm_setr_epi32(-1, -1, -1, 0);
  __m256            lanes[4];

#pragma GCC unroll 4
  for (int l = 0; l < 4; l++)
    lanes[l] = _mm256_set_m128(_mm_maskload_ps(from + high.at[l], three), _mm_maskload_ps(from + low.at[l], three));
  const __m256 front = _mm256_unpacklo_ps(lanes[0], lanes[1]), back = _mm256_unpacklo_ps(lanes[2], lanes[3]);
  x[0] = _mm256_shuffle_ps(front, back, 0x44);
  x[1] = _mm256_shuffle_ps(front, back, 0xee);
  x[2] = _mm256_shuffle_ps(_mm256_unpackhi_ps(lanes[0], lanes[1]), _mm256_unpackhi_ps(lanes[2], lanes[3]), 0x44);
}

#undef PICKED
