/* The entries of the CSR input that one lane of a slice holds. The planner and the writers must agree on this. */
#pragma once

#include "format/slices/packed.h"

typedef struct {
  int64_t first, count, stride; /* positions in the CSR arrays */
} PsLane;

PS_INLINE PsLane ps_lane(const PsCsr *csr, PsSlice slice, int32_t row, int lane)
{
  const int64_t first = csr->row_start[row], count = ps_csr_length(csr, row), lanes = slice.lanes;

  if (slice.rows != PS_ROWS_SPLIT) return (PsLane){first, count, 1};
  /* Deltas stay small along a piece of the row, and near offsets stay small across a step. */
  if (slice.kind != PS_SLICE_DELTA) return (PsLane){first + lane, (count - lane + lanes - 1) / lanes, lanes};
  return (PsLane){first + count * lane / lanes, count * (lane + 1) / lanes - count * lane / lanes, 1};
}

/* A slice's rows lie all over their window, where the hardware cannot foresee them. So each slice fetches its share of the next window. */
typedef struct {
  int64_t fetched, lead; /* in entries */
} PsReadAhead;

PS_INLINE PsReadAhead ps_read_ahead_start(const PsPacked *packed)
{
  return (PsReadAhead){0, packed->rows ? packed->nonzeros / packed->rows * packed->options.sigma : 0};
}

PS_INLINE void ps_read_ahead_of(PsReadAhead *ahead, const PsCsr *csr, PsShape shape, PsSlice slice, bool values)
{
  const int64_t first = csr->row_start[slice.first_row], lead = slice.rows == PS_ROWS_LISTED ? ahead->lead * slice.height : 1024;
  int64_t       k = ahead->fetched > first + lead / 2 ? ahead->fetched : first + lead / 2, end = k + (int64_t)ps_slice_slots(shape, slice);

  if (k > first + 2 * lead) return;
  for (end = end < ps_csr_nonzeros(csr) ? end : ps_csr_nonzeros(csr); k < end; k += 16) {
    if (values) __builtin_prefetch(csr->values + k, 0, 2), __builtin_prefetch(csr->values + k + 8, 0, 2);
    else __builtin_prefetch(csr->column + k, 0, 2);
  }
  ahead->fetched = k;
}

PS_INLINE uint32_t ps_longest_dummy(PsShape shape)
{
  return shape.word_bytes == 2 ? INT16_MAX : INT32_MAX;
}

/* A gap that does not fit beside a value goes into dummies, and the entry then has delta 0. */
PS_INLINE uint32_t ps_dummies_for_gap(PsShape shape, uint32_t gap)
{
  if (shape.word_bytes > 2 || gap <= INT16_MAX) return gap > shape.index_mask >> 1;
  return (gap - 1) / INT16_MAX + 1;
}
