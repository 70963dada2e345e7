/* -packsell_amg: packamg runs in the place of BoomerAMG, GAMG or ML. The PC keeps its type and its data, so its setters and getters work. */
#include "pc/amg/amg.h"

static const char KEY[] = "PCPackSELLSubstitute", STOCK_COORDINATES[] = "PCPackSELLStockCoordinates_C";

typedef struct {
  struct _PCOps stock;
  PC            inner;
  bool          is_active, is_withdrawn;
  PetscInt      dimensions, points;
  PetscReal    *coordinates;
} Substitute;

static PetscBool        SETTINGS[] = {PETSC_FALSE, PETSC_TRUE};
static const PetscBool *from_code;

PC PCSubstituteOf(PC pc)
{
  const Substitute *s = ContextOf(pc, KEY);

  return s && s->is_active ? s->inner : NULL;
}

PetscErrorCode PCSubstitutesAreOn(PetscOptions options, const char *prefix, bool *on)
{
  PetscBool value = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetBool(options, NULL, "-packsell_amg", &value, NULL));
  if (from_code) value = *from_code;
  if (prefix && *prefix) PetscCall(PetscOptionsGetBool(options, prefix, "-packsell_amg", &value, NULL));
  *on = value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* hmg reads its inner PC's levels, and packamg's own peer must stay one. */
static PetscErrorCode IsWanted(PC pc, bool *wanted)
{
  const char *prefix = ((PetscObject)pc)->prefix, *kind = NULL;
  bool        has_entries;

  PetscFunctionBegin;
  PetscCall(PCSubstitutesAreOn(((PetscObject)pc)->options, prefix, wanted));
  if (!*wanted) PetscFunctionReturn(PETSC_SUCCESS);
  PetscTryMethod(pc, "PCHYPREGetType_C", (PC, const char **), (pc, &kind));
  PetscCall(MatHasEntries(pc->pmat, &has_entries));
  *wanted = has_entries && MatIsCongruent(pc->pmat) && (!kind || strcmp(kind, "boomeramg") == 0) &&
            !(prefix && (strstr(prefix, "hmg_inner_") || strstr(prefix, "packamg_coarse_")));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Substitute(PC pc, Vec in, Vec out)
{
  return PCApply(PCSubstituteOf(pc), in, out);
}

static PetscErrorCode PCApplyTranspose_Substitute(PC pc, Vec in, Vec out)
{
  return PCApplyTranspose(PCSubstituteOf(pc), in, out);
}

static PetscErrorCode PCPostSolve_Substitute(PC pc, KSP ksp, Vec b, Vec x)
{
  return PCPostSolve_PackAMG(PCSubstituteOf(pc), ksp, b, x);
}

static PetscErrorCode PCView_Substitute(PC pc, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!HasType(viewer, PETSCVIEWERASCII)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "  packamg runs in its place, under -packsell_amg\n"));
  PetscUseTypeMethod(PCSubstituteOf(pc), view, viewer);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Activate(PC pc, Substitute *s, bool active)
{
  struct _PCOps ours = {.apply          = PCApply_Substitute,
                        .applytranspose = PCApplyTranspose_Substitute,
                        .postsolve      = PCPostSolve_Substitute,
                        .view           = PCView_Substitute};

  if (active == s->is_active) return;
  s->is_active = active;
#define EXCHANGE(name) (active ? (s->stock.name = pc->ops->name, pc->ops->name = ours.name) : (pc->ops->name = s->stock.name))
  EXCHANGE(apply), EXCHANGE(applytranspose), EXCHANGE(applyrichardson), EXCHANGE(matapply), EXCHANGE(postsolve), EXCHANGE(view);
}

PetscErrorCode PCSubstituteWithdraw(PC pc)
{
  Substitute *s = ContextOf(pc, KEY);

  PetscFunctionBegin;
  Activate(pc, s, false);
  s->is_withdrawn = true;
  PetscCall(PCReset(s->inner));
  pc->setupcalled  = PETSC_FALSE;
  pc->failedreason = PC_NOERROR;
  PetscCall(s->stock.setup(pc));
  pc->setupcalled = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateInner(PC pc, Substitute *s)
{
  PetscFunctionBegin;
  PetscCall(PCCreate(PetscObjectComm((PetscObject)pc), &s->inner));
  PetscCall(PetscObjectSetOptions((PetscObject)s->inner, ((PetscObject)pc)->options));
  PetscCall(PCSetOptionsPrefix(s->inner, ((PetscObject)pc)->prefix));
  PetscCall(PCSetType(s->inner, PCPACKAMG));
  ((PC_PackAMG *)s->inner->data)->replaced = pc;
  if (PCIsMultigrid(pc)) PetscCall(PCMGSetLevels(pc, 1, NULL)); /* for the getters of its solvers */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Substitute(PC pc)
{
  Substitute *s      = ContextOf(pc, KEY);
  bool        wanted = s->is_active;

  PetscFunctionBegin;
  if (!pc->setupcalled && !s->is_withdrawn) PetscCall(IsWanted(pc, &wanted));
  if (wanted && !s->inner) PetscCall(CreateInner(pc, s));
  Activate(pc, s, wanted);
  if (!wanted) PetscCall(s->stock.setup(pc));
  if (!wanted) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCSetReusePreconditioner(s->inner, PETSC_FALSE));
  PetscCall(PCSetOperators(s->inner, pc->mat, pc->pmat));
  if (s->dimensions) PetscCall(PCSetCoordinates(s->inner, s->dimensions, s->points, s->coordinates));
  s->dimensions = 0;
  PetscCall(PCSetUp(s->inner));
  PetscCall(PCSetReusePreconditioner(s->inner, PETSC_TRUE)); /* it follows its matrix only when the outer PC does */
  const PC_PackAMG *amg = s->inner->data;
  if (amg->has_failed || amg->hierarchy.is_unfit) PetscCall(PCSubstituteWithdraw(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetCoordinates_Substitute(PC pc, PetscInt dimensions, PetscInt points, PetscReal *coordinates)
{
  Substitute *s = ContextOf(pc, KEY);
  bool        on;

  PetscFunctionBegin;
  PetscUseMethod(pc, STOCK_COORDINATES, (PC, PetscInt, PetscInt, PetscReal *), (pc, dimensions, points, coordinates));
  PetscCall(PCSubstitutesAreOn(((PetscObject)pc)->options, ((PetscObject)pc)->prefix, &on));
  if (!on) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree(s->coordinates));
  PetscCall(PetscMalloc1(dimensions * points + 1, &s->coordinates));
  PetscCall(PetscArraycpy(s->coordinates, coordinates, dimensions * points));
  s->dimensions = dimensions;
  s->points     = points;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_Substitute(PC pc)
{
  Substitute *s = ContextOf(pc, KEY);

  PetscFunctionBegin;
  Activate(pc, s, false);
  PetscCall(PCDestroy(&s->inner));
  if (s->stock.reset) PetscCall(s->stock.reset(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Unwrap(PC pc)
{
  Substitute    *s = ContextOf(pc, KEY);
  ShellOperation coordinates;

  PetscFunctionBegin;
  Activate(pc, s, false);
  pc->ops->setup   = s->stock.setup;
  pc->ops->reset   = s->stock.reset;
  pc->ops->destroy = s->stock.destroy;
  PetscCall(PetscObjectQueryFunction((PetscObject)pc, STOCK_COORDINATES, &coordinates));
  if (coordinates) PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCSetCoordinates_C", coordinates));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, STOCK_COORDINATES, NULL));
  PetscCall(PCDestroy(&s->inner));
  PetscCall(PetscFree(s->coordinates));
  PetscCall(PetscFree(s));
  PetscCall(SetContext(pc, KEY, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_Substitute(PC pc)
{
  PetscFunctionBegin;
  PetscCall(Unwrap(pc));
  PetscTryTypeMethod(pc, destroy);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode (*create_stock[3])(PC);

static PetscErrorCode Create(PC pc, int type)
{
  ShellOperation coordinates;
  Substitute    *s;

  PetscFunctionBegin;
  PetscCall(create_stock[type](pc));
  if (ContextOf(pc, KEY)) PetscCall(Unwrap(pc)); /* a tool holds the plugin, and may have loaded it as well */
  PetscCall(PetscNew(&s));
  PetscCall(SetContext(pc, KEY, s));
  s->stock         = *pc->ops;
  pc->ops->setup   = PCSetUp_Substitute;
  pc->ops->reset   = PCReset_Substitute;
  pc->ops->destroy = PCDestroy_Substitute;
  PetscCall(PetscObjectQueryFunction((PetscObject)pc, "PCSetCoordinates_C", &coordinates));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, STOCK_COORDINATES, coordinates));
  if (coordinates) PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCSetCoordinates_C", PCSetCoordinates_Substitute));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCCreate_SubstitutedHypre(PC pc)
{
  return Create(pc, 0);
}

static PetscErrorCode PCCreate_SubstitutedGAMG(PC pc)
{
  return Create(pc, 1);
}

static PetscErrorCode PCCreate_SubstitutedML(PC pc)
{
  return Create(pc, 2);
}

PetscErrorCode PCRegisterSubstitutes(void)
{
  static const PCType NAMES[]            = {PCHYPRE, PCGAMG, PCML};
  PetscErrorCode (*const creators[])(PC) = {PCCreate_SubstitutedHypre, PCCreate_SubstitutedGAMG, PCCreate_SubstitutedML};

  PetscFunctionBegin;
  from_code = NULL;
  PetscCall(PCInitializePackage());
  for (int i = 0; i < 3; i++) {
    PetscCall(PetscFunctionListFind(PCList, NAMES[i], &create_stock[i]));
    if (create_stock[i]) PetscCall(PCRegister(NAMES[i], creators[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PackSELLSetAMGEnabled - Does what `-packsell_amg` does, for the preconditioners that are set up afterwards

  Logically Collective

  Input Parameter:
. enabled - whether `PCPACKAMG` runs in the place of BoomerAMG, `PCGAMG` and `PCML`, and the solvers pack as under `-packsell`

  Options Database Keys:
+ -packsell_amg               - the same
- -PREFIX_packsell_amg <bool> - for one preconditioner

  Level: beginner

.seealso: `PackSELLSetEnabled()`, `PCPACKAMG`
@*/
PetscErrorCode PackSELLSetAMGEnabled(PetscBool enabled)
{
  from_code = &SETTINGS[enabled != PETSC_FALSE];
  return PETSC_SUCCESS;
}
