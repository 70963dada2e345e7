#include "format/slices/floats.h"

#include "format/codec.h"

enum { WIDTH = 4 }; /* rows that are rounded together */

typedef double   Doubles __attribute__((vector_size(8 * WIDTH)));
typedef uint64_t Bits __attribute__((vector_size(8 * WIDTH)));
typedef float    Floats __attribute__((vector_size(4 * WIDTH)));

bool ps_slice_is_of_floats(const PsPacked *packed, PsSlice slice)
{
  return packed->shape.value_bytes == 4 && slice.kind != PS_SLICE_DELTA && slice.rows != PS_ROWS_SPLIT;
}

/* One slice on its way, and WIDTH of its rows at a time. */
typedef struct {
  const PsCsr *csr;
  PsRowSums   *sums;
  int          dropped; /* bits of a double's mantissa */
  size_t       pitch;
  uint8_t     *slots;
  int32_t      rows[WIDTH];
  Doubles      errors, diagonal; /* the second is 0 where a row stores none */
  Bits         unfit;            /* in the sign bits */
} Writer;

PS_INLINE void round_all(const Doubles *values, int dropped, Doubles *rounded)
{
  const uint64_t unit = UINT64_C(1) << dropped;
  const Bits     bits = (Bits)*values;

  *rounded = (Doubles)((bits + (unit / 2 - 1) + (bits >> dropped & 1)) & (0U - unit));
}

PS_INLINE void write_step(Writer *w, const Doubles *values)
{
  const uint64_t smallest = (uint64_t)(1023 - 126) << 52, largest = ((uint64_t)(1023 + 128) << 52) - 1;
  Doubles        rounded;

  round_all(values, w->dropped, &rounded);
  const Bits   size   = (Bits)rounded & ~PS_SIGN_BIT;
  const Floats floats = __builtin_convertvector(rounded, Floats);
  w->unfit |= ((size - smallest) | (largest - size)) & (0U - ((Bits)*values & ~PS_SIGN_BIT));
  w->errors += rounded - *values;
  memcpy(w->slots, &floats, sizeof(floats));
  w->slots += w->pitch;
}

PS_INLINE void correct_rows(Writer *w, int count)
{
  Doubles rounded;

  round_all(&w->diagonal, w->dropped, &rounded);
  const Doubles own = rounded - w->diagonal;
#pragma GCC unroll 4
  for (int l = 0; l < count; l++) ps_row_sums_set(w->sums, w->rows[l], ps_correction(w->sums->slack, w->errors[l], w->diagonal[l], own[l]));
  w->errors = w->diagonal = (Doubles){0};
}

PS_INLINE void write_indexed_rows(Writer *w, int count, int64_t slots)
{
  const double *from[WIDTH];
  int64_t       counts[WIDTH], shortest = slots, k = 0;

#pragma GCC unroll 4
  for (int l = 0; l < WIDTH; l++) {
    from[l]   = w->csr->values + w->csr->row_start[w->rows[l]];
    counts[l] = l < count ? ps_csr_length(w->csr, w->rows[l]) : 0;
    shortest  = counts[l] < shortest ? counts[l] : shortest;
  }
  for (; k < shortest; k++) write_step(w, &(Doubles){from[0][k], from[1][k], from[2][k], from[3][k]});
  for (; k < slots; k++) {
    Doubles values = {0};

#pragma GCC unroll 4
    for (int l = 0; l < WIDTH; l++) values[l] = k < counts[l] ? from[l][k] : 0;
    write_step(w, &values);
  }
  if (!(w->sums->slack > 0)) return;
#pragma GCC unroll 4
  for (int l = 0; l < WIDTH; l++) w->diagonal[l] = ps_diagonal_entry(w->sums, w->rows[l]);
}

PS_INLINE void write_aligned_rows(Writer *w, int lane, const PsDiagonal *diagonals, int32_t steps)
{
  const double *from[WIDTH];
  int64_t       k = 0;

#pragma GCC unroll 4
  for (int l = 0; l < WIDTH; l++) from[l] = w->csr->values + w->csr->row_start[w->rows[l]];
  for (const PsDiagonal *diagonal = diagonals, *end = diagonals + steps; diagonal < end; diagonal++) {
    const uint32_t stored = diagonal->lanes >> lane & 15;
    Doubles        values = {0};

    if (stored == 15) {
      values = (Doubles){from[0][k], from[1][k], from[2][k], from[3][k]};
      k++;
    } else {
#pragma GCC unroll 4
      for (int l = 0; l < WIDTH; l++) values[l] = stored >> l & 1 ? from[l]++[k] : 0;
    }
    if (!diagonal->offset && (diagonal == diagonals || diagonal[-1].offset)) w->diagonal = values; /* a column may repeat */
    write_step(w, &values);
  }
}

PS_CLONED bool ps_write_floats(PsPacked *packed, const PsCsr *csr, PsSlice slice, PsCursor at, PsRowSums *sums)
{
  const int lanes = packed->shape.lanes;
  Writer w = {csr, sums, 61 - ps_format_value_bits(packed->options.format), (size_t)(slice.height * lanes) * sizeof(float), .slots = NULL};

  for (int level = 0; level < slice.height; level++) {
    for (int lane = 0; lane < slice.lanes; lane += WIDTH) {
      const int count = slice.lanes - lane < WIDTH ? slice.lanes - lane : WIDTH;

      w.slots = packed->words + at.words + (size_t)(level * lanes + lane) * sizeof(float);
#pragma GCC unroll 4
      for (int l = 0; l < WIDTH; l++) w.rows[l] = ps_lane_row(slice, packed->side + at.side, l < count ? lane + l : lane) + level;
      if (slice.kind == PS_SLICE_ALIGNED)
        write_aligned_rows(&w, lane, (const PsDiagonal *)packed->diagonals.items + slice.origin, slice.steps);
      else write_indexed_rows(&w, count, (int64_t)slice.steps * slice.width);
      if (sums->slack > 0) correct_rows(&w, count);
    }
  }
  return !((w.unfit[0] | w.unfit[1] | w.unfit[2] | w.unfit[3]) & PS_SIGN_BIT);
}
