/* The packed sweeps of ILU, ICC or SOR for a sequential matrix. */
#pragma once

#include "mat/copy/shadow.h"
#include "sparse/factor/sweeps.h"

/* It starts out zeroed. */
typedef struct {
  PsSweeps    sweeps;
  PsOrder    *order;    /* of the sweeps, in the matrix's own numbers; NULL until they are planned */
  double      omega;    /* of a relaxation */
  uint64_t    pattern;  /* of the factors that were planned for */
  const char *obstacle; /* why there are no sweeps */
} Triangular;

/* Both plan at the first call, and take FP64 values where the given ones do not fit. The vectors will have the precision. */

/* F holds PETSc's own factors of a matrix with such blocks. `ordering` is NULL for the natural one. */
PetscErrorCode TriangularFromFactors(Triangular *triangular, Mat F, IS ordering, int block, PsStripValues values, PsPrecision precision);
/* Later calls take a matrix with the same pattern. */
PetscErrorCode TriangularFromMatrix(Triangular *triangular, Mat A, const PsRelaxation *relaxation, PsStripValues values,
                                    PsPrecision precision);
/* Whether F still has the pattern that the sweeps were planned for. */
PetscErrorCode TriangularFits(const Triangular *triangular, Mat F, bool *fits);
/* On vectors in its order. */
PetscErrorCode TriangularSolve(const Triangular *triangular, Space *space, Vector in, Vector out);
PetscErrorCode TriangularReset(Triangular *triangular);

/* Whether TriangularFromFactors() can read it. */
bool MatIsStockFactor(Mat F);

static inline bool TriangularTakes(const Triangular *triangular, PsPrecision precision)
{
  return precision == PS_FP64 || triangular->sweeps.values != PS_STRIP_DOUBLE;
}

static inline Description TriangularDescribe(const Triangular *triangular)
{
  return StripsDescribe(triangular->sweeps.strips, triangular->sweeps.strips[PS_BACKWARD].strips ? 2 : 1);
}
