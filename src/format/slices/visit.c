/* The format read one slot at a time: its plainest statement, MatView()'s source and the tests' second opinion. */
#include "format/codec.h"
#include "format/slices/packed.h"

/* The column of a lane's k-th slot in an aligned, near or far slice; -1 for padding. */
static int32_t stored_column(const PsPacked *packed, PsSlice slice, const uint8_t *side, int lane, int64_t k)
{
  const uint8_t *step =
      side + ps_slice_columns_at(packed->shape, slice) + (size_t)(k / slice.width) * ps_slice_step_side_bytes(packed->shape, slice);
  int32_t column;

  if (slice.kind == PS_SLICE_ALIGNED) {
    const PsDiagonal diagonal = ((const PsDiagonal *)packed->diagonals.items)[slice.origin + k];

    column = diagonal.lanes >> lane & 1 ? slice.first_row + lane + diagonal.offset : -1;
  } else if (slice.kind == PS_SLICE_NEAR) {
    const uint16_t offset = ((const uint16_t *)(step + 4))[lane];

    column = offset == PS_NEAR_EMPTY ? -1 : *(const int32_t *)step + offset;
  } else {
    column = ((const int32_t *)step)[lane];
  }
  return column < 0 ? -1 : column + (int32_t)(k % slice.width);
}

static void visit_slice(const PsPacked *packed, int64_t number, PsCursor at, void (*visit)(const PsSlot *, void *), void *context)
{
  const PsShape  shape = packed->shape;
  const PsSlice  slice = ((const PsSlice *)packed->slices.items)[number];
  const uint8_t *side  = packed->side + at.side;
  const int      bytes = ps_slice_slot_bytes(shape, slice);

  for (int row = 0; row < slice.lanes * slice.height; row++) {
    const int    lane = row / slice.height, level = row % slice.height;
    const size_t place  = (size_t)level * (size_t)shape.lanes + (size_t)lane;
    const double scale  = ps_encoding_is_scaled(shape.encoding) ? ps_scale_from_byte(side[ps_slice_scales_at(shape, slice) + place]) : 1;
    int32_t      column = slice.origin;

    for (int64_t k = 0; k < (int64_t)slice.steps * slice.width; k++) {
      PsSlot slot = {.slice = number, .row = ps_lane_row(slice, side, lane) + level};

      slot.bits     = ps_slot_load(packed->words + at.words, (size_t)(k * slice.height * shape.lanes) + place, bytes);
      uint64_t code = slot.bits;
      if (slice.kind == PS_SLICE_DELTA) {
        slot.delta = ps_word_delta((uint32_t)slot.bits, shape.index_mask);
        column += (int32_t)slot.delta;
        slot.column = slot.bits & 1 ? column : -1;
        code        = ps_word_code64(slot.bits, shape.index_mask);
      } else {
        slot.column = stored_column(packed, slice, side, lane, k);
      }
      slot.value = scale * ps_decode(shape.encoding, code << (64 - 8 * bytes));
      visit(&slot, context);
    }
  }
}

static void visit_tile(const PsPacked *packed, size_t tile, void (*visit)(const PsSlot *, void *), void *context)
{
  const PsShape  shape = packed->shape;
  const PsTiles *tiles = &packed->tiles;

  for (size_t entry = tiles->start[tile]; entry < tiles->start[tile + 1]; entry++) {
    const uint32_t place = (uint32_t)ps_slot_load(packed->side, entry, 4);
    PsSlot         slot  = {.slice = (int64_t)tile, .bits = ps_slot_load(packed->words, entry, shape.value_bytes)};

    slot.row    = (int32_t)(slot.slice / tiles->tiles_in_band * tiles->band_rows + place / PS_TILE_COLUMNS);
    slot.column = (int32_t)(slot.slice % tiles->tiles_in_band * PS_TILE_COLUMNS + place % PS_TILE_COLUMNS);
    slot.value  = ps_decode(shape.encoding, slot.bits << (64 - 8 * shape.value_bytes));
    if (ps_encoding_is_scaled(shape.encoding))
      slot.value *= (double)ps_scale_from_byte(packed->side[ps_tile_scales_at(tiles) + (size_t)slot.row]);
    visit(&slot, context);
  }
}

void ps_packed_visit(const PsPacked *packed, void (*visit)(const PsSlot *slot, void *context), void *context)
{
  const PsSlice    *slices    = packed->slices.items;
  const PsRemainder remainder = packed->remainder;
  PsCursor          at        = {0, 0};

  for (size_t s = 0; s < packed->slices.count; at = ps_cursor_after(at, packed->shape, slices[s++])) {
    visit_slice(packed, (int64_t)s, at, visit, context);
  }
  for (size_t tile = 0; tile < ps_tile_count(&packed->tiles); tile++) visit_tile(packed, tile, visit, context);
  for (int32_t i = 0; i < remainder.count; i++) {
    for (uint32_t k = remainder.start[i]; k < remainder.start[i + 1]; k++) {
      const double value = remainder.values[k];

      visit(&(PsSlot){-1, ps_remainder_row(&remainder, i), remainder.column[k], ps_bits_from_double(value), 0, value}, context);
    }
  }
}
