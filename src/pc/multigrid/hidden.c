#include "pc/multigrid/hidden.h"

static PetscErrorCode (*create_stock)(PC), (*apply_stock)(PC, Vec, Vec);
static PC *listener;

PC *PCMultigridListen(PC *heard)
{
  PC *previous = listener;

  listener = heard;
  return previous;
}

static PetscErrorCode PCApply_Overheard(PC pc, Vec in, Vec out)
{
  PetscFunctionBegin;
  if (listener && !*listener) PetscCall(PetscObjectReference((PetscObject)(*listener = pc)));
  PetscCall(apply_stock(pc, in, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The types that build on PCMG begin by setting it. */
static PetscErrorCode PCCreate_OverheardMG(PC pc)
{
  PetscFunctionBegin;
  PetscCall(create_stock(pc));
  apply_stock    = pc->ops->apply;
  pc->ops->apply = PCApply_Overheard;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCOverhearMultigrid(void)
{
  PetscFunctionBegin;
  PetscCall(PetscFunctionListFind(PCList, PCMG, &create_stock));
  PetscCall(PCRegister(PCMG, PCCreate_OverheardMG));
  PetscFunctionReturn(PETSC_SUCCESS);
}
