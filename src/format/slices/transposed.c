/* The transposed copy. Its first packing goes through transposed CSR; a refresh sends each value straight to its slot.

   Row scales would become column scales, so the entries are rounded in their own rows and stored in a format without scales. */
#include "format/codec.h"
#include "format/slices/row_sums.h"

static int scale_of(PsFormat format, const PsCsr *csr, int32_t row)
{
  return ps_csr_length(csr, row) ? ps_row_scale(format, csr->values + csr->row_start[row], ps_csr_length(csr, row)) : 0;
}

static PsStatus round_transposed(const PsCsr *csr, PsFormat format, const PsCsr *transposed)
{
  int    *scales = ps_allocate((size_t)csr->rows * sizeof(*scales));
  double *values = (double *)transposed->values;

  if (!scales) return PS_NO_MEMORY;
  for (int32_t row = 0; row < csr->rows; row++) scales[row] = scale_of(format, csr, row);
  for (int64_t k = 0; k < ps_csr_nonzeros(csr); k++) values[k] = ps_round(format, scales[transposed->column[k]], values[k]);
  ps_release(scales);
  return PS_OK;
}

static PsStatus pack_anew(PsPacked *packed, const PsCsr *csr, PsFormat format, PsPackOptions stored)
{
  PsCsr    transposed = {0};
  PsStatus status     = ps_csr_check(csr);

  if (status == PS_OK) status = ps_csr_transpose(csr, &transposed);
  if (status == PS_OK && ps_encoding_is_scaled(format.family->encoding)) status = round_transposed(csr, format, &transposed);
  if (status == PS_OK) status = ps_pack(packed, &transposed, stored);
  else ps_packed_free(packed);
  ps_csr_free(&transposed);
  return status;
}

/* How far a row of the copy has been written. Its slots are in the order of lane.h. */
enum { EVENLY_SPACED = -1, IN_REMAINDER = -2 };
typedef struct {
  uint8_t *slot;
  int32_t  slice; /* if some of the row's slots hold no entry; else one of the above */
  union {
    int32_t step;  /* in that slice */
    int32_t pitch; /* in bytes, if evenly spaced */
  };
} Progress;

static uint32_t lanes_on_every_diagonal(const PsPacked *packed, PsSlice slice)
{
  uint32_t lanes = UINT32_MAX;

  for (int32_t step = 0; step < slice.steps; step++) lanes &= ((const PsDiagonal *)packed->diagonals.items)[slice.origin + step].lanes;
  return lanes;
}

static void start_slice(const PsPacked *packed, int32_t number, PsCursor at, Progress *rows)
{
  const PsSlice  slice = ((const PsSlice *)packed->slices.items)[number];
  const bool     split = slice.rows == PS_ROWS_SPLIT, aligned = slice.kind == PS_SLICE_ALIGNED;
  const int      lanes = packed->shape.lanes, bytes = ps_slice_slot_bytes(packed->shape, slice);
  const uint32_t full = aligned ? lanes_on_every_diagonal(packed, slice) : 0;

  for (int lane = 0; lane < (split ? 1 : slice.lanes); lane++) {
    for (int level = 0; level < slice.height; level++) {
      Progress *row = &rows[ps_lane_row(slice, packed->side + at.side, lane) + level];

      row->slot  = packed->words + at.words + (ptrdiff_t)(level * lanes + lane) * bytes;
      row->slice = (aligned ? full >> lane & 1 : slice.kind != PS_SLICE_DELTA) ? EVENLY_SPACED : number;
      if (row->slice == EVENLY_SPACED) row->pitch = split ? bytes : slice.height * lanes * bytes;
    }
  }
}

static void start_rows(const PsPacked *packed, Progress *rows)
{
  const PsSlice     *slices    = packed->slices.items;
  const PsRemainder *remainder = &packed->remainder;
  PsCursor           at        = {0, 0};

  for (size_t s = 0; s < packed->slices.count; at = ps_cursor_after(at, packed->shape, slices[s++]))
    start_slice(packed, (int32_t)s, at, rows);
  for (int32_t i = 0; i < remainder->count; i++) {
    rows[ps_remainder_row(remainder, i)] = (Progress){.slot = (uint8_t *)(remainder->values + remainder->start[i]), .slice = IN_REMAINDER};
  }
}

/* Stores the next entry of a row in a delta or aligned slice. */
static void store_past_gaps(const PsPacked *packed, Progress *row, int64_t diagonal, uint64_t code)
{
  const PsSlice   slice = ((const PsSlice *)packed->slices.items)[row->slice];
  const int       bytes = ps_slice_slot_bytes(packed->shape, slice);
  const ptrdiff_t pitch = (ptrdiff_t)packed->shape.lanes * bytes;
  uint64_t        bits  = code >> (64 - 8 * bytes);
  uint8_t        *slot  = row->slot;
  int32_t         step  = row->step;

  if (slice.kind == PS_SLICE_ALIGNED) {
    for (; ((const PsDiagonal *)packed->diagonals.items)[slice.origin + step].offset != diagonal; step++) slot += pitch;
  } else {
    for (;; step++, slot += pitch) {
      if (step == slice.steps) { /* a split row goes on in the next lane */
        slot += bytes - step * pitch;
        step = 0;
      }
      if (ps_slot_load(slot, 0, bytes) & 1) break;
    }
    bits |= ps_slot_load(slot, 0, bytes) & packed->shape.index_mask;
  }
  ps_slot_store(slot, 0, bytes, bits);
  row->slot = slot + pitch;
  row->step = step + 1;
}

/* False if some value does not fit the format. */
PS_INLINE bool send_values(PsEncoding encoding, int bytes, const PsPacked *packed, PsCsr csr, PsFormat format, Progress *rows)
{
  const bool scaled     = ps_encoding_is_scaled(format.family->encoding);
  const int  value_bits = ps_format_value_bits(packed->options.format);

  for (int32_t source = 0; source < csr.rows; source++) {
    const int scale = scaled ? scale_of(format, &csr, source) : 0;

    for (PsIndex k = csr.row_start[source], end = csr.row_start[source + 1]; k < end; k++) {
      Progress *row = &rows[csr.column[k]];
      uint64_t  code;

      ps_read_ahead(csr.column + k);
      ps_read_ahead(csr.values + k);
      if (!ps_encode(encoding, scaled ? ps_round(format, scale, csr.values[k]) : csr.values[k], value_bits, 0, &code)) return false;
      if (row->slice == EVENLY_SPACED) {
        ps_slot_store(row->slot, 0, bytes, code >> (64 - 8 * bytes));
        row->slot += row->pitch;
      } else if (row->slice == IN_REMAINDER) {
        *(double *)row->slot = ps_decode(encoding, code);
        row->slot += sizeof(double);
      } else {
        store_past_gaps(packed, row, (int64_t)source - csr.column[k], code);
      }
    }
  }
  return true;
}

static bool refresh(const PsPacked *packed, const PsCsr *csr, PsFormat format)
{
  Progress *rows = ps_allocate((size_t)packed->rows * sizeof(*rows));
  bool      fits;

  if (!rows) return false;
  start_rows(packed, rows);
  if (packed->shape.value_bytes == 2) fits = send_values(PS_ENCODING_FP32, 2, packed, *csr, format, rows);
  else if (packed->shape.value_bytes == 4) fits = send_values(PS_ENCODING_FP32, 4, packed, *csr, format, rows);
  else fits = send_values(PS_ENCODING_FP64, 8, packed, *csr, format, rows);
  ps_release(rows);
  return fits;
}

PsStatus ps_pack_transposed(PsPacked *packed, const PsCsr *csr, PsPackOptions options)
{
  const uint64_t hash   = ps_csr_pattern_hash(csr);
  PsPackOptions  stored = ps_resolve_options(options);

  stored.diagonal_slack = 0;
  stored.format         = ps_format_unscaled(options.format);
  const bool same       = packed->words && packed->source_hash == hash && ps_options_equal(packed->options, stored);
  /* Tiles are rare and cheap to pack, and unfit rows may have to move. */
  if (!same || packed->tiles.bands || packed->unfit_rows || !refresh(packed, csr, options.format))
    PS_TRY(pack_anew(packed, csr, options.format, stored));
  packed->source_hash = hash;

  PsRowSums sums = {packed, csr, options.format, options.diagonal_slack, false, false};
  for (int32_t row = 0; row < csr->rows; row++) ps_row_sums_measure(&sums, row);
  return ps_row_sums_end(&sums);
}
