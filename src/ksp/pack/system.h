/* A linear system as the pack methods see it: copies of the operator, the preconditioner and the null space, on vectors of one precision. */
#pragma once

#include "pc/copy/copy.h"
#include "vec/nullspace.h"

/* It starts out zeroed. */
typedef struct {
  bool      built;
  bool      rounded; /* the operator is; otherwise it and the vectors are FP64 */
  Packer    packer;
  Space     space;
  Shadow    A;
  PCCopy   *pc;
  NullSpace null;
  Vec       residual;
  Vector    correction, spare[2], precise[2]; /* see Run */
  PsList    vectors;                          /* of Vector: the method's, made as it asks for them */
} System;

extern PetscLogEvent KSP_PackSetUp, KSP_PackMult, KSP_PackPCApply;

/* All of these are collective. */

/* `fits` tells whether SystemRefresh() can bring the system up to date with the KSP. Otherwise it must be built anew. */
PetscErrorCode SystemCheck(System *system, KSP ksp, Vec like, bool *fits);
/* Both leave the system unbuilt if it is rounded and some part needs more precision. A device has FP64 vectors in any case. */
PetscErrorCode SystemBuild(System *system, KSP ksp, Vec like, bool rounded, PsPrecision vectors);
PetscErrorCode SystemRefresh(System *system);
PetscErrorCode SystemReset(System *system);

/* The method's vectors from the `first` on. What they hold is left from earlier solves. */
PetscErrorCode SystemVectors(System *system, int first, int count, Vector *vectors);
/* y = A x, and optionally x . y */
PetscErrorCode SystemMultiply(System *system, Vector x, Vector y, double *dot);
/* out = B in, without the null space if the preconditioner is on the left */
PetscErrorCode SystemPrecondition(System *system, Vector in, Vector out);
