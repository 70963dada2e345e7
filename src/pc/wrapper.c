/* -pc_type packsell: any preconditioner, set up on exact values and applied with packed products. */
#include "pc/overlay.h"

static const char OWN_SOLVE[] = "PackSELLOwnSolve_C";

typedef struct {
  PC       inner;
  Overlay *overlays;
} PC_PackSELL;

static PetscErrorCode GetInner(PC pc, PC *inner)
{
  PC_PackSELL *wrapper = pc->data;

  PetscFunctionBegin;
  if (!wrapper->inner) {
    PetscCall(PCCreate(PetscObjectComm((PetscObject)pc), &wrapper->inner));
    PetscCall(PetscObjectIncrementTabLevel((PetscObject)wrapper->inner, (PetscObject)pc, 1));
    PetscCall(PetscObjectSetOptions((PetscObject)wrapper->inner, ((PetscObject)pc)->options));
  }
  if (!wrapper->inner->setupcalled) {
    PetscCall(PCSetOptionsPrefix(wrapper->inner, ((PetscObject)pc)->prefix));
    PetscCall(PCAppendOptionsPrefix(wrapper->inner, "packsell_"));
  }
  if (pc->dm && pc->dm != wrapper->inner->dm) PetscCall(PCSetDM(wrapper->inner, pc->dm));
  *inner = wrapper->inner;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpInner(PC pc)
{
  PC_PackSELL *wrapper = pc->data;
  Settings     settings;
  PC           inner;

  PetscFunctionBegin;
  PetscCall(MatPackSELLSettingsFor(pc->pmat, &settings));
  PetscCall(GetInner(pc, &inner));
  PetscCall(PCSetOperators(inner, pc->mat, pc->pmat));
  PetscCall(PCSetErrorIfFailure(inner, pc->erroriffailure));
  if (pc->useAmat) PetscCall(PCSetUseAmat(inner, PETSC_TRUE));
  if (!((PetscObject)inner)->type_name) PetscCall(PCSetFromOptions(inner));
  PetscCall(PCSetUp(inner));
  PetscCall(PCSetUpOnBlocks(inner));
  pc->failedreason = inner->failedreason;
  PetscCall(OverlaysUpdate(&wrapper->overlays, inner, &settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_PackSELL(PC pc)
{
  MatPackSELLExactBegin(pc->mat);
  const PetscErrorCode error = SetUpInner(pc);
  MatPackSELLExactEnd(pc->mat);
  return error;
}

static PetscErrorCode Apply(PC pc, PetscErrorCode (*apply)(PC, Vec, Vec), Vec x, Vec y)
{
  PC_PackSELL *wrapper = pc->data;

  PetscFunctionBegin;
  PetscCall(PCSetReusePreconditioner(wrapper->inner, PETSC_TRUE)); /* it is set up again only through the wrapper */
  PetscCall(OverlaysSwitch(wrapper->overlays, true));
  const PetscErrorCode error = apply(wrapper->inner, x, y);
  PetscCall(OverlaysSwitch(wrapper->overlays, false));
  PetscCall(PCSetReusePreconditioner(wrapper->inner, PETSC_FALSE));
  PetscCall(error);
  pc->failedreason = wrapper->inner->failedreason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_PackSELL(PC pc, Vec x, Vec y)
{
  return Apply(pc, PCApply, x, y);
}

static PetscErrorCode PCApplyTranspose_PackSELL(PC pc, Vec x, Vec y)
{
  return Apply(pc, PCApplyTranspose, x, y);
}

/* Stands in for the KSP's own solve, once. */
static PetscErrorCode KSPSolve_Exact(KSP ksp)
{
  Mat A = ksp->pc->mat;

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction((PetscObject)ksp, OWN_SOLVE, &ksp->ops->solve));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, OWN_SOLVE, NULL));
  MatPackSELLExactBegin(A);
  const PetscErrorCode error = ksp->ops->solve(ksp);
  MatPackSELLExactEnd(A);
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The outer KSP solves the assembled system, even where the user's matrix is of type packsell.
   PCPostSolve() could not end that, since an error in the solve skips it. */
static PetscErrorCode PCPreSolve_PackSELL(PC pc, KSP ksp, Vec b, Vec x)
{
  PC_PackSELL *wrapper = pc->data;

  PetscFunctionBegin;
  (void)b, (void)x;
  PetscCheck(!HasType(wrapper->inner, PCEISENSTAT), PetscObjectComm((PetscObject)pc), PETSC_ERR_SUP,
             "eisenstat changes the outer system, so it cannot be wrapped; use -packsell_pc_type sor");
  if (ksp->ops->solve == KSPSolve_Exact) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, OWN_SOLVE, ksp->ops->solve));
  ksp->ops->solve = KSPSolve_Exact;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetFromOptions_PackSELL(PC pc, OptionItems PetscOptionsObject)
{
  PC inner;

  PetscFunctionBegin;
  (void)PetscOptionsObject;
  PetscCall(GetInner(pc, &inner));
  if (pc->pmat) PetscCall(PCSetOperators(inner, pc->mat, pc->pmat));
  PetscCall(PCSetFromOptions(inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetCoordinates_PackSELL(PC pc, PetscInt dimension, PetscInt count, PetscReal *coordinates)
{
  PC inner;

  PetscFunctionBegin;
  PetscCall(GetInner(pc, &inner));
  if (pc->pmat) PetscCall(PCSetOperators(inner, pc->mat, pc->pmat));
  PetscCall(PCSetCoordinates(inner, dimension, count, coordinates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewOverlays(Overlay *list, MPI_Comm comm, PetscViewer viewer)
{
  PetscFunctionBegin;
  for (Overlay *overlay = list; overlay; overlay = overlay->next) {
    MatPackSELLInfo info;
    int             order;

    /* Matrices on fewer ranks, such as those of blocks, differ from rank to rank. */
    PetscCallMPI(MPI_Comm_compare(comm, PetscObjectComm((PetscObject)overlay->mat), &order));
    if ((order != MPI_IDENT && order != MPI_CONGRUENT) || !overlay->op.packs) continue;
    PetscCall(OperatorGetInfo(&overlay->op, overlay->mat, &overlay->executor, &info));
    PetscCall(PetscViewerASCIIPrintf(
        viewer, "  packed %" PetscInt_FMT " x %" PetscInt_FMT ": %s, kernel %s, %.2f bytes/nonzero, %.0f products\n", overlay->mat->rmap->N,
        overlay->mat->cmap->N, info.format, MatPackSELLKernels[info.kernel], info.bytes / PetscMax(info.nonzeros, 1), info.products));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_PackSELL(PC pc, PetscViewer viewer)
{
  PC_PackSELL *wrapper = pc->data;

  PetscFunctionBegin;
  if (!HasType(viewer, PETSCVIEWERASCII) || !wrapper->inner) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ViewOverlays(wrapper->overlays, PetscObjectComm((PetscObject)pc), viewer));
  PetscCall(PetscViewerASCIIPushTab(viewer));
  PetscCall(PCView(wrapper->inner, viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_PackSELL(PC pc)
{
  PC_PackSELL *wrapper = pc->data;

  PetscFunctionBegin;
  PetscCall(OverlaysDestroy(&wrapper->overlays));
  if (wrapper->inner) PetscCall(PCReset(wrapper->inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_PackSELL(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_PackSELL(pc));
  PetscCall(PCDestroy(&((PC_PackSELL *)pc->data)->inner));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCSetCoordinates_C", NULL));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  PCPACKSELL - "packsell", which runs the products of another preconditioner packed, on every multigrid level and in the transfers

  Note:
  The inner preconditioner has the prefix `-packsell_`. The format comes from the matrix's `-mat_packsell_` options.

  Level: beginner

.seealso: `PCPackSELLGetPC()`, `PCGAMG`, `PCMG`
M*/
PetscErrorCode PCCreate_PackSELL(PC pc)
{
  PC_PackSELL *wrapper;

  PetscFunctionBegin;
  PetscCall(PetscNew(&wrapper));
  pc->data                = wrapper;
  pc->ops->setup          = PCSetUp_PackSELL;
  pc->ops->apply          = PCApply_PackSELL;
  pc->ops->applytranspose = PCApplyTranspose_PackSELL;
  pc->ops->presolve       = PCPreSolve_PackSELL;
  pc->ops->setfromoptions = PCSetFromOptions_PackSELL;
  pc->ops->view           = PCView_PackSELL;
  pc->ops->reset          = PCReset_PackSELL;
  pc->ops->destroy        = PCDestroy_PackSELL;
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCSetCoordinates_C", PCSetCoordinates_PackSELL));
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
