/* The first half of packing a strip: its eight rows are laid side by side.

   Loops of changing lengths would be mispredicted. So every lane reads as far as the longest, on into the rows that follow it, and a second
   pass clears what is too much and closes the gap of the skipped block. */
#pragma once

#include "format/strips/lanes.h"

/* A lane has `count` blocks from the `first` on, and one more at step `skip`, which is left out. */
typedef struct {
  int32_t nodes[LANES], count[LANES], skip[LANES];
  PsIndex first[LANES], last; /* the largest of them */
} Lanes;

enum { NO_SKIP = INT32_MAX };

/* Entry (r, c) of a step is at[step * step_pitch + r * row_pitch + c * column_pitch], as its source has it. */
typedef struct {
  double (*at)[LANES];
  ptrdiff_t step_pitch, row_pitch, column_pitch;
} Staged;

PS_INLINE double *staged_entry(Staged s, ptrdiff_t step, int r, int c)
{
  return s.at[step * s.step_pitch + r * s.row_pitch + c * s.column_pitch];
}

/* An upper triangle skips its first block, which leaves no gap. */
PS_INLINE bool has_gaps(const PsRows *rows)
{
  return rows->skipped && rows->skipped != rows->start;
}

PS_INLINE void find_lanes(int block, const PsRows *rows, const PsOrder *order, int64_t strip, Lanes *lanes)
{
  const int32_t    *places = order->row + strip * LANES * block;
  const AllIntegers holes  = *(const AllIntegers *)places >> 31;
  const PsIndex    *start = rows->start, *end = rows->end, *skipped = rows->skipped, shift = skipped == start;
  PsIndex           last = 0;

  __builtin_prefetch(places + (ptrdiff_t)4 * PS_STRIP_BATCH * LANES * block);
  *(AllIntegers *)lanes->skip = (AllIntegers){0} + NO_SKIP;
#pragma GCC unroll 8
  for (int l = 0; l < LANES; l++) {
    const uint32_t node  = (uint32_t)(places[l] & ~(places[l] >> 31)) / (uint32_t)block;
    const PsIndex  first = start[node] + shift;

    lanes->first[l] = first;
    lanes->count[l] = (int32_t)(end[node] - first);
    last            = first > last ? first : last;
    if (block > 1) lanes->nodes[l] = (int32_t)node | places[l] >> 31;
  }
  if (block == 1) *(AllIntegers *)lanes->nodes = *(const AllIntegers *)places;
  for (int l = 0; has_gaps(rows) && l < LANES; l++) {
    if (holes[l] || skipped[lanes->nodes[l]] < 0) continue;
    lanes->skip[l] = (int32_t)(skipped[lanes->nodes[l]] - lanes->first[l]);
    lanes->count[l]--;
  }
  lanes->last = last;
  if (!ANY_LANE((Longs)holes)) return;
  for (int l = 0; l < LANES; l++) lanes->count[l] &= ~holes[l];
}

PS_INLINE void find_runs(int block, const PsRows *rows, const Lanes *lanes, int r, const double *from[LANES])
{
#pragma GCC unroll 8
  for (int l = 0; l < LANES; l++) from[l] = ps_rows_at(block, rows, lanes->nodes[l] < 0 ? 0 : lanes->nodes[l], lanes->first[l], r);
}

PS_INLINE void fetch_indices(const PsIndex *indices, const Lanes *lanes, int32_t length)
{
  for (int32_t k = 0; k < length + 15; k += 16) {
#pragma GCC unroll 8
    for (int l = 0; l < LANES; l++) __builtin_prefetch(indices + lanes->first[l] + (k < length ? k : length), 0, 2);
  }
}

/* Rows come in no order that the hardware could foresee. */
PS_INLINE void fetch_rows(int block, const PsRows *rows, const Lanes *lanes, int32_t steps, bool with_columns)
{
  const int     runs   = block > 1 && rows->row_offset ? block : 1;
  const int32_t length = (steps + 1) * (block * block / runs) - 1;

  if (with_columns) fetch_indices(rows->column, lanes, steps);
  if (rows->mirror) fetch_indices(rows->mirror, lanes, steps);
  for (int r = 0; !rows->mirror && r < runs; r++) {
    const double *from[LANES];

    find_runs(block, rows, lanes, r, from);
    for (int32_t k = 0; k < length + 8; k += 8) {
#pragma GCC unroll 8
      for (int l = 0; l < LANES; l++) __builtin_prefetch(from[l] + (k < length ? k : length), 0, 2);
    }
  }
}

/* Whether so many blocks may be read from every lane's first on. */
PS_INLINE bool may_overrun(const PsRows *rows, const Lanes *lanes, int64_t length)
{
  return lanes->last + length <= rows->blocks;
}

/* Two values from each lane at a time. */
PS_INLINE void transpose_runs(const double *const from[LANES], int64_t length, double (*to)[LANES])
{
  typedef double Pair PS_VECTOR(double, 2);

  for (int64_t k = 0; k < length; k += 2) {
#pragma GCC unroll 2
    for (int l = 0; l < LANES; l += HALF_LANES) {
      const Pair    a = *(const Pair *)(from[l] + k), b = *(const Pair *)(from[l + 1] + k);
      const Pair    c = *(const Pair *)(from[l + 2] + k), d = *(const Pair *)(from[l + 3] + k);
      const Doubles even = JOIN_PAIRS(a, c), odd = JOIN_PAIRS(b, d);

      *(Doubles *)(to[k] + l)     = SHUFFLE(even, odd, 0, 4, 2, 6);
      *(Doubles *)(to[k + 1] + l) = SHUFFLE(even, odd, 1, 5, 3, 7);
    }
  }
}

/* One lane's blocks of any layout, from step `at` on. */
PS_INLINE void stage_lane(int block, const PsRows *rows, const Lanes *lanes, int l, int32_t at, Staged staged)
{
  const ptrdiff_t pitch = ps_rows_column_pitch(block, rows);

  for (PsIndex k = lanes->first[l], end = k + lanes->count[l] + (lanes->skip[l] != NO_SKIP); k < end; k++, at++) {
    const int32_t owner = block > 1 && rows->mirror ? (int32_t)rows->column[k] : lanes->nodes[l];

#pragma GCC unroll 4
    for (int r = 0; r < block; r++) {
      const double *from = ps_rows_at(block, rows, owner, rows->mirror ? rows->mirror[k] : k, r);

#pragma GCC unroll 4
      for (int c = 0; c < block; c++) (rows->mirror ? staged_entry(staged, at, c, r) : staged_entry(staged, at, r, c))[l] = from[c * pitch];
    }
  }
}

PS_INLINE void stage_mirrored_points(const PsRows *rows, const Lanes *lanes, int32_t length, double (*to)[LANES])
{
  for (int32_t step = 0; step < length; step++) {
    const double *from[LANES];

#pragma GCC unroll 8
    for (int l = 0; l < LANES; l++) from[l] = rows->values + rows->mirror[lanes->first[l] + step];
    gather_lanes(from, 0, to[step]);
  }
}

/* `room` takes two steps more than the strip has. */
PS_INLINE Staged stage_values(int block, const PsRows *rows, const Lanes *lanes, int32_t steps, double (*room)[LANES])
{
  const bool    by_rows = block > 1 && rows->row_offset;
  const int32_t length  = steps + has_gaps(rows);
  const Staged  staged =
      by_rows ? (Staged){room, block, (ptrdiff_t)block * (steps + 2), 1} : (Staged){room, (ptrdiff_t)block * block, 1, block};
  bool done = by_rows ? !rows->mirror : (block == 1 || !rows->mirror) && may_overrun(rows, lanes, length + 1);

  if (rows->mirror && done) stage_mirrored_points(rows, lanes, length, room);
  for (int r = 0; !rows->mirror && done && r < (by_rows ? block : 1); r++) {
    const double *from[LANES];

    find_runs(block, rows, lanes, r, from);
    for (int l = 0; by_rows && l < LANES; l++) done &= from[l] - rows->values + length * staged.step_pitch < rows->stored;
    if (done) transpose_runs(from, length * staged.step_pitch, room + r * staged.row_pitch);
  }
  for (int l = 0; !done && l < LANES; l++) stage_lane(block, rows, lanes, l, 0, staged);
  return staged;
}

/* The second pass. It finds the largest size in each lane. */
PS_INLINE void trim_values(int block, bool gaps, const Lanes *lanes, int32_t steps, Staged staged, Longs largest[2])
{
  const Longs count[2] = {WIDEN(lanes->count), WIDEN(lanes->count + HALF_LANES)};
  const Longs low_skip = WIDEN(lanes->skip), high_skip = WIDEN(lanes->skip + HALF_LANES);
  Longs       at = {0};

  largest[0] = largest[1] = (Longs){0};
  for (int32_t step = 0; step < steps; step++, at += 1) {
#pragma GCC unroll 16
    for (int e = 0; e < block * block; e++) {
      Longs       *entry = (Longs *)staged_entry(staged, step, e / block, e % block);
      const Longs *next  = (const Longs *)staged_entry(staged, step + 1, e / block, e % block);

#pragma GCC unroll 2
      for (int half = 0; half < 2; half++) {
        Longs bits = entry[half];

        if (gaps && !half) bits = CHOOSE(at < low_skip, bits, next[half]);
        if (gaps && half) bits = CHOOSE(at < high_skip, bits, next[half]);
        bits &= at < count[half];
        entry[half]   = bits;
        largest[half] = CHOOSE(SIZE_BITS(bits) > largest[half], SIZE_BITS(bits), largest[half]);
      }
    }
  }
}

/* Places of x. */
PS_INLINE void stage_columns(int block, const PsRows *rows, const int32_t *place, const Lanes *lanes, int32_t steps, int32_t (*to)[LANES])
{
  const int32_t  length = steps + has_gaps(rows);
  const PsIndex *from[LANES];

  if (!may_overrun(rows, lanes, length)) {
    for (int l = 0; l < LANES; l++) {
      for (int32_t step = 0; step < lanes->count[l] + (lanes->skip[l] != NO_SKIP); step++)
        to[step][l] = place[rows->column[lanes->first[l] + step] * block];
    }
    return;
  }
#pragma GCC unroll 8
  for (int l = 0; l < LANES; l++) from[l] = rows->column + lanes->first[l];
  for (ptrdiff_t step = 0; step < length; step++) {
#pragma GCC unroll 8
    for (int l = 0; l < LANES; l++) {
      to[step][l] = place[from[l][step] * block];
      __asm__("" ::: "memory"); /* gcc would build vectors, at twice the cost */
    }
  }
}

/* Leaves -1 in padding. */
PS_INLINE void trim_columns(const Lanes *lanes, int32_t steps, int32_t (*staged)[LANES])
{
  const AllIntegers count = *(const AllIntegers *)lanes->count, skip = *(const AllIntegers *)lanes->skip;
  AllIntegers      *at = (AllIntegers *)staged;

  for (int32_t step = 0; step < steps; step++) at[step] = CHOOSE(step < skip, at[step], at[step + 1]) | (step >= count);
}
