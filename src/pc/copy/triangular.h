/* The packed sweeps of ILU, ICC or SOR for a sequential AIJ matrix. */
#pragma once

#include "mat/copy/shadow.h"
#include "sparse/factor/sweeps.h"

/* It starts out zeroed. The caller sets the first four. */
typedef struct {
  PsIncomplete method;
  int          levels, block;
  IS           ordering; /* of rows and columns alike; NULL for the natural one. It is referenced */

  PsSweeps    sweeps;
  PsOrder    *order;    /* of the sweeps, in the matrix's own numbers; NULL until they are planned */
  const char *obstacle; /* why the last TriangularFactor() gave no sweeps */
} Triangular;

/* Takes over what PETSc's factorisations are told. */
PetscErrorCode TriangularConfigure(Triangular *triangular, Mat A, MatFactorType type, const MatFactorInfo *info, IS ordering);
/* Plans at the first call. Later ones take a matrix with the same pattern. */
PetscErrorCode TriangularFactor(Triangular *triangular, Mat A);
/* On vectors in its order. FP32 ones need values that are not doubles. */
PetscErrorCode TriangularSolve(const Triangular *triangular, const PsBackend *backend, Vector in, Vector out);
PetscErrorCode TriangularReset(Triangular *triangular);

static inline bool TriangularTakes(const Triangular *triangular, PsPrecision precision)
{
  return precision == PS_FP64 || triangular->sweeps.strips[1].values != PS_STRIP_DOUBLE;
}
