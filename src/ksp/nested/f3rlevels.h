/* Levels 2 to 4 of F3R (Suzuki and Iwashita, SC '25): FGMRES, preconditioned by FGMRES, preconditioned by Richardson. */
#pragma once

#include "ksp/nested/mixed.h"

enum { NESTED_MOST_STEPS = 64 };

/* The basis is kept unnormalised, with its norms beside it, which saves a pass over each vector. */
typedef struct {
  int       steps;
  Operator *op;
  Vector    basis[NESTED_MOST_STEPS + 1], preconditioned[NESTED_MOST_STEPS];
  double    triangle[NESTED_MOST_STEPS][NESTED_MOST_STEPS + 2]; /* the Hessenberg matrix by columns, rotated as it grows */
} Fgmres;

typedef struct {
  int       steps;
  Operator *op;
  Vector    residuals[PS_MAX_TERMS], updates[PS_MAX_TERMS], product;
  double    weights[PS_MAX_TERMS];
  int64_t   calls;
  double    boost; /* lifts a unit vector clear of FP16's underflow */
} Richardson;

typedef struct {
  Fgmres     fgmres[2];
  Richardson richardson;
} Nested;

/* For levels whose steps and operators are set. */
PetscErrorCode NestedAllocate(Nested *nested, Mixed *mixed, PsPrecision fgmres_precision, PsPrecision richardson_precision);
/* Solves for mixed->rhs, of the given norm, into mixed->solution. It stops early once the residual has dropped by `goal`. */
PetscErrorCode NestedSolve(Nested *nested, Mixed *mixed, double norm, double goal, KSPConvergedReason *breakdown);
