/* The product's loop over full near slices with a row a lane and a column a step: the usual ones of an unstructured matrix. */
#pragma once

#include "kernels/slices.h"

/* Registers' worth of lanes that go through the steps together. */
enum { TOGETHER = LANES == 1 ? 4 : PS_AUTO_LANES / LANES };

PS_INLINE void add_plain_step(Variant v, const Pass *p, const uint8_t *step, const uint8_t *slots, bool unmasked, Reals sums[TOGETHER])
{
  const void *from = element_at(v.precision, p->walk.x, *(const int32_t *)step);

  prefetch_soon(step, 1);
  prefetch_soon(slots, (size_t)PS_AUTO_LANES * (size_t)v.value_bytes);
#pragma GCC unroll 4
  for (ptrdiff_t g = 0; g < TOGETHER; g++) {
    const uint8_t *list    = step + 4 + 2 * (p->lane + g * LANES);
    const Words    columns = words_load(2, list);
    const Reals    x       = unmasked ? reals_pick(v.precision, v.wide, from, list, 2)
                                      : fetch(v, p->walk.picking, from, columns, mask_differs(columns, PS_NEAR_EMPTY));

    sums[g] = reals_fma(v.wide, load_values(v, slots + g * LANES * v.value_bytes), x, sums[g]);
  }
}

/* Told what all such slices have in common, the compiler drops the general case's loops and branches. */
PS_INLINE void multiply_plain_slice(Variant v, Walk *w, PsSliceRows rows)
{
  const PsSlice plain = {
      .first_row = w->slice->first_row, .steps = w->slice->steps, .kind = PS_SLICE_NEAR, .rows = rows & 3U, .height = 1, .width = 1};
  const size_t pitch = (size_t)w->shape.lanes * (size_t)v.value_bytes;
  Pass         p     = pass_over(*w, plain);

  p.active                 = mask_first(LANES);
  const uint8_t *last_full = p.columns + (size_t)(w->slice->origin - 1) * p.columns_pitch;
  if (w->slice->origin) follow_front(v, w, (int64_t) * (const int32_t *)last_full + *(const uint16_t *)(last_full + 4), w->shape.lanes);
  for (p.used = w->shape.lanes; p.lane < p.used;) {
    const uint8_t *slots = w->words + (ptrdiff_t)p.lane * v.value_bytes, *step = p.columns;
    const uint8_t *first_masked = step + (size_t)(w->picking ? w->slice->origin : 0) * p.columns_pitch,
                  *end          = step + (size_t)p.steps * p.columns_pitch;
    Reals sums[TOGETHER];

#pragma GCC unroll 4
    for (int g = 0; g < TOGETHER; g++) sums[g] = reals_set(v.wide, 0);
    for (; step < first_masked; step += p.columns_pitch, slots += pitch) add_plain_step(v, &p, step, slots, true, sums);
    for (; step < end; step += p.columns_pitch, slots += pitch) add_plain_step(v, &p, step, slots, false, sums);
#pragma GCC unroll 4
    for (int g = 0; g < TOGETHER; g++, p.lane += LANES) finish(v, &p, 0, sums[g]);
  }
  step_over(w, plain);
}

PS_INLINE void multiply_plain_slices_of(Variant v, Walk *walk, int lanes)
{
  Walk w = resume(v, walk);

  w.shape.lanes = lanes;
  if (LANES > 8) w.picking = false; /* see run_loop() */
  do {
    multiply_plain_slice(v, &w, w.slice->rows);
    /* A few with each slice: a burst of arithmetic on a window's rows makes some Xeons lower their clock by a sixth. */
    if (LANES > 1 && w.uncorrected.count >= PS_AUTO_LANES) correct_rows(v, &w, PS_AUTO_LANES);
  } while (w.slice < w.end && loop_for(&w) == LOOP_PLAIN);
  suspend(walk, w);
}

PS_LOOP void multiply_plain_slices(Variant v, Walk *walk)
{
  const bool usual = LANES == 8 && v.encoding == PS_ENCODING_FP32 && v.value_bytes == 4; /* worth a second copy */

  if (usual && walk->shape.lanes == PS_AUTO_LANES) multiply_plain_slices_of(v, walk, PS_AUTO_LANES);
  else multiply_plain_slices_of(v, walk, walk->shape.lanes);
}
