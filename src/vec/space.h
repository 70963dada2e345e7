/* Distributed vectors of FP16, FP32 or FP64 on the CPU or a GPU: all that the inner iterations know of vectors. */
#pragma once

#include "vec/executor.h"

typedef struct {
  void       *array;
  PsPrecision precision;
} Vector;

typedef struct {
  MPI_Comm comm;
  int32_t  rows, length; /* on this rank: of a Vec, and of a Vector */
  PsOrder *order;        /* NULL while the two are alike */
  int32_t  ghosts;       /* room after the end of each new vector */
  bool     wide;         /* a CPU sums FP32 vectors in FP64 */
  Vec      like;         /* the one last given, if any: not referenced, so it serves only while copies are built or refreshed */
  Executor executor;
  PsList   allocations; /* of void *; they last until SpaceReset() */
} Space;

/* Collective. The back end is the kernel's; for auto it follows `like`, which may be NULL. */
PetscErrorCode SpaceCreate(Space *space, MPI_Comm comm, PetscInt length, MatPackSELLKernel kernel, Vec like);
PetscErrorCode SpaceReset(Space *space);
/* Follows PETSc's current stream. `moved` tells that `like` now asks for another back end than the space's. */
PetscErrorCode SpaceFollow(Space *space, MatPackSELLKernel kernel, Vec like, bool *moved);

/* Two vectors for PETSc's side of a conversion. They are like the solver's own, whose block size need not be the square matrix's. */
PetscErrorCode SpaceCreateVecs(const Space *space, Mat A, Vec *first, Vec *second);

/* Gives a space on the CPU its order, before any vector is made. False if it has another. */
bool SpaceAdopt(Space *space, PsOrder *order);

/* Collective. */
PetscErrorCode SpaceAllocate(Space *space, PsPrecision precision, int count, Vector *vectors);
/* The same, unless the first is there already. */
static inline PetscErrorCode SpaceNeed(Space *space, PsPrecision precision, int count, Vector *vectors)
{
  return vectors[0].array ? PETSC_SUCCESS : SpaceAllocate(space, precision, count, vectors);
}
/* Frees the vectors made since there were so many allocations. */
PetscErrorCode SpaceRelease(Space *space, size_t allocations);
/* Collective. Copies host values into weights for combinations of this precision; NULL if they are all 1 to that precision. */
PetscErrorCode SpaceWeights(Space *space, PsPrecision precision, const double *values, const void **weights);

/* out = weights .* sum of factors[t] * terms[t]. Weights are optional. So is the norm, which makes the call collective. */
PetscErrorCode SpaceCombine(Space *space, Vector out, const void *weights, int count, const double *factors, const Vector *terms,
                            double *norm);
/* out += sum of factors[t] * terms[t]. `out` may have more precision than the terms. */
PetscErrorCode               SpaceAccumulate(Space *space, Vector out, int count, const double *factors, const Vector *terms);
static inline PetscErrorCode SpaceScale(Space *space, Vector out, double factor, Vector in)
{
  return SpaceCombine(space, out, NULL, 1, &factor, &in, NULL);
}
static inline PetscErrorCode SpaceZero(Space *space, Vector out)
{
  return SpaceCombine(space, out, NULL, 0, NULL, NULL, NULL);
}
/* Collective. */
PetscErrorCode SpaceDots(Space *space, Vector x, int count, const Vector *others, double *results);
PetscErrorCode SpaceNorm(Space *space, Vector x, double *norm);

/* On a device: a PsConjugateStep's two passes. The first is collective. */
PetscErrorCode SpaceMeasureStep(Space *space, const PsConjugateStep *step, double sums[PS_STEP_SUMS]);
PetscErrorCode SpaceTakeStep(Space *space, const PsConjugateStep *step, double alpha, double beta);

/* to = factor * weights .* from, between a Vec and a Vector; the weights are FP64. With an order, there are neither weights nor a norm. */
PetscErrorCode SpaceFromVec(Space *space, Vec from, double factor, const void *weights, Vector to, double *norm);
PetscErrorCode SpaceToVec(Space *space, Vector from, double factor, const void *weights, Vec to);
/* to += factor * from */
PetscErrorCode SpaceAddToVec(Space *space, Vector from, double factor, Vec to);
