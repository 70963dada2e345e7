/* Rounding that keeps row sums: each row's total rounding error moves onto its diagonal entry, as an FP32 correction beside the slices.

   The errors are always summed from left to right, so that the result depends on neither the layout nor the ranks. */
#pragma once

#include "format/packed.h"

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

/* `error` is the sum of rounded minus assembled values over the row. */
void ps_row_sums_set(PsRowSums *sums, int32_t row, double error);
/* The same, for a row whose error is not known yet. */
void ps_row_sums_measure(PsRowSums *sums, int32_t row);
/* After every row has been set or measured. */
PsStatus ps_row_sums_end(const PsRowSums *sums);

/* Sets the rows again that go on in a second block, whose first `left_columns` columns lie to the left of the first block. */
PsStatus ps_row_sums_extend(PsPacked *packed, const PsCsr *csr, const PsCsr *second, int32_t left_columns, PsPackOptions options);
/* The errors of the corrected diagonal entries. */
PsRoundingError ps_diagonal_error(const PsPacked *packed, const PsCsr *csr);
