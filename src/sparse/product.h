/* Exact products of sparse matrices, by rows and by dense blocks. The pattern is the structural one, with its explicit zeros. */
#pragma once

#include "format/blocked.h"

enum { PS_MAX_PRODUCT_TERMS = 2, PS_MAX_PRODUCT_BLOCK = 8 };

/* The sum over the terms of left[t] right[t]. An MPI rank has two: its own columns, and its ghosts. */
typedef struct {
  int   terms;
  PsCsr left[PS_MAX_PRODUCT_TERMS], right[PS_MAX_PRODUCT_TERMS];
  int   height, depth, width; /* blocks to look for: height x depth on the left, depth x width on the right */
  bool  galerkin;             /* the sum is multiplied by the transpose of right[0], from the left */
} PsFactors;

/* What the numeric phase of a Galerkin product keeps: the pattern of the sum, in blocks. It starts out zeroed. */
typedef struct {
  PsCsr sum;
  int   height, width;
} PsProductPlan;

/* The result's pattern, which owns its arrays until ps_csr_free(). */
PsStatus ps_product_pattern(const PsFactors *factors, PsProductPlan *plan, PsCsr *pattern);
/* Its values, in that pattern or in a larger one. Adds to `flops`. */
PsStatus ps_product_values(const PsFactors *factors, PsProductPlan *plan, const PsCsr *pattern, double *values, double *flops);
/* Both at once. The result owns its arrays. */
PsStatus ps_product(const PsFactors *factors, PsProductPlan *plan, PsCsr *result, double *flops);
void     ps_product_plan_free(PsProductPlan *plan);
