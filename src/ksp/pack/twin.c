#include "ksp/pack/pack.h"
#include "ksp/packsellksp.h"
#include "pc/copy/solvertype.h"

const char *const KSPPackPrecisions[] = {"auto", "single", "double", "KSPPackPrecision", "KSP_PACK_PRECISION_", NULL};

static const char KEY[] = "KSPPack";

/* ksp->data is the twin's. NULL for other types. */
static Pack *PackOf(KSP ksp)
{
  return ContextOf(ksp, KEY);
}

bool KSPIsPack(KSP ksp)
{
  return PackOf(ksp) != NULL;
}

static PetscErrorCode KSPSolve_Pack(KSP ksp)
{
  return PackSolve(PackOf(ksp), ksp);
}

/* The twin's work vectors wait until it runs, and the copies until the first solve, when scaling and sub-solvers are final. */
static PetscErrorCode KSPSetUp_Pack(KSP ksp)
{
  Pack       *pack = PackOf(ksp);
  const char *obstacle;
  Settings    settings;
  PC          pc;

  PetscFunctionBegin;
  pack->stock_is_set_up = false;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PackFindObstacle(pack, ksp, &obstacle));
  if (obstacle || KSPScalesSystem(ksp)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatPackSELLSettingsFor(pc->mat, &settings));
  if (SettingsMeanDevice(&settings, pc->mat)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCSetErrorIfFailure(pc, ksp->errorifnotconverged));
  PetscCall(PCDeferFactors(pc));
  if (!PCIsMultigrid(pc) || !MatIsPackSELL(pc->pmat)) PetscFunctionReturn(PETSC_SUCCESS);
  /* The few products of its eigenvalue estimates would not pay for packing each level. */
  const bool           exact = MatPackSELLExactBegin(pc->pmat);
  const PetscErrorCode error = PCSetUp(pc);
  MatPackSELLExactEnd(exact);
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPPackPrepare(KSP ksp, Vec like)
{
  return KSPIsPack(ksp) ? PackPrepare(PackOf(ksp), ksp, like) : PETSC_SUCCESS;
}

static PetscErrorCode KSPBuildSolution_Pack(KSP ksp, Vec into, Vec *solution)
{
  Pack *pack = PackOf(ksp);

  PetscFunctionBegin;
  if (!pack->run) {
    /* A method that has ended has left x complete, whatever its own function would add. */
    PetscCall((pack->stock_is_running ? pack->stock.buildsolution : KSPBuildSolutionDefault)(ksp, into, solution));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!into && !pack->solution) PetscCall(VecDuplicate(ksp->vec_sol, &pack->solution));
  if (!into) into = pack->solution;
  PetscCall(RunBuildSolution(pack->run, into));
  if (solution) *solution = into;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPBuildResidual_Pack(KSP ksp, Vec work, Vec into, Vec *residual)
{
  Mat A = ksp->pc->mat;

  PetscFunctionBegin;
  const bool           exact = MatPackSELLExactBegin(A);
  const PetscErrorCode error = KSPBuildResidualDefault(ksp, work, into, residual);
  MatPackSELLExactEnd(exact);
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPSetFromOptions_Pack(KSP ksp, OptionItems PetscOptionsObject)
{
  Pack     *pack      = PackOf(ksp);
  PetscEnum precision = (PetscEnum)pack->precision;
  PetscBool set;

  PetscFunctionBegin;
  if (pack->stock.setfromoptions) PetscCall(pack->stock.setfromoptions(ksp, PetscOptionsObject));
  PetscOptionsHeadBegin(PetscOptionsObject, "Options of the packed method");
  PetscCall(ReadChoice(PetscOptionsObject, "-ksp_pack_precision", "Precision to start with", "KSPPackSetPrecision", KSPPackPrecisions,
                       &precision, &set));
  PetscOptionsHeadEnd();
  if (set) PetscCall(KSPPackSetPrecision(ksp, (KSPPackPrecision)precision));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPView_Pack(KSP ksp, PetscViewer viewer)
{
  const Pack   *pack   = PackOf(ksp);
  const System *system = &pack->system;

  PetscFunctionBegin;
  if (pack->stock.view) PetscCall(pack->stock.view(ksp, viewer));
  if (!HasType(viewer, PETSCVIEWERASCII)) PetscFunctionReturn(PETSC_SUCCESS);
  if (pack->why_stock) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  nothing packed: ran stock %s, since %s\n", pack->method->twin, pack->why_stock));
  } else if (system->built) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  FP%d vectors, kernel %s\n", 8 * (int)ps_precision_bytes(system->packer.precision),
                                     system->space.executor.backend->name));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  operator %s\n", ShadowDescribe(&system->A).text));
    if (!system->rounded) PetscCall(PetscViewerASCIIPrintf(viewer, "    it and the vectors are FP64, since %s\n", pack->why_exact));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  preconditioner\n"));
    PetscCall(PetscViewerASCIIPushTab(viewer));
    PetscCall(PCCopyView(system->pc, viewer));
    PetscCall(PetscViewerASCIIPopTab(viewer));
  } else {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  nothing packed yet: that waits for the first solve\n"));
  }
  for (int i = 0; i < pack->note_count; i++) PetscCall(PetscViewerASCIIPrintf(viewer, "  %s\n", pack->notes[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPReset_Pack(KSP ksp)
{
  Pack *pack = PackOf(ksp);

  PetscFunctionBegin;
  PetscCall(SystemReset(&pack->system));
  PetscCall(VecDestroy(&pack->solution));
  pack->stock_is_set_up = false;
  if (pack->stock.reset) PetscCall(pack->stock.reset(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPDestroy_Pack(KSP ksp)
{
  Pack *pack = PackOf(ksp);

  PetscFunctionBegin;
  PetscCall(KSPReset_Pack(ksp));
  if (pack->method->destroy) PetscCall(pack->method->destroy(ksp));
  PetscCall(pack->stock.destroy(ksp));
  PetscCall(SetContext(ksp, KEY, NULL));
  PetscCall(PetscFree(pack));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPPackCreate(KSP ksp, const PackMethod *method)
{
  Pack *pack;

  PetscFunctionBegin;
  PetscCall(PetscObjectChangeTypeName((PetscObject)ksp, NULL)); /* or a KSP that was the twin would seem to be it still */
  PetscCall(KSPSetType(ksp, method->twin));
  PetscCall(PetscObjectChangeTypeName((PetscObject)ksp, method->name));
  PetscCall(PetscNew(&pack));
  pack->method = method;
  pack->stock  = *ksp->ops;
  PetscCall(SetContext(ksp, KEY, pack));
  ksp->ops->setup          = KSPSetUp_Pack;
  ksp->ops->solve          = KSPSolve_Pack;
  ksp->ops->buildsolution  = KSPBuildSolution_Pack;
  ksp->ops->buildresidual  = KSPBuildResidual_Pack;
  ksp->ops->setfromoptions = KSPSetFromOptions_Pack;
  ksp->ops->view           = KSPView_Pack;
  ksp->ops->reset          = KSPReset_Pack;
  ksp->ops->destroy        = KSPDestroy_Pack;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void KSPPackSetObstacle(KSP ksp, int slot, const char *obstacle)
{
  Pack *pack = PackOf(ksp);

  pack->obstacles[slot] = obstacle;
  if (ksp->ops->solve != KSPSolve_Pack) pack->stock.solve = ksp->ops->solve;
  ksp->ops->solve = KSPSolve_Pack;
}

/*@
  KSPPackSetPrecision - Sets the precision that a pack method starts with; it raises it by itself if need be

  Logically Collective

  Input Parameters:
+ ksp - the solver
- precision - auto; single, for a rounded operator and FP32 vectors; or double, for the assembled operator and FP64 vectors

  Options Database Key:
. -ksp_pack_precision <auto> - the same

  Note:
  Any choice but auto also packs a matrix that would not pay for it.

  Level: intermediate

.seealso: `KSPPACKCG`, `KSPPACKGMRES`, `KSPPACKBCGS`, `KSPPackGetPrecision()`
@*/
PetscErrorCode KSPPackSetPrecision(KSP ksp, KSPPackPrecision precision)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ksp, KSP_CLASSID, 1);
  Pack *pack = PackOf(ksp);
  if (!pack || pack->precision == precision) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck((unsigned)precision <= KSP_PACK_PRECISION_DOUBLE, PetscObjectComm((PetscObject)ksp), PETSC_ERR_ARG_OUTOFRANGE,
             "-ksp_pack_precision must be auto, single or double");
  pack->precision = precision;
  PetscCall(SystemReset(&pack->system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  KSPPackGetPrecision - Gets the precision that was set

  Not Collective

  Input Parameter:
. ksp - the solver

  Output Parameter:
. precision - the setting

  Level: intermediate

.seealso: `KSPPackSetPrecision()`
@*/
PetscErrorCode KSPPackGetPrecision(KSP ksp, KSPPackPrecision *precision)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ksp, KSP_CLASSID, 1);
  PetscCheck(KSPIsPack(ksp), PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "The solver's type is not packcg, packgmres or packbcgs");
  *precision = PackOf(ksp)->precision;
  PetscFunctionReturn(PETSC_SUCCESS);
}
