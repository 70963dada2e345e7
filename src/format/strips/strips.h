/* Strips: the solvers' layout on a CPU, for products and triangular sweeps on vectors in a PsOrder. docs/format.md describes it.

   columns:  for each step of each strip, eight offsets from the strip's base, of 16 bits or, in a far strip, 32
   values:   for each strip, [eight scales] [for each step, block x block x eight values] [block x block x eight diagonal entries]

   Padding has the value zero and reads x at the base. */
#pragma once

#include "format/blocked.h"
#include "format/strips/order.h"
#include "format/word.h"

/* The first two are multiples of a power of two that each node has for itself. Singles are FP32 for scalar nodes, which keeps a symmetric
   matrix exactly so, as CG needs. In blocks they are integers, whose seven more bits protect the rotations of elasticity. */
typedef enum { PS_STRIP_HALF, PS_STRIP_SINGLE, PS_STRIP_DOUBLE } PsStripValues;

PS_INLINE size_t ps_strip_value_bytes(PsStripValues values)
{
  return (size_t)2 << values;
}

typedef struct {
  uint32_t steps : 31, far : 1;
  int32_t  base;
} PsStrip;

/* What the strips hold of a matrix. A diagonal is stored apart from the steps. */
typedef enum {
  PS_PART_ALL,
  PS_PART_SQUARE, /* the same, with a diagonal that also takes each row's rounding error */
  PS_PART_LOWER,  /* below the diagonal */
  PS_PART_UPPER,  /* the diagonal minus what lies above it, last strip first */
  PS_PART_DIAGONAL
} PsStripPart;

typedef struct {
  PsBlocked      matrix, ghosts; /* the second may be zeroed; its columns follow the order's places, laid out like them */
  const PsOrder *rows, *columns;
  PsStripPart    part;
  PsStripValues  values;
  bool           wide; /* the diagonal is FP64 and not FP32, and so are sums on any vectors */
} PsStripSource;

typedef struct {
  int           block;
  PsStripValues values;
  bool          wide, has_diagonal, backward;
  int32_t       count;
  int64_t       nonzeros, slots;
  size_t        bytes; /* that a product reads */
  PsStrip      *strips;
  uint8_t      *columns, *words;
} PsStrips;

PS_INLINE size_t ps_strip_diagonal_bytes(const PsStrips *strips)
{
  return strips->has_diagonal ? (size_t)(strips->block * strips->block * PS_STRIP_LANES) * (strips->wide ? 8 : 4) : 0;
}

/* Fills `strips`, which starts out zeroed. Later calls take a source with the same pattern and orders, and keep the columns.
   `fits` is false if some value is too large or not finite; wide doubles hold any. */
PsStatus ps_strips_pack(PsStrips *strips, const PsStripSource *source, bool *fits);
void     ps_strips_free(PsStrips *strips);
