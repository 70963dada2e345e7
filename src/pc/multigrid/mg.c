/* The copy of PCMG and the types built on it: V- and W-cycles through PETSc's own hierarchy. */
#include <petsc/private/pcmgimpl.h>
#include "pc/multigrid/coarse.h"
#include "pc/multigrid/smoother.h"

typedef struct {
  Space   *space, own;                    /* the finest level has the caller's */
  Shadow   A, interpolation, restriction; /* the transfers go to and from the level below */
  Smoother down, up;                      /* the second is zeroed if PETSc has one for both */
  Vector   work[3];
} Level;

enum { RESIDUAL, RHS, SOLUTION };

typedef struct {
  PCCopy   copy;
  PetscInt count;
  Level   *levels; /* from the coarsest */
  Coarse   coarse;
  bool     exact;
} Copy_MG;

static PC_MG_Levels *const *Hierarchy(const PCCopy *copy)
{
  return ((const PC_MG *)copy->pc->data)->levels;
}

static Mat OperatorOf(const PC_MG_Levels *level)
{
  return level->A ? level->A : level->smoothd->pc->mat;
}

static const char *Obstacle(const PCCopy *copy)
{
  const PC_MG *mg = copy->pc->data;

  if (!mg->levels || mg->nlevels < 2) return "it has one level";
  if (mg->am != PC_MG_MULTIPLICATIVE) return "only V- and W-cycles have a packed copy";
  for (PetscInt i = 0; i < mg->nlevels; i++) {
    const PC_MG_Levels *level = mg->levels[i];
    int                 order = MPI_UNEQUAL;

    (void)MPI_Comm_compare(copy->space->comm, PetscObjectComm((PetscObject)level->smoothd), &order);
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
  MatNullSpace         null   = OperatorOf(levels[mg->count - 1])->nullsp;

  if (!null) null = mg->copy.pc->mat->nullsp;
  return CoarseUpdate(&mg->coarse, levels[0]->smoothd, mg->copy.pc, null ? null->n + (null->has_cnst || null->remove) : 0);
}

/* Only the finest operator has 16 bits. Its row sums keep what it does to smooth vectors, and the other matrices have nothing like them. */
static PetscErrorCode ChooseValues(Copy_MG *mg, Mat finest, PsStripValues *of_finest, PsStripValues *of_others)
{
  Profile   profile = {.moderate = true};
  PetscBool is_aij;

  PetscFunctionBegin;
  PetscCall(MatIsAIJ(finest, &is_aij));
  if (is_aij && MatIsCongruent(finest)) PetscCall(ProfileOf(finest, &profile));
  mg->exact  = mg->coarse.amplifies;
  *of_finest = mg->exact ? PS_STRIP_DOUBLE : ProfileValues(&profile);
  *of_others = PetscMax(*of_finest, PS_STRIP_SINGLE);
  if (*of_finest == PS_STRIP_DOUBLE && mg->copy.packer->precision != PS_FP64) mg->copy.packer->unfit = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSpace(Copy_MG *mg, Level *level, Mat A)
{
  const Space *finest = mg->copy.space;

  PetscFunctionBegin;
  level->space = &level->own;
  PetscCall(SpaceCreate(level->space, finest->comm, A->rmap->n,
                        finest->executor.backend->on_device ? MAT_PACKSELL_KERNEL_CUDA : mg->copy.packer->settings.kernel, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSmoother(Copy_MG *mg, PetscInt i, KSP ksp, Smoother *smoother)
{
  Level *level = &mg->levels[i];

  return SmootherCreate(smoother, ksp, mg->copy.pc, level->space, mg->copy.packer,
                        ksp->pc->mat == OperatorOf(Hierarchy(&mg->copy)[i]) ? &level->A : NULL);
}

static PetscErrorCode CreateLevel(Copy_MG *mg, PetscInt i, PsStripValues of_operator, PsStripValues of_transfers)
{
  const PC_MG_Levels *source = Hierarchy(&mg->copy)[i];
  Level              *level  = &mg->levels[i];
  Packer             *packer = mg->copy.packer;
  Space              *below  = level[-1].space;
  const PetscInt      fine = OperatorOf(source)->rmap->N, coarse = OperatorOf(Hierarchy(&mg->copy)[i - 1])->rmap->N;

  PetscFunctionBegin;
  PetscCall(CreateSmoother(mg, i, source->smoothd, &level->down));
  if (source->smoothu && source->smoothu != source->smoothd) PetscCall(CreateSmoother(mg, i, source->smoothu, &level->up));
  level->A             = (Shadow){.packer = packer, .rows = level->space, .columns = level->space, .values = of_operator};
  level->interpolation = (Shadow){.packer = packer, .rows = level->space, .columns = below, .values = of_transfers};
  level->restriction   = (Shadow){.packer = packer, .rows = below, .columns = level->space, .values = of_transfers};
  PetscCall(ShadowCreate(&level->A, OperatorOf(source), false));
  PetscCall(ShadowCreate(&level->interpolation, source->interpolate, source->interpolate->rmap->N != fine));
  PetscCall(ShadowCreate(&level->restriction, source->restrct, source->restrct->rmap->N != coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An aggregate that is too small for its modes gives a coarse node a singular block. A smoother that inverts it amplifies any rounding. */
static bool HasBlockSmoother(const Copy_MG *mg)
{
  for (PetscInt i = 1; i < mg->count - 1; i++) {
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
  copy->obstacle = Obstacle(copy);
  bool stopped   = copy->obstacle != NULL;
  PetscCall(OnAnyRank(copy->space->comm, &stopped));
  if (stopped) PetscFunctionReturn(PETSC_SUCCESS);
  PC_MG_Levels *const *sources = Hierarchy(copy);
  const PetscInt       top     = ((const PC_MG *)copy->pc->data)->nlevels - 1;
  PetscCall(PetscCalloc1(top + 1, &mg->levels));
  mg->count = top + 1;
  PetscCall(UpdateCoarse(mg));
  PetscCall(ChooseValues(mg, OperatorOf(sources[top]), &of_finest, &of_others));
  if (of_finest == PS_STRIP_DOUBLE && copy->packer->precision != PS_FP64) PetscFunctionReturn(PETSC_SUCCESS);
  mg->levels[top].space = copy->space;
  for (PetscInt i = 0; i < top; i++) PetscCall(CreateSpace(mg, &mg->levels[i], OperatorOf(sources[i])));
  PetscCall(PackerLayOut(copy->packer, mg->levels[0].space, OperatorOf(sources[0])));
  PetscCall(CoarsePack(&mg->coarse, mg->levels[0].space, copy->packer));
  for (PetscInt i = 1; i <= top; i++) PetscCall(CreateLevel(mg, i, i == top ? of_finest : of_others, of_others));
  bool doubt = HasBlockSmoother(mg), unfit = copy->packer->unfit;
  PetscCall(OnAnyRank(copy->space->comm, &doubt));
  PetscCall(OnAnyRank(copy->space->comm, &unfit));
  if (doubt && !unfit) PetscCall(PCCopyVerify(copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PCCopy *copy, bool *fits)
{
  Copy_MG *mg   = (Copy_MG *)copy;
  bool     same = !Obstacle(copy) && ((const PC_MG *)copy->pc->data)->nlevels == mg->count;

  PetscFunctionBegin;
  PetscCall(OnAllRanks(copy->space->comm, &same));
  *fits &= same;
  if (!same) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UpdateCoarse(mg));
  *fits &= mg->exact || !mg->coarse.amplifies;
  for (PetscInt i = 1; i < mg->count; i++) {
    const PC_MG_Levels *source = Hierarchy(copy)[i];
    Level              *level  = &mg->levels[i];
    const bool          two    = source->smoothu && source->smoothu != source->smoothd;

    *fits &= two == (level->up.ksp != NULL) && (level->down.A != &level->A || source->smoothd->pc->mat == OperatorOf(source));
    PetscCall(SmootherCheck(&level->down, source->smoothd, fits));
    if (two && level->up.ksp) PetscCall(SmootherCheck(&level->up, source->smoothu, fits));
    PetscCall(ShadowCheck(&level->A, OperatorOf(source), fits));
    PetscCall(ShadowCheck(&level->interpolation, source->interpolate, fits));
    PetscCall(ShadowCheck(&level->restriction, source->restrct, fits));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void FollowStream(Copy_MG *mg)
{
  for (PetscInt i = 0; i < mg->count - 1; i++) mg->levels[i].own.executor.queue.stream = mg->copy.space->executor.queue.stream;
}

static PetscErrorCode Refresh(PCCopy *copy)
{
  Copy_MG *mg = (Copy_MG *)copy;

  PetscFunctionBegin;
  FollowStream(mg);
  PetscCall(CoarsePack(&mg->coarse, mg->levels[0].space, copy->packer));
  for (Level *level = mg->levels + 1; level < mg->levels + mg->count; level++) {
    PetscCall(SmootherRefresh(&level->down));
    PetscCall(SmootherRefresh(&level->up));
    PetscCall(ShadowRefresh(&level->A));
    PetscCall(ShadowRefresh(&level->interpolation));
    PetscCall(ShadowRefresh(&level->restriction));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

// NOLINTNEXTLINE(misc-no-recursion): once a level
static PetscErrorCode Cycle(Copy_MG *mg, PetscInt i, Vector b, Vector x, bool from_zero)
{
  Level *level = &mg->levels[i], *below = level - 1;

  PetscFunctionBegin;
  if (!i) {
    PetscCall(CoarseSolve(&mg->coarse, level->space, b, x));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SpaceNeed(level->space, x.precision, 1, &level->work[RESIDUAL]));
  PetscCall(SpaceNeed(below->space, x.precision, 2, &below->work[RHS]));
  PetscCall(SmootherApply(&level->down, b, x, from_zero));
  PetscCall(ShadowApply(&level->A, (Product){.x = x, .y = level->work[RESIDUAL], .b = b}));
  PetscCall(ShadowApply(&level->restriction, (Product){.x = level->work[RESIDUAL], .y = below->work[RHS]}));
  for (PetscInt visit = 0; visit < (i == 1 ? 1 : Hierarchy(&mg->copy)[i]->cycles); visit++)
    PetscCall(Cycle(mg, i - 1, below->work[RHS], below->work[SOLUTION], !visit));
  PetscCall(ShadowApply(&level->interpolation, (Product){.x = below->work[SOLUTION], .y = x, .add = x}));
  PetscCall(SmootherApply(level->up.ksp ? &level->up : &level->down, b, x, false));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PCCopy *copy, Vector in, Vector out)
{
  Copy_MG *mg = (Copy_MG *)copy;

  PetscFunctionBegin;
  FollowStream(mg);
  for (PetscInt cycle = 0; cycle < ((const PC_MG *)copy->pc->data)->cyclesperpcapply; cycle++)
    PetscCall(Cycle(mg, mg->count - 1, in, out, !cycle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Describe(const PCCopy *copy, PetscViewer viewer)
{
  const Copy_MG *mg = (const Copy_MG *)copy;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s:%s\n", copy->pc_type,
                                   mg->exact ? " with FP64 values, since the coarse matrix is nearly singular" : ""));
  for (PetscInt i = mg->count - 1; i > 0; i--) {
    const Level *level = &mg->levels[i];

    PetscCall(PetscViewerASCIIPrintf(viewer, "  level %" PetscInt_FMT ": operator %s\n", i, ShadowDescribe(&level->A).text));
    PetscCall(PetscViewerASCIIPushTab(viewer));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  interpolation %s\n", ShadowDescribe(&level->interpolation).text));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  restriction %s\n", ShadowDescribe(&level->restriction).text));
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
  for (; mg->count; mg->count--) {
    Level *level = &mg->levels[mg->count - 1];

    PetscCall(SmootherReset(&level->down));
    PetscCall(SmootherReset(&level->up));
    PetscCall(ShadowReset(&level->A));
    PetscCall(ShadowReset(&level->interpolation));
    PetscCall(ShadowReset(&level->restriction));
    PetscCall(SpaceReset(&level->own));
  }
  PetscCall(PetscFree(mg->levels));
  PetscCall(CoarseReset(&mg->coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PCCopyType PCCopyMG = {sizeof(Copy_MG), Create, Check, Refresh, Apply, Describe, Destroy};
