/* Rounding that keeps row sums: each row's total rounding error moves onto its diagonal entry, as an FP32 correction beside the slices.

   The errors are always summed from left to right, so that the result depends on neither the layout nor the ranks. */
#pragma once

#include <float.h>
#include <math.h>
#include "format/slices/packed.h"

/* The slack that keeps a diagonal entry within both its format's bound and rtol; 0 where rows are scaled or nothing is rounded. */
double ps_diagonal_slack(PsFormat format, double rtol);

/* The corrections on their way into a packed matrix. */
typedef struct {
  PsPacked    *packed;
  const PsCsr *csr; /* before any transposition */
  PsFormat     format;
  double       slack;
  bool         any, out_of_memory;
} PsRowSums;

/* 0 if none is stored. */
PS_INLINE double ps_diagonal_entry(const PsRowSums *sums, int32_t row)
{
  const uint8_t *places = sums->packed->diagonal_places;
  const PsIndex  at     = places && places[row] ? sums->csr->row_start[row] + places[row] - 1 : ps_csr_find(sums->csr, row, row);

  return at < 0 ? 0 : sums->csr->values[at];
}

/* The errors are rounded minus assembled values: the sum over the row, and the diagonal entry's own. */
PS_INLINE float ps_correction(double slack, double row_error, double entry, double entry_error)
{
  /* The margins cover the rounding of the correction, and of its sum with the entry. */
  const double room = (slack - DBL_EPSILON) * fabs(entry) + entry_error * copysign(1.0, row_error), most = room * (1 - 0x1p-22);
  const double size = fabs(row_error) < most ? fabs(row_error) : most;

  return size >= (double)FLT_MIN && size <= (double)FLT_MAX ? (float)copysign(size, -row_error) : 0;
}

/* At the first correction that is not zero. */
void ps_row_sums_begin(PsRowSums *sums);

PS_INLINE void ps_row_sums_set(PsRowSums *sums, int32_t row, float correction)
{
  if (!sums->any && correction != 0) ps_row_sums_begin(sums);
  if (sums->packed->corrections) sums->packed->corrections[row] = correction;
}

/* The same, for a row whose errors are not known yet. */
void ps_row_sums_measure(PsRowSums *sums, int32_t row);
/* After every row has been set or measured. */
PsStatus ps_row_sums_end(const PsRowSums *sums);

/* Sets the rows again that go on in a second block, whose first `left_columns` columns lie to the left of the first block. */
PsStatus ps_row_sums_extend(PsPacked *packed, const PsCsr *csr, const PsCsr *second, int32_t left_columns, PsPackOptions options);
/* The errors of the corrected diagonal entries. */
PsRoundingError ps_diagonal_error(const PsPacked *packed, const PsCsr *csr);
