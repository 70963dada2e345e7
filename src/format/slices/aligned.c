#include "format/slices/aligned.h"

/* Most rows of a stencil repeat the diagonals found so far. */
static bool repeats_found(const PsDiagonalFinder *finder, const PsIndex *column, int64_t length, int32_t row)
{
  bool same = true;

  if (length != finder->count) return false;
  for (int k = 0; k < finder->count; k++) same &= column[k] - row == finder->found[k].offset;
  return same;
}

static bool merge_row(PsDiagonalFinder *finder, const PsIndex *column, int64_t length, int32_t row, uint32_t lane_bit, int64_t limit)
{
  int count = 0, old = 0;

  for (int64_t k = 0; k < length || old < finder->count; count++) {
    const int64_t offset = k < length ? column[k] - row : INT64_MAX;

    if (count >= limit) return false;
    if (old < finder->count && finder->found[old].offset <= offset) finder->merged[count] = finder->found[old++];
    else finder->merged[count] = (PsDiagonal){(int32_t)offset, 0};
    if (finder->merged[count].offset == offset) {
      finder->merged[count].lanes |= lane_bit;
      k++;
    }
  }
  memcpy(finder->found, finder->merged, (size_t)count * sizeof(PsDiagonal));
  finder->count = count;
  return true;
}

static void mark_lanes(PsDiagonalFinder *finder, uint32_t lanes)
{
  for (int k = 0; lanes && k < finder->count; k++) finder->found[k].lanes |= lanes;
}

bool ps_find_diagonals(PsDiagonalFinder *finder, const PsCsr *csr, int32_t first_row, int lanes, int64_t limit)
{
  uint32_t repeating = 0;

  if (limit > PS_MAX_DIAGONALS) limit = PS_MAX_DIAGONALS;
  finder->count = 0;
  for (int lane = 0; lane < lanes; lane++) {
    const int32_t  row    = first_row + lane;
    const PsIndex *column = csr->column + csr->row_start[row];

    if (repeats_found(finder, column, ps_csr_length(csr, row), row)) {
      repeating |= 1U << lane;
      continue;
    }
    mark_lanes(finder, repeating);
    repeating = 0;
    if (!merge_row(finder, column, ps_csr_length(csr, row), row, 1U << lane, limit)) return false;
  }
  mark_lanes(finder, repeating);
  return finder->count && first_row + finder->found[0].offset >= 0 &&
         (int64_t)first_row + finder->found[finder->count - 1].offset + lanes <= csr->columns;
}

PsStatus ps_store_diagonals(PsDiagonalFinder *finder, PsList *stored, int32_t *origin)
{
  const size_t count = (size_t)finder->count;
  uint32_t     hash  = 0;

  for (size_t k = 0; k < count; k++) hash = (hash + (uint32_t)finder->found[k].offset + 31 * finder->found[k].lanes) * 0x9e3779b1U;
  uint32_t *place = &finder->remembered[(hash >> 16) % PS_REMEMBERED_PATTERNS];
  if (*place + count > stored->count || memcmp((PsDiagonal *)stored->items + *place, finder->found, count * sizeof(PsDiagonal)) != 0) {
    if (stored->count + count > INT32_MAX) return PS_TOO_LARGE;
    *place = (uint32_t)stored->count;
    PS_TRY(ps_list_append(stored, finder->found, count, sizeof(PsDiagonal)));
  }
  *origin = (int32_t)*place;
  return PS_OK;
}
