/* What the preconditioners show to the solvers and to their registration. */
#pragma once

#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include "mat/packsellimpl.h"
#include "sparse/ainv.h"

PetscErrorCode PCCreate_SDAINV(PC pc);
PetscErrorCode PCCreate_PackSELL(PC pc);

/* The factors of a set-up sdainv, the scale that they belong to, and a number that each new set-up changes. */
void PCSDAINVGetFactors(PC pc, const PsAinv **ainv, const double **scale, int64_t *generation);

/* For the getters: the object must have the type. */
#define CheckType(object, type)                                                                                                            \
  PetscCheck(HasType(object, type), PetscObjectComm((PetscObject)(object)), PETSC_ERR_ARG_WRONG, "The solver's type is not %s", type)

/* Changes whenever PCSetUp() does its work again, and so not while the PC is reused. */
static inline Stamp PCSetUpStamp(PC pc)
{
  return (Stamp){((PetscObject)pc->pmat)->id, PCSetUpState(pc)};
}

/* The one that the KSP removes after each application of its PC. */
static inline MatNullSpace NullSpaceOf(KSP ksp)
{
  return ksp->pc_side == PC_LEFT ? ksp->pc->mat->nullsp : NULL;
}

static inline bool PCIsMultigrid(PC pc)
{
  return HasType(pc, PCMG) || HasType(pc, PCGAMG) || HasType(pc, PCHMG) || HasType(pc, PCML);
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
