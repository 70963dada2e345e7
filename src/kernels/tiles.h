/* The product of a matrix in tiles. */
#pragma once

#include "kernels/variant.h"

/* Entries may share a row, so their products are added one by one. */
PS_INLINE void add_entries(Variant v, const uint8_t *values, const uint8_t *places, int count, const void *x, void *sums)
{
  const PsPrecision precision = v.wide ? PS_FP64 : PS_FP32;
  const Reals       xs        = reals_gather(v.precision, x, words_load(4, places) % PS_TILE_COLUMNS, mask_first(count));
  union {
    double wide[LANES];
    float  narrow[LANES];
  } products;

  reals_store_first(precision, v.wide, &products, LANES, reals_multiply(v.wide, load_values(v, values), xs));
#pragma GCC unroll 16
  for (int l = 0; l < count; l++) {
    const uint32_t row = ((const uint32_t *)places)[l] / PS_TILE_COLUMNS;

    if (v.wide) ((double *)sums)[row] += products.wide[l];
    else ((float *)sums)[row] += products.narrow[l];
  }
}

/* `x` is the tile's piece. The next piece is fetched meanwhile, unless tiles are too sparse to use most of it. */
PS_INLINE void multiply_tile(Variant v, const PsPacked *packed, size_t tile, const void *x)
{
  enum { BATCH = 16 };
  const size_t first = packed->tiles.start[tile], end = packed->tiles.start[tile + 1];
  const size_t piece = PS_TILE_COLUMNS * ps_precision_bytes(v.precision), lines = piece / CACHE_LINE;
  const size_t pace  = end - first >= lines ? lines * BATCH / (end - first) + 1 : 0; /* lines a batch */
  size_t       entry = first, fetched = 0;

  for (; end - entry >= BATCH; entry += BATCH) {
    const uint8_t *values = packed->words + entry * (size_t)v.value_bytes, *places = packed->side + entry * 4;

    prefetch_soon(values, BATCH * (size_t)v.value_bytes);
    prefetch_soon(places, BATCH * sizeof(uint32_t));
    for (size_t i = 0; i < pace && fetched < lines; i++) prefetch_later((const char *)x + piece + CACHE_LINE * fetched++);
    for (size_t l = 0; l < BATCH; l += LANES)
      add_entries(v, values + l * (size_t)v.value_bytes, places + l * 4, LANES, x, packed->tiles.sums);
  }
  for (; entry < end; entry += LANES) {
    const int count = end - entry < LANES ? (int)(end - entry) : LANES;

    add_entries(v, packed->words + entry * (size_t)v.value_bytes, packed->side + entry * 4, count, x, packed->tiles.sums);
  }
}

PS_INLINE void multiply_tiles(Variant v, const PsPacked *packed, const void *x, const void *add, void *y)
{
  const PsTiles    *tiles     = &packed->tiles;
  const PsPrecision precision = v.wide ? PS_FP64 : PS_FP32;
  const uint8_t    *scales    = packed->side + ps_tile_scales_at(tiles);
  size_t            tile      = 0;

  for (int64_t first = 0; first < packed->rows; first += tiles->band_rows) {
    const int rows = (int)(packed->rows - first < tiles->band_rows ? packed->rows - first : tiles->band_rows);

    memset(tiles->sums, 0, (size_t)rows * ps_precision_bytes(precision));
    for (int64_t column = 0; column < packed->columns; column += PS_TILE_COLUMNS) {
      multiply_tile(v, packed, tile++, element_at(v.precision, x, column));
    }
    for (int row = 0; row < rows; row += LANES) {
      Reals sum = reals_load_first(precision, v.wide, element_at(precision, tiles->sums, row), rows - row);

      if (ps_encoding_is_scaled(v.encoding)) sum = scale_rows(v, scales + first + row, mask_first(rows - row), sum);
      store_consecutive(v, add, y, first + row, rows - row, sum);
    }
  }
}
