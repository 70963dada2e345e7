/* A slice and its place in the two streams of a packed matrix, for host and device alike. docs/format.md draws it.

   words:  steps x width x height x C slots, the lane running fastest
   side:   [C row offsets, if listed] [height x C scales, if the format is scaled] [each step's columns, if near or far] */
#pragma once

#include <assert.h>
#include <stddef.h>
#include "format/word.h"

/* How a slice finds its columns. */
typedef enum {
  PS_SLICE_DELTA,   /* a delta inside each word */
  PS_SLICE_ALIGNED, /* a diagonal a step: lane l reads x[first_row + offset + l] */
  PS_SLICE_NEAR,    /* a 32-bit base a step, and a 16-bit offset a lane */
  PS_SLICE_FAR      /* a 32-bit column a lane */
} PsSliceKind;

/* Which rows its lanes belong to. */
typedef enum {
  PS_ROWS_CONSECUTIVE,
  PS_ROWS_LISTED, /* first_row + a 16-bit offset a lane */
  PS_ROWS_SPLIT   /* the lanes share one long row */
} PsSliceRows;

enum {
  PS_MAX_LANES  = 256,
  PS_MAX_SIGMA  = 65536, /* also the rows that one window may span */
  PS_MAX_HEIGHT = 3,
  PS_MAX_WIDTH  = 15,
  PS_AUTO_LANES = 16,     /* layout auto keeps C a multiple of the widest kernel's lanes */
  PS_NEAR_EMPTY = 0xffff, /* marks padding; in a far slice, -1 does */
  PS_SLACK      = 256     /* bytes after each stream that a vector load may touch */
};

typedef struct {
  int32_t  first_row;
  int32_t  steps;
  int32_t  origin;     /* delta: the start column; aligned: the index of its first diagonal; else: the steps before any padding */
  uint32_t kind : 2;   /* PsSliceKind */
  uint32_t rows : 2;   /* PsSliceRows */
  uint32_t height : 2; /* consecutive rows of one pattern in each lane, which share its loads of x */
  uint32_t width : 4;  /* consecutive columns that one stored column stands for */
  uint32_t lanes : 9;  /* in use, of C */
  uint32_t paired : 1; /* delta: each entry follows a dummy that holds its whole gap */
} PsSlice;
static_assert(sizeof(PsSlice) == 16, "a product reads one PsSlice for every slice");

/* A step of an aligned slice. Slices with the same steps share them. */
typedef struct {
  int32_t  offset; /* column - row */
  uint32_t lanes;  /* a bit for each lane that stores it */
} PsDiagonal;

/* What all slices of a matrix have in common. */
typedef struct {
  int        lanes; /* C */
  int        word_bytes, value_bytes;
  uint32_t   index_mask;
  PsEncoding encoding;
} PsShape;

/* Slices follow one another in both streams, so the host keeps no offsets. */
typedef struct {
  size_t words, side;
} PsCursor;

PS_INLINE int ps_slice_slot_bytes(PsShape shape, PsSlice slice)
{
  return slice.kind == PS_SLICE_DELTA ? shape.word_bytes : shape.value_bytes;
}

PS_INLINE size_t ps_slice_slots(PsShape shape, PsSlice slice)
{
  return (size_t)slice.steps * (size_t)(slice.width * slice.height * shape.lanes);
}

/* Where the scales and the columns start within the slice's side bytes. */
PS_INLINE size_t ps_slice_scales_at(PsShape shape, PsSlice slice)
{
  return slice.rows == PS_ROWS_LISTED ? 2 * (size_t)shape.lanes : 0;
}

PS_INLINE size_t ps_slice_columns_at(PsShape shape, PsSlice slice)
{
  const size_t scales = ps_encoding_is_scaled(shape.encoding) ? (size_t)(slice.height * shape.lanes) : 0;

  return (ps_slice_scales_at(shape, slice) + scales + 3) & ~(size_t)3;
}

PS_INLINE size_t ps_slice_step_side_bytes(PsShape shape, PsSlice slice)
{
  if (slice.kind == PS_SLICE_NEAR) return 4 + 2 * (size_t)shape.lanes;
  return slice.kind == PS_SLICE_FAR ? 4 * (size_t)shape.lanes : 0;
}

PS_INLINE PsCursor ps_cursor_after(PsCursor at, PsShape shape, PsSlice slice)
{
  at.words += ps_slice_slots(shape, slice) * (size_t)ps_slice_slot_bytes(shape, slice);
  at.side += ps_slice_columns_at(shape, slice) + (size_t)slice.steps * ps_slice_step_side_bytes(shape, slice);
  return at;
}

/* The first row of a lane; `side` points at the slice's side bytes. */
PS_INLINE int32_t ps_lane_row(PsSlice slice, const uint8_t *side, int lane)
{
  if (slice.rows == PS_ROWS_LISTED) return slice.first_row + ((const uint16_t *)side)[lane];
  return slice.first_row + (slice.rows == PS_ROWS_SPLIT ? 0 : lane);
}

PS_INLINE uint64_t ps_slot_load(const uint8_t *slots, size_t slot, int bytes)
{
  if (bytes == 2) return ((const uint16_t *)slots)[slot];
  return bytes == 4 ? ((const uint32_t *)slots)[slot] : ((const uint64_t *)slots)[slot];
}

PS_INLINE void ps_slot_store(uint8_t *slots, size_t slot, int bytes, uint64_t bits)
{
  if (bytes == 2) ((uint16_t *)slots)[slot] = (uint16_t)bits;
  else if (bytes == 4) ((uint32_t *)slots)[slot] = (uint32_t)bits;
  else ((uint64_t *)slots)[slot] = bits;
}
