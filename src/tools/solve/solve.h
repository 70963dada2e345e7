/* packsell-solve: one timed solve, and the comparison of several. */
#pragma once

#include "tools/tool.h"

/* A solver to compare. Without options of its own, it is the user's with another KSP type. */
typedef struct {
  bool   typed, switched;
  char   method[64], options[400];
  double rtol;     /* of the true residual, with options */
  double patience; /* seconds, if not 0 */
} Entry;

typedef struct {
  char               ksp_type[64], pc_type[64];
  bool               has_twin, dropped;
  double             rtol;
  PetscInt           iterations;
  KSPConvergedReason reason;
  double             set_up_seconds, solve_seconds, second_seconds; /* the last under -twice */
  double             operator_residual, exact_residual;             /* relative to b */
  double             product_megabytes;
} Outcome;

/* With the solver of the options, or the entry's. Packing counts as set-up. */
PetscErrorCode Solve(Mat A, Vec b, Vec x, const Entry *entry, Outcome *outcome);
/* Prints the solver of the options beside its alternatives, and ends with the one to use. */
PetscErrorCode Compare(Mat A, Vec b, Vec x, PetscBool *failed);
