/* A preconditioner for the scaled matrix that stays in one precision: Z diag(weights) W^T, of which each part may be the identity. */
#pragma once

#include "mat/operator.h"
#include "sparse/factor/ainv.h"

/* It starts out zeroed, as the identity. */
typedef struct {
  PsMatrix    lower, upper; /* W^T and Z without their diagonals */
  bool        has_factors;
  const void *weights;
  Vector      between;
} Inverse;

/* Collective. `transposed` gives W diag(weights) Z^T. */
PetscErrorCode InverseFromFactors(Inverse *inverse, Space *space, PsPrecision precision, const PsAinv *ainv, const Settings *settings,
                                  PsFormat format, bool transposed);
PetscErrorCode InverseReset(Inverse *inverse, Space *space);
/* The result is `out`, or for the identity `in` itself. */
PetscErrorCode InverseApply(const Inverse *inverse, Space *space, Vector in, Vector out, Vector *result);

/* The settings' format if it rounds Z and W^T alike, which CG needs; else the default. */
PsFormat SymmetricFormat(const Settings *settings);
