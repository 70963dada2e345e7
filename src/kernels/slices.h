/* The product of a matrix in slices. */
#pragma once

#include "kernels/variant.h"

enum { LARGE_BYTES = 2 << 20, GROUPS_AHEAD = 1024 };

/* LANES lanes of one slice, and the vectors. */
typedef struct {
  PsShape        shape;
  PsSlice        slice;
  int            lane; /* the first */
  Mask           active;
  const uint8_t *words, *side;
  const void    *x, *add;
  void          *y;
  bool           large;     /* the matrix comes from memory, not from the core's caches */
  bool           streaming; /* y bypasses the caches */
} Pass;

/* Scales the sums of the lanes' rows at one level of the slice's height, and writes them. */
PS_INLINE void finish(Variant v, const Pass *p, int level, Reals sum)
{
  const int64_t first = (int64_t)p->slice.first_row + level;

  if (ps_encoding_is_scaled(v.encoding)) {
    sum = scale_rows(v, p->side + ps_slice_scales_at(p->shape, p->slice) + (ptrdiff_t)level * p->shape.lanes + p->lane, p->active, sum);
  }
  if (p->slice.rows == PS_ROWS_LISTED) {
    const Words rows = words_load(2, p->side + 2 * (ptrdiff_t)p->lane);

    if (p->add) sum = reals_add(v.wide, sum, reals_gather(v.precision, element_at(v.precision, p->add, first), rows, p->active));
    reals_scatter(v.precision, (void *)element_at(v.precision, p->y, first), rows, p->active, sum);
  } else {
    store_consecutive(v, p->add, p->y, first + p->lane, p->slice.lanes - p->lane, sum);
  }
}

PS_INLINE Reals sum_aligned(Variant v, const Pass *p, int lane, int64_t row, const PsDiagonal *diagonal, int32_t steps)
{
  const size_t   pitch = (size_t)p->shape.lanes * (size_t)v.value_bytes;
  const uint8_t *slots = p->words + (ptrdiff_t)lane * v.value_bytes;
  Reals          sum   = reals_set(v.wide, 0);

  /* The last diagonal is the first to reach new parts of x. */
  prefetch_soon(element_at(v.precision, p->x, row + diagonal[steps - 1].offset), LANES * ps_precision_bytes(v.precision));
  for (const PsDiagonal *end = diagonal + steps; diagonal < end; diagonal++, slots += pitch) {
    const void *x = element_at(v.precision, p->x, row + diagonal->offset);

    if (p->large) prefetch_pages(slots, (size_t)LANES * (size_t)v.value_bytes);
    sum = reals_fma_where(v.wide, load_values(v, slots), reals_load(v.precision, v.wide, x), sum, &diagonal->lanes, lane);
  }
  return sum;
}

PS_INLINE void sum_indexed(Variant v, const Pass *p, int height, Reals sums[PS_MAX_HEIGHT])
{
  const size_t   pitch = (size_t)p->shape.lanes * (size_t)v.value_bytes, side_pitch = ps_slice_step_side_bytes(p->shape, p->slice);
  const uint8_t *slots = p->words + (ptrdiff_t)p->lane * v.value_bytes;
  const uint8_t *step  = p->side + ps_slice_columns_at(p->shape, p->slice);
  const bool     near  = p->slice.kind == PS_SLICE_NEAR;

#pragma GCC unroll 3
  for (int level = 0; level < height; level++) sums[level] = reals_set(v.wide, 0);
  for (int32_t left = p->slice.steps; left; left--, step += side_pitch) {
    const Words   columns = near ? words_load(2, step + 4 + 2 * (ptrdiff_t)p->lane) : words_load(4, step + 4 * (ptrdiff_t)p->lane);
    const Mask    stored  = mask_and(p->active, mask_differs(columns, near ? (uint32_t)PS_NEAR_EMPTY : UINT32_MAX));
    const int64_t base    = near ? *(const int32_t *)step : 0;

    prefetch_soon(step, 1);
    /* On a mesh, a row further on reads x about as much further on. One lane a step is enough to reach nearly every line. */
    if (near && p->large)
      prefetch_later(element_at(v.precision, p->x, base + ((const uint16_t *)(step + 4))[p->lane] + (int64_t)GROUPS_AHEAD * height));
    for (int j = 0; j < p->slice.width; j++) {
      const Reals x = reals_gather(v.precision, element_at(v.precision, p->x, base + j), columns, stored);

#pragma GCC unroll 3
      for (int level = 0; level < height; level++, slots += pitch) {
        if (height > 1 && p->large) prefetch_pages(slots, (size_t)LANES * (size_t)v.value_bytes);
        else prefetch_soon(slots, (size_t)LANES * (size_t)v.value_bytes);
        sums[level] = reals_fma(v.wide, load_values(v, slots), x, sums[level]);
      }
    }
  }
}

/* The arithmetic of ps_word_delta() and ps_word_code(), on all lanes at once. */
PS_INLINE Reals sum_delta(Variant v, const Pass *p, int word_bytes)
{
  const size_t   pitch      = (size_t)p->shape.lanes * (size_t)word_bytes;
  const uint8_t *slots      = p->words + (ptrdiff_t)p->lane * word_bytes;
  const uint32_t value_mask = ~p->shape.index_mask;
  Words          columns    = words_set((uint32_t)p->slice.origin);
  Reals          sum        = reals_set(v.wide, 0);

  for (int32_t step = 0; step < p->slice.steps; step++, slots += pitch) {
    const Words word    = words_load(word_bytes, slots);
    const Mask  entries = mask_and(p->active, mask_differs(word & 1, 0));
    const Words code    = words_where(entries, word & value_mask);
    const Reals values  = word_bytes == 8 ? reals_decode64(slots, p->shape.index_mask, entries)
                                          : reals_decode(v.encoding, v.wide, word_bytes == 2 ? code << 16 : code);

    prefetch_soon(slots, (size_t)LANES * (size_t)word_bytes);
    columns += (word ^ code) >> 1;
    if (mask_any(entries)) sum = reals_fma(v.wide, values, reals_gather(v.precision, p->x, columns, entries), sum);
  }
  return sum;
}

PS_INLINE Reals sum_single_rows(Variant v, const Pass *p)
{
  Reals sums[PS_MAX_HEIGHT];

  if (p->slice.kind != PS_SLICE_DELTA) {
    sum_indexed(v, p, 1, sums);
    return sums[0];
  }
  if (v.value_bytes > 2) return sum_delta(v, p, v.value_bytes);
  return p->shape.word_bytes == 2 ? sum_delta(v, p, 2) : sum_delta(v, p, 4);
}

PS_INLINE void multiply_tall(Variant v, const Pass *p, int height)
{
  Reals sums[PS_MAX_HEIGHT];

  sum_indexed(v, p, height, sums);
#pragma GCC unroll 3
  for (int level = 0; level < height; level++) finish(v, p, level, sums[level]);
}

PS_INLINE void multiply_gathering_slice(Variant v, Pass *p)
{
  const int32_t row       = p->slice.first_row;
  double        split_sum = 0;

  for (p->lane = 0; p->lane < p->slice.lanes; p->lane += LANES) {
    p->active = mask_first(p->slice.lanes - p->lane);
    if (p->slice.height == 3) {
      multiply_tall(v, p, 3);
    } else if (p->slice.height == 2) {
      multiply_tall(v, p, 2);
    } else {
      const Reals sum = sum_single_rows(v, p);

      if (p->slice.rows == PS_ROWS_SPLIT) split_sum += reals_total(v.wide, sum);
      else finish(v, p, 0, sum);
    }
  }
  if (p->slice.rows != PS_ROWS_SPLIT) return;
  if (ps_encoding_is_scaled(v.encoding)) split_sum *= (double)ps_scale_from_byte(p->side[0]);
  ps_set_element(v.precision, p->y, row, p->add ? split_sum + ps_element(v.precision, p->add, row) : split_sum);
}

/* Multiplies the aligned slices from `slice` on, and returns the first other one. Short rows leave no time for generality. */
PS_INLINE const PsSlice *multiply_aligned_slices(Variant v, Pass *p, const PsSlice *slice, const PsSlice *end, const PsDiagonal *diagonals)
{
  const int    lanes        = p->shape.lanes;
  const size_t vector_bytes = LANES * ps_precision_bytes(v.precision);

  for (; slice < end && slice->kind == PS_SLICE_ALIGNED; slice++) {
    const int32_t steps = slice->steps;

    for (int lane = 0; lane < lanes; lane += LANES) {
      const int64_t row = (int64_t)slice->first_row + lane;
      void         *y   = (void *)element_at(v.precision, p->y, row);
      Reals         sum = sum_aligned(v, p, lane, row, diagonals + slice->origin, steps);

      if (ps_encoding_is_scaled(v.encoding)) sum = scale_rows(v, p->side + lane, mask_first(LANES), sum);
      if (v.wide && p->streaming && (uintptr_t)y % 16 == 0) {
        reals_stream(y, sum);
      } else {
        prefetch_soon(y, vector_bytes);
        store_consecutive(v, p->add, p->y, row, LANES, sum);
      }
    }
    p->words += (ptrdiff_t)steps * lanes * v.value_bytes;
    if (ps_encoding_is_scaled(v.encoding)) p->side += lanes;
  }
  return slice;
}

PS_INLINE void advance(Pass *p)
{
  const PsCursor size = ps_cursor_after((PsCursor){0, 0}, p->shape, p->slice);

  p->words += size.words;
  p->side += size.side;
}

/* The usual slice of an unstructured matrix. */
PS_INLINE bool is_plain(const PsSlice *slice)
{
  return slice->kind == PS_SLICE_NEAR && slice->height == 1 && slice->width == 1 && slice->rows != PS_ROWS_SPLIT;
}

/* The same for plain slices, on a Pass of their own, whose constants remove the general case's loops and branches. */
PS_INLINE const PsSlice *multiply_plain_slices(Variant v, Pass *from, const PsSlice *slice, const PsSlice *end)
{
  Pass p = *from;

  for (; slice < end && is_plain(slice); slice++) {
    p.slice = (PsSlice){.first_row = slice->first_row,
                        .steps     = slice->steps,
                        .kind      = PS_SLICE_NEAR,
                        .rows      = slice->rows,
                        .height    = 1,
                        .width     = 1,
                        .lanes     = slice->lanes};
    for (p.lane = 0; p.lane < p.slice.lanes; p.lane += LANES) {
      p.active = mask_first(p.slice.lanes - p.lane);
      multiply_tall(v, &p, 1);
    }
    advance(&p);
  }
  from->words = p.words;
  from->side  = p.side;
  return slice;
}

PS_INLINE void multiply_slices(Variant v, const PsPacked *packed, const void *x, const void *add, void *y)
{
  const PsSlice *slice = packed->slices.items, *end = slice + packed->slices.count;
  Pass           p = {.shape = packed->shape, .words = packed->words, .side = packed->side, .x = x, .add = add, .y = y};

  p.large             = packed->size.words > LARGE_BYTES;
  p.streaming         = !add && packed->size.words > PS_STREAMING_BYTES;
  p.shape.encoding    = v.encoding;
  p.shape.value_bytes = v.value_bytes;
  while (slice < end) {
    if (slice->kind == PS_SLICE_ALIGNED) {
      slice = multiply_aligned_slices(v, &p, slice, end, packed->diagonals.items);
    } else if (is_plain(slice)) {
      slice = multiply_plain_slices(v, &p, slice, end);
    } else {
      p.slice = *slice++;
      multiply_gathering_slice(v, &p);
      advance(&p);
    }
  }
  if (p.streaming) stream_fence();
}
