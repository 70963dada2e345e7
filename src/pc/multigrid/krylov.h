/* A fixed number of steps of GMRES or CG, as a smoother. It makes the cycle nonlinear. */
#pragma once

#include "pc/copy/copy.h"
#include "pc/multigrid/polynomial.h"

/* It starts out zeroed. */
typedef struct {
  enum { KRYLOV_NONE, KRYLOV_CG, KRYLOV_LEFT_GMRES, KRYLOV_RIGHT_GMRES } method;
  int    steps;
  Vector basis[MOST_STEPS + 1], images[MOST_STEPS]; /* the second: under the preconditioner */
} Krylov;

/* Reads a set-up KSP, and keeps the vectors. The method is KRYLOV_NONE unless the KSP is of that form. */
void KrylovRead(Krylov *krylov, KSP ksp);
/* Collective. With `from_zero`, what x holds is ignored. */
PetscErrorCode KrylovApply(Krylov *krylov, Shadow *A, PCCopy *pc, Vector b, Vector x, bool from_zero);
