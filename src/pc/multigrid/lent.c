#include "pc/multigrid/lent.h"

static const char KEY[] = "PCPackSELLLentLevel";

LentLevel *LentLevelOf(PC pc)
{
  return ContextOf(pc, KEY);
}

static PetscErrorCode Withdraw(LentLevel *level)
{
  level->withdrawn = true;
  return level->pc && LentLevelOf(level->pc->pc) == level ? SetContext(level->pc->pc, KEY, NULL) : PETSC_SUCCESS;
}

PetscErrorCode LentLevelRelease(LentLevel **held)
{
  LentLevel *level = *held;

  PetscFunctionBegin;
  *held = NULL;
  if (!level || --level->references) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Withdraw(level));
  PetscCall(PCCopyDestroy(&level->pc));
  PetscCall(ShadowReset(&level->A));
  PetscCall(SpaceReset(&level->space));
  PetscCall(PetscFree(level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LentLevelCreate(PC pc, bool is_finest, MatPackSELLKernel kernel, LentLevel **result)
{
  Profile    profile;
  LentLevel *level;

  PetscFunctionBegin;
  PetscCall(ProfileOf(pc->pmat, &profile));
  if (!profile.moderate) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(&level));
  *result                       = level;
  level->references             = 1;
  level->packer                 = (Packer){.precision = PS_FP32, .settings = DefaultSettings};
  level->packer.settings.kernel = kernel;
  PetscCall(SpaceCreate(&level->space, PetscObjectComm((PetscObject)pc), pc->pmat->rmap->n, kernel, NULL));
  PetscCall(PCCopyCreate(pc, &level->space, &level->packer, &level->pc));
  level->A = (Shadow){.packer  = &level->packer,
                      .rows    = &level->space,
                      .columns = &level->space,
                      .values  = is_finest ? ProfileValues(&profile) : PS_STRIP_SINGLE};
  PetscCall(ShadowCreate(&level->A, pc->mat, false));
  PetscCall(OnAnyRank(level->space.comm, &level->packer.unfit));
  PetscCall(level->packer.unfit ? LentLevelRelease(result) : SetContext(level->pc->pc, KEY, level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LentLevelCheck(LentLevel *level, PC pc, bool *fits)
{
  bool holds = !level->withdrawn && pc == level->pc->pc;

  PetscFunctionBegin;
  if (holds) {
    PetscCall(PCCopyCheck(level->pc, pc, &holds));
    PetscCall(ShadowCheck(&level->A, pc->mat, &holds));
    PetscCall(OnAllRanks(level->space.comm, &holds));
  }
  if (!holds) PetscCall(Withdraw(level));
  *fits &= holds;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LentLevelRefresh(LentLevel *level, Packer *packer)
{
  PetscFunctionBegin;
  level->withdrawn = true; /* in case of an error */
  PetscCall(PCCopyRefresh(level->pc));
  PetscCall(ShadowRefresh(&level->A));
  PetscCall(OnAnyRank(level->space.comm, &level->packer.unfit));
  level->withdrawn = false;
  if (level->packer.unfit) PetscCall(Withdraw(level));
  packer->unfit |= level->packer.unfit;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LentLevelBorrow(PC pc, const Packer *packer, Space *space, LentLevel **result)
{
  LentLevel *level = LentLevelOf(pc);
  Packer     trial = *packer;
  bool       fits = level && packer->precision == PS_FP32 && !packer->in_slices && packer->settings.kernel == level->packer.settings.kernel;

  PetscFunctionBegin;
  if (fits) PetscCall(LentLevelCheck(level, pc, &fits));
  if (fits) PetscCall(LentLevelRefresh(level, &trial));
  if (!fits || level->withdrawn) PetscFunctionReturn(PETSC_SUCCESS);
  fits = SpaceAdopt(space, level->space.order);
  PetscCall(OnAllRanks(space->comm, &fits));
  if (!fits) PetscFunctionReturn(PETSC_SUCCESS);
  space->ghosts = PetscMax(space->ghosts, level->space.ghosts);
  level->references++;
  *result = level;
  PetscFunctionReturn(PETSC_SUCCESS);
}
