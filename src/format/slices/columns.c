/* Writes the rows and columns of planned slices. */
#include "format/slices/lane.h"
#include "format/slices/plan.h"

static void write_deltas(PsShape shape, bool paired, const PsIndex *column, int64_t count, PsIndex previous, uint8_t *words, size_t slot)
{
  for (int64_t k = 0; k < count; k++) {
    uint32_t gap = (uint32_t)(column[k] - previous);

    for (uint32_t dummies = paired ? 1 : ps_dummies_for_gap(shape, gap); dummies; dummies--) {
      const uint32_t jump = gap < ps_longest_dummy(shape) ? gap : ps_longest_dummy(shape);

      ps_slot_store(words, slot, shape.word_bytes, jump << 1);
      slot += (size_t)shape.lanes;
      gap -= jump;
    }
    ps_slot_store(words, slot, shape.word_bytes, gap << 1 | 1);
    slot += (size_t)shape.lanes;
    previous = column[k];
  }
}

static void write_near_step(int lanes, const uint32_t *columns, uint8_t *step)
{
  uint16_t *offsets = (uint16_t *)(step + 4);
  uint32_t  base    = UINT32_MAX;

  for (int l = 0; l < lanes; l++) base = columns[l] < base ? columns[l] : base;
  memcpy(step, &base, sizeof(base));
  for (int l = 0; l < lanes; l++) offsets[l] = columns[l] == UINT32_MAX ? PS_NEAR_EMPTY : (uint16_t)(columns[l] - base);
}

/* Whether one base serves all steps of the slice, which lets each lane be written by itself. */
static bool find_common_base(PsSlice slice, const PsCsr *csr, const PsLane *lanes, int32_t *base)
{
  PsIndex low = csr->columns, high = 0;

  for (int l = 0; l < slice.lanes; l++) {
    const PsIndex first = csr->column[lanes[l].first], last = csr->column[lanes[l].first + (lanes[l].count - 1) * lanes[l].stride];

    low  = first < low ? first : low;
    high = last > high ? last : high;
  }
  *base = (int32_t)low;
  return high - low < PS_NEAR_EMPTY;
}

/* Inlined, its loop would find no registers left. */
static __attribute__((noinline)) void write_near_lanes(PsShape shape, PsSlice slice, const PsCsr *csr, const PsLane *lanes, int32_t base,
                                                       uint8_t *steps)
{
  const size_t pitch = ps_slice_step_side_bytes(shape, slice);

  memset(steps + (size_t)slice.origin * pitch, 0xff, (size_t)(slice.steps - slice.origin) * pitch);
  for (size_t step = 0; step < (size_t)slice.steps; step++) memcpy(steps + step * pitch, &base, sizeof(base));
  for (int l = 0; l < slice.lanes; l++) {
    const PsIndex *column = csr->column + lanes[l].first;
    const int64_t  stride = lanes[l].stride * slice.width, end = lanes[l].count * lanes[l].stride;
    uint8_t       *offset = steps + 4 + 2 * (size_t)l;

    for (int64_t k = 0; k < end; k += stride, offset += pitch) *(uint16_t *)offset = (uint16_t)(column[k] - base);
  }
}

static void write_indices(PsShape shape, PsSlice slice, const PsCsr *csr, const PsLane *lanes, uint8_t *step)
{
  int32_t base;

  if (slice.kind == PS_SLICE_NEAR && find_common_base(slice, csr, lanes, &base)) {
    write_near_lanes(shape, slice, csr, lanes, base, step);
    return;
  }
  for (int64_t k = 0; k < (int64_t)slice.steps * slice.width; k += slice.width, step += ps_slice_step_side_bytes(shape, slice)) {
    uint32_t columns[PS_MAX_LANES];

    for (int l = 0; l < shape.lanes; l++) {
      columns[l] = l < slice.lanes && k < lanes[l].count ? (uint32_t)csr->column[lanes[l].first + k * lanes[l].stride] : UINT32_MAX;
    }
    if (slice.kind == PS_SLICE_NEAR) write_near_step(shape.lanes, columns, step);
    else memcpy(step, columns, (size_t)shape.lanes * sizeof(*columns));
  }
}

/* The rows of a lane have one pattern, so the columns of the first, which are in the cache, serve them all. */
static void note_diagonal_places(uint8_t *places, const PsCsr *csr, int32_t row, int height)
{
  const PsIndex first = csr->row_start[row], end = csr->row_start[row + 1];
  PsIndex       at = ps_csr_lower_bound(csr, row, row);

  for (int level = 0; level < height && at < end && at - first < UINT8_MAX && csr->column[at] == row + level; level++)
    places[row + level] = (uint8_t)(++at - first);
}

void ps_write_columns(PsPacked *packed, const PsPlan *plan, const PsCsr *csr)
{
  const PsShape   shape       = packed->shape;
  const PsSlice  *slices      = packed->slices.items;
  const uint16_t *row_offsets = plan->row_offsets.items;
  PsCursor        at          = {0, 0};
  PsReadAhead     ahead       = ps_read_ahead_start(packed);

  for (size_t s = 0; s < packed->slices.count; at = ps_cursor_after(at, shape, slices[s++])) {
    const PsSlice slice = slices[s];
    uint8_t      *side  = packed->side + at.side;
    PsLane        lanes[PS_MAX_LANES];

    if (slice.kind == PS_SLICE_ALIGNED) continue;
    ps_read_ahead_of(&ahead, csr, shape, slice, false);
    if (slice.rows == PS_ROWS_LISTED) {
      memcpy(side, row_offsets, (size_t)shape.lanes * sizeof(*row_offsets));
      row_offsets += shape.lanes;
    }
    for (int l = 0; l < slice.lanes; l++) lanes[l] = ps_lane(csr, slice, ps_lane_row(slice, side, l), l);
    if (slice.kind != PS_SLICE_DELTA) write_indices(shape, slice, csr, lanes, side + ps_slice_columns_at(shape, slice));
    for (int l = 0; slice.kind == PS_SLICE_DELTA && l < slice.lanes; l++)
      write_deltas(shape, slice.paired, csr->column + lanes[l].first, lanes[l].count, slice.origin, packed->words + at.words, (size_t)l);
    for (int l = 0; packed->diagonal_places && l < slice.lanes; l++)
      note_diagonal_places(packed->diagonal_places, csr, ps_lane_row(slice, side, l), slice.height);
  }
}
