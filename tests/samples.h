/* Matrices and formats for the tests of the layers below PETSc. */
#pragma once

#include "format/slices/packed.h"
#include "harness.h"

typedef enum { SCATTERED, BANDED, BLOCKED, SKEWED, SPARSE_ROWS, PATTERNS } Pattern;

/* Seeded through random_seed(); free it with ps_csr_free(). */
PsCsr random_matrix(Pattern pattern, int rows, int columns);
/* Any pattern, with sizes near the slices' edges, and now and then values outside FP32's range if `extreme`. */
PsCsr any_matrix(bool extreme);
/* Large enough for tiles, in two bands, the second of them short. */
PsCsr scattered_matrix(bool extreme);
void  randomise_values(PsCsr *matrix, bool extreme);

enum { FORMATS = 119 };
/* Every packed format, and last FP64. */
PsFormat      format_number(int index);
PsPackOptions any_options(PsFormat format);

/* The documented bound on an entry's error, worked out from W and D alone. */
double error_bound(PsFormat format, double entry, double row_largest);
double row_largest(const PsCsr *matrix, int32_t row);
/* The value that the packed matrix holds for each entry, in CSR's order; checks that it holds each exactly once. For free(). */
double *decode_entries(const PsPacked *packed, const PsCsr *matrix);
/* Checks that the packed matrix holds each entry rounded, and within its bound. */
void check_against_bound(const PsPacked *packed, const PsCsr *matrix, int seed);
