/* Decides whether a matrix goes into tiles, and packs it so. */
#include "format/codec.h"
#include "format/slices/plan.h"

enum {
  LINE_BITS        = 3,  /* doubles to a cache line */
  CACHE_BITS       = 14, /* lines of x that a core keeps: 1 MB */
  SAMPLES          = 8,
  SAMPLE_ENTRIES   = 1 << 15, /* enough to fill that cache */
  FEWEST_BAND_ROWS = 1 << 16,
  MOST_BAND_ROWS   = 1 << (32 - PS_TILE_COLUMN_BITS),
  FEWEST_IN_A_TILE = 256, /* entries, on average */
  USES_OF_A_LINE   = 4    /* each band reads all of x, which should cost less than reading its entries */
};

/* Whether most reads of x would miss, by a model of the cache on a few stretches of the matrix. */
static bool is_scattered(const PsCsr *csr)
{
  const int64_t stride                = ps_csr_nonzeros(csr) / SAMPLES;
  uint16_t      tags[1 << CACHE_BITS] = {0};
  int           misses                = 0;

  if (stride < SAMPLE_ENTRIES) return false;
  for (int64_t i = 0; i < (int64_t)SAMPLES * SAMPLE_ENTRIES; i++) {
    const PsIndex line = csr->column[i / SAMPLE_ENTRIES * stride + i % SAMPLE_ENTRIES] >> LINE_BITS;
    uint16_t     *tag  = &tags[line % (1 << CACHE_BITS)];

    misses += *tag != line >> CACHE_BITS;
    *tag = (uint16_t)(line >> CACHE_BITS);
  }
  return 2 * misses > SAMPLES * SAMPLE_ENTRIES;
}

static PsTiles grid_for(const PsCsr *csr)
{
  const double row_length = (double)ps_csr_nonzeros(csr) / csr->rows;
  int32_t      band_rows  = FEWEST_BAND_ROWS;

  while (band_rows < MOST_BAND_ROWS && band_rows * row_length < (double)USES_OF_A_LINE * (csr->columns >> LINE_BITS)) band_rows *= 2;
  return (PsTiles){
      .bands = (csr->rows - 1) / band_rows + 1, .band_rows = band_rows, .tiles_in_band = (csr->columns - 1) / PS_TILE_COLUMNS + 1};
}

bool ps_tiles_suit(const PsCsr *csr)
{
  /* Tiles cost by the rows too, so a mostly empty matrix stays in slices. */
  if (ps_csr_nonzeros(csr) < csr->rows || !is_scattered(csr)) return false;
  const PsTiles grid = grid_for(csr);
  return (size_t)ps_csr_nonzeros(csr) >= FEWEST_IN_A_TILE * ps_tile_count(&grid);
}

PsStatus ps_plan_tiles(PsPacked *packed, const PsPlan *plan, const PsCsr *csr)
{
  PsTiles *tiles = &packed->tiles;

  *tiles       = grid_for(csr);
  tiles->start = ps_allocate((ps_tile_count(tiles) + 1) * sizeof(*tiles->start));
  tiles->next  = ps_allocate((size_t)tiles->tiles_in_band * sizeof(*tiles->next));
  tiles->sums  = ps_allocate((size_t)tiles->band_rows * sizeof(double));
  if (!tiles->start || !tiles->next || !tiles->sums) return PS_NO_MEMORY;
  for (int32_t row = 0; row < csr->rows; row++) {
    size_t *counts = tiles->start + (size_t)(row / tiles->band_rows) * (size_t)tiles->tiles_in_band + 1;

    if (plan->in_remainder[row]) continue;
    for (PsIndex k = csr->row_start[row]; k < csr->row_start[row + 1]; k++) counts[csr->column[k] >> PS_TILE_COLUMN_BITS]++;
  }
  for (size_t tile = 0; tile < ps_tile_count(tiles); tile++) tiles->start[tile + 1] += tiles->start[tile];
  packed->size.words = tiles->start[ps_tile_count(tiles)] * (size_t)packed->shape.value_bytes;
  packed->size.side  = ps_tile_scales_at(tiles) + (ps_encoding_is_scaled(packed->shape.encoding) ? (size_t)csr->rows : 0);
  return PS_OK;
}

static bool write_row(PsPacked *packed, const PsCsr *csr, int32_t row)
{
  const PsShape  shape      = packed->shape;
  const PsFormat format     = packed->options.format;
  const int      value_bits = ps_format_value_bits(format),
            scale           = ps_row_scale(format, csr->values + csr->row_start[row], ps_csr_length(csr, row));
  const uint32_t row_place  = (uint32_t)(row % packed->tiles.band_rows) << PS_TILE_COLUMN_BITS;
  bool           fits       = ps_scale_fits(scale);

  if (ps_encoding_is_scaled(shape.encoding)) packed->side[ps_tile_scales_at(&packed->tiles) + (size_t)row] = (uint8_t)(scale + 127);
  for (PsIndex k = csr->row_start[row]; k < csr->row_start[row + 1]; k++) {
    const size_t entry = packed->tiles.next[csr->column[k] >> PS_TILE_COLUMN_BITS]++;
    uint64_t     code;

    fits &= ps_encode(shape.encoding, csr->values[k], value_bits, scale, &code);
    ps_slot_store(packed->words, entry, shape.value_bytes, code >> (64 - 8 * shape.value_bytes));
    ps_slot_store(packed->side, entry, 4, row_place | (uint32_t)csr->column[k] % PS_TILE_COLUMNS);
  }
  return fits;
}

bool ps_write_tiles(PsPacked *packed, const PsCsr *csr)
{
  const PsTiles     tiles     = packed->tiles;
  const PsRemainder remainder = packed->remainder;
  const size_t      in_band   = (size_t)tiles.tiles_in_band;

  for (int32_t row = 0, skipped = 0; row < csr->rows; row++) {
    if (row % tiles.band_rows == 0) memcpy(tiles.next, tiles.start + (size_t)(row / tiles.band_rows) * in_band, in_band * sizeof(size_t));
    if (skipped < remainder.count && ps_remainder_row(&remainder, skipped) == row) skipped++;
    else if (!write_row(packed, csr, row)) return false;
  }
  return true;
}
