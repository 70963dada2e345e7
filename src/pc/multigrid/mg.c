/* The copy of PCMG and the types built on it: cycles through PETSc's own hierarchy. */
#include <petsc/private/pcmgimpl.h>
#include "pc/multigrid/coarse.h"
#include "pc/multigrid/cycle.h"
#include "pc/multigrid/smoother.h"

typedef struct {
  Shadow  *A, own;
  Smoother down, up; /* the second is zeroed if PETSc has one for both */
} Level;

typedef struct {
  PCCopy copy;
  Cycle  cycle;
  Level *levels; /* from the coarsest */
  Coarse coarse;
  bool   exact;
} Copy_MG;

static PC_MG_Levels *const *Hierarchy(const PCCopy *copy)
{
  return ((const PC_MG *)copy->pc->data)->levels;
}

static Mat OperatorOf(const PC_MG_Levels *level)
{
  return level->A ? level->A : level->smoothd->pc->mat;
}

static const char *Obstacle(PC pc)
{
  const PC_MG *mg = pc->data;

  if (!mg->levels || mg->nlevels < 2) return "multigrid has one level";
  for (PetscInt i = 0; i < mg->nlevels; i++) {
    const PC_MG_Levels *level = mg->levels[i];
    int                 order = MPI_UNEQUAL;

    (void)MPI_Comm_compare(PetscObjectComm((PetscObject)pc), PetscObjectComm((PetscObject)level->smoothd), &order);
    if (order != MPI_IDENT && order != MPI_CONGRUENT) return "a level lives on fewer ranks";
    if (level->cr || (i && level->residual && level->residual != PCMGResidualDefault))
      return "a level has a residual or a relaxation of its own";
    if (i && (!level->interpolate || !level->restrct)) return "a level has no transfer";
  }
  return NULL;
}

static PetscErrorCode UpdateCoarse(Copy_MG *mg)
{
  PC_MG_Levels *const *levels = Hierarchy(&mg->copy);

  return CoarseUpdate(&mg->coarse, levels[0]->smoothd, mg->copy.pc,
                      PetscMax(MatNullity(OperatorOf(levels[mg->cycle.count - 1])), MatNullity(mg->copy.pc->mat)));
}

/* Only the finest operator has 16 bits. Its row sums keep what it does to smooth vectors, and the other matrices have nothing like them. */
static PetscErrorCode ChooseValues(Copy_MG *mg, Mat finest, PsStripValues *of_finest, PsStripValues *of_others)
{
  Profile profile = {.moderate = true};

  PetscFunctionBegin;
  if (MatHasBlocks(finest) && MatIsCongruent(finest)) PetscCall(ProfileOf(finest, &profile));
  mg->exact = mg->coarse.amplifies;
  for (PetscInt i = 0; i < mg->cycle.count - 1 && !mg->exact && !mg->copy.packer->amplifies && !mg->copy.pc->dm; i++)
    PetscCall(MatHasLooseNode(Hierarchy(&mg->copy)[i]->smoothd->pc->pmat, profile.span, &mg->copy.packer->amplifies));
  *of_finest = mg->exact || mg->copy.packer->keeps_values ? PS_STRIP_DOUBLE : ProfileValues(&profile);
  *of_others = PetscMax(*of_finest, PS_STRIP_SINGLE);
  if (*of_finest == PS_STRIP_DOUBLE && mg->copy.packer->precision != PS_FP64) mg->copy.packer->unfit = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Descend(void *owner, PetscInt i, Vector b, Vector x, bool from_zero, Vector residual)
{
  Copy_MG *mg = owner;

  PetscFunctionBegin;
  PetscCall(i ? SmootherApply(&mg->levels[i].down, b, x, from_zero) : CoarseSolve(&mg->coarse, mg->cycle.levels[0].space, b, x));
  if (residual.array) PetscCall(ShadowApply(mg->levels[i].A, (Product){.x = x, .y = residual, .b = b}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Ascend(void *owner, PetscInt i, Vector b, Vector x)
{
  Level *level = &((Copy_MG *)owner)->levels[i];

  return SmootherApply(level->up.ksp ? &level->up : &level->down, b, x, false);
}

static PetscErrorCode CreateCycle(Copy_MG *mg, PetscInt count)
{
  PetscInt *rows;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(count, &mg->levels));
  PetscCall(PetscMalloc1(count, &rows));
  for (PetscInt i = 0; i < count; i++) rows[i] = OperatorOf(Hierarchy(&mg->copy)[i])->rmap->n;
  mg->cycle = (Cycle){.descend = Descend, .ascend = Ascend, .owner = mg};
  PetscCall(CycleCreate(&mg->cycle, count, rows, mg->copy.space, mg->copy.packer));
  PetscCall(PetscFree(rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSmoother(Copy_MG *mg, PetscInt i, KSP ksp, Smoother *smoother)
{
  Level *level = &mg->levels[i];

  return SmootherCreate(smoother, ksp, mg->copy.pc, mg->cycle.levels[i].space, mg->copy.packer,
                        ksp->pc->mat == OperatorOf(Hierarchy(&mg->copy)[i]) ? level->A : NULL);
}

static PetscErrorCode CreateLevel(Copy_MG *mg, PetscInt i, PsStripValues of_operator, PsStripValues of_transfers)
{
  const PC_MG_Levels *source = Hierarchy(&mg->copy)[i];
  Level              *level  = &mg->levels[i];
  Packer             *packer = mg->copy.packer;
  CycleLevel         *stage  = &mg->cycle.levels[i];
  Space              *below  = stage[-1].space;
  const PetscInt      fine = OperatorOf(source)->rmap->N, coarse = OperatorOf(Hierarchy(&mg->copy)[i - 1])->rmap->N;

  PetscFunctionBegin;
  level->A = &level->own;
  PetscCall(CreateSmoother(mg, i, source->smoothd, &level->down));
  if (level->down.lent && level->down.A->mat == OperatorOf(source)) level->A = level->down.A;
  if (source->smoothu && source->smoothu != source->smoothd) PetscCall(CreateSmoother(mg, i, source->smoothu, &level->up));
  level->own           = (Shadow){.packer = packer, .rows = stage->space, .columns = stage->space, .values = of_operator};
  stage->interpolation = (Shadow){.packer = packer, .rows = stage->space, .columns = below, .values = of_transfers};
  stage->restriction   = (Shadow){.packer = packer, .rows = below, .columns = stage->space, .values = of_transfers};
  if (level->A == &level->own) PetscCall(ShadowCreate(level->A, OperatorOf(source), false));
  PetscCall(ShadowCreate(&stage->interpolation, source->interpolate, source->interpolate->rmap->N != fine));
  PetscCall(ShadowCreate(&stage->restriction, source->restrct, source->restrct->rmap->N != coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An aggregate that is too small for its modes gives a coarse node a singular block. A smoother that inverts it amplifies any rounding. */
static bool HasBlockSmoother(const Copy_MG *mg)
{
  if (HasType(mg->copy.pc, PCMG) && mg->copy.pc->dm) return false; /* its levels are grids */
  for (PetscInt i = 1; i < mg->cycle.count - 1; i++) {
    PC pc = Hierarchy(&mg->copy)[i]->smoothd->pc;

    if (!HasType(pc, PCJACOBI) && PetscAbsInt(pc->pmat->rmap->bs) > 1) return true;
  }
  return false;
}

static PetscErrorCode Create(PCCopy *copy)
{
  Copy_MG      *mg        = (Copy_MG *)copy;
  PsStripValues of_finest = PS_STRIP_DOUBLE, of_others = PS_STRIP_DOUBLE;

  PetscFunctionBegin;
  copy->obstacle = Obstacle(copy->pc);
  bool stopped   = copy->obstacle != NULL;
  PetscCall(OnAnyRank(copy->space->comm, &stopped));
  if (stopped) PetscFunctionReturn(PETSC_SUCCESS);
  PC_MG_Levels *const *sources = Hierarchy(copy);
  const PetscInt       top     = ((const PC_MG *)copy->pc->data)->nlevels - 1;
  PetscCall(CreateCycle(mg, top + 1));
  PetscCall(UpdateCoarse(mg));
  PetscCall(ChooseValues(mg, OperatorOf(sources[top]), &of_finest, &of_others));
  if (of_finest == PS_STRIP_DOUBLE && copy->packer->precision != PS_FP64) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PackerLayOut(copy->packer, mg->cycle.levels[0].space, OperatorOf(sources[0])));
  PetscCall(CoarsePack(&mg->coarse, mg->cycle.levels[0].space, copy->packer));
  for (PetscInt i = 1; i <= top; i++) PetscCall(CreateLevel(mg, i, i == top ? of_finest : of_others, of_others));
  bool doubt = HasBlockSmoother(mg), unfit = copy->packer->unfit;
  PetscCall(OnAnyRank(copy->space->comm, &doubt));
  PetscCall(OnAnyRank(copy->space->comm, &unfit));
  if (doubt && !unfit) PetscCall(PCCopyVerify(copy, of_finest == PS_STRIP_HALF ? HALF_AGREEMENT : SINGLE_AGREEMENT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PCCopy *copy, bool *fits)
{
  Copy_MG *mg   = (Copy_MG *)copy;
  bool     same = !Obstacle(copy->pc) && ((const PC_MG *)copy->pc->data)->nlevels == mg->cycle.count;

  PetscFunctionBegin;
  PetscCall(OnAllRanks(copy->space->comm, &same));
  *fits &= same;
  if (!same) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UpdateCoarse(mg));
  *fits &= mg->exact || !mg->coarse.amplifies;
  for (PetscInt i = 1; i < mg->cycle.count; i++) {
    const PC_MG_Levels *source = Hierarchy(copy)[i];
    Level              *level  = &mg->levels[i];
    const bool          two    = source->smoothu && source->smoothu != source->smoothd;

    *fits &= two == (level->up.ksp != NULL) && (level->down.A != level->A || source->smoothd->pc->mat == OperatorOf(source));
    PetscCall(SmootherCheck(&level->down, source->smoothd, fits));
    if (two && level->up.ksp) PetscCall(SmootherCheck(&level->up, source->smoothu, fits));
    if (level->own.mat) PetscCall(ShadowCheck(level->A, OperatorOf(source), fits));
    PetscCall(ShadowCheck(&mg->cycle.levels[i].interpolation, source->interpolate, fits));
    PetscCall(ShadowCheck(&mg->cycle.levels[i].restriction, source->restrct, fits));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refresh(PCCopy *copy)
{
  Copy_MG *mg = (Copy_MG *)copy;

  PetscFunctionBegin;
  CycleFollowStream(&mg->cycle);
  PetscCall(CoarsePack(&mg->coarse, mg->cycle.levels[0].space, copy->packer));
  for (PetscInt i = 1; i < mg->cycle.count; i++) {
    PetscCall(SmootherRefresh(&mg->levels[i].down));
    PetscCall(SmootherRefresh(&mg->levels[i].up));
    if (mg->levels[i].own.mat) PetscCall(ShadowRefresh(mg->levels[i].A));
    PetscCall(ShadowRefresh(&mg->cycle.levels[i].interpolation));
    PetscCall(ShadowRefresh(&mg->cycle.levels[i].restriction));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt CyclesOf(const PC_MG *source)
{
  return source->am == PC_MG_MULTIPLICATIVE ? source->cyclesperpcapply : 1;
}

static PetscErrorCode Apply(PCCopy *copy, Vector in, Vector out)
{
  Copy_MG     *mg     = (Copy_MG *)copy;
  const PC_MG *source = copy->pc->data;

  PetscFunctionBegin;
  for (PetscInt i = 1; i < mg->cycle.count; i++) mg->cycle.levels[i].visits = (int)source->levels[i]->cycles;
  for (PetscInt cycle = 0; cycle < CyclesOf(source); cycle++) PetscCall(CycleApply(&mg->cycle, source->am, in, out, !cycle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SurveyLevel(const PC_MG_Levels *level, bool returns, Work *work)
{
  Mat  A  = OperatorOf(level);
  Work up = {0}, transfers = {0}, residual = {0};

  PetscFunctionBegin;
  WorkAddProduct(&residual, A, 1);
  if (LentLevelOf(level->smoothd->pc)) residual.first = residual.again = 0;
  WorkAdd(work, &residual, returns ? 0.5 : 0); /* from zero, the smoother spares the packed cycle a product */
  WorkAddProduct(&transfers, level->interpolate, 1);
  WorkAddProduct(&transfers, level->restrct, 1);
  transfers.again = 0; /* new values seldom reach them */
  WorkAdd(work, &transfers, 1);
  WorkAddVectors(work, A, 6, 0);
  PetscCall(SmootherSurvey(level->smoothd, A, work));
  PetscCall(SmootherSurvey(level->smoothu ? level->smoothu : level->smoothd, A, &up));
  if (!level->smoothu || level->smoothu == level->smoothd) up.first = up.again = 0;
  WorkAdd(work, &up, returns);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Survey(PC pc, Work *work)
{
  const PC_MG *mg     = pc->data;
  Work         coarse = {.obstacle = pc->setupcalled ? Obstacle(pc) : "a preconditioner is not set up"};
  double       visits = (double)CyclesOf(mg);

  PetscFunctionBegin;
  for (PetscInt i = mg->nlevels - 1; !coarse.obstacle && i > 0; i--) {
    Work level = {0};

    PetscCall(SurveyLevel(mg->levels[i], mg->am == PC_MG_MULTIPLICATIVE || mg->am == PC_MG_FULL, &level));
    WorkAdd(work, &level, visits);
    visits = visits * (i > 1 ? (double)mg->levels[i]->cycles : 1) + (mg->am == PC_MG_FULL);
  }
  if (!coarse.obstacle) PetscCall(CoarseSurvey(mg->levels[0]->smoothd, &coarse));
  if (!coarse.obstacle && pc->mat->nullsp && KSPPolynomialObstacle(mg->levels[0]->smoothd))
    coarse.obstacle = "the coarse solver iterates on a singular system";
  WorkAdd(work, &(Work){coarse.stock, coarse.stock, coarse.stock, coarse.stock, .obstacle = coarse.obstacle}, visits);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Describe(const PCCopy *copy, PetscViewer viewer)
{
  const Copy_MG *mg = (const Copy_MG *)copy;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s:%s\n", copy->pc_type,
                                   mg->exact ? " with FP64 values, since the coarse matrix is nearly singular" : ""));
  for (PetscInt i = mg->cycle.count - 1; i > 0; i--) {
    const Level *level = &mg->levels[i];

    PetscCall(PetscViewerASCIIPrintf(viewer, "  level %" PetscInt_FMT ": operator %s\n", i, ShadowDescribe(level->A).text));
    PetscCall(PetscViewerASCIIPushTab(viewer));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  interpolation %s\n", ShadowDescribe(&mg->cycle.levels[i].interpolation).text));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  restriction %s\n", ShadowDescribe(&mg->cycle.levels[i].restriction).text));
    PetscCall(SmootherView(&level->down, viewer));
    if (level->up.ksp) PetscCall(SmootherView(&level->up, viewer));
    PetscCall(PetscViewerASCIIPopTab(viewer));
  }
  PetscCall(
      PetscViewerASCIIPrintf(viewer, "  level 0: solved in FP64, %s\n", mg->coarse.inverse.mat ? "by its inverse" : "through conversion"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(PCCopy *copy)
{
  Copy_MG *mg = (Copy_MG *)copy;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < mg->cycle.count; i++) {
    PetscCall(SmootherReset(&mg->levels[i].down));
    PetscCall(SmootherReset(&mg->levels[i].up));
    PetscCall(ShadowReset(&mg->levels[i].own));
  }
  PetscCall(CycleReset(&mg->cycle));
  PetscCall(PetscFree(mg->levels));
  PetscCall(CoarseReset(&mg->coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PCCopyType PCCopyMG = {sizeof(Copy_MG), Survey, Create, Check, Refresh, Apply, Describe, Destroy};
