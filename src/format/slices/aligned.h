/* Finds the diagonals of consecutive rows, for aligned slices. */
#pragma once

#include "format/slices/packed.h"

enum { PS_MAX_ALIGNED_LANES = 32, PS_MAX_DIAGONALS = 512, PS_REMEMBERED_PATTERNS = 4096 };

typedef struct {
  int        count;
  PsDiagonal found[PS_MAX_DIAGONALS], merged[PS_MAX_DIAGONALS];
  uint32_t   remembered[PS_REMEMBERED_PATTERNS]; /* by hash: where an equal pattern may already be stored */
} PsDiagonalFinder;

/* False if the rows need more than `limit` diagonals, or a vector load along one would leave x. */
bool ps_find_diagonals(PsDiagonalFinder *finder, const PsCsr *csr, int32_t first_row, int lanes, int64_t limit);
/* Gives the place of the diagonals just found in `stored`, appending them unless they are there already. */
PsStatus ps_store_diagonals(PsDiagonalFinder *finder, PsList *stored, int32_t *origin);
