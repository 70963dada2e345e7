/* The copies that a pack method runs on: an operator, a preconditioner and vectors. */
#pragma once

#include "ksp/pack/estate.h"
#include "pc/copy/standalone.h"
#include "pc/multigrid/lent.h"
#include "vec/nullspace.h"

/* It starts out zeroed. */
typedef struct {
  bool       built, rounded; /* the second: the operator has 32-bit values */
  KSP        ksp;
  Space      space;
  Vec        residual;
  Vector     correction, spare[2], precise[2]; /* see Run */
  PsList     vectors;                          /* of Vector: the method's, made as it asks for them */
  Packer     packer;
  Shadow    *A, own;
  PCCopy    *pc;
  LentLevel *lent; /* if set, `A` and `pc` are its, and the solve only estimates eigenvalues */
  NullSpace  null;
} System;

extern PetscLogEvent KSP_PackSetUp, KSP_PackMult;

/* All of these are collective. */

/* `fits` tells whether SystemRefresh() can bring the copies up to date with the KSP. Otherwise they must be built anew. */
PetscErrorCode SystemCheck(System *system, Vec like, bool *fits);
/* These three leave the system unbuilt if it is rounded and some part needs more precision. A device has FP64 vectors in any case. */
PetscErrorCode SystemBuild(System *system, KSP ksp, Vec like, const Plan *plan);
/* A rounded one for an estimator, which it lends to the smoother. */
PetscErrorCode SystemBuildLent(System *system, KSP ksp, Vec like, bool is_finest);
PetscErrorCode SystemRefresh(System *system);
/* Leaves the operator's copy with its matrix, for SystemBuild() in another solver. Only SystemReset() may follow. */
PetscErrorCode SystemBequeath(System *system);
PetscErrorCode SystemReset(System *system);

/* The method's vectors from the `first` on. What they hold is left from earlier solves. */
PetscErrorCode SystemVectors(System *system, int first, int count, Vector *vectors);
/* y = A x, and optionally x . y */
PetscErrorCode SystemMultiply(System *system, Vector x, Vector y, double *dot);
/* out = B in, without the null space if the preconditioner is on the left */
PetscErrorCode SystemPrecondition(System *system, Vector in, Vector out);
