/* A Galerkin product of scalars in one pass: each row of the result is (its row of P^T, times A) times P. Nothing in between is stored. */
#pragma once

#include "sparse/product.h"

/* The result owns its arrays, and has values if they are asked for. Both add to `flops`. */
PsStatus ps_triple_product(const PsFactors *factors, bool with_values, PsCsr *result, double *flops);
/* In a pattern that holds at least the result's. */
PsStatus ps_triple_values(const PsFactors *factors, const PsCsr *pattern, double *values, double *flops);
