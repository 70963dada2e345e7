/* Strips: the solvers' layout on a CPU, for products and triangular sweeps on vectors in a PsOrder. docs/format.md describes it.

   columns:  for each step of each strip, eight offsets from the strip's base; or one, if the eight are consecutive
   values:   for each strip, [eight scales] [for each step, block x block x eight values] [block x block x eight diagonal entries]

   Padding has the value zero and reads x at the base. The steps of a centred strip multiply x less the node's own x, and its diagonal holds
   the rows' sums. For a smooth x the differences are exact, so FP32 sums lose far fewer digits. */
#pragma once

#include "format/strips/order.h"
#include "format/strips/rows.h"
#include "format/word.h"

/* The first two are multiples of a power of two that each node has for itself. Singles are FP32 for scalar nodes, which keeps a symmetric
   matrix exactly so, as CG needs. In blocks they are integers, whose seven more bits protect the rotations of elasticity. */
typedef enum { PS_STRIP_HALF, PS_STRIP_SINGLE, PS_STRIP_DOUBLE } PsStripValues;

PS_INLINE size_t ps_strip_value_bytes(PsStripValues values)
{
  return (size_t)2 << values;
}

/* A step has eight offsets of 16 bits, eight of 32, or one of 32. */
typedef enum { PS_STRIP_NEAR, PS_STRIP_FAR, PS_STRIP_RUN } PsStripReach;

PS_INLINE size_t ps_strip_step_bytes(PsStripReach reach)
{
  return reach == PS_STRIP_RUN ? 4 : (size_t)(2 * PS_STRIP_LANES) << reach;
}

typedef struct {
  uint32_t steps : 29, centred : 1, reach : 2;
  int32_t  base;
} PsStrip;

/* A block for each node of a strip: entry (r, c) of lane l is entries[r * block + c][l]. */
typedef struct {
  int64_t        strip;
  const int32_t *nodes; /* -1 in a hole */
  double         entries[PS_MAX_BLOCK * PS_MAX_BLOCK][PS_STRIP_LANES] __attribute__((aligned(64)));
} PsStripBlocks;

typedef struct {
  PsRows         matrix, ghosts; /* the second may be zeroed; its columns follow the order's places, laid out like them */
  const PsOrder *rows, *columns;
  PsStripValues  values;
  bool           wide;                  /* the diagonal is FP64 and not FP32, and so are sums on any vectors */
  bool           backward, negated;     /* the last strip comes first; the steps hold minus the matrix */
  bool           has_diagonal, centres; /* the second: where that is safe; for FP32 sums alone, and without `finish` */
  /* Optional. It is given the sums of each row's rounding errors, while the rows are in cache, and leaves the diagonal.
     Without it, the diagonal is the skipped blocks plus those errors. */
  void (*finish)(void *context, PsStripBlocks *diagonal);
  void *context;
} PsStripSource;

typedef struct {
  int           block;
  PsStripValues values;
  bool          wide, has_diagonal, backward;
  int32_t       count, most_steps;
  int64_t       nonzeros, steps;
  size_t        bytes, column_bytes; /* that a product reads */
  PsStrip      *strips;
  uint8_t      *columns, *words, *column_room;
} PsStrips;

PS_INLINE size_t ps_strip_diagonal_bytes(const PsStrips *strips)
{
  return strips->has_diagonal ? (size_t)(strips->block * strips->block * PS_STRIP_LANES) * (strips->wide ? 8 : 4) : 0;
}

enum { PS_MOST_TOGETHER = 3, PS_STRIP_BATCH = 16 };

/* Fills each of `strips`, which start out zeroed. Later calls take sources with the same patterns and orders, and keep the columns.
   The sources have one order of rows, and take turns along it in batches, so that what several of them read comes from memory once.
   `fits` is cleared if some value is too large or not finite; doubles hold any. */
PsStatus ps_strips_pack_together(int count, PsStrips *const *strips, const PsStripSource *sources, bool *fits);
void     ps_strips_free(PsStrips *strips);

static inline PsStatus ps_strips_pack(PsStrips *strips, const PsStripSource *source, bool *fits)
{
  return ps_strips_pack_together(1, &strips, source, fits);
}
