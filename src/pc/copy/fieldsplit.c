/* The copy of PCFIELDSPLIT, where each split's solver is a fixed polynomial. Every composition is a list of turns, in which one split
   solves for its part of b - A x. One copy of the whole matrix serves for all the blocks between the splits. */
#include "kernels/host.h"
#include "pc/multigrid/smoother.h"
#include "vec/view.h"

enum { MOST_SPLITS = 8 };

typedef struct {
  int  count, splits[2 * MOST_SPLITS];
  bool couples; /* otherwise each turn solves for b */
  bool forgets; /* a split's second turn replaces its first, and does not add to it */
} Turns;

typedef struct {
  Space         space;
  Smoother      solver;
  int32_t      *places; /* in the whole vectors, of each place in the split's; -1 in a hole */
  PetscObjectId indices;
  Vector        work[2];
} Split;

typedef struct {
  PCCopy   copy;
  PetscInt count;
  Split    splits[MOST_SPLITS];
  Turns    turns;
  Shadow   coupling;
  Stamp    set_up;
  Vector   residual;
} Copy_FieldSplit;

/* `count` is 0 if there are too many. */
static PetscErrorCode GetSolvers(PC pc, PetscInt *count, KSP solvers[MOST_SPLITS])
{
  KSP *all;

  PetscFunctionBegin;
  PetscCall(PCFieldSplitGetSubKSP(pc, count, &all));
  if (*count > MOST_SPLITS) *count = 0;
  PetscCall(PetscArraycpy(solvers, all, *count));
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetCoupling(PC pc, Mat *A)
{
  PetscBool of_operator;

  PetscFunctionBegin;
  PetscCall(PCFieldSplitGetOffDiagUseAmat(pc, &of_operator));
  *A = of_operator ? pc->mat : pc->pmat;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewPC(void *pc, PetscViewer viewer)
{
  return ((PC)pc)->ops->view(pc, viewer);
}

/* There are none for a composition that is not known here. The Schur factorisation has no getter, but the view names it. */
static PetscErrorCode ReadTurns(PC pc, int splits, Turns *turns)
{
  PCCompositeType type;
  char           *view = NULL;

  PetscFunctionBegin;
  PetscCall(PCFieldSplitGetType(pc, &type));
  *turns = (Turns){.couples = type != PC_COMPOSITE_ADDITIVE};
  if (type == PC_COMPOSITE_SCHUR) PetscCall(ObjectReadView(pc, ViewPC, &view));
  if (view && !strstr(view, "upper A00")) {
    if (strstr(view, "factorization LOWER")) *turns = (Turns){2, {0, 1}, true, true};
    else if (strstr(view, "factorization UPPER")) *turns = (Turns){2, {1, 0}, true, true};
    else if (strstr(view, "factorization FULL")) *turns = (Turns){3, {0, 1, 0}, true, true};
  } else if (type == PC_COMPOSITE_ADDITIVE || type == PC_COMPOSITE_MULTIPLICATIVE || type == PC_COMPOSITE_SYMMETRIC_MULTIPLICATIVE) {
    for (int i = 0; i < splits; i++) turns->splits[turns->count++] = i;
    for (int i = splits - 2; type == PC_COMPOSITE_SYMMETRIC_MULTIPLICATIVE && i >= 0; i--) turns->splits[turns->count++] = i;
  }
  PetscCall(PetscFree(view));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LinkSplit(Copy_FieldSplit *fs, PetscInt i)
{
  const PetscLayout layout = fs->copy.pc->pmat->rmap;
  Split            *split  = &fs->splits[i];
  const PsOrder    *order  = split->space.order;
  const PetscInt   *rows;
  PetscInt          size;
  IS                is;

  PetscFunctionBegin;
  PetscCall(PCFieldSplitGetISByIndex(fs->copy.pc, i, &is));
  split->indices = ((PetscObject)is)->id;
  PetscCall(PetscMalloc1(order->length, &split->places));
  PetscCall(ISGetLocalSize(is, &size));
  PetscCall(ISGetIndices(is, &rows));
  for (int32_t place = 0; place < order->length; place++) {
    const int32_t  k   = order->row[place];
    const PetscInt row = k >= 0 && k < size ? rows[k] - layout->rstart : -1;

    split->places[place] = row >= 0 && row < layout->n ? fs->copy.space->order->place[row] : -1;
    if (k >= 0 && split->places[place] < 0) fs->copy.obstacle = "a split has rows of another rank";
  }
  PetscCall(ISRestoreIndices(is, &rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(PCCopy *copy)
{
  Copy_FieldSplit *fs     = (Copy_FieldSplit *)copy;
  Packer          *packer = copy->packer;
  KSP              solvers[MOST_SPLITS];
  PetscInt         count;
  Mat              A;

  PetscFunctionBegin;
  PetscCall(GetSolvers(copy->pc, &count, solvers));
  PetscCall(ReadTurns(copy->pc, (int)count, &fs->turns));
  if (packer->in_slices) copy->obstacle = "its splits are packed on the CPU only";
  if (!count || !fs->turns.count) copy->obstacle = "its composition has no packed form";
  for (PetscInt i = 0; i < count; i++) {
    if (KSPPolynomialObstacle(solvers[i])) copy->obstacle = "a split's solver is no fixed polynomial";
  }
  bool stopped = copy->obstacle != NULL;
  PetscCall(OnAnyRank(copy->space->comm, &stopped));
  if (stopped) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GetCoupling(copy->pc, &A));
  PetscCall(PackerLayOut(packer, copy->space, A));
  for (; fs->count < count; fs->count++) {
    Split *split = &fs->splits[fs->count];

    PetscCall(SpaceCreate(&split->space, copy->space->comm, solvers[fs->count]->pc->pmat->rmap->n, packer->settings.kernel, NULL));
    PetscCall(SmootherCreate(&split->solver, solvers[fs->count], copy->pc, &split->space, packer, NULL));
    PetscCall(LinkSplit(fs, fs->count));
  }
  fs->set_up   = PCSetUpStamp(copy->pc);
  fs->coupling = (Shadow){
      .packer = packer, .rows = copy->space, .columns = copy->space, .values = packer->keeps_values ? PS_STRIP_DOUBLE : PS_STRIP_SINGLE};
  if (fs->turns.couples) PetscCall(ShadowCreate(&fs->coupling, A, false));
  stopped = copy->obstacle || packer->unfit;
  PetscCall(OnAnyRank(copy->space->comm, &stopped));
  if (!stopped) PetscCall(PCCopyVerify(copy, HALF_AGREEMENT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's blocks between the splits date from the last set-up, unless they are those of a nest. */
static bool CouplingFollows(const Copy_FieldSplit *fs)
{
  const bool is_new = !fs->copy.pc->reusepreconditioner && !StampsEqual(fs->set_up, PCSetUpStamp(fs->copy.pc));

  return fs->turns.couples && (HasType(fs->coupling.mat, MATNEST) || is_new);
}

static PetscErrorCode Check(PCCopy *copy, bool *fits)
{
  Copy_FieldSplit *fs = (Copy_FieldSplit *)copy;
  KSP              solvers[MOST_SPLITS];
  PetscInt         count;
  Turns            turns;
  Mat              A;
  IS               is;

  PetscFunctionBegin;
  PetscCall(GetSolvers(copy->pc, &count, solvers));
  PetscCall(ReadTurns(copy->pc, (int)count, &turns));
  *fits &= count == fs->count && turns.count == fs->turns.count && turns.splits[0] == fs->turns.splits[0] &&
           turns.couples == fs->turns.couples && turns.forgets == fs->turns.forgets;
  for (PetscInt i = 0; count == fs->count && i < count; i++) {
    PetscCall(PCFieldSplitGetISByIndex(copy->pc, i, &is));
    *fits &= ((PetscObject)is)->id == fs->splits[i].indices;
    PetscCall(SmootherCheck(&fs->splits[i].solver, solvers[i], fits));
  }
  PetscCall(GetCoupling(copy->pc, &A));
  if (CouplingFollows(fs)) PetscCall(ShadowCheck(&fs->coupling, A, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refresh(PCCopy *copy)
{
  Copy_FieldSplit *fs = (Copy_FieldSplit *)copy;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < fs->count; i++) PetscCall(SmootherRefresh(&fs->splits[i].solver));
  if (fs->turns.couples) PetscCall(ShadowRefresh(&fs->coupling));
  fs->set_up = PCSetUpStamp(copy->pc);
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum { GATHER, ADD, CLEAR } Move;

PS_INLINE void MoveAs(PsPrecision precision, Move move, const Split *split, void *whole, void *part)
{
  for (int32_t i = 0; i < split->space.length; i++) {
    const int32_t place = split->places[i];

    if (move == GATHER) ps_set_element(precision, part, i, place < 0 ? 0 : ps_element(precision, whole, place));
    else if (place >= 0)
      ps_set_element(precision, whole, place, move == ADD ? ps_element(precision, whole, place) + ps_element(precision, part, i) : 0);
  }
}

PS_INLINE void MoveSplit(Move move, const Split *split, Vector whole, Vector part)
{
  if (whole.precision == PS_FP32) MoveAs(PS_FP32, move, split, whole.array, part.array);
  else MoveAs(PS_FP64, move, split, whole.array, part.array);
}

static PetscErrorCode Apply(PCCopy *copy, Vector b, Vector x)
{
  Copy_FieldSplit *fs = (Copy_FieldSplit *)copy;

  PetscFunctionBegin;
  PetscCall(SpaceZero(copy->space, x));
  if (fs->turns.couples) PetscCall(SpaceNeed(copy->space, x.precision, 1, &fs->residual));
  for (int turn = 0; turn < fs->turns.count; turn++) {
    Split     *split   = &fs->splits[fs->turns.splits[turn]];
    const bool coupled = turn && fs->turns.couples;

    PetscCall(SpaceNeed(&split->space, x.precision, 2, split->work));
    if (turn >= fs->count && fs->turns.forgets) MoveSplit(CLEAR, split, x, split->work[1]);
    if (coupled) PetscCall(ShadowApply(&fs->coupling, (Product){.x = x, .b = b, .y = fs->residual}));
    MoveSplit(GATHER, split, coupled ? fs->residual : b, split->work[0]);
    PetscCall(SmootherApply(&split->solver, split->work[0], split->work[1], true));
    MoveSplit(ADD, split, x, split->work[1]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Describe(const PCCopy *copy, PetscViewer viewer)
{
  const Copy_FieldSplit *fs = (const Copy_FieldSplit *)copy;

  PetscFunctionBegin;
  if (fs->turns.couples)
    PetscCall(PetscViewerASCIIPrintf(viewer, "fieldsplit, with the blocks between the splits %s:\n", ShadowDescribe(&fs->coupling).text));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "fieldsplit:\n"));
  for (PetscInt i = 0; i < fs->count; i++) PetscCall(SmootherView(&fs->splits[i].solver, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(PCCopy *copy)
{
  Copy_FieldSplit *fs = (Copy_FieldSplit *)copy;

  PetscFunctionBegin;
  for (Split *split = fs->splits; split < fs->splits + MOST_SPLITS; split++) {
    PetscCall(SmootherReset(&split->solver));
    PetscCall(SpaceReset(&split->space));
    PetscCall(PetscFree(split->places));
  }
  PetscCall(ShadowReset(&fs->coupling));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Survey(PC pc, Work *work)
{
  PCCompositeType type;
  KSP             solvers[MOST_SPLITS];
  PetscInt        count    = 0;
  Work            coupling = {0};
  Mat             A;

  PetscFunctionBegin;
  PetscCall(PCFieldSplitGetType(pc, &type));
  if (pc->setupcalled && type != PC_COMPOSITE_GKB) PetscCall(GetSolvers(pc, &count, solvers));
  if (!count) work->obstacle = "this fieldsplit has no packed form";
  for (PetscInt i = 0; i < count && !work->obstacle; i++) {
    if (KSPPolynomialObstacle(solvers[i]) || !solvers[i]->guess_zero) work->obstacle = "fieldsplit leaves packing to its splits' solvers";
    else PetscCall(SmootherSurvey(solvers[i], NULL, work));
  }
  if (work->obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  WorkAddVectors(work, pc->pmat, 12, 8);
  WorkAdd(work, &(Work){.first = work->stock}, 0); /* the comparison with PETSc's */
  if (type == PC_COMPOSITE_ADDITIVE) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GetCoupling(pc, &A));
  WorkAddProduct(&coupling, A, 1);
  coupling.stock /= (double)(count == 2 ? 4 : count); /* PETSc multiplies by a part */
  WorkAdd(work, &coupling, (double)count - 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PCCopyType PCCopyFieldSplit = {sizeof(Copy_FieldSplit), Survey, Create, Check, Refresh, Apply, Describe, Destroy};
