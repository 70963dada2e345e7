/* The product of a matrix in tiles. */
#pragma once

#include "kernels/walk.h"

/* Entries may share a row, so their products are added one by one. If `picking`, x is read one by one as well. */
PS_INLINE void add_entries(Variant v, bool picking, const PsPacked *packed, size_t first, int count, const void *x)
{
  const PsPrecision precision = v.wide ? PS_FP64 : PS_FP32;
  const uint8_t    *places    = packed->side + first * 4;
  void             *sums      = packed->tiles.sums;
  Reals             terms     = load_values(v, packed->words + first * (size_t)v.value_bytes);
  union {
    double wide[LANES];
    float  narrow[LANES];
  } stored;

  if (!picking)
    terms = reals_multiply(v.wide, terms, reals_gather(v.precision, x, words_load(4, places) % PS_TILE_COLUMNS, mask_first(count)));
  reals_store_first(precision, v.wide, &stored, LANES, terms);
#pragma GCC unroll 16
  for (int l = 0; l < count; l++) {
    const uint32_t row = ((const uint32_t *)places)[l] / PS_TILE_COLUMNS, column = ((const uint32_t *)places)[l] % PS_TILE_COLUMNS;

    if (v.wide) ((double *)sums)[row] += picking ? stored.wide[l] * ((const double *)x)[column] : stored.wide[l];
    else ((float *)sums)[row] += picking ? stored.narrow[l] * ((const float *)x)[column] : stored.narrow[l];
  }
}

/* `x` is the tile's piece. The next piece is fetched meanwhile, unless tiles are too sparse to use most of it. */
PS_INLINE void multiply_tile(Variant v, bool picking, const PsPacked *packed, size_t tile, const void *x)
{
  enum { BATCH = 16 };
  const size_t first = packed->tiles.start[tile], end = packed->tiles.start[tile + 1];
  const size_t piece = PS_TILE_COLUMNS * ps_precision_bytes(v.precision), lines = piece / CACHE_LINE;
  const size_t pace  = end - first >= lines ? lines * BATCH / (end - first) + 1 : 0; /* lines a batch */
  size_t       entry = first, fetched = 0;

  for (; end - entry >= BATCH; entry += BATCH) {
    prefetch_soon(packed->words + entry * (size_t)v.value_bytes, BATCH * (size_t)v.value_bytes);
    prefetch_soon(packed->side + entry * 4, BATCH * sizeof(uint32_t));
    for (size_t i = 0; i < pace && fetched < lines; i++) prefetch_later((const char *)x + piece + CACHE_LINE * fetched++);
    for (size_t l = 0; l < BATCH; l += LANES) add_entries(v, picking, packed, entry + l, LANES, x);
  }
  for (; entry < end; entry += LANES) add_entries(v, false, packed, entry, end - entry < LANES ? (int)(end - entry) : LANES, x);
}

PS_LOOP void multiply_tiles(Variant v, const Walk *walk)
{
  const PsPacked   *packed    = walk->packed;
  const PsTiles    *tiles     = &packed->tiles;
  const PsPrecision precision = v.wide ? PS_FP64 : PS_FP32;
  const uint8_t    *scales    = packed->side + ps_tile_scales_at(tiles);
  size_t            tile      = 0;

  for (int64_t first = 0; first < packed->rows; first += tiles->band_rows) {
    const int rows = (int)(packed->rows - first < tiles->band_rows ? packed->rows - first : tiles->band_rows);

    memset(tiles->sums, 0, (size_t)rows * ps_precision_bytes(precision));
    for (int64_t column = 0; column < packed->columns; column += PS_TILE_COLUMNS) {
      const void *x = element_at(v.precision, walk->x, column);

      /* FP16 converts too slowly one by one. */
      if (picks(walk) && v.precision != PS_FP16) multiply_tile(v, true, packed, tile++, x);
      else multiply_tile(v, false, packed, tile++, x);
    }
    for (int row = 0; row < rows; row += LANES) {
      Reals sum = reals_load_first(precision, v.wide, element_at(precision, tiles->sums, row), rows - row);

      if (ps_encoding_is_scaled(v.encoding)) sum = scale_rows(v, scales + first + row, mask_first(rows - row), sum);
      store_consecutive(v, walk->add, walk->y, first + row, rows - row, sum);
    }
  }
}
