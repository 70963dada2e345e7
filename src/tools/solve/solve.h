/* packsell-solve: one timed solve, and the comparison of several. */
#pragma once

#include "tools/tool.h"

typedef struct {
  char               ksp_type[64], pc_type[64];
  bool               is_multigrid;
  PetscInt           iterations;
  KSPConvergedReason reason;
  double             set_up_seconds, solve_seconds;
  double             operator_residual, exact_residual; /* relative to b */
  double             product_megabytes, held_megabytes;
} Outcome;

/* With the solver of the options; `method`, if given, overrides -ksp_type. Packing counts as set-up. */
PetscErrorCode Solve(Mat A, Vec b, Vec x, KSPType method, Outcome *outcome);
/* Prints the solver of the options beside its packed alternatives, and ends with the one to use. */
PetscErrorCode Compare(Mat A, Vec b, Vec x, PetscBool *failed);
