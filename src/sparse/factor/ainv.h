/* The SD-AINV factorisation of Suzuki, Fukaya and Iwashita (J. Inf. Process. 30, 2022), on plain CSR arrays. */
#pragma once

#include <stdbool.h>
#include "format/csr.h"
#include "format/memory.h"

/* The transpose of a unit upper triangular factor, without its diagonal, growing by a row at a time. */
typedef struct {
  PsList row_start, column, values;
} PsFactor;

/* The inverse of the matrix is near Z diag(inverse_pivots) W^T. */
typedef struct {
  int32_t  rows;
  bool     symmetric; /* Z is then W, and `z` stays empty */
  PsFactor w, z;
  double  *inverse_pivots;
  double   diagonal_factor;
  int32_t  failed_row; /* whose pivot is zero or not finite; -1 if none */
} PsAinv;

/* |a_ii|^-1/2, or for a zero diagonal the same of its Schur complement's estimate. Returns the first row whose diagonal is not finite, or -1. */
int32_t ps_ainv_scale(const PsCsr *matrix, double *scale);
/* For a matrix with a diagonal of 1, -1 or 0. A diagonal factor of 0 asks for one that gives sound pivots. */
PsStatus ps_ainv_factor(PsAinv *ainv, const PsCsr *matrix, double drop_tolerance, double diagonal_factor);
void     ps_ainv_free(PsAinv *ainv);
/* The rows of Z^T or W^T. */
PsCsr ps_ainv_rows(const PsAinv *ainv, bool of_z);
