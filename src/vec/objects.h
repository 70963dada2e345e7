/* What every layer asks of PETSc's objects and communicators. */
#pragma once

#include <petsc/private/kspimpl.h>
#include "vec/compat.h"

static inline PetscBool HasType(const void *object, const char *type)
{
  const char *name = ((PetscObject)object)->type_name;

  return (PetscBool)(name && strcmp(name, type) == 0);
}

/* Collective: whether it holds on any rank, and on all. */
static inline PetscErrorCode OnAnyRank(MPI_Comm comm, bool *flag)
{
  int any = *flag;

  PetscFunctionBegin;
  PetscCall(ReduceInPlace(comm, &any, 1, MPI_INT, MPI_MAX));
  *flag = any;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode OnAllRanks(MPI_Comm comm, bool *flag)
{
  bool exception = !*flag;

  PetscFunctionBegin;
  PetscCall(OnAnyRank(comm, &exception));
  *flag = !exception;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The 2-norm, for a vector that may be the user's or a copy of it. VecNorm() would trust a cached value, or leave one, and on each rank by itself. */
static inline PetscErrorCode VecLength(Vec x, double *length)
{
  PetscFunctionBegin;
  PetscCall(VecDot(x, x, length));
  *length = sqrt(*length);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The state of a type whose object's `data` is taken; NULL if there is none. */
static inline void *ContextOf(void *object, const char *key)
{
  PetscContainer container = NULL;
  void          *context   = NULL;

  if (!PetscObjectQuery(object, key, (PetscObject *)&container) && container) (void)PetscContainerGetPointer(container, &context);
  return context;
}

static inline PetscErrorCode SetContext(void *object, const char *key, void *context)
{
  PetscContainer container = NULL;

  PetscFunctionBegin;
  if (context) PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &container));
  if (context) PetscCall(PetscContainerSetPointer(container, context));
  PetscCall(PetscObjectCompose(object, key, (PetscObject)container));
  PetscCall(PetscContainerDestroy(&container));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The one that the KSP removes after each application of its PC. */
static inline MatNullSpace NullSpaceOf(KSP ksp)
{
  return ksp->pc_side == PC_LEFT ? ksp->pc->mat->nullsp : NULL;
}
