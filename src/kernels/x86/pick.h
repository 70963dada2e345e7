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

/* The load ports are the bottleneck, so 16-bit indices are loaded in pairs. */
PS_INLINE FourIndices four_indices(const uint8_t *indices, int index_bytes, size_t first)
{
  uint32_t words[4];

  if (index_bytes == 4) {
    for (size_t i = 0; i < 4; i++) words[i] = ((const uint32_t *)indices)[first + i];
    return (FourIndices){{words[0], words[1], words[2], words[3]}};
  }
  memcpy(&words[0], indices + 2 * first, 4);
  memcpy(&words[1], indices + 2 * first + 4, 4);
  return (FourIndices){{words[0] & 0xffff, words[0] >> 16, words[1] & 0xffff, words[1] >> 16}};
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

#undef PICKED
