/* Multigrid's coarse solve. A singular or nearly singular one blows up whatever rounding left along its null space. */
#pragma once

#include "pc/copy/copy.h"

/* It starts out zeroed. */
typedef struct {
  KSP      ksp;
  PC       owner;
  Vec      b, x;
  Watch    watch;
  PetscInt count;
  Vec     *null;      /* what is taken out of b and x */
  bool     amplifies; /* even so; the hierarchy then needs all the digits of FP64 */
  Shadow   inverse;
} Coarse;

PetscErrorCode CoarseSurvey(KSP ksp, Work *work);
/* Collective. `nullity` is the dimension of the finest operator's null space. Call it again whenever the hierarchy may have changed. */
PetscErrorCode CoarseUpdate(Coarse *coarse, KSP ksp, PC owner, PetscInt nullity);
/* On a device, a small direct solve becomes a product with the inverse, so that a cycle need not visit the host. */
PetscErrorCode CoarsePack(Coarse *coarse, Space *space, Packer *packer);
PetscErrorCode CoarseSolve(Coarse *coarse, Space *space, Vector b, Vector x);
PetscErrorCode CoarseReset(Coarse *coarse);
