/* What a solve found out about its operator's spectrum: CG's tridiagonal matrix, or the Hessenberg matrix of GMRES's last cycle. */
#pragma once

#include "format/memory.h"
#include "vec/executor.h"

/* It starts out zeroed. */
typedef struct {
  PetscInt steps;
  PsList   entries;
  KSP      small; /* a stock solver that has solved with that matrix, and so gives the answers that stock PETSc would */
} Spectrum;

/* Appends the next column: `count` entries, down to the diagonal. The first column begins a new matrix. */
PetscErrorCode SpectrumAddColumn(Spectrum *spectrum, PetscInt column, int count, const double *entries);
/* The last column's entry below the diagonal. */
PetscErrorCode SpectrumAddBelow(Spectrum *spectrum, double entry);
/* `symmetric` takes the entries above the diagonal from those below it, and `create` is then stock CG's. Else it is stock GMRES's. */
PetscErrorCode SpectrumSolver(Spectrum *spectrum, bool symmetric, PetscErrorCode (*create)(KSP), KSP *solver);
PetscErrorCode SpectrumReset(Spectrum *spectrum);
