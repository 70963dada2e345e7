/* -pc_type packsell: any preconditioner, set up by PETSc on exact values and applied as its packed copy. */
#include "pc/copy/standalone.h"
#include "pc/wrapper/forward.h"

static const char KEY[] = "PCPackSELL", OWN_SOLVE[] = "PackSELLOwnSolve_C";

/* It is composed with the PC, whose `data` serves PCForward(). */
typedef struct {
  PC       inner;
  PackedPC packed;
  bool     in_solve, is_current; /* within one solve, the matrices are not read again */
} PC_PackSELL;

static PC_PackSELL *WrapperOf(PC pc)
{
  return ContextOf(pc, KEY);
}

static PetscErrorCode GetInner(PC pc, PC *result)
{
  PC_PackSELL *wrapper = WrapperOf(pc);

  PetscFunctionBegin;
  if (!wrapper->inner) {
    PetscCall(PCCreate(PetscObjectComm((PetscObject)pc), &wrapper->inner));
    PetscCall(PetscObjectIncrementTabLevel((PetscObject)wrapper->inner, (PetscObject)pc, 1));
    PetscCall(PetscObjectSetOptions((PetscObject)wrapper->inner, ((PetscObject)pc)->options));
  }
  PC inner = *result = wrapper->inner;
  if (!inner->setupcalled) {
    PetscCall(PCSetOptionsPrefix(inner, ((PetscObject)pc)->prefix));
    PetscCall(PCAppendOptionsPrefix(inner, "packsell_"));
    if (pc->pmat && pc->mat) PetscCall(PCSetOperators(inner, pc->mat, pc->pmat));
  }
  if (pc->dm && pc->dm != inner->dm) PetscCall(PCSetDM(inner, pc->dm));
  if (pc->useAmat) PetscCall(PCSetUseAmat(inner, PETSC_TRUE));
  void *context = NULL;
  PetscCall(PCGetApplicationContext(pc, &context));
  if (context) PetscCall(PCSetApplicationContext(inner, context));
  if (pc->modifysubmatrices) PetscCall(PCSetModifySubMatrices(inner, pc->modifysubmatrices, pc->modifysubmatricesP));
  PetscCall(PCSetErrorIfFailure(inner, pc->erroriffailure));
  PetscCall(PCSetReusePreconditioner(inner, pc->reusepreconditioner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_PackSELL(PC pc, Vec x, Vec y)
{
  PC_PackSELL *wrapper = WrapperOf(pc);
  Settings     settings;
  PC           inner;

  PetscFunctionBegin;
  if (!wrapper->is_current) {
    PetscCall(GetInner(pc, &inner));
    PetscCall(MatPackSELLSettingsFor(pc->pmat, &settings));
    PetscCall(PackedPCUpdate(&wrapper->packed, inner, &settings, x));
    wrapper->is_current = wrapper->in_solve;
  }
  VecKeepDotsOnDevice(y);
  PetscCall(PackedPCApply(&wrapper->packed, x, y));
  pc->failedreason = wrapper->inner->failedreason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The other ways to apply a PC have no packed copies. */
static PetscErrorCode ApplyInner(PC pc, PetscErrorCode (*apply)(PC, Vec, Vec), Vec x, Vec y)
{
  PC inner;

  PetscFunctionBegin;
  PetscCall(GetInner(pc, &inner));
  PetscCall(apply(inner, x, y));
  pc->failedreason = inner->failedreason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApplyTranspose_PackSELL(PC pc, Vec x, Vec y)
{
  return ApplyInner(pc, PCApplyTranspose, x, y);
}

static PetscErrorCode PCApplySymmetricLeft_PackSELL(PC pc, Vec x, Vec y)
{
  return ApplyInner(pc, PCApplySymmetricLeft, x, y);
}

static PetscErrorCode PCApplySymmetricRight_PackSELL(PC pc, Vec x, Vec y)
{
  return ApplyInner(pc, PCApplySymmetricRight, x, y);
}

static PetscErrorCode PCApplyBA_PackSELL(PC pc, PCSide side, Vec x, Vec y, Vec work)
{
  return PCApplyBAorAB(WrapperOf(pc)->inner, side, x, y, work);
}

static PetscErrorCode SetUpInner(PC pc, PC inner)
{
  PetscFunctionBegin;
  PetscCall(PCSetOperators(inner, pc->mat, pc->pmat));
  if (!((PetscObject)inner)->type_name) PetscCall(PCSetFromOptions(inner));
  PetscCheck(!HasType(inner, PCEISENSTAT), PetscObjectComm((PetscObject)pc), PETSC_ERR_SUP,
             "eisenstat changes the outer system, so it cannot be wrapped; use -packsell_pc_type sor");
  PetscCall(PCSetUp(inner));
  PetscCall(PCForward(pc, inner));
  pc->failedreason         = inner->failedreason;
  pc->ops->applytranspose  = inner->ops->applytranspose ? PCApplyTranspose_PackSELL : NULL;
  pc->ops->applyBA         = inner->ops->applyBA ? PCApplyBA_PackSELL : NULL;
  pc->ops->applyrichardson = NULL; /* PCMGSetType() puts its own here */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_PackSELL(PC pc)
{
  ExactSection exact;
  PC           inner;

  PetscFunctionBegin;
  WrapperOf(pc)->is_current = false;
  PetscCall(GetInner(pc, &inner));
  ExactBegin(&exact, pc->mat);
  const PetscErrorCode error = SetUpInner(pc, inner);
  ExactEnd(&exact);
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUpOnBlocks_PackSELL(PC pc)
{
  PC inner = WrapperOf(pc)->inner;

  PetscFunctionBegin;
  if (!inner || !inner->setupcalled) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCSetUpOnBlocks(inner));
  pc->failedreason = inner->failedreason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stands in for the KSP's own solve, once. */
static PetscErrorCode KSPSolve_Exact(KSP ksp)
{
  ExactSection exact;

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction((PetscObject)ksp, OWN_SOLVE, &ksp->ops->solve));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, OWN_SOLVE, NULL));
  ExactBegin(&exact, ksp->pc->mat);
  PetscErrorCode error = ExactReachInside(&exact, ksp->pc->mat, ksp->vec_sol);
  if (!error) error = ksp->ops->solve(ksp);
  ExactEnd(&exact);
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCPreSolve_PackSELL(PC pc, KSP ksp, Vec b, Vec x)
{
  PC_PackSELL *wrapper = WrapperOf(pc);
  PC           inner;

  PetscFunctionBegin;
  PetscCall(PCSetUp(pc)); /* a KSP that has solved before does not set a new PC up */
  PetscCall(GetInner(pc, &inner));
  wrapper->in_solve   = true;
  wrapper->is_current = false;
  if (inner->ops->presolve) PetscCall(inner->ops->presolve(inner, ksp, b, x));
  else PetscCall(PCCallUserPreSolve(inner, ksp));
  PetscCall(PCCallUserPreSolve(pc, ksp));
  /* The outer KSP solves the assembled system, even with a matrix of type packsell. PCPostSolve() could not end that, since an
     error in the solve skips it. */
  if (!MatMayRound(pc->mat) || ksp->ops->solve == KSPSolve_Exact) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, OWN_SOLVE, ksp->ops->solve));
  ksp->ops->solve = KSPSolve_Exact;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCPostSolve_PackSELL(PC pc, KSP ksp, Vec b, Vec x)
{
  PC_PackSELL *wrapper = WrapperOf(pc);

  PetscFunctionBegin;
  wrapper->in_solve = wrapper->is_current = false;
  if (wrapper->inner && wrapper->inner->ops->postsolve) PetscCall(wrapper->inner->ops->postsolve(wrapper->inner, ksp, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetFromOptions_PackSELL(PC pc, OptionItems PetscOptionsObject)
{
  PC inner;

  PetscFunctionBegin;
  (void)PetscOptionsObject;
  PetscCall(GetInner(pc, &inner));
  PetscCall(PCSetFromOptions(inner));
  PetscCall(PCForward(pc, inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_PackSELL(PC pc, PetscViewer viewer)
{
  const PC_PackSELL *wrapper = WrapperOf(pc);

  PetscFunctionBegin;
  if (!HasType(viewer, PETSCVIEWERASCII) || !wrapper->inner) PetscFunctionReturn(PETSC_SUCCESS);
  if (wrapper->packed.copy) PetscCall(PCCopyView(wrapper->packed.copy, viewer));
  PetscCall(PetscViewerASCIIPushTab(viewer));
  PetscCall(PCView(wrapper->inner, viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_PackSELL(PC pc)
{
  PC_PackSELL *wrapper = WrapperOf(pc);

  PetscFunctionBegin;
  wrapper->is_current = false;
  PetscCall(PackedPCReset(&wrapper->packed));
  if (wrapper->inner) PetscCall(PCReset(wrapper->inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_PackSELL(PC pc)
{
  PC_PackSELL *wrapper = WrapperOf(pc);

  PetscFunctionBegin;
  PetscCall(PackedPCReset(&wrapper->packed));
  PetscCall(PCForwardEnd(pc));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCPackSELLGetPC_C", NULL));
  PetscCall(PCDestroy(&wrapper->inner));
  PetscCall(SetContext(pc, KEY, NULL));
  PetscCall(PetscFree(wrapper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  PCPACKSELL - "packsell", which applies a packed copy of another preconditioner under any KSP

  Note:
  The inner preconditioner has the prefix `-packsell_`. Setters that are called on the wrapper reach it, or fail.

  Level: beginner

.seealso: `PCPackSELLGetPC()`, `KSPPACKCG`, `PCGAMG`, `PCMG`
M*/
PetscErrorCode PCCreate_PackSELL(PC pc)
{
  PC_PackSELL *wrapper;

  PetscFunctionBegin;
  PetscCall(PetscNew(&wrapper));
  PetscCall(SetContext(pc, KEY, wrapper));
  pc->ops->setup               = PCSetUp_PackSELL;
  pc->ops->setuponblocks       = PCSetUpOnBlocks_PackSELL;
  pc->ops->apply               = PCApply_PackSELL;
  pc->ops->applytranspose      = PCApplyTranspose_PackSELL;
  pc->ops->applysymmetricleft  = PCApplySymmetricLeft_PackSELL;
  pc->ops->applysymmetricright = PCApplySymmetricRight_PackSELL;
  pc->ops->presolve            = PCPreSolve_PackSELL;
  pc->ops->postsolve           = PCPostSolve_PackSELL;
  pc->ops->setfromoptions      = PCSetFromOptions_PackSELL;
  pc->ops->view                = PCView_PackSELL;
  pc->ops->reset               = PCReset_PackSELL;
  pc->ops->destroy             = PCDestroy_PackSELL;
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCPackSELLGetPC_C", GetInner));
  PetscCall(PCForwardBegin(pc, GetInner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCPackSELLGetPC - Gets the wrapped preconditioner, to configure it

  Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. inner - the wrapped one, which the caller does not own

  Level: intermediate

.seealso: `PCPACKSELL`
@*/
PetscErrorCode PCPackSELLGetPC(PC pc, PC *inner)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  CheckType(pc, PCPACKSELL);
  PetscCall(GetInner(pc, inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}
