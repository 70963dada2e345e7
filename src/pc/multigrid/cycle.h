/* The multigrid cycles, over levels whose owner does the smoothing and the coarsest solve. */
#pragma once

#include "mat/copy/shadow.h"

typedef struct {
  Space *space, own;                 /* the finest level has the caller's */
  Shadow interpolation, restriction; /* from and to the level below */
  int    visits;                     /* to the level below, in one cycle */
  double stretch;                    /* of the correction from there, unless it is 0 */
  Vector residual, system[2];
} CycleLevel;

typedef struct {
  /* Smooths on the way down; on level 0 it solves. It leaves b - A x in `residual`, if that has an array. */
  PetscErrorCode (*descend)(void *owner, PetscInt level, Vector b, Vector x, bool from_zero, Vector residual);
  PetscErrorCode (*ascend)(void *owner, PetscInt level, Vector b, Vector x);
  void       *owner;
  PetscInt    count;
  CycleLevel *levels; /* from the coarsest */
} Cycle;

/* All are collective. The caller sets the first three fields. The new spaces are not laid out. */
PetscErrorCode CycleCreate(Cycle *cycle, PetscInt count, const PetscInt *rows, Space *finest, const Packer *packer);
/* The levels take up the finest one's stream. */
void           CycleFollowStream(Cycle *cycle);
PetscErrorCode CycleApply(Cycle *cycle, PCMGType type, Vector b, Vector x, bool from_zero);
PetscErrorCode CycleReset(Cycle *cycle);
