/* One product of matrices of blocks, a row at a time, through a dense accumulator (Gustavson, ACM TOMS 4(3), 1978). */
#pragma once

#include <stdbool.h>
#include "sparse/product.h"

/* The terms' blocks have the same shapes. */
typedef struct {
  int       count;
  PsBlocked left[PS_MAX_PRODUCT_TERMS], right[PS_MAX_PRODUCT_TERMS];
  bool      accumulates; /* the product, of one term, is added to the values */
} PsTerms;

/* The graph of the sum's blocks, which owns its arrays. Its rows are not sorted. */
PsStatus ps_terms_graph(const PsTerms *terms, PsCsr *graph);
/* The sum's values, in the order of scalar rows, for a graph that holds at least those blocks. Adds to `flops`. */
PsStatus ps_terms_values(const PsTerms *terms, const PsCsr *graph, double *values, double *flops);
