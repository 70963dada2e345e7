/* Distributed vectors of FP16, FP32 or FP64 on the CPU or a GPU: all that the inner iterations know of vectors. */
#pragma once

#include "vec/executor.h"

typedef struct {
  void       *array;
  PsPrecision precision;
} Vector;

typedef struct {
  MPI_Comm comm;
  int32_t  length; /* on this rank */
  Executor executor;
  PsList   allocations; /* of void *; they last until SpaceReset() */
} Space;

/* Collective. The back end is the kernel's; for auto it follows `like`, which may be NULL. */
PetscErrorCode SpaceCreate(Space *space, MPI_Comm comm, PetscInt length, MatPackSELLKernel kernel, Vec like);
PetscErrorCode SpaceReset(Space *space);
/* Follows PETSc's current stream. `moved` tells that `like` now asks for another back end than the space's. */
PetscErrorCode SpaceFollow(Space *space, MatPackSELLKernel kernel, Vec like, bool *moved);

/* Collective. */
PetscErrorCode SpaceAllocate(Space *space, PsPrecision precision, int count, Vector *vectors);
/* Collective. Copies host values into weights for combinations of this precision; NULL if they are all 1 to that precision. */
PetscErrorCode SpaceWeights(Space *space, PsPrecision precision, const double *values, const void **weights);

/* out = weights .* sum of factors[t] * terms[t]. Weights are optional. So is the norm, which makes the call collective. */
PetscErrorCode SpaceCombine(Space *space, Vector out, const void *weights, int count, const double *factors, const Vector *terms,
                            double *norm);
/* Collective. */
PetscErrorCode SpaceDots(Space *space, Vector x, int count, const Vector *others, double *results);

/* to = factor * weights .* from, between a Vec and a Vector; the weights are FP64. */
PetscErrorCode SpaceFromVec(Space *space, Vec from, double factor, const void *weights, Vector to, double *norm);
PetscErrorCode SpaceToVec(Space *space, Vector from, double factor, const void *weights, Vec to);
