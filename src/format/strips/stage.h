/* The first half of packing a strip: its eight rows are brought into the layout that they will have. */
#pragma once

#include "format/strips/strips.h"

enum { LANES = PS_STRIP_LANES, HALF_LANES = LANES / 2 };

typedef double  Doubles __attribute__((vector_size(8 * HALF_LANES)));
typedef int64_t Longs __attribute__((vector_size(8 * HALF_LANES)));

#if defined(__clang__)
  #define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
  #define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Longs){__VA_ARGS__})
#endif

/* Step s of a lane is the block first + s, or from `skip` on the one after that. */
typedef struct {
  PsIndex first[LANES];
  int32_t count[LANES], skip[LANES];
} Lanes;

PS_INLINE int32_t node_at(const PsOrder *order, int block, int64_t strip, int lane)
{
  const int32_t row = order->row[strip * LANES * block + lane];

  return row < 0 ? -1 : row / block;
}

PS_INLINE void find_lanes(const PsRows *rows, const int32_t nodes[LANES], Lanes *lanes)
{
  for (int l = 0; l < LANES; l++) {
    const int32_t node  = nodes[l];
    const PsIndex first = node < 0 ? 0 : rows->start[node], skipped = node < 0 || !rows->skipped ? -1 : rows->skipped[node];

    lanes->first[l] = first;
    lanes->count[l] = node < 0 ? 0 : (int32_t)(rows->end[node] - first) - (skipped >= 0);
    lanes->skip[l]  = skipped < 0 ? INT32_MAX : (int32_t)(skipped - first);
  }
}

/* Rows come in no order that the hardware could foresee. Their bounds are fetched first, and their entries a few strips later. */
PS_INLINE void fetch_bounds(const PsStripSource *source, int block, int64_t strip)
{
  for (int l = 0; l < LANES; l++) {
    const int32_t node = node_at(source->rows, block, strip, l);

    __builtin_prefetch(source->matrix.start + node + 1);
    __builtin_prefetch(source->matrix.end + node);
    if (source->matrix.skipped) __builtin_prefetch(source->matrix.skipped + node);
  }
}

PS_INLINE void fetch_strip(const PsStripSource *source, int block, int64_t strip, int32_t steps, bool with_columns)
{
  const PsRows *rows = &source->matrix;

  for (int l = 0; l < LANES; l++) {
    const int32_t node  = node_at(source->rows, block, strip, l);
    const int64_t first = node < 0 ? 0 : rows->start[node];

    for (int32_t k = 0; with_columns && k < steps + 16; k += 16) __builtin_prefetch(rows->column + first + (k < steps ? k : steps));
    if (rows->mirror) {
      __builtin_prefetch(rows->mirror + first);
      continue;
    }
    for (int r = 0; r < block; r++) {
      const int64_t at =
          rows->row_offset && node >= 0 ? rows->row_offset[node * block + r] + first * block : (first * block + (int64_t)r * steps) * block;

      for (int32_t k = 0; k < steps * block + 8; k += 8) __builtin_prefetch(rows->values + at + k);
    }
  }
}

/* Four values from each of four rows at a time, masked and transposed in registers. It reads up to four past the longest row's length. */
PS_INLINE void stage_points(const double *values, const Lanes *lanes, bool skips, int32_t steps, double *staged)
{
  for (int half = 0; half < LANES; half += HALF_LANES) {
    Longs at = {0, 1, 2, 3};

    for (int32_t step = 0; step < steps; step += HALF_LANES, at += HALF_LANES) {
      Doubles row[HALF_LANES], next;

#pragma GCC unroll 4
      for (int l = 0; l < HALF_LANES; l++) {
        const double *from = values + lanes->first[half + l] + step;
        const Longs   past = at >= lanes->skip[half + l];

        memcpy(&row[l], from, sizeof(next));
        if (skips) memcpy(&next, from + 1, sizeof(next));
        if (skips) row[l] = (Doubles)(((Longs)row[l] & ~past) | ((Longs)next & past));
        row[l] = (Doubles)((Longs)row[l] & (at < lanes->count[half + l]));
      }
      const Doubles even[2] = {SHUFFLE(row[0], row[1], 0, 4, 2, 6), SHUFFLE(row[2], row[3], 0, 4, 2, 6)};
      const Doubles odd[2]  = {SHUFFLE(row[0], row[1], 1, 5, 3, 7), SHUFFLE(row[2], row[3], 1, 5, 3, 7)};
      Doubles      *to      = (Doubles *)(staged + (size_t)step * LANES + half);

      to[0] = SHUFFLE(even[0], even[1], 0, 1, 4, 5);
      to[2] = SHUFFLE(odd[0], odd[1], 0, 1, 4, 5);
      to[4] = SHUFFLE(even[0], even[1], 2, 3, 6, 7);
      to[6] = SHUFFLE(odd[0], odd[1], 2, 3, 6, 7);
    }
  }
}

/* One lane's blocks, of any layout. `to` is its first value. */
PS_INLINE void stage_lane(int block, const PsRows *rows, int32_t node, const Lanes *lanes, int l, double *to)
{
  const double *values = rows->values;

  for (int32_t step = 0, count = lanes->count[l], skip = lanes->skip[l]; step < count; step++, to += (ptrdiff_t)block * block * LANES) {
    const PsIndex k     = lanes->first[l] + step + (step >= skip);
    const int64_t at    = rows->mirror ? rows->mirror[k] : k;
    const int64_t owner = block > 1 && rows->mirror ? rows->column[k] : node;

#pragma GCC unroll 4
    for (int r = 0; r < block; r++) {
      const bool    by_rows = block > 1 && rows->row_offset;
      const double *from    = values + (by_rows ? rows->row_offset[owner * block + r] + at * block : at * block * block + r);

#pragma GCC unroll 4
      for (int c = 0; c < block; c++) to[(ptrdiff_t)(rows->mirror ? c * block + r : r * block + c) * LANES] = from[by_rows ? c : c * block];
    }
  }
}

/* `staged` has room for four steps more. */
PS_INLINE void stage_values(int block, const PsStripSource *source, const int32_t nodes[LANES], const Lanes *own, const Lanes *ghosts,
                            int32_t steps, double *staged)
{
  const PsRows rows  = source->matrix;
  const size_t size  = (size_t)block * (size_t)block * LANES;
  bool         plain = block == 1 && !rows.mirror;

  for (int l = 0; block == 1 && l < LANES; l++) plain &= (int64_t)own->first[l] + steps + HALF_LANES <= rows.stored;
  if (plain && rows.skipped) stage_points(rows.values, own, true, steps, staged);
  else if (plain) stage_points(rows.values, own, false, steps, staged);
  else memset(staged, 0, (size_t)steps * size * sizeof(double));
  for (int l = 0; !plain && l < LANES; l++) stage_lane(block, &rows, nodes[l], own, l, staged + l);
  for (int l = 0; ghosts && l < LANES; l++)
    stage_lane(block, &source->ghosts, nodes[l], ghosts, l, staged + (size_t)own->count[l] * size + l);
}

/* Places of x, with -1 in padding. Every lane takes all the steps, since loops of changing lengths would be mispredicted. */
PS_INLINE void stage_columns(int block, const PsStripSource *source, const Lanes *own, const Lanes *ghosts, int32_t steps, int32_t *staged)
{
  const int32_t *place = source->columns->place;

  static const PsIndex none = 0;
  const PsIndex       *columns[LANES];

  for (int l = 0; l < LANES; l++) columns[l] = own->count[l] ? source->matrix.column + own->first[l] : &none;
  if (!source->columns->rows) place = staged; /* it is read, though not used */
  for (int32_t step = 0; step < steps; step++) {
#pragma GCC unroll 8
    for (int l = 0; l < LANES; l++) {
      const int32_t inside = (step - own->count[l]) >> 31;

      staged[step * LANES + l] = place[columns[l][(step + (step >= own->skip[l])) & inside] * block] | ~inside;
    }
  }
  for (int l = 0; ghosts && l < LANES; l++) {
    for (int32_t step = 0; step < ghosts->count[l]; step++)
      staged[(own->count[l] + step) * LANES + l] =
          source->columns->length + (int32_t)ps_node_place(source->ghosts.column[ghosts->first[l] + step], block);
  }
}
