/* A linear system as the pack methods see it: an operator, a preconditioner and vectors, either PETSc's own or packed copies. */
#pragma once

#include "pc/copy/standalone.h"
#include "pc/multigrid/lent.h"
#include "vec/nullspace.h"

typedef enum {
  SYSTEM_PLAIN,  /* PETSc's operator, preconditioner and vectors */
  SYSTEM_MIXED,  /* the same, with a packed copy of the preconditioner */
  SYSTEM_EXACT,  /* all copies; the operator and the vectors are FP64 */
  SYSTEM_ROUNDED /* all copies; true residuals keep the answer right */
} SystemMode;

/* It starts out zeroed. */
typedef struct {
  bool       built;
  SystemMode mode;
  KSP        ksp;
  Space      space;
  Vec        residual;
  Vector     correction, spare[2], precise[2]; /* see Run */
  PsList     vectors;                          /* of Vector: the method's, made as it asks for them */

  /* With copies. */
  Packer     packer;
  Shadow    *A, own;
  PCCopy    *pc;
  LentLevel *lent; /* if set, `A` and `pc` are its, and the solve only estimates eigenvalues */
  NullSpace  null;

  /* With PETSc's vectors. On a device, Vectors are converted to and from the two. */
  PackedPC *mixed;
  PsList    owned; /* of Vec */
  Vec       in, out;
} System;

extern PetscLogEvent KSP_PackSetUp, KSP_PackMult, KSP_PackPCApply;

static inline bool SystemHasCopies(const System *system)
{
  return system->mode >= SYSTEM_EXACT;
}

/* All of these are collective. */

/* `fits` tells whether SystemRefresh() can bring the copies up to date with the KSP. Otherwise they must be built anew. */
PetscErrorCode SystemCheck(System *system, Vec like, bool *fits);
/* These three leave the system unbuilt if it is rounded and some part needs more precision. A device has FP64 vectors in any case.
   With `wide`, FP32 vectors are summed in FP64. */
PetscErrorCode SystemBuild(System *system, KSP ksp, Vec like, SystemMode mode, PsPrecision vectors, bool wide);
/* A rounded one for an estimator, which it lends to the smoother. */
PetscErrorCode SystemBuildLent(System *system, KSP ksp, Vec like, bool is_finest);
PetscErrorCode SystemRefresh(System *system);
/* Makes the system plain, or mixed if a copy is given. It keeps its vectors while they are like the given one. */
PetscErrorCode SystemBorrow(System *system, KSP ksp, Vec like, PackedPC *mixed);
PetscErrorCode SystemReset(System *system);

/* Makes the vectors, unless the first is there already. */
PetscErrorCode SystemNeed(System *system, int count, Vector *vectors);
/* The method's vectors from the `first` on. What they hold is left from earlier solves. */
PetscErrorCode SystemVectors(System *system, int first, int count, Vector *vectors);
/* y = A x, and optionally x . y */
PetscErrorCode SystemMultiply(System *system, Vector x, Vector y, double *dot);
/* out = B in, without the null space if the preconditioner is on the left */
PetscErrorCode SystemPrecondition(System *system, Vector in, Vector out);
