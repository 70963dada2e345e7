/* The product's loop over near slices of 3x3 blocks, for CPUs that read x without gathers. A lane's three elements lie side by side. */
#pragma once

#include "kernels/slices.h"

enum { BLOCK = 3 };

/* An instruction set may have a way that loads each lane's elements together. */
#if !defined(PS_HAS_PICK_THREE)
PS_INLINE void reals_pick_three(PsPrecision precision, const void *from, const uint8_t *indices, int index_bytes, Reals x[BLOCK])
{
  for (int c = 0; c < BLOCK; c++) x[c] = reals_pick(precision, precision == PS_FP64, element_at(precision, from, c), indices, index_bytes);
}
#endif

PS_INLINE void add_block_step(Variant v, const Pass *p, const uint8_t *step, const uint8_t *slots, bool unmasked, Reals sums[BLOCK])
{
  const size_t   pitch = (size_t)p->walk.shape.lanes * (size_t)v.value_bytes;
  const void    *from  = element_at(v.precision, p->walk.x, *(const int32_t *)step);
  const uint8_t *list  = step + 4 + 2 * (ptrdiff_t)p->lane;
  Reals          x[BLOCK];

  if (unmasked) {
    reals_pick_three(v.precision, from, list, 2, x);
  } else {
    const Mask stored  = mask_differs(words_load(2, list), PS_NEAR_EMPTY);
    Words      columns = words_where(stored, words_load(2, list));

    __asm__("" : "+m"(columns)); /* as in fetch() */
    reals_pick_three(v.precision, from, (const uint8_t *)&columns, 4, x);
#pragma GCC unroll 3
    for (int c = 0; c < BLOCK; c++) x[c] = reals_where(v.wide, stored, x[c]);
  }
  prefetch_soon(step, 1);
  if (p->walk.large) prefetch_later(element_at(v.precision, from, *(const uint16_t *)list + (int64_t)GROUPS_AHEAD * BLOCK));
#pragma GCC unroll 9
  for (int e = 0; e < BLOCK * BLOCK; e++)
    sums[e % BLOCK] = reals_fma(v.wide, load_values(v, slots + (size_t)e * pitch), x[e / BLOCK], sums[e % BLOCK]);
}

/* It takes several passes over the slice, and each fetches its share of what follows, so that memory never rests. */
PS_INLINE void multiply_block_slice(Variant v, Walk walk, PsSlice slice)
{
  const size_t   share = (size_t)(BLOCK * BLOCK * LANES) * (size_t)v.value_bytes, pitch = share / LANES * (size_t)walk.shape.lanes;
  const uint8_t *ahead = walk.words + (size_t)slice.steps * pitch / 2;
  Pass           p     = pass_over(walk, slice);

  for (; p.lane < p.used; p.lane += LANES) {
    const uint8_t *slots = walk.words + (ptrdiff_t)p.lane * v.value_bytes, *step = p.columns;
    Reals          sums[BLOCK], finished[BLOCK];

#pragma GCC unroll 3
    for (int r = 0; r < BLOCK; r++) sums[r] = reals_set(v.wide, 0);
    for (int32_t k = 0; k < p.steps; k++, step += p.columns_pitch, slots += pitch, ahead += share) {
      prefetch_soon(ahead, share);
      if (k < p.origin) add_block_step(v, &p, step, slots, true, sums);
      else add_block_step(v, &p, step, slots, false, sums);
    }
    p.active = mask_first(p.used - p.lane);
#pragma GCC unroll 3
    for (int r = 0; r < BLOCK; r++) finished[r] = sums[r]; /* as in sum_tall() */
#pragma GCC unroll 1
    for (int r = 0; r < BLOCK; r++) finish(v, &p, r, finished[r]);
  }
}

PS_LOOP void multiply_block_slices(Variant v, Walk *walk)
{
  Walk w = resume(v, walk);

  if (LANES > 8 || LANES == 1) return; /* they never pick */
  do {
    multiply_block_slice(v, w, *w.slice);
    step_over(&w, *w.slice);
  } while (w.slice < w.end && loop_for(&w) == LOOP_BLOCKS);
  suspend(walk, w);
}
