/* A MatNullSpace for the vectors of a Space. */
#pragma once

#include "vec/space.h"

/* It starts out zeroed. */
typedef struct {
  MatNullSpace source; /* NULL if there is nothing to remove */
  int          count;
  Vector      *basis;
  double      *factors;
  Vec          work; /* if the user removes it with a function */
} NullSpace;

/* Collective. `like` is a vector of the space. */
PetscErrorCode NullSpaceCreate(NullSpace *null, MatNullSpace source, Space *space, PsPrecision precision, Vec like);
PetscErrorCode NullSpaceRemove(const NullSpace *null, Space *space, Vector x);
PetscErrorCode NullSpaceReset(NullSpace *null);
