/* A product's way through the matrix. Each loop takes it over for a run of the slices that it is made for. */
#pragma once

#include "kernels/variant.h"

/* Sanitizers and the linter take minutes over a copy of each loop for each variant, so they get one that serves all. */
#if defined(PS_UNSPECIALISED)
  #define PS_LOOP static __attribute__((noinline))
#else
  #define PS_LOOP PS_INLINE
#endif

typedef enum { LOOP_ALIGNED, LOOP_PLAIN, LOOP_OTHER, LOOP_TILES, LOOP_CORRECTIONS, LOOPS } Loop;

typedef struct {
  const PsPacked *packed;
  PsShape         shape;
  PsPrecision     precision;
  const float    *corrections;
  const void     *x, *add;
  void           *y;
  bool            large;     /* the matrix comes from memory, not from the core's caches */
  bool            streaming; /* y bypasses the caches */
  bool            picking;   /* x is read without gather instructions */
  PsRowRange      rows;      /* to correct */
  const PsSlice  *slice, *end;
  const uint8_t  *words, *side; /* the slice's */
} Walk;

typedef void LoopFunction(Walk *walk);

/* The AVX2 loop for plain slices. Without gathers it beats a wider one, since 512-bit instructions close a vector port. */
LoopFunction ps_avx2_plain_slices;

PS_INLINE Loop loop_for(const PsSlice *slice)
{
  if (slice->kind == PS_SLICE_ALIGNED) return LOOP_ALIGNED;
  return slice->kind == PS_SLICE_NEAR && slice->height == 1 && slice->width == 1 && slice->rows != PS_ROWS_SPLIT ? LOOP_PLAIN : LOOP_OTHER;
}

/* A copy that stores to y cannot alias, with the variant's constants in it. */
PS_INLINE Walk resume(Variant v, const Walk *walk)
{
  Walk w = *walk;

  w.shape.encoding    = v.encoding;
  w.shape.value_bytes = v.value_bytes;
  return w;
}

PS_INLINE void suspend(Walk *walk, Walk w)
{
  walk->slice = w.slice;
  walk->words = w.words;
  walk->side  = w.side;
}

PS_INLINE void step_over(Walk *w, PsSlice slice)
{
  const PsCursor size = ps_cursor_after((PsCursor){0, 0}, w->shape, slice);

  w->slice++;
  w->words += size.words;
  w->side += size.side;
}
