/* Subclasses a stock method. With the switch off, every operation is passed on to the stock one. */
#include "ksp/switch/report.h"
#include "ksp/switch/setters.h"
#include "ksp/switch/subclass.h"
#include "ksp/switch/switch.h"
#include "ksp/packsellksp.h"

const char *const KSPPackPrecisions[] = {"auto", "single", "double", "KSPPackPrecision", "KSP_PACK_PRECISION_", NULL};

static void Wrap(Pack *pack, KSP ksp);

bool KSPCanPack(KSP ksp)
{
  return PackOf(ksp) && MethodPacks(PackOf(ksp)->method);
}

bool KSPIsPack(KSP ksp)
{
  return KSPCanPack(ksp) && PackOf(ksp)->is_on;
}

static PetscErrorCode SetUpStock(Pack *pack, KSP ksp)
{
  PetscFunctionBegin;
  if (pack->stock_is_set_up) PetscFunctionReturn(PETSC_SUCCESS);
  *ksp->ops                  = pack->stock;
  const PetscErrorCode error = pack->stock.setup ? pack->stock.setup(ksp) : PETSC_SUCCESS; /* it may choose other operations */
  Wrap(pack, ksp);
  PetscCall(error);
  pack->stock_is_set_up = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunStock(KSP ksp)
{
  Pack *pack = PackOf(ksp);

  PetscFunctionBegin;
  PetscCall(SetUpStock(pack, ksp));
  PetscCall(pack->stock.solve(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under the switch a shell is the user's own code. A pack type was chosen for the assembled system, wherever its matrices are. */
static PetscErrorCode BeginExact(const Pack *pack, KSP ksp, ExactSection *exact)
{
  ExactBegin(exact, pack->is_on && MethodPacks(pack->method) ? ksp->pc->mat : NULL);
  return pack->named ? ExactReachInside(exact, ksp->pc->mat, ksp->vec_sol) : PETSC_SUCCESS;
}

static int solves_under_way;

static PetscErrorCode KSPSolve_Pack(KSP ksp)
{
  Pack        *pack     = PackOf(ksp);
  const bool   is_inner = solves_under_way > 0, packs = pack->is_on && MethodPacks(pack->method);
  const double start = MPI_Wtime();
  ExactSection exact;

  PetscFunctionBegin;
  solves_under_way++;
  PetscErrorCode error = BeginExact(pack, ksp, &exact);
  if (!error) error = packs ? PackSolve(pack, ksp, is_inner, RunStock) : RunStock(ksp);
  ExactEnd(&exact);
  solves_under_way--;
  PetscCall(error);
  if (packs || (pack->is_on && !is_inner)) PetscCall(PackRecord(pack, ksp, pack->set_up_seconds + MPI_Wtime() - start));
  pack->set_up_seconds = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool StockHasRun(const Pack *pack)
{
  return pack->plan.mode <= MODE_PC && pack->stock_is_set_up;
}

static PetscErrorCode ReadSwitch(Pack *pack, KSP ksp)
{
  pack->is_on = pack->named;
  return pack->named ? PETSC_SUCCESS : KSPIsSwitchedOn(ksp, &pack->is_on);
}

/* PETSc would do this next. Here it is timed, and a multigrid's gets faster. */
static PetscErrorCode SetUpPC(Pack *pack, KSP ksp)
{
  const char *obstacle = "none of its parts is packed";

  PetscFunctionBegin;
  if (MethodPacks(pack->method)) PetscCall(PackFindObstacle(pack, ksp, &obstacle));
  PetscCall(PCSetErrorIfFailure(ksp->pc, ksp->errorifnotconverged));
  solves_under_way++;
  const PetscErrorCode error = !obstacle && PCIsMultigrid(ksp->pc) ? PackSetUpMultigrid(pack, ksp) : PCSetUp(ksp->pc);
  solves_under_way--;
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where a pack method may run, the stock one's work vectors wait until it does. The copies wait for the first solve, when scaling and
   sub-solvers are final. */
static PetscErrorCode KSPSetUp_Pack(KSP ksp)
{
  Pack        *pack   = PackOf(ksp);
  const double start  = MPI_Wtime();
  const bool   is_new = ksp->setupstage == KSP_SETUP_NEW;
  PC           pc;

  PetscFunctionBegin;
  if (is_new) PetscCall(ReadSwitch(pack, ksp));
  if (is_new || pack->follows_matrix) pack->stock_is_set_up = false;
  ksp->setupnewmatrix = (PetscBool)(pack->is_on || pack->follows_matrix);
  if (!pack->is_on || !pack->method->iterate) PetscCall(SetUpStock(pack, ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  const bool is_timed = MethodPacks(pack->method) || !solves_under_way;
  if (pack->is_on && is_timed && !KSPScalesSystem(ksp) && pc->pmat && pc->mat) PetscCall(SetUpPC(pack, ksp));
  pack->set_up_seconds += MPI_Wtime() - start;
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
  if (StockHasRun(pack)) {
    PetscCall(pack->stock.buildsolution(ksp, into, solution));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!into && pack->run && !pack->solution) PetscCall(VecDuplicate(ksp->vec_sol, &pack->solution));
  if (!into) into = pack->run ? pack->solution : ksp->vec_sol;
  PetscCall(pack->run ? RunBuildSolution(pack->run, into) : VecCopy(ksp->vec_sol, into));
  if (solution) *solution = into;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPBuildResidual_Pack(KSP ksp, Vec work, Vec into, Vec *residual)
{
  const Pack  *pack = PackOf(ksp);
  ExactSection exact;

  PetscFunctionBegin;
  PetscErrorCode error = BeginExact(pack, ksp, &exact);
  if (!error) error = (StockHasRun(pack) ? pack->stock.buildresidual : KSPBuildResidualDefault)(ksp, work, into, residual);
  ExactEnd(&exact);
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SmallSolver(Pack *pack, KSP *small)
{
  return SpectrumSolver(&pack->spectrum, pack->method == &PackCG, pack->create_for_spectrum, small);
}

static PetscErrorCode KSPComputeExtremeSingularValues_Pack(KSP ksp, PetscReal *largest, PetscReal *smallest)
{
  Pack *pack = PackOf(ksp);
  KSP   small;

  PetscFunctionBegin;
  *largest = *smallest = -1;
  if (pack->plan.mode >= MODE_FP64) {
    PetscCall(SmallSolver(pack, &small));
    PetscCall(KSPComputeExtremeSingularValues(small, largest, smallest));
  } else {
    PetscCall(SetUpStock(pack, ksp));
    if (pack->stock.computeextremesingularvalues) PetscCall(pack->stock.computeextremesingularvalues(ksp, largest, smallest));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPComputeEigenvalues_Pack(KSP ksp, PetscInt room, PetscReal *real, PetscReal *imaginary, PetscInt *count)
{
  Pack *pack = PackOf(ksp);
  KSP   small;

  PetscFunctionBegin;
  *count = 0;
  if (pack->plan.mode >= MODE_FP64) {
    PetscCall(SmallSolver(pack, &small));
    PetscCall(KSPComputeEigenvalues(small, room, real, imaginary, count));
  } else {
    PetscCall(SetUpStock(pack, ksp));
    if (pack->stock.computeeigenvalues) PetscCall(pack->stock.computeeigenvalues(ksp, room, real, imaginary, count));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPSetFromOptions_Pack(KSP ksp, OptionItems PetscOptionsObject)
{
  Pack     *pack      = PackOf(ksp);
  PetscEnum precision = (PetscEnum)pack->precision;
  PetscBool set;

  PetscFunctionBegin;
  if (pack->stock.setfromoptions) PetscCall(pack->stock.setfromoptions(ksp, PetscOptionsObject));
  PetscCall(ReadSwitch(pack, ksp));
  if (!KSPIsPack(ksp)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscOptionsHeadBegin(PetscOptionsObject, "Options of the packed method");
  PetscCall(ReadChoice(PetscOptionsObject, "-ksp_pack_precision", "Precision to start with", "KSPPackSetPrecision", KSPPackPrecisions,
                       &precision, &set));
  PetscOptionsHeadEnd();
  if (set) PetscCall(KSPPackSetPrecision(ksp, (KSPPackPrecision)precision));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPView_Pack(KSP ksp, PetscViewer viewer)
{
  const Pack *pack = PackOf(ksp);

  PetscFunctionBegin;
  if (pack->stock.view) PetscCall(pack->stock.view(ksp, viewer));
  /* A stock type that has packed nothing looks as it always did. */
  if (HasType(viewer, PETSCVIEWERASCII) &&
      (pack->named || (pack->is_on && (pack->plan.mode != MODE_STOCK || pack->set_up_packed || pack->note_count))))
    PetscCall(PackView(pack, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPReset_Pack(KSP ksp)
{
  Pack *pack = PackOf(ksp);

  PetscFunctionBegin;
  PetscCall(SystemBequeath(&pack->system));
  PetscCall(PackForget(pack));
  pack->stock_is_set_up = false;
  if (pack->stock.reset) PetscCall(pack->stock.reset(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Unwrap(KSP ksp)
{
  Pack *pack = PackOf(ksp);

  PetscFunctionBegin;
  PetscCall(PackForget(pack));
  PetscCall(SpectrumReset(&pack->spectrum));
  if (pack->method->iterate) PetscCall(PackForgetSetters(ksp));
  *ksp->ops = pack->stock;
  PetscCall(SetContext(ksp, "KSPPack", NULL));
  PetscCall(PetscFree(pack));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPDestroy_Pack(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(Unwrap(ksp));
  PetscTryTypeMethod(ksp, destroy);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Wrap(Pack *pack, KSP ksp)
{
  pack->stock              = *ksp->ops;
  ksp->ops->setup          = KSPSetUp_Pack;
  ksp->ops->solve          = KSPSolve_Pack;
  ksp->ops->buildresidual  = KSPBuildResidual_Pack;
  ksp->ops->setfromoptions = KSPSetFromOptions_Pack;
  ksp->ops->view           = KSPView_Pack;
  ksp->ops->reset          = KSPReset_Pack;
  ksp->ops->destroy        = KSPDestroy_Pack;
  if (!pack->method->iterate) return;
  ksp->ops->buildsolution = KSPBuildSolution_Pack;
  if (pack->method == &PackBCGS) return;
  ksp->ops->computeextremesingularvalues = KSPComputeExtremeSingularValues_Pack;
  ksp->ops->computeeigenvalues           = KSPComputeEigenvalues_Pack;
}

PetscErrorCode KSPSubclass(KSP ksp, const StockType *type, bool named)
{
  Pack *pack;

  PetscFunctionBegin;
  PetscCall(type->create(ksp));
  if (PackOf(ksp)) PetscCall(Unwrap(ksp)); /* a tool holds the plugin, and may have loaded it as well */
  PetscCall(PetscNew(&pack));
  pack->method              = type->method;
  pack->create_for_spectrum = type->for_spectrum->create;
  pack->follows_matrix      = ksp->setupnewmatrix;
  pack->named = pack->is_on = named;
  PetscCall(SetContext(ksp, "KSPPack", pack));
  if (type->method->iterate) PetscCall(PackOverhearSetters(ksp));
  Wrap(pack, ksp);
  PetscFunctionReturn(PETSC_SUCCESS);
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
  PetscCall(PackForget(pack));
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
  if (PackOf(ksp)) PetscCall(ReadSwitch(PackOf(ksp), ksp));
  PetscCheck(KSPIsPack(ksp), PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG,
             "The solver's type is not packcg, packgmres or packbcgs, nor under -packsell");
  *precision = PackOf(ksp)->precision;
  PetscFunctionReturn(PETSC_SUCCESS);
}
