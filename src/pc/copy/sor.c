/* The copy of PCSOR. One sweep from zero is a triangular solve, and further ones are Richardson steps with it. */
#include "pc/copy/copy.h"

typedef struct {
  MatSORType direction;
  PetscReal  omega;
  PetscInt   global, local; /* sweeps: the second see the rank's own block alone */
  PetscInt   readings;      /* of the options, which alone can shift the diagonal */
} Choices;

typedef struct {
  PCCopy       copy;
  Choices      choices;
  Triangular   triangular;
  PsRelaxation relaxation;
  int32_t     *groups;
  Watch        watch;
  Mat          expanded;     /* from SBAIJ, which stores one triangle */
  Shadow       whole, block; /* for further sweeps */
  Space        alone;        /* the same vectors, on this rank only */
  Vector       work[4];
} Copy_SOR;

static bool IsTriangle(Mat A)
{
  return HasType(A, MATSEQSBAIJ) && A->assembled && PetscAbsInt(A->rmap->bs) == 1;
}

static Mat MatrixOf(const Copy_SOR *sor)
{
  return sor->expanded ? sor->expanded : sor->copy.pc->pmat;
}

static PetscErrorCode ReadChoices(PC pc, Choices *choices)
{
  PetscFunctionBegin;
  PetscCall(PCSORGetSymmetric(pc, &choices->direction));
  PetscCall(PCSORGetOmega(pc, &choices->omega));
  PetscCall(PCSORGetIterations(pc, &choices->global, &choices->local));
  choices->readings = pc->setfromoptionscalled;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With omega = 1, PETSc relaxes the rows of an inode together. Unless they are all blocks of one small size, they become groups. */
static PetscErrorCode FollowInodes(Copy_SOR *sor, Mat A)
{
  PetscInt count = 0, *sizes = NULL;

  PetscFunctionBegin;
  sor->relaxation.block = BlocksOfStored(A).size;
  if (sor->choices.omega == 1 && !sor->expanded && sor->relaxation.block == 1) PetscCall(MatInodeGetInodeSizes(A, &count, &sizes, NULL));
  if (!sizes || !count || count == A->rmap->n) PetscFunctionReturn(PETSC_SUCCESS);
  bool uniform = InodeSize(sizes, 0) <= PS_MAX_BLOCK;
  PetscCall(PetscCalloc1(count + 1, &sor->groups));
  for (PetscInt i = 0; i < count; i++) {
    uniform &= InodeSize(sizes, i) == InodeSize(sizes, 0);
    sor->groups[i + 1] = sor->groups[i] + (int32_t)InodeSize(sizes, i);
  }
  if (uniform) sor->relaxation.block = (int)InodeSize(sizes, 0);
  sor->relaxation.groups = sor->groups;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Factor(Copy_SOR *sor, Mat block)
{
  Profile profile;

  PetscFunctionBegin;
  sor->watch.pending = CHANGE_NONE;
  PetscCall(ProfileOf(block, &profile));
  PetscCall(TriangularFromMatrix(&sor->triangular, block, &sor->relaxation, PackerSweepValues(sor->copy.packer, &profile),
                                 sor->copy.packer->precision));
  PetscCall(PCCopyAdoptSweeps(&sor->copy, &sor->triangular));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrepareFurtherSweeps(Copy_SOR *sor, const Blocks *blocks)
{
  PCCopy             *copy   = &sor->copy;
  const PsStripValues values = copy->packer->precision == PS_FP64 ? PS_STRIP_DOUBLE : PS_STRIP_SINGLE;

  PetscFunctionBegin;
  if (sor->choices.global > 1) {
    sor->whole = (Shadow){.packer = copy->packer, .rows = copy->space, .columns = copy->space, .values = values};
    PetscCall(ShadowCreate(&sor->whole, MatrixOf(sor), false));
  }
  if (sor->choices.local > 1) {
    PetscCall(SpaceCreate(&sor->alone, PETSC_COMM_SELF, copy->space->rows, copy->packer->settings.kernel, NULL));
    (void)SpaceAdopt(&sor->alone, copy->space->order);
    sor->block = (Shadow){.packer = copy->packer, .rows = &sor->alone, .columns = &sor->alone, .values = values};
    PetscCall(ShadowCreate(&sor->block, blocks->mat[0], false));
  }
  if (sor->whole.mat || sor->block.mat) PetscCall(SpaceAllocate(copy->space, copy->packer->precision, 4, sor->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(PCCopy *copy)
{
  Copy_SOR *sor = (Copy_SOR *)copy;
  Blocks    blocks;

  PetscFunctionBegin;
  if (!copy->packer->in_slices && IsTriangle(copy->pc->pmat)) PetscCall(MatGetAIJ(copy->pc->pmat, &sor->expanded));
  if (copy->packer->in_slices) copy->obstacle = NEEDS_STRIPS;
  else if (!MatHasBlocks(MatrixOf(sor)) || !MatIsCongruent(MatrixOf(sor)))
    copy->obstacle = "its matrix is of another type, or has large blocks";
  if (copy->obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ReadChoices(copy->pc, &sor->choices));
  PetscCall(BlocksOf(MatrixOf(sor), &blocks));
  const int direction = (int)sor->choices.direction;
  sor->relaxation     = (PsRelaxation){.forward  = direction & (SOR_FORWARD_SWEEP | SOR_LOCAL_FORWARD_SWEEP),
                                       .backward = direction & (SOR_BACKWARD_SWEEP | SOR_LOCAL_BACKWARD_SWEEP),
                                       .omega    = sor->choices.omega};
  PetscCall(FollowInodes(sor, blocks.mat[0]));
  PetscCall(WatchUpdate(&sor->watch, sor->expanded ? copy->pc->pmat : blocks.mat[0]));
  PetscCall(Factor(sor, blocks.mat[0]));
  bool stopped = copy->obstacle || copy->packer->unfit;
  PetscCall(OnAnyRank(copy->space->comm, &stopped));
  if (!stopped) PetscCall(PrepareFurtherSweeps(sor, &blocks));
  if (!stopped) stopped = copy->packer->unfit;
  PetscCall(OnAnyRank(copy->space->comm, &stopped));
  if (!stopped) PetscCall(PCCopyVerify(copy, HALF_AGREEMENT)); /* the shift of the diagonal has no getter */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's SOR reads the matrix as it is now, reused or not. */
static PetscErrorCode Check(PCCopy *copy, bool *fits)
{
  Copy_SOR *sor = (Copy_SOR *)copy;
  Choices   now;
  Blocks    blocks;

  PetscFunctionBegin;
  const bool readable = sor->expanded ? IsTriangle(copy->pc->pmat) : MatHasBlocks(copy->pc->pmat);
  PetscCall(ReadChoices(copy->pc, &now));
  *fits &= readable && now.direction == sor->choices.direction && now.omega == sor->choices.omega && now.global == sor->choices.global &&
           now.local == sor->choices.local && now.readings == sor->choices.readings;
  if (!readable) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(BlocksOf(MatrixOf(sor), &blocks));
  PetscCall(WatchUpdate(&sor->watch, sor->expanded ? copy->pc->pmat : blocks.mat[0])); /* any change of SBAIJ counts as one of pattern */
  *fits &= sor->watch.pending != CHANGE_PATTERN;
  if (sor->whole.mat) PetscCall(ShadowCheck(&sor->whole, MatrixOf(sor), fits));
  if (sor->block.mat) PetscCall(ShadowCheck(&sor->block, blocks.mat[0], fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refresh(PCCopy *copy)
{
  Copy_SOR *sor = (Copy_SOR *)copy;
  Blocks    blocks;

  PetscFunctionBegin;
  PetscCall(BlocksOf(MatrixOf(sor), &blocks));
  if (sor->watch.pending) PetscCall(Factor(sor, blocks.mat[0]));
  if (sor->whole.mat) PetscCall(ShadowRefresh(&sor->whole));
  if (sor->block.mat) PetscCall(ShadowRefresh(&sor->block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SweepLocally(Copy_SOR *sor, Vector b, Vector x)
{
  Space *space = sor->copy.space;

  PetscFunctionBegin;
  PetscCall(TriangularSolve(&sor->triangular, space, b, x));
  for (PetscInt sweep = 1; sweep < sor->choices.local; sweep++) {
    PetscCall(ShadowApply(&sor->block, (Product){.x = x, .b = b, .y = sor->work[0]}));
    PetscCall(TriangularSolve(&sor->triangular, space, sor->work[0], sor->work[1]));
    PetscCall(SpaceAccumulate(space, x, 1, (double[]){1}, &sor->work[1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PCCopy *copy, Vector b, Vector x)
{
  Copy_SOR *sor = (Copy_SOR *)copy;

  PetscFunctionBegin;
  PetscCall(SweepLocally(sor, b, x));
  for (PetscInt sweep = 1; sweep < sor->choices.global; sweep++) {
    PetscCall(ShadowApply(&sor->whole, (Product){.x = x, .b = b, .y = sor->work[2]}));
    PetscCall(SweepLocally(sor, sor->work[2], sor->work[3]));
    PetscCall(SpaceAccumulate(copy->space, x, 1, (double[]){1}, &sor->work[3]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Describe(const PCCopy *copy, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "sor: %s\n", TriangularDescribe(&((const Copy_SOR *)copy)->triangular).text);
}

static PetscErrorCode Destroy(PCCopy *copy)
{
  Copy_SOR *sor = (Copy_SOR *)copy;

  PetscFunctionBegin;
  PetscCall(TriangularReset(&sor->triangular));
  PetscCall(ShadowReset(&sor->whole));
  PetscCall(ShadowReset(&sor->block));
  PetscCall(SpaceReset(&sor->alone));
  PetscCall(PetscFree(sor->groups));
  PetscCall(MatDestroy(&sor->expanded));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Survey(PC pc, Work *work)
{
  Choices choices;

  PetscFunctionBegin;
  PetscCall(ReadChoices(pc, &choices));
  const double sweeps = (double)(choices.global * choices.local);
  if (HasType(pc->pmat, MATSHELL)) work->obstacle = "SOR's matrix has no entries to read";
  else if (!MatHasBlocks(pc->pmat) && !IsTriangle(pc->pmat)) WorkAddConverted(work, pc->pmat, 1.5 * sweeps);
  else WorkAddSweeps(work, pc->pmat, 1, sweeps);
  if ((sweeps > 1 && MatHasBlocks(pc->pmat)) || IsTriangle(pc->pmat)) WorkAddProduct(work, pc->pmat, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PCCopyType PCCopySOR = {sizeof(Copy_SOR), Survey, Create, Check, Refresh, Apply, Describe, Destroy};
