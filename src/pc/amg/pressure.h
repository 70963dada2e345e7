/* For coupled flow, on which relaxation diverges: multigrid on the pressure alone, and then the factors of the whole
   (known as CPR). Each node's equations are combined so that its other unknowns drop out. */
#pragma once

#include "pc/packsellpc.h"

/* It starts out zeroed. */
typedef struct {
  PC       multigrid; /* NULL where there is no such stage */
  PC       factors;   /* this and the matrix are not referenced */
  Mat      A;
  PetscInt component;
  Vec      weights;           /* of each equation in its node's pressure equation */
  Vec      whole[2], part[2]; /* work, of all unknowns and of the pressures */
} PressureStage;

/* All are collective. The first leaves no stage unless a trial shows that it works. */
PetscErrorCode PressureStageCreate(PressureStage *stage, Mat A, PC factors);
PetscErrorCode PressureStageApply(const PressureStage *stage, Vec b, Vec x);
PetscErrorCode PressureStageApplyTranspose(const PressureStage *stage, Vec b, Vec x);
PetscErrorCode PressureStageReset(PressureStage *stage);
