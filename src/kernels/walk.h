/* A product's way through the matrix. Each loop takes it over for a run of the slices that it is made for. */
#pragma once

#include "kernels/variant.h"

/* Sanitizers and the linter take minutes over a copy of each loop for each variant, so they get one that serves all. */
#if defined(PS_UNSPECIALISED)
  #define PS_LOOP static __attribute__((noinline))
#else
  #define PS_LOOP PS_INLINE
#endif

typedef enum { LOOP_ALIGNED, LOOP_PLAIN, LOOP_BLOCKS, LOOP_OTHER, LOOP_TILES, LOOP_CORRECTIONS, LOOPS } Loop;

typedef struct {
  const PsPacked *packed;
  PsShape         shape;
  PsPrecision     precision;
  const float    *corrections;
  const void     *x, *add;
  void           *y;
  bool            large;       /* the matrix comes from memory, not from the core's caches */
  bool            streaming;   /* y bypasses the caches */
  bool            picking;     /* x is read without gather instructions */
  bool            narrow;      /* most slices are for AVX2's loops */
  int64_t         front;       /* of what has been read of x */
  PsRowRange      uncorrected; /* rows whose slices are done */
  const PsSlice  *slice, *end;
  const uint8_t  *words, *side; /* the slice's */
} Walk;

typedef void LoopFunction(Walk *walk);

void ps_avx2_run_loop(Loop loop, Walk *walk);

/* Every CPU with fast gathers has AVX-512, so for the other kernels this is a constant. */
PS_INLINE bool picks(const Walk *w)
{
  return LANES > 8 ? w->picking : LANES > 1;
}

PS_INLINE Loop loop_for(const Walk *w)
{
  const PsSlice *slice = w->slice;

  if (slice->kind == PS_SLICE_ALIGNED) return LOOP_ALIGNED;
  if (slice->kind != PS_SLICE_NEAR || slice->rows == PS_ROWS_SPLIT) return LOOP_OTHER;
  if (slice->height == 1 && slice->width == 1 && slice->lanes == w->shape.lanes) return LOOP_PLAIN;
  return slice->height == 3 && slice->width == 3 && picks(w) ? LOOP_BLOCKS : LOOP_OTHER;
}

/* A copy that stores to y cannot alias, with the constants of the variant and of the instruction set in it. */
PS_INLINE Walk resume(Variant v, const Walk *walk)
{
  Walk w = *walk;

  w.shape.encoding    = v.encoding;
  w.shape.value_bytes = v.value_bytes;
  w.picking           = picks(walk);
  return w;
}

PS_INLINE void suspend(Walk *walk, Walk w)
{
  walk->slice       = w.slice;
  walk->words       = w.words;
  walk->side        = w.side;
  walk->uncorrected = w.uncorrected;
  walk->front       = w.front;
}

PS_INLINE void correct_rows(Variant v, Walk *w, int32_t rows)
{
#pragma GCC unroll 2
  for (int32_t done = 0; done < rows; done += LANES) {
    const int64_t row = (int64_t)w->uncorrected.first + done;
    const Reals   sum = reals_load_first(v.precision, v.wide, element_at(v.precision, w->y, row), rows - done);

    store_consecutive(v, NULL, w->y, row, rows - done, correct_consecutive(v, w->corrections, w->x, row, rows - done, sum));
  }
  w->uncorrected = (PsRowRange){w->uncorrected.first + rows, w->uncorrected.count - rows};
}

/* On a mesh, the front moves on by about as many columns as a slice has rows, into parts of x that are still in memory.
   `reached` is a column near the end of one of these rows. */
PS_INLINE void follow_front(Variant v, Walk *w, int64_t reached, int rows)
{
  enum { LOST = 1 << 16 };

  if (LANES == 1 || !w->large) return;
  w->front += rows - rows / 16;
  if (reached > w->front || reached < w->front - LOST) w->front = reached;
  prefetch_ahead(element_at(v.precision, w->x, w->front), (size_t)rows * ps_precision_bytes(v.precision));
}

PS_INLINE void step_over(Walk *w, PsSlice slice)
{
  const PsCursor size = ps_cursor_after((PsCursor){0, 0}, w->shape, slice);

  w->slice++;
  w->words += size.words;
  w->side += size.side;
}
