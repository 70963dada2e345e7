/* What solvers leave with their operator, so that a program that makes a new KSP for each solve does not start afresh. It dies with the matrix. */
#pragma once

#include "ksp/pack/plan.h"
#include "mat/copy/shadow.h"

typedef struct {
  char   solver[64]; /* the types of the method and the preconditioner that the next three are of */
  Habits habits;
  Trust  trust;
  Stamp  values;

  Shadow      shadow; /* without its matrix; zeroed while a solver has it */
  PsOrder    *order;
  PsPrecision precision;
  int32_t     ghosts;
} Estate;

/* NULL if it has none. */
Estate *EstateOf(Mat A);
/* Makes one if need be. */
PetscErrorCode EstateGet(Mat A, Estate **estate);
PetscErrorCode EstateDropCopy(Estate *estate);
