/* Gathers made of plain loads, for both x86 kernels. The indices lie in memory, and take 2 or 4 bytes each. */
#pragma once

#include <immintrin.h>
#include "kernels/host.h"

/* Finishes a piece before the next is begun. gcc would load all the indices first, and run out of registers. */
#define PICKED(piece) __asm__ volatile("" : "+x"(piece))
#define PICK(lane)    from[ps_slot_load(indices, first + (lane), index_bytes)]

PS_INLINE __m256d pick_four_doubles(const double *from, const uint8_t *indices, int index_bytes, size_t first)
{
  __m128d low = _mm_setr_pd(PICK(0), PICK(1));
  PICKED(low);
  __m128d high = _mm_setr_pd(PICK(2), PICK(3));
  PICKED(high);
  return _mm256_setr_m128d(low, high);
}

PS_INLINE __m256 pick_eight_floats(const float *from, const uint8_t *indices, int index_bytes, size_t first)
{
  __m128 halves[2];

#pragma GCC unroll 2
  for (size_t h = 0; h < 2; h++) {
    __m128 piece = _mm_load_ss(&PICK(4 * h));

    piece = _mm_insert_ps(piece, _mm_load_ss(&PICK(4 * h + 1)), 0x10);
    piece = _mm_insert_ps(piece, _mm_load_ss(&PICK(4 * h + 2)), 0x20);
    piece = _mm_insert_ps(piece, _mm_load_ss(&PICK(4 * h + 3)), 0x30);
    PICKED(piece);
    halves[h] = piece;
  }
  return _mm256_setr_m128(halves[0], halves[1]);
}

PS_INLINE __m128i pick_eight_halves(const int16_t *from, const uint8_t *indices, int index_bytes, size_t first)
{
  __m128i piece = _mm_setr_epi16(PICK(0), PICK(1), PICK(2), PICK(3), PICK(4), PICK(5), PICK(6), PICK(7));

  PICKED(piece);
  return piece;
}

#undef PICK
#undef PICKED
