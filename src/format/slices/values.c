/* Writes the values of slices whose layout is in place. This is all that a refresh does. */
#include <fenv.h>
#include "format/codec.h"
#include "format/slices/floats.h"
#include "format/slices/lane.h"
#include "format/slices/plan.h"

/* One row of one lane, on its way into a slice. */
typedef struct {
  const double *values;
  int64_t       count, stride;
  int           value_bits, scale;
  uint8_t      *slots; /* the row's first */
  size_t        pitch; /* slots from one of its steps to the next */
} Transfer;

PS_INLINE bool write_in_order(PsEncoding encoding, int bytes, Transfer row)
{
  bool fits = true;

  for (int64_t k = 0; k < row.count; k++) {
    uint64_t code;

    fits &= ps_encode(encoding, row.values[k * row.stride], row.value_bits, row.scale, &code);
    ps_slot_store(row.slots, (size_t)k * row.pitch, bytes, code >> (64 - 8 * bytes));
  }
  return fits;
}

PS_INLINE bool write_on_diagonals(PsEncoding encoding, int bytes, Transfer row, const PsDiagonal *diagonals, int lane)
{
  bool fits = true;

  for (size_t step = 0; row.count; step++) {
    uint64_t code;

    if (!(diagonals[step].lanes >> lane & 1)) continue;
    fits &= ps_encode(encoding, *row.values++, row.value_bits, row.scale, &code);
    ps_slot_store(row.slots, step * row.pitch, bytes, code >> (64 - 8 * bytes));
    row.count--;
  }
  return fits;
}

PS_INLINE bool write_beside_deltas(PsEncoding encoding, int bytes, Transfer row, uint32_t index_mask)
{
  bool fits = true;

  for (size_t slot = 0; row.count; slot += row.pitch) {
    const uint64_t word = ps_slot_load(row.slots, slot, bytes);
    uint64_t       code;

    if (!(word & 1)) continue;
    fits &= ps_encode(encoding, *row.values++, row.value_bits, row.scale, &code);
    ps_slot_store(row.slots, slot, bytes, code >> (64 - 8 * bytes) | (word & index_mask));
    row.count--;
  }
  return fits;
}

PS_INLINE bool write_slice(PsEncoding encoding, int bytes, PsPacked *packed, const PsCsr *csr, PsSlice slice, PsCursor at, PsRowSums *sums)
{
  const PsShape shape = packed->shape;
  uint8_t      *side  = packed->side + at.side;
  Transfer      row   = {.value_bits = ps_format_value_bits(packed->options.format), .pitch = (size_t)(slice.height * shape.lanes)};
  bool          fits  = true;

  for (int l = 0; l < slice.lanes; l++) {
    for (int i = 0; i < slice.height; i++) {
      const int32_t number = ps_lane_row(slice, side, l) + i;
      const PsLane  lane   = ps_lane(csr, slice, number, l);
      const size_t  place  = (size_t)i * (size_t)shape.lanes + (size_t)l;

      if (ps_encoding_is_scaled(encoding)) {
        if (!l || slice.rows != PS_ROWS_SPLIT) {
          row.scale = ps_row_scale(packed->options.format, csr->values + csr->row_start[number], ps_csr_length(csr, number));
        }
        if (!ps_scale_fits(row.scale)) return false;
        side[ps_slice_scales_at(shape, slice) + place] = (uint8_t)(row.scale + 127);
      }
      if (!l || slice.rows != PS_ROWS_SPLIT) ps_row_sums_measure(sums, number);
      row.values = csr->values + lane.first;
      row.count  = lane.count;
      row.stride = lane.stride;
      row.slots  = packed->words + at.words + place * (size_t)bytes;
      if (slice.kind == PS_SLICE_DELTA) fits &= write_beside_deltas(encoding, bytes, row, shape.index_mask);
      else if (slice.kind != PS_SLICE_ALIGNED || lane.count == slice.steps) fits &= write_in_order(encoding, bytes, row);
      else fits &= write_on_diagonals(encoding, bytes, row, (const PsDiagonal *)packed->diagonals.items + slice.origin, l);
    }
  }
  return fits;
}

PS_INLINE bool write_slices(PsEncoding encoding, PsPacked *packed, const PsCsr *csr, PsRowSums *sums)
{
  const PsSlice *slices = packed->slices.items;
  PsCursor       at     = {0, 0};
  PsReadAhead    ahead  = ps_read_ahead_start(packed);
  bool           fits   = true;

  for (size_t s = 0; fits && s < packed->slices.count; at = ps_cursor_after(at, packed->shape, slices[s++])) {
    ps_read_ahead_of(&ahead, csr, packed->shape, slices[s], true);
    for (size_t byte = at.words, end = ps_cursor_after(at, packed->shape, slices[s]).words; byte < end; byte += 64)
      ps_read_ahead(packed->words + byte);
    if (encoding == PS_ENCODING_FP32 && ps_slice_is_of_floats(packed, slices[s])) fits = ps_write_floats(packed, csr, slices[s], at, sums);
    else if (encoding == PS_ENCODING_FP64) fits = write_slice(encoding, 8, packed, csr, slices[s], at, sums);
    else if (ps_slice_slot_bytes(packed->shape, slices[s]) == 4) fits = write_slice(encoding, 4, packed, csr, slices[s], at, sums);
    else fits = write_slice(encoding, 2, packed, csr, slices[s], at, sums);
  }
  return fits;
}

static bool write_encoded(PsPacked *packed, const PsCsr *csr, PsRowSums *sums)
{
  switch (packed->shape.encoding) {
  case PS_ENCODING_FP32:
    return write_slices(PS_ENCODING_FP32, packed, csr, sums);
  case PS_ENCODING_FP64:
    return write_slices(PS_ENCODING_FP64, packed, csr, sums);
  case PS_ENCODING_FP16:
    return write_slices(PS_ENCODING_FP16, packed, csr, sums);
  default:
    return write_slices(PS_ENCODING_FIXED, packed, csr, sums);
  }
}

bool ps_write_values(PsPacked *packed, const PsCsr *csr, PsRowSums *sums)
{
  fenv_t environment; /* a value that does not fit must raise no trap */

  (void)feholdexcept(&environment);
  const bool fits = write_encoded(packed, csr, sums);
  (void)fesetenv(&environment);
  return fits;
}
