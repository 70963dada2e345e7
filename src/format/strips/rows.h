/* What strips are packed from: some of the blocks in each row of a matrix, whose arrays stay where they are. */
#pragma once

#include "format/blocked.h"
#include "format/word.h"

typedef struct {
  int32_t        nodes;
  int            block;
  const PsIndex *start, *end; /* node i has the blocks [start[i], end[i]) */
  const PsIndex *skipped;     /* optional: but for this one, unless it is -1 */
  const PsIndex *column;      /* of each block, in nodes */
  const double  *values;
  int64_t        stored, blocks; /* how many values may be read, and how many columns */
  /* Entry (r, c) of node i's block k lies at row_offset[i * block + r] + k * block + c. Without offsets, blocks lie by columns, as BAIJ's. */
  const PsIndex *row_offset;
  const PsIndex *mirror; /* optional: block k is the transpose of the block mirror[k] of node column[k] */
} PsRows;

/* Where row r of a node's block k begins. `block` is the rows' own, perhaps as a constant. */
PS_INLINE const double *ps_rows_at(int block, const PsRows *rows, int32_t node, int64_t k, int r)
{
  return rows->values + (block > 1 && rows->row_offset ? rows->row_offset[(int64_t)node * block + r] + k * block : k * block * block + r);
}

PS_INLINE ptrdiff_t ps_rows_column_pitch(int block, const PsRows *rows)
{
  return rows->row_offset ? 1 : block;
}

/* What is worth keeping of a matrix's pattern while its values change. It starts out zeroed. */
typedef struct {
  PsBlocked blocked;
  PsIndex  *diagonal, *row_offset;
} PsRowIndex;

/* A matrix by points, or if `block` is above 1, the graph of a BAIJ matrix with its values. */
typedef struct {
  PsCsr csr;
  int   block;
} PsStored;

/* All of a matrix, in blocks of the wanted size if it consists of them; with `square`, but for its diagonal ones.
   Later calls take a matrix with the same pattern. */
PsStatus ps_rows_of(PsRowIndex *index, const PsStored *matrix, int wanted_block, bool square, PsRows *rows);
void     ps_row_index_free(PsRowIndex *index);

/* The pattern of the transpose. It starts out zeroed. */
typedef struct {
  PsIndex *start, *column, *mirror;
} PsMirror;

/* Later calls take rows with the same pattern. */
PsStatus ps_rows_transpose(PsMirror *mirror, const PsRows *rows, int32_t columns, PsRows *transposed);
void     ps_mirror_free(PsMirror *mirror);

/* The parts of a square matrix's rows, which must all have their diagonal blocks. */
static inline PsRows ps_rows_lower(PsRows rows)
{
  rows.end     = rows.skipped;
  rows.skipped = NULL;
  return rows;
}

static inline PsRows ps_rows_upper(PsRows rows)
{
  rows.start = rows.skipped;
  return rows;
}

static inline int32_t ps_rows_length(const PsRows *rows, int32_t node)
{
  return (int32_t)(rows->end[node] - rows->start[node]) - (rows->skipped && rows->skipped[node] >= 0);
}
