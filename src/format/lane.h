/* The entries of the CSR input that one lane of a slice holds. The planner and the writers must agree on this. */
#pragma once

#include "format/packed.h"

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
