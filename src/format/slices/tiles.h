/* Tiles: the layout of a matrix whose columns are scattered over an x that the core's cache cannot hold.

   Its rows are cut into bands, and each band into tiles of 2^14 columns. A tile's entries are stored row by row, and touch only the
   band's sums and the tile's piece of x, both of which stay in cache.

   words:  a value for each entry
   side:   [a place for each entry: its row in the band << 14 | its column in the tile] [a scale a row, if the format is scaled] */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { PS_TILE_COLUMN_BITS = 14, PS_TILE_COLUMNS = 1 << PS_TILE_COLUMN_BITS };

typedef struct {
  int32_t bands; /* 0 if the matrix is in slices */
  int32_t band_rows, tiles_in_band;
  size_t *start; /* each tile's first entry, and last their number */
  size_t *next;  /* the packer's work space: an entry for each tile of a band */
  void   *sums;  /* the product's: room for a band's rows in FP64 */
} PsTiles;

static inline size_t ps_tile_count(const PsTiles *tiles)
{
  return (size_t)tiles->bands * (size_t)tiles->tiles_in_band;
}

/* Where the scales start within the side bytes. */
static inline size_t ps_tile_scales_at(const PsTiles *tiles)
{
  return tiles->start[ps_tile_count(tiles)] * sizeof(uint32_t);
}
