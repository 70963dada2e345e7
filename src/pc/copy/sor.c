/* The copy of PCSOR. One sweep from zero is a triangular solve, and further ones are Richardson steps with it. */
#include "pc/copy/copy.h"
#include "pc/copy/triangular.h"

typedef struct {
  MatSORType direction;
  PetscReal  omega;
  PetscInt   global, local; /* sweeps: the second see the rank's own block alone */
} Choices;

typedef struct {
  PCCopy     copy;
  Choices    choices;
  Triangular triangular;
  int32_t   *groups;
  Watch      watch;
  Shadow     whole, block; /* for further sweeps */
  Space      alone;        /* the same vectors, on this rank only */
  Vector     work[4];
} Copy_SOR;

static PetscErrorCode ReadChoices(PC pc, Choices *choices)
{
  PetscFunctionBegin;
  PetscCall(PCSORGetSymmetric(pc, &choices->direction));
  PetscCall(PCSORGetOmega(pc, &choices->omega));
  PetscCall(PCSORGetIterations(pc, &choices->global, &choices->local));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With omega = 1, PETSc relaxes the rows of an inode together. Inodes that are not all of one small size become groups. */
static PetscErrorCode FollowInodes(Copy_SOR *sor, Mat A)
{
  PetscInt  count = 0, *sizes = NULL;
  PsBlocked blocked;
  Blocks    blocks;
  PsStatus  status;

  PetscFunctionBegin;
  sor->triangular.block = 1;
  if (sor->choices.omega == 1) PetscCall(MatInodeGetInodeSizes(A, &count, &sizes, NULL));
  if (!sizes || !count) PetscFunctionReturn(PETSC_SUCCESS);
  bool uniform = InodeSize(sizes, 0) <= PS_MAX_BLOCK;
  for (PetscInt i = 0; i < count; i++) uniform &= InodeSize(sizes, i) == InodeSize(sizes, 0);
  if (uniform) {
    PetscCall(BlocksOf(A, &blocks));
    PetscCall(BlocksOpen(&blocks, &status));
    if (status == PS_OK && ps_blocked_view(&blocks.csr[0], (int)InodeSize(sizes, 0), (int)InodeSize(sizes, 0), &blocked) == PS_OK) {
      sor->triangular.block = blocked.height;
      ps_blocked_free(&blocked);
    }
    PetscCall(BlocksClose(&blocks));
    if (sor->triangular.block == InodeSize(sizes, 0)) PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscMalloc1(A->rmap->n, &sor->groups));
  for (PetscInt i = 0, row = 0; i < count; i++) {
    for (PetscInt k = 0; k < InodeSize(sizes, i); k++) sor->groups[row++] = (int32_t)i;
  }
  sor->triangular.method.groups = sor->groups;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Factor(Copy_SOR *sor, Mat block)
{
  PCCopy *copy = &sor->copy;

  PetscFunctionBegin;
  sor->watch.pending = CHANGE_NONE;
  PetscCall(TriangularFactor(&sor->triangular, block));
  copy->obstacle = sor->triangular.obstacle;
  if (!copy->obstacle && !SpaceAdopt(copy->space, sor->triangular.order)) copy->obstacle = "the vectors are in the order of another sweep";
  if (!copy->obstacle && !TriangularTakes(&sor->triangular, copy->packer->precision)) copy->packer->unfit = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrepareFurtherSweeps(Copy_SOR *sor, const Blocks *blocks)
{
  PCCopy             *copy   = &sor->copy;
  const PsStripValues values = copy->packer->precision == PS_FP64 ? PS_STRIP_DOUBLE : PS_STRIP_SINGLE;

  PetscFunctionBegin;
  if (sor->choices.global > 1) {
    sor->whole = (Shadow){.packer = copy->packer, .rows = copy->space, .columns = copy->space, .values = values};
    PetscCall(ShadowCreate(&sor->whole, copy->pc->pmat, false));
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
  PetscCall(PCCopyNeedStrips(copy));
  if (copy->obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ReadChoices(copy->pc, &sor->choices));
  PetscCall(BlocksOf(copy->pc->pmat, &blocks));
  const int direction    = (int)sor->choices.direction;
  sor->triangular.method = (PsIncomplete){.kind     = PS_SOR,
                                          .forward  = direction & (SOR_FORWARD_SWEEP | SOR_LOCAL_FORWARD_SWEEP),
                                          .backward = direction & (SOR_BACKWARD_SWEEP | SOR_LOCAL_BACKWARD_SWEEP),
                                          .omega    = sor->choices.omega};
  PetscCall(FollowInodes(sor, blocks.mat[0]));
  PetscCall(WatchUpdate(&sor->watch, blocks.mat[0]));
  PetscCall(Factor(sor, blocks.mat[0]));
  bool stopped = copy->obstacle || copy->packer->unfit;
  PetscCall(OnAnyRank(copy->space->comm, &stopped));
  if (!stopped) PetscCall(PrepareFurtherSweeps(sor, &blocks));
  if (!stopped) stopped = copy->packer->unfit;
  PetscCall(OnAnyRank(copy->space->comm, &stopped));
  if (!stopped) PetscCall(PCCopyVerify(copy)); /* the shift of the diagonal has no getter */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's SOR reads the matrix as it is now, reused or not. */
static PetscErrorCode Check(PCCopy *copy, bool *fits)
{
  Copy_SOR *sor = (Copy_SOR *)copy;
  Choices   now;
  PetscBool is_aij;
  Blocks    blocks;

  PetscFunctionBegin;
  PetscCall(MatIsAIJ(copy->pc->pmat, &is_aij));
  PetscCall(ReadChoices(copy->pc, &now));
  *fits &= is_aij && now.direction == sor->choices.direction && now.omega == sor->choices.omega && now.global == sor->choices.global &&
           now.local == sor->choices.local;
  if (!is_aij) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(BlocksOf(copy->pc->pmat, &blocks));
  PetscCall(WatchUpdate(&sor->watch, blocks.mat[0]));
  *fits &= sor->watch.pending != CHANGE_PATTERN;
  if (sor->whole.mat) PetscCall(ShadowCheck(&sor->whole, copy->pc->pmat, fits));
  if (sor->block.mat) PetscCall(ShadowCheck(&sor->block, blocks.mat[0], fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refresh(PCCopy *copy)
{
  Copy_SOR *sor = (Copy_SOR *)copy;
  Blocks    blocks;

  PetscFunctionBegin;
  PetscCall(BlocksOf(copy->pc->pmat, &blocks));
  if (sor->watch.pending) PetscCall(Factor(sor, blocks.mat[0]));
  if (sor->whole.mat) PetscCall(ShadowRefresh(&sor->whole));
  if (sor->block.mat) PetscCall(ShadowRefresh(&sor->block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SweepLocally(Copy_SOR *sor, Vector b, Vector x)
{
  Space *space = sor->copy.space;

  PetscFunctionBegin;
  PetscCall(TriangularSolve(&sor->triangular, space->executor.backend, b, x));
  for (PetscInt sweep = 1; sweep < sor->choices.local; sweep++) {
    PetscCall(ShadowApply(&sor->block, (Product){.x = x, .b = b, .y = sor->work[0]}));
    PetscCall(TriangularSolve(&sor->triangular, space->executor.backend, sor->work[0], sor->work[1]));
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
  return PetscViewerASCIIPrintf(viewer, "sor: %s\n", StripsDescribe(((const Copy_SOR *)copy)->triangular.sweeps.strips, 2).text);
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
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PCCopyType PCCopySOR = {sizeof(Copy_SOR), Create, Check, Refresh, Apply, Describe, Destroy};
