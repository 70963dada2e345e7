/* The product's loops over slices that gather x: near, far and delta. */
#pragma once

#include "kernels/walk.h"

enum { GROUPS_AHEAD = 1024 };

/* LANES lanes of one slice. Its fields are spelt out, since the compiler keeps a struct with bit-fields in memory. */
typedef struct {
  Walk           walk;
  PsSliceKind    kind;
  int32_t        first_row, steps, origin;
  int            width, used; /* of its lanes */
  const uint8_t *rows;        /* their list, if it has one */
  const uint8_t *scales, *columns;
  size_t         columns_pitch;
  int            lane; /* the first */
  Mask           active;
} Pass;

PS_INLINE Pass pass_over(Walk walk, PsSlice slice)
{
  return (Pass){.walk          = walk,
                .kind          = slice.kind,
                .first_row     = slice.first_row,
                .steps         = slice.steps,
                .origin        = slice.origin,
                .width         = slice.width,
                .used          = slice.lanes,
                .rows          = slice.rows == PS_ROWS_LISTED ? walk.side : NULL,
                .scales        = walk.side + ps_slice_scales_at(walk.shape, slice),
                .columns       = walk.side + ps_slice_columns_at(walk.shape, slice),
                .columns_pitch = ps_slice_step_side_bytes(walk.shape, slice)};
}

/* Scales the sums of the lanes' rows at one level of the slice's height, and writes them. */
PS_INLINE void finish(Variant v, const Pass *p, int level, Reals sum)
{
  const int64_t first = (int64_t)p->first_row + level;

  if (ps_encoding_is_scaled(v.encoding)) {
    sum = scale_rows(v, p->scales + (ptrdiff_t)level * p->walk.shape.lanes + p->lane, p->active, sum);
  }
  if (p->rows) {
    const uint8_t *rows = p->rows + 2 * (ptrdiff_t)p->lane;

    if (p->walk.add) {
      const void *add = element_at(v.precision, p->walk.add, first);

      /* Layout delta takes any C, so the list may end before the register does. */
      if (mask_all(p->active)) sum = reals_add(v.wide, sum, reals_pick(v.precision, v.wide, add, rows, 2));
      else sum = reals_add(v.wide, sum, fetch(v, p->walk.picking, add, words_load(2, rows), p->active));
    }
    reals_scatter(v.precision, (void *)element_at(v.precision, p->walk.y, first), (const uint16_t *)rows, p->active, sum);
  } else {
    store_consecutive(v, p->walk.add, p->walk.y, first + p->lane, p->used - p->lane, sum);
  }
}

PS_INLINE void sum_indexed(Variant v, const Pass *p, int height, Reals sums[PS_MAX_HEIGHT])
{
  const size_t   pitch = (size_t)p->walk.shape.lanes * (size_t)v.value_bytes;
  const uint8_t *slots = p->walk.words + (ptrdiff_t)p->lane * v.value_bytes;
  const uint8_t *step  = p->columns;
  const bool     near  = p->kind == PS_SLICE_NEAR;

#pragma GCC unroll 3
  for (int level = 0; level < height; level++) sums[level] = reals_set(v.wide, 0);
  for (int32_t left = p->steps; left; left--, step += p->columns_pitch) {
    const uint8_t *list    = near ? step + 4 + 2 * (ptrdiff_t)p->lane : step + 4 * (ptrdiff_t)p->lane;
    const Words    columns = near ? words_load(2, list) : words_load(4, list);
    const Mask     stored  = mask_and(p->active, mask_differs(columns, near ? (uint32_t)PS_NEAR_EMPTY : UINT32_MAX));
    const int64_t  base    = near ? *(const int32_t *)step : 0;
    const bool     gapless = (near || height == 1) && p->walk.picking && mask_all(stored); /* plain loads can use the list as it is */

    prefetch_soon(step, 1);
    /* On a mesh, a row further on reads x about as much further on. One lane a step is enough to reach nearly every line. */
    if (near && p->walk.large)
      prefetch_later(element_at(v.precision, p->walk.x, base + *(const uint16_t *)list + (int64_t)GROUPS_AHEAD * height));
    for (int j = 0; j < p->width; j++) {
      const void *from = element_at(v.precision, p->walk.x, base + j);
      Reals       x;

      if (!gapless) x = fetch(v, p->walk.picking, from, columns, stored);
      else if (near || height > 1) x = reals_pick(v.precision, v.wide, from, list, 2);
      else x = reals_pick(v.precision, v.wide, from, list, 4);

#pragma GCC unroll 3
      for (int level = 0; level < height; level++, slots += pitch) {
        prefetch_soon(slots, (size_t)LANES * (size_t)v.value_bytes);
        sums[level] = reals_fma(v.wide, load_values(v, slots), x, sums[level]);
      }
    }
  }
}

/* Each pass over a delta slice fetches its share of the next one in order, though it reads only its own lanes of this one. */
PS_INLINE const uint8_t *share_of_next(const Pass *p, int word_bytes)
{
  return p->walk.words + (size_t)p->steps * (size_t)((p->walk.shape.lanes + p->lane) * word_bytes);
}

/* The arithmetic of ps_word_delta() and ps_word_code(), on all lanes at once. */
typedef struct {
  Words deltas;
  Mask  entries;
  Reals values;
} Decoded;

PS_INLINE Decoded decode_step(Variant v, const Pass *p, int word_bytes, const uint8_t *slots)
{
  const Words word    = words_where(p->active, words_load(word_bytes, slots));
  const Mask  entries = mask_differs(word & 1, 0);
  const Words code    = words_where(entries, word & ~p->walk.shape.index_mask);

  return (Decoded){(word ^ code) >> 1, entries,
                   word_bytes == 8 ? reals_decode64(slots, p->walk.shape.index_mask, entries)
                                   : reals_decode(v.encoding, v.wide, word_bytes == 2 ? code << 16 : code)};
}

PS_INLINE Reals sum_delta_masked(Variant v, const Pass *p, int word_bytes, Words *reached)
{
  const size_t   pitch = (size_t)p->walk.shape.lanes * (size_t)word_bytes;
  const uint8_t *slots = p->walk.words + (ptrdiff_t)p->lane * word_bytes, *next = share_of_next(p, word_bytes);
  Words          columns = words_set((uint32_t)p->origin);
  Reals          sum     = reals_set(v.wide, 0);

  for (int32_t step = 0; step < p->steps; step++, slots += pitch, next += (size_t)LANES * (size_t)word_bytes) {
    const Decoded d = decode_step(v, p, word_bytes, slots);

    prefetch_soon(next, (size_t)LANES * (size_t)word_bytes);
    columns += d.deltas;
    if (mask_any(d.entries)) sum = reals_fma(v.wide, d.values, fetch(v, p->walk.picking, p->walk.x, columns, d.entries), sum);
  }
  *reached = columns;
  return sum;
}

/* Without gathers, for words of 32 bits, `together` at a time. The columns are found some steps ahead, or each load of x would wait for its
   index to pass through memory. Padding and dummies multiply a zero by the x that they have reached, which is right if that is finite. */
PS_INLINE Reals sum_delta_picked(Variant v, const Pass *p, int together, Words *reached)
{
  enum { BATCH = 32 };
  const size_t   pitch = (size_t)p->walk.shape.lanes * 4, stride = pitch * (size_t)together, share = (size_t)together * LANES * 4;
  const uint8_t *slots = p->walk.words + (ptrdiff_t)p->lane * 4, *next = share_of_next(p, 4);
  Words          columns[BATCH], column                                = words_set((uint32_t)p->origin);
  Reals          sum = reals_set(v.wide, 0);

  for (int32_t left = p->steps / together; left > 0; left -= BATCH) {
    const size_t count = left < BATCH ? (size_t)left : BATCH;

    for (size_t i = 0; i < count; i++) {
      if (together == 2) column += words_where(p->active, words_load(4, slots + i * stride)) >> 1;
      else column += decode_step(v, p, 4, slots + i * stride).deltas;
      columns[i] = column;
    }
    __asm__("" : "+m"(columns));
    for (size_t i = 0; i < count; i++, slots += stride, next += share) {
      Reals values;

      if (together == 2) values = reals_decode(v.encoding, v.wide, words_load(4, slots + pitch) & words_where(p->active, words_set(~1U)));
      else values = decode_step(v, p, 4, slots).values;
      prefetch_soon(next, share);
      sum = reals_fma(v.wide, values, reals_pick(v.precision, v.wide, p->walk.x, (const uint8_t *)&columns[i], 4), sum);
    }
  }
  *reached = column;
  return sum;
}

PS_INLINE Reals sum_delta(Variant v, const Pass *p, int word_bytes, Walk *w)
{
  const bool picked = LANES > 1 && p->walk.picking && word_bytes == 4;
  Words      reached;
  Reals      sum = {0};
  uint32_t   last;

  if (picked && w->slice->paired) sum = sum_delta_picked(v, p, 2, &reached);
  else if (picked) sum = sum_delta_picked(v, p, 1, &reached);
  if (!picked || isnan(reals_total(v.wide, sum))) sum = sum_delta_masked(v, p, word_bytes, &reached);
  memcpy(&last, &reached, sizeof(last));
  follow_front(v, w, last, LANES);
  return sum;
}

/* The sums end in an array of the caller's. Those that are added to must be another, or they would not stay in registers. */
PS_INLINE void sum_tall(Variant v, const Pass *p, int height, Reals finished[PS_MAX_HEIGHT])
{
  Reals sums[PS_MAX_HEIGHT];

  sum_indexed(v, p, height, sums);
#pragma GCC unroll 3
  for (int level = 0; level < height; level++) finished[level] = sums[level];
}

PS_INLINE void multiply_slice(Variant v, Walk *w, PsSlice slice)
{
  const Walk walk      = *w;
  Pass       p         = pass_over(walk, slice);
  double     split_sum = 0;

  for (; p.lane < p.used; p.lane += LANES) {
    Reals sums[PS_MAX_HEIGHT];

    p.active = mask_first(p.used - p.lane);
    if (slice.height == 3) sum_tall(v, &p, 3, sums);
    else if (slice.height == 2) sum_tall(v, &p, 2, sums);
    else if (slice.kind != PS_SLICE_DELTA) sum_tall(v, &p, 1, sums);
    else if (v.value_bytes > 2) sums[0] = sum_delta(v, &p, v.value_bytes, w);
    else sums[0] = walk.shape.word_bytes == 2 ? sum_delta(v, &p, 2, w) : sum_delta(v, &p, 4, w);
    if (slice.rows == PS_ROWS_SPLIT) {
      split_sum += reals_total(v.wide, sums[0]);
      continue;
    }
#pragma GCC unroll 1
    for (int level = 0; level < slice.height; level++) finish(v, &p, level, sums[level]);
  }
  if (slice.rows != PS_ROWS_SPLIT) return;
  if (ps_encoding_is_scaled(v.encoding)) split_sum *= (double)ps_scale_from_byte(walk.side[0]);
  ps_set_element(v.precision, walk.y, p.first_row, walk.add ? split_sum + ps_element(v.precision, walk.add, p.first_row) : split_sum);
}

PS_LOOP void multiply_other_slices(Variant v, Walk *walk)
{
  Walk w = resume(v, walk);

  do {
    multiply_slice(v, &w, *w.slice);
    step_over(&w, *w.slice);
  } while (w.slice < w.end && loop_for(&w) == LOOP_OTHER);
  suspend(walk, w);
}
