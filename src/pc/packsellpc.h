/* What the preconditioners show to the solvers and to their registration. */
#pragma once

#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include "mat/type/packsellimpl.h"
#include "sparse/factor/ainv.h"

PetscErrorCode PCCreate_SDAINV(PC pc);
PetscErrorCode PCCreate_PackSELL(PC pc);
PetscErrorCode PCRegisterPackAMG(void);
PetscErrorCode PCRegisterSubstitutes(void);
/* Whether -packsell_amg holds, under a prefix that may be NULL. */
PetscErrorCode PCSubstitutesAreOn(PetscOptions options, const char *prefix, bool *on);
/* The packamg that runs in this PC's place, or NULL. */
PC PCSubstituteOf(PC pc);

static inline PC PCThatRuns(PC pc)
{
  PC substitute = PCSubstituteOf(pc);

  return substitute ? substitute : pc;
}

/* Whether it is a packamg with more than one. */
bool PCPackAMGHasLevels(PC pc);
/* Whether any has packed its cycle in this process, which it does under any solver. */
bool PCPackAMGHasPacked(void);
/* For a PC of any type: why it is a packamg that should climb to its next rung, at this rate in iterations a digit or after this ending. Else NULL. */
const char *PCPackAMGWhyPoor(PC pc, PetscInt iterations, double rate, bool minimises);
const char *PCPackAMGWhyBroken(PC pc, KSPConvergedReason reason);
/* Collective. */
PetscErrorCode PCPackAMGClimb(PC pc, const char *why);
/* In words; NULL for the first, and for other types. */
const char *PCPackAMGRung(PC pc);

/* The factors of a set-up sdainv, the scale that they belong to, and a number that each new set-up changes. */
void PCSDAINVGetFactors(PC pc, const PsAinv **ainv, const double **scale, int64_t *generation);

/* For the getters: the object must have the type. */
#define CheckType(object, type)                                                                                                            \
  PetscCheck(HasType(object, type), PetscObjectComm((PetscObject)(object)), PETSC_ERR_ARG_WRONG, "The solver's type is not %s", type)

/* Unique in the process, and new whenever the PC gets a type, even one that it had before. */
PetscErrorCode PCGetIdentity(PC pc, PetscObjectId *identity);

/* Changes whenever PCSetUp() does its work again, and so not while the PC is reused. */
static inline Stamp PCSetUpStamp(PC pc)
{
  return (Stamp){((PetscObject)pc->pmat)->id, PCSetUpState(pc)};
}

static inline bool PCIsMultigrid(PC pc)
{
  return HasType(pc, PCMG) || HasType(pc, PCHMG) || ((HasType(pc, PCGAMG) || HasType(pc, PCML)) && !PCSubstituteOf(pc));
}

static inline PetscInt MatNullity(Mat A)
{
  return A->nullsp ? A->nullsp->n + (A->nullsp->has_cnst || A->nullsp->remove) : 0;
}

static inline PetscInt PCNullity(PC pc)
{
  return PetscMax(MatNullity(pc->mat), MatNullity(pc->pmat));
}
