/* The product's loop over aligned slices. */
#pragma once

#include "kernels/walk.h"

PS_INLINE void prefetch_elements(Variant v, const void *vector, int64_t first)
{
  prefetch_soon(element_at(v.precision, vector, first), LANES * ps_precision_bytes(v.precision));
}

PS_INLINE Reals sum_aligned(Variant v, const Walk *w, int lane, int64_t row, const PsDiagonal *diagonal, int32_t steps)
{
  const size_t   pitch = (size_t)w->shape.lanes * (size_t)v.value_bytes;
  const uint8_t *slots = w->words + (ptrdiff_t)lane * v.value_bytes;
  Reals          sum   = reals_set(v.wide, 0);

  /* On a large grid, a plane of x leaves the cache between its three visits. */
  prefetch_elements(v, w->x, row + diagonal[steps - 1].offset);
  prefetch_elements(v, w->x, row);
  prefetch_elements(v, w->x, row + diagonal->offset);
  for (const PsDiagonal *end = diagonal + steps; diagonal < end; diagonal++, slots += pitch) {
    const void *x = element_at(v.precision, w->x, row + diagonal->offset);

    prefetch_soon(slots, (size_t)LANES * (size_t)v.value_bytes);
    sum = reals_fma_where(v.wide, load_values(v, slots), reals_load(v.precision, v.wide, x), sum, &diagonal->lanes, lane);
  }
  return sum;
}

PS_LOOP void multiply_aligned_slices(Variant v, Walk *walk)
{
  Walk              w         = resume(v, walk);
  const PsDiagonal *diagonals = w.packed->diagonals.items;
  const int         lanes     = w.shape.lanes;

  do {
    const int32_t     steps = w.slice->steps;
    const PsDiagonal *first = diagonals + w.slice->origin;

    for (int lane = 0; lane < lanes; lane += LANES) {
      const int64_t row = (int64_t)w.slice->first_row + lane;
      void         *y   = (void *)element_at(v.precision, w.y, row);
      Reals         sum = sum_aligned(v, &w, lane, row, first, steps);

      if (ps_encoding_is_scaled(v.encoding)) sum = scale_rows(v, w.side + lane, mask_first(LANES), sum);
      if (w.corrections) sum = correct_consecutive(v, w.corrections, w.x, row, LANES, sum);
      if (v.wide && w.streaming && (uintptr_t)y % 16 == 0) {
        reals_stream(y, sum);
      } else {
        prefetch_elements(v, w.y, row);
        store_consecutive(v, w.add, w.y, row, LANES, sum);
      }
    }
    step_over(&w, (PsSlice){.steps = steps, .kind = PS_SLICE_ALIGNED, .height = 1, .width = 1});
  } while (w.slice < w.end && loop_for(&w) == LOOP_ALIGNED);
  suspend(walk, w);
}
