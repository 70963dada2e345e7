/* -pc_type packamg: the PETSc type. */
#include "pc/amg/amg.h"
#include "pc/amg/modes.h"

const char *const PCPackAMGSmoothers[] = {"auto", "chebyshev", "PCPackAMGSmoother", "PC_PACKAMG_SMOOTHER_", NULL};

static const PCType PEER = PetscDefined(HAVE_HYPRE) ? PCHYPRE : PCGAMG;

/* Options for a redundant solver ask for one. */
static PetscErrorCode WantsRedundant(KSP ksp, bool *wants)
{
  char *all, key[256];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(key, sizeof(key), "-%sredundant_", ((PetscObject)ksp)->prefix));
  PetscCall(PetscOptionsGetAll(((PetscObject)ksp)->options, &all));
  *wants = strstr(all, key) != NULL;
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A block's solver does not exist before the set-up, which would read its options, and this default has to come before those. */
static PetscErrorCode SetBlockSolver(KSP ksp, PCType type)
{
  PetscInt count;
  KSP     *blocks;

  PetscFunctionBegin;
  PetscCall(KSPSetUp(ksp));
  PetscCall(PCBJacobiGetSubKSP(ksp->pc, &count, NULL, &blocks));
  for (PetscInt i = 0; i < count; i++) {
    PetscCall(PCSetType(blocks[i]->pc, type));
    PetscCall(PCFactorSetShiftType(blocks[i]->pc, MAT_SHIFT_NONZERO));
    PetscCall(KSPSetFromOptions(blocks[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What solves a rank's part of the last level. */
static PCType LocalSolver(const Hierarchy *h)
{
  if (h->bottom != AMG_FACTORS) return h->bottom == AMG_PEER ? PEER : PCLU;
  if (h->leaks) return PCJACOBI; /* sweeps over a random graph cost more than they gain */
  return h->symmetric && !h->is_unfit && h->count == 1 ? PCICC : PCILU;
}

static PetscErrorCode ChooseCoarseSolver(PC pc, KSP ksp, Mat A)
{
  const Hierarchy *h         = &((PC_PackAMG *)pc->data)->hierarchy;
  const bool       is_whole  = A->rmap->size == 1 || h->bottom == AMG_PEER || h->leaks;
  bool             redundant = false;
  PC               inner;

  PetscFunctionBegin;
  if (h->bottom == AMG_SOLVES) PetscCall(WantsRedundant(ksp, &redundant));
  redundant |= h->bottom == AMG_SOLVES && h->levels[h->count - 1].ranks > 1;
  PetscCall(KSPSetType(ksp, KSPPREONLY));
  PetscCall(KSPGetPC(ksp, &inner));
  PetscCall(PCSetType(inner, is_whole ? LocalSolver(h) : (redundant ? PCREDUNDANT : PCBJACOBI)));
  PetscCall(PCFactorSetShiftType(inner, MAT_SHIFT_NONZERO));
  PetscCall(KSPSetFromOptions(ksp));
  if (!is_whole && !redundant && HasType(inner, PCBJACOBI)) PetscCall(SetBlockSolver(ksp, LocalSolver(h)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpCoarse(PC pc)
{
  PC_PackAMG *amg = pc->data;
  Mat         A   = amg->hierarchy.levels[amg->hierarchy.count - 1].A;

  PetscFunctionBegin;
  if (amg->hierarchy.bottom == AMG_RELAXES) PetscFunctionReturn(PETSC_SUCCESS);
  if (!amg->coarse) {
    PetscCall(KSPCreate(PetscObjectComm((PetscObject)pc), &amg->coarse));
    PetscCall(PetscObjectSetOptions((PetscObject)amg->coarse, ((PetscObject)pc)->options));
    PetscCall(PetscObjectIncrementTabLevel((PetscObject)amg->coarse, (PetscObject)pc, 1));
    PetscCall(KSPSetOptionsPrefix(amg->coarse, ((PetscObject)pc)->prefix));
    PetscCall(KSPAppendOptionsPrefix(amg->coarse, "packamg_coarse_"));
    PetscCall(KSPSetOperators(amg->coarse, A, A));
    PetscCall(ChooseCoarseSolver(pc, amg->coarse, A));
  }
  PetscCall(KSPSetReusePreconditioner(amg->coarse, PETSC_FALSE));
  PetscCall(KSPSetOperators(amg->coarse, A, A));
  PetscCall(KSPSetUp(amg->coarse));
  PetscInt count = 0;
  KSP     *blocks;
  if (HasType(amg->coarse->pc, PCBJACOBI)) PetscCall(PCBJacobiGetSubKSP(amg->coarse->pc, &count, NULL, &blocks));
  for (PetscInt i = 0; i < count; i++) PetscCall(KSPSetReusePreconditioner(blocks[i], PETSC_FALSE)); /* an application has passed it on */
  PetscCall(KSPSetUpOnBlocks(amg->coarse));
  PetscCall(KSPSetReusePreconditioner(amg->coarse, PETSC_TRUE)); /* its matrix may be the user's */
  int reason = (int)amg->coarse->pc->failedreason;
  PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)pc), &reason, 1, MPI_INT, MPI_MAX));
  pc->failedreason = (PCFailedReason)reason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddPressureStage(PC pc)
{
  PC_PackAMG      *amg = pc->data;
  const Hierarchy *h   = &amg->hierarchy;

  PetscFunctionBegin;
  if (!h->is_unfit || h->symmetric || h->rung != AMG_RUNG_USUAL || pc->failedreason || !HasType(amg->coarse, KSPPREONLY))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  const PetscErrorCode error = PressureStageCreate(&amg->pressure, h->levels[0].A, amg->coarse->pc);
  PetscCall(PetscFPTrapPop());
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(PC pc, Mat A)
{
  PC_PackAMG *amg = pc->data;
  PsModes     modes;
  Settings    given;

  PetscFunctionBegin;
  PetscCall(MatPackSELLSettingsFor(pc->pmat, &given));
  const bool on_device = given.kernel == MAT_PACKSELL_KERNEL_CUDA || VecTypeIsCUDA(pc->pmat->defaultvectype);
  PetscCall(PackedPCReset(&amg->packed));
  PetscCall(KSPDestroy(&amg->coarse));
  amg->builds++;
  amg->first_rate = 0;
  amg->is_worn    = false;
  PetscCall(PetscArrayzero(amg->levels, AMG_MOST_LEVELS));
  PetscCall(ModesFor(pc, A, amg->rigid_rows == A->rmap->n ? &amg->rigid : NULL, &modes, &amg->lacks_modes));
  PetscCall(HierarchyBuild(&amg->hierarchy, A, modes, amg->rung, amg->smoother == PC_PACKAMG_SMOOTHER_AUTO && !on_device));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Update(PC pc, Mat A)
{
  PC_PackAMG *amg = pc->data;

  PetscFunctionBegin;
  PetscCall(WatchUpdate(&amg->watch, A));
  bool fits          = amg->hierarchy.count && amg->watch.pending != CHANGE_PATTERN && !amg->is_worn && amg->hierarchy.bad_row < 0;
  bool is_other      = amg->watch.pending == CHANGE_PATTERN;
  amg->watch.pending = CHANGE_NONE;
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)pc), &is_other));
  if (is_other) amg->rung = AMG_RUNG_USUAL;
  PetscCall(OnAllRanks(PetscObjectComm((PetscObject)pc), &fits));
  if (fits) PetscCall(HierarchyRefresh(&amg->hierarchy, A, &fits));
  if (!fits) PetscCall(Build(pc, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_PackAMG(PC pc)
{
  MPI_Comm    comm = PetscObjectComm((PetscObject)pc);
  PC_PackAMG *amg  = pc->data;
  Mat         A;

  PetscFunctionBegin;
  pc->failedreason = PC_NOERROR;
  amg->set_ups++;
  amg->nullity = PCNullity(pc);
  PetscCall(PCDestroy(&amg->transposed));
  PetscCall(PressureStageReset(&amg->pressure));
  PetscCheck(MatIsCongruent(pc->pmat), comm, PETSC_ERR_ARG_SIZ,
             "packamg needs a square matrix whose rows and columns are distributed alike");
  PetscCall(MatGetAIJ(pc->pmat, &A));
  PetscCheck(A, comm, PETSC_ERR_SUP, "packamg needs a matrix's entries, and type %s has none to read; give the solver an assembled Pmat",
             ((PetscObject)pc->pmat)->type_name);
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  const PetscErrorCode error = Update(pc, A);
  PetscCall(PetscFPTrapPop());
  PetscCall(MatDestroy(&A));
  if (error) PetscCall(HierarchyReset(&amg->hierarchy));
  PetscCall(error);
  if (amg->hierarchy.bad_row < 0) PetscCall(SetUpCoarse(pc));
  else pc->failedreason = PC_FACTOR_OTHER;
  PetscCall(AddPressureStage(pc));
  amg->has_failed = pc->failedreason != PC_NOERROR;
  PetscCheck(amg->hierarchy.bad_row < 0 || !pc->erroriffailure, comm, PETSC_ERR_ARG_WRONG, "packamg: row %" PetscInt_FMT " %s",
             amg->hierarchy.bad_row, amg->hierarchy.fault);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCPackAMGRebuild(PC pc)
{
  ((PC_PackAMG *)pc->data)->is_worn = true;
  return PCSetUp_PackAMG(pc);
}

PetscErrorCode PCPackAMGRestore(PC pc)
{
  PC_PackAMG *amg = pc->data;
  Hierarchy  *h   = &amg->hierarchy;

  PetscFunctionBegin;
  if (!h->is_shed) PetscFunctionReturn(PETSC_SUCCESS);
  /* A reused PC's matrix may have moved on. */
  Watch now = amg->watch;
  if (!h->is_mended) PetscCall(WatchUpdate(&now, h->levels[0].A));
  bool is_other = now.pending == CHANGE_PATTERN;
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)pc), &is_other));
  if (is_other) PetscCall(PCPackAMGRebuild(pc));
  for (int i = 0; i < h->count - 1; i++) PetscCall(HierarchyRestoreLevel(h, i, false));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_PackAMG(PC pc, Vec in, Vec out)
{
  PC_PackAMG *amg = pc->data;
  Settings    given, settings = DefaultSettings;
  bool        moved;

  PetscFunctionBegin;
  if (amg->has_failed) {
    PetscCall(VecSet(out, INFINITY)); /* PETSc's way to tell a solver */
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (amg->hierarchy.count == 1 && HasType(amg->coarse, KSPPREONLY)) { /* packing one level seldom pays; a pack method can tell when */
    PetscCall(amg->pressure.multigrid ? PressureStageApply(&amg->pressure, in, out) : PCApply(amg->coarse->pc, in, out));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SpaceFollow(&amg->packed.space, amg->packed.packer.settings.kernel, in, &moved));
  if (moved || amg->packed_set_ups != amg->set_ups) {
    PetscCall(PCPackAMGRestore(pc)); /* now, since that may drop the copy */
    PetscCall(MatPackSELLSettingsFor(pc->pmat, &given));
    settings.kernel = given.kernel;
    PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
    const PetscErrorCode error = PackedPCUpdate(&amg->packed, pc, &settings, in);
    PetscCall(PetscFPTrapPop());
    PetscCall(error);
    amg->packed_set_ups = amg->set_ups;
    if (!amg->packed.copy->is_inside) PetscCall(PetscObjectDereference((PetscObject)pc));
    amg->packed.copy->is_inside = true;
  }
  PetscCall(PackedPCApply(&amg->packed, in, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same cycle on the transposed levels is the transposed cycle. */
static PetscErrorCode PCApplyTranspose_PackAMG(PC pc, Vec in, Vec out)
{
  PC_PackAMG *amg = pc->data;

  PetscFunctionBegin;
  if (amg->pressure.multigrid) {
    PetscCall(PressureStageApplyTranspose(&amg->pressure, in, out));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!amg->transposed) PetscCall(PCPackAMGRestore(pc));
  if (!amg->transposed && !amg->has_failed) {
    PetscCall(PCCreate(PetscObjectComm((PetscObject)pc), &amg->transposed));
    PetscCall(PCSetType(amg->transposed, PCPACKAMG));
    PetscCall(PCSetOptionsPrefix(amg->transposed, ((PetscObject)pc)->prefix));
    PC_PackAMG *other           = amg->transposed->data;
    other->smoother             = amg->smoother;
    amg->transposed->ops->setup = SetUpCoarse;
    PetscCall(HierarchyTranspose(&amg->hierarchy, &other->hierarchy));
    PetscCall(MatSetNullSpace(other->hierarchy.levels[0].A, pc->mat->transnullsp));
    PetscCall(PCSetOperators(amg->transposed, other->hierarchy.levels[0].A, other->hierarchy.levels[0].A));
  }
  PetscCall(amg->has_failed ? PCApply_PackAMG(pc, in, out) : PCApply(amg->transposed, in, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetCoordinates_PackAMG(PC pc, PetscInt dimensions, PetscInt points, PetscReal *coordinates)
{
  PC_PackAMG *amg   = pc->data;
  PetscInt    block = dimensions;

  PetscFunctionBegin;
  if (pc->pmat) block = PetscAbsInt(pc->pmat->rmap->bs);
  PetscCheck(!pc->pmat || points * block == pc->pmat->rmap->n || points == pc->pmat->rmap->n, PETSC_COMM_SELF, PETSC_ERR_ARG_SIZ,
             "packamg got %" PetscInt_FMT " points for %" PetscInt_FMT " rows in blocks of %" PetscInt_FMT, points, pc->pmat->rmap->n,
             block);
  const PetscInt stride = pc->pmat && points == pc->pmat->rmap->n ? block : 1; /* each unknown may repeat its node's point */
  ps_release(amg->rigid.values);
  amg->rigid      = (PsModes){0};
  amg->rigid_rows = points / stride * block;
  amg->is_worn    = true;
  PetscCall(ModesOfCoordinates(PetscObjectComm((PetscObject)pc), dimensions, points / stride, coordinates, stride * dimensions, (int)block,
                               &amg->rigid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetFromOptions_PackAMG(PC pc, OptionItems PetscOptionsObject)
{
  PetscEnum smoother = (PetscEnum)((PC_PackAMG *)pc->data)->smoother;
  PetscBool set;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "packamg options");
  PetscCall(ReadChoice(PetscOptionsObject, "-pc_packamg_smoother", "Gauss-Seidel where it can run, or always Chebyshev",
                       "PCPackAMGSetSmoother", PCPackAMGSmoothers, &smoother, &set));
  PetscOptionsHeadEnd();
  if (set) PetscCall(PCPackAMGSetSmoother(pc, (PCPackAMGSmoother)smoother));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_PackAMG(PC pc, PetscViewer viewer)
{
  static const char *const BOTTOMS[] = {[AMG_SOLVES]  = "coarse solve",
                                        [AMG_RELAXES] = "not packed yet",
                                        [AMG_FACTORS] = "no levels below, since they cannot help",
                                        [AMG_PEER]    = "a peer's levels"};
  const PC_PackAMG        *amg       = pc->data;
  const Hierarchy         *h         = &amg->hierarchy;
  double                   rows = 0, nonzeros = 0;

  PetscFunctionBegin;
  if (!HasType(viewer, PETSCVIEWERASCII) || !h->count) PetscFunctionReturn(PETSC_SUCCESS);
  if (h->bad_row >= 0) PetscCall(PetscViewerASCIIPrintf(viewer, "  failed: row %" PetscInt_FMT " %s\n", h->bad_row, h->fault));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  level       rows    nonzeros  ranks       bytes  smoother\n"));
  for (int i = 0; i < h->count; i++) {
    const AMGLevel  *level  = &h->levels[i];
    const AMGPacked *packed = &amg->levels[i];

    rows += (double)level->all_rows;
    nonzeros += level->nonzeros;
    PetscCall(PetscViewerASCIIPrintf(viewer, "  %5d %10" PetscInt_FMT " %11ld %6d %11ld  %s%s%s%s%s\n", i, level->all_rows,
                                     (long)level->nonzeros, level->ranks, (long)packed->bytes,
                                     packed->smoother ? packed->smoother : BOTTOMS[i == h->count - 1 ? h->bottom : AMG_RELAXES],
                                     packed->smoother ? ", " : "", packed->smoother ? packed->values : "",
                                     packed->smoother && level->damped ? ", damped" : "", level->plain ? ", plain aggregates" : ""));
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, "  complexity: grid %.2f, operator %.2f; built %d times in %d set-ups\n",
                                   rows / fmax((double)h->levels[0].A->rmap->N, 1), nonzeros / fmax(h->levels[0].nonzeros, 1),
                                   (int)amg->builds, (int)amg->set_ups));
  if (amg->rung) PetscCall(PetscViewerASCIIPrintf(viewer, "  %s, since %s\n", PCPackAMGRung(pc), amg->why_climbed));
  if (amg->lacks_modes)
    PetscCall(PetscViewerASCIIPrintf(
        viewer,
        "  a constant for each component; for elasticity, rigid-body modes from MatSetNearNullSpace() or PCSetCoordinates() would help\n"));
  if (!amg->coarse) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "  the last level's solver is %s with %s\n", ((PetscObject)amg->coarse)->type_name,
                                   ((PetscObject)amg->coarse->pc)->type_name));
  if (!amg->pressure.multigrid) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(
      PetscViewerASCIIPrintf(viewer, "  before it, multigrid on component %" PetscInt_FMT " as the pressure\n", amg->pressure.component));
  PetscCall(PetscViewerASCIIPushTab(viewer));
  PetscUseTypeMethod(amg->pressure.multigrid, view, viewer);
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_PackAMG(PC pc)
{
  PC_PackAMG *amg = pc->data;

  PetscFunctionBegin;
  PetscCall(PCDestroy(&amg->transposed));
  PetscCall(PackedPCReset(&amg->packed));
  PetscCall(PressureStageReset(&amg->pressure));
  PetscCall(KSPDestroy(&amg->coarse));
  PetscCall(HierarchyReset(&amg->hierarchy));
  ps_release(amg->rigid.values);
  amg->rigid = (PsModes){0};
  amg->rung  = AMG_RUNG_USUAL;
  amg->builds++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_PackAMG(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_PackAMG(pc));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCSetCoordinates_C", NULL));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCPackAMGSetSmoother - Chooses the smoother of `PCPACKAMG`

  Logically Collective

  Input Parameters:
+ pc       - the preconditioner
- smoother - auto, for Gauss-Seidel on a CPU and Chebyshev on a GPU; or chebyshev

  Options Database Key:
. -pc_packamg_smoother <auto> - the same

  Level: advanced

.seealso: `PCPACKAMG`
@*/
PetscErrorCode PCPackAMGSetSmoother(PC pc, PCPackAMGSmoother smoother)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscCheck((unsigned)smoother <= PC_PACKAMG_SMOOTHER_CHEBYSHEV, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_packamg_smoother must be auto or chebyshev");
  if (!HasType(pc, PCPACKAMG)) PetscFunctionReturn(PETSC_SUCCESS);
  PC_PackAMG *amg = pc->data;
  if (amg->smoother == smoother) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PackedPCReset(&amg->packed));
  PetscCall(PCDestroy(&amg->transposed));
  amg->smoother = smoother;
  amg->is_worn  = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  PCPACKAMG - "packamg", algebraic multigrid by smoothed aggregation, with a thin prolongator and a packed cycle

  Options Database Keys:
+ -pc_packamg_smoother <auto,chebyshev> - see `PCPackAMGSetSmoother()`
- -packamg_coarse_                      - the prefix of the last level's solver

  Note:
  It works under any `KSP`, and fastest under `-packsell`. For elasticity, give it the block size, and `MatSetNearNullSpace()` or `PCSetCoordinates()`.

  Level: beginner

.seealso: `PCGAMG`, `PackSELLSetEnabled()`
M*/
static PetscErrorCode PCCreate_PackAMG(PC pc)
{
  PC_PackAMG *amg;

  PetscFunctionBegin;
  PetscCall(PetscNew(&amg));
  pc->data                = amg;
  pc->ops->setup          = PCSetUp_PackAMG;
  pc->ops->apply          = PCApply_PackAMG;
  pc->ops->applytranspose = PCApplyTranspose_PackAMG;
  pc->ops->postsolve      = PCPostSolve_PackAMG;
  pc->ops->setfromoptions = PCSetFromOptions_PackAMG;
  pc->ops->view           = PCView_PackAMG;
  pc->ops->reset          = PCReset_PackAMG;
  pc->ops->destroy        = PCDestroy_PackAMG;
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCSetCoordinates_C", PCSetCoordinates_PackAMG));
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool PCPackAMGHasLevels(PC pc)
{
  pc = PCThatRuns(pc);
  return HasType(pc, PCPACKAMG) && ((const PC_PackAMG *)pc->data)->hierarchy.count > 1;
}

PetscErrorCode PCRegisterPackAMG(void)
{
  PetscFunctionBegin;
  PetscCall(PCRegister(PCPACKAMG, PCCreate_PackAMG));
  PetscCall(PetscLogEventRegister("PackAMGAggregate", PC_CLASSID, &PC_AMGAggregate));
  PetscCall(PetscLogEventRegister("PackAMGProlong", PC_CLASSID, &PC_AMGProlongator));
  PetscCall(PetscLogEventRegister("PackAMGGalerkin", PC_CLASSID, &PC_AMGGalerkin));
  PetscFunctionReturn(PETSC_SUCCESS);
}
