/* The packer's input: plain compressed rows. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include "format/status.h"
#include "format/word.h"

/* The build matches this to PETSc's index type, so that its arrays are read in place. */
#if defined(PS_INDEX_64)
typedef int64_t PsIndex;
#else
typedef int32_t PsIndex;
#endif

typedef struct {
  int32_t        rows, columns;
  const PsIndex *row_start; /* rows + 1 offsets, from 0 */
  const PsIndex *column;    /* ascending within a row */
  const double  *values;
} PsCsr;

PS_INLINE int64_t ps_csr_length(const PsCsr *csr, int32_t row)
{
  return csr->row_start[row + 1] - csr->row_start[row];
}

PS_INLINE int64_t ps_csr_nonzeros(const PsCsr *csr)
{
  return csr->row_start[csr->rows];
}

/* The first place in a row whose column is at least the given one. The search has no branch to mispredict. */
static inline PsIndex ps_csr_lower_bound(const PsCsr *csr, int32_t row, PsIndex column)
{
  PsIndex at = csr->row_start[row], count = csr->row_start[row + 1] - at;

  for (; count > 1; count -= count / 2) at += csr->column[at + count / 2 - 1] < column ? count / 2 : 0;
  return at + (count && csr->column[at] < column);
}

/* The place of an entry; -1 if it is not stored. */
static inline PsIndex ps_csr_find(const PsCsr *csr, int32_t row, PsIndex column)
{
  const PsIndex at = ps_csr_lower_bound(csr, row, column);

  return at < csr->row_start[row + 1] && csr->column[at] == column ? at : -1;
}

/* Checks that every row's columns ascend and lie inside the matrix. */
PsStatus ps_csr_check(const PsCsr *csr);
/* Tells a change of pattern from a change of values without keeping a copy of the pattern. */
uint64_t ps_csr_pattern_hash(const PsCsr *csr);
uint64_t ps_indices_hash(const PsIndex *indices, size_t count);
/* Tells a change of values that nothing announced. */
uint64_t ps_values_hash(const double *values, size_t count);
/* Without values, it transposes the pattern. The result owns its arrays, until ps_csr_free(). */
PsStatus ps_csr_transpose(const PsCsr *csr, PsCsr *transposed);
void     ps_csr_free(PsCsr *csr);
