#include "vec/nullspace.h"

#include <petsc/private/vecimpl.h>

PetscErrorCode NullSpaceCreate(NullSpace *null, MatNullSpace source, Space *space, PsPrecision precision, Vec like)
{
  PetscFunctionBegin;
  if (!source) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectReference((PetscObject)source));
  null->source = source;
  PetscCall(VecDuplicate(like, &null->work));
  if (source->remove) PetscFunctionReturn(PETSC_SUCCESS);
  null->count = (int)source->n + (source->has_cnst ? 1 : 0);
  PetscCall(PetscMalloc2(null->count, &null->basis, null->count, &null->factors));
  PetscCall(SpaceAllocate(space, precision, null->count, null->basis));
  PetscCall(VecSet(null->work, 1 / sqrt((double)like->map->N)));
  for (int i = 0; i < null->count; i++)
    PetscCall(SpaceFromVec(space, i < source->n ? source->vecs[i] : null->work, 1, NULL, null->basis[i], NULL));
  PetscCall(VecDestroy(&null->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NullSpaceRemove(const NullSpace *null, Space *space, Vector x)
{
  PetscFunctionBegin;
  if (null->work) {
    PetscCall(SpaceToVec(space, x, 1, NULL, null->work));
    PetscCall(MatNullSpaceRemove(null->source, null->work));
    PetscCall(SpaceFromVec(space, null->work, 1, NULL, x, NULL));
  } else if (null->count) {
    PetscCall(SpaceDots(space, x, null->count, null->basis, null->factors));
    for (int i = 0; i < null->count; i++) null->factors[i] = -null->factors[i];
    PetscCall(SpaceAccumulate(space, x, null->count, null->factors, null->basis));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NullSpaceReset(NullSpace *null)
{
  PetscFunctionBegin;
  PetscCall(MatNullSpaceDestroy(&null->source));
  PetscCall(VecDestroy(&null->work));
  PetscCall(PetscFree2(null->basis, null->factors));
  *null = (NullSpace){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
