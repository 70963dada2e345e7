/* The copy of PCILU and PCICC: PETSc's own factors, rounded. */
#include "pc/copy/copy.h"
#include "pc/copy/solvertype.h"
#include "pc/copy/triangular.h"

typedef struct {
  PCCopy     copy;
  Triangular triangular;
  Stamp      stamp; /* of the factors that were packed */
  int        block;
  bool       reordered;
} Copy_Factor;

static PetscErrorCode GetFactors(PC pc, Mat *F)
{
  PetscFunctionBegin;
  PetscCall(PCFactorGetMatrix(pc, F));
  *F = MatStockFactorOf(*F);
  if (*F == pc->pmat || !MatIsStockFactor(*F)) *F = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ordering has no getter, but the PC's short view names it. */
static PetscErrorCode GetOrdering(PC pc, IS *ordering)
{
  char        text[256] = "";
  PetscViewer viewer;
  PetscBool   natural;
  IS          columns;

  PetscFunctionBegin;
  *ordering = NULL;
  PetscCall(PetscViewerStringOpen(PETSC_COMM_SELF, text, sizeof(text), &viewer));
  PetscCall(pc->ops->view(pc, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  const char *name = strstr(text, "order=");
  if (!name || strchr(name, '(') || !strcmp(name + 6, MATORDERINGNATURAL) || !strcmp(name + 6, "external"))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetOrdering(pc->pmat, name + 6, ordering, &columns));
  PetscCall(ISDestroy(&columns));
  PetscCall(ISIdentity(*ordering, &natural));
  if (natural) PetscCall(ISDestroy(ordering));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refresh(PCCopy *copy)
{
  Copy_Factor *factor     = (Copy_Factor *)copy;
  Triangular  *triangular = &factor->triangular;
  const bool   first      = !triangular->order;
  IS           ordering   = NULL;
  PetscInt     size       = 0;
  Profile      profile;
  Mat          F;

  PetscFunctionBegin;
  PetscCall(GetFactors(copy->pc, &F));
  if (!F) copy->obstacle = "its factors failed, lie in place, have large blocks or are another package's";
  if (!F || !Restamp(&factor->stamp, F)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProfileOf(copy->pc->pmat, &profile));
  if (first) PetscCall(GetOrdering(copy->pc, &ordering));
  if (ordering) PetscCall(ISGetLocalSize(ordering, &size));
  if (first) factor->reordered = ordering != NULL;
  if (ordering && size * BlocksOfStored(F).size != F->rmap->n) copy->obstacle = "its ordering splits its blocks";
  else
    PetscCall(TriangularFromFactors(triangular, F, ordering, factor->reordered ? 1 : factor->block,
                                    PackerSweepValues(factor->copy.packer, &profile), copy->packer->precision));
  PetscCall(ISDestroy(&ordering));
  if (!copy->obstacle) PetscCall(PCCopyAdoptSweeps(copy, triangular));
  /* Under a new pattern of the matrix, factors of the same pattern may be in another order. */
  if (!copy->obstacle && !copy->packer->unfit && (first || factor->reordered)) PetscCall(PCCopyVerify(copy, HALF_AGREEMENT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(PCCopy *copy)
{
  PetscFunctionBegin;
  if (copy->packer->in_slices) copy->obstacle = NEEDS_STRIPS;
  ((Copy_Factor *)copy)->block = StripBlockSize(copy->pc->pmat);
  if (!copy->obstacle) PetscCall(Refresh(copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PCCopy *copy, bool *fits)
{
  const Copy_Factor *factor = (Copy_Factor *)copy;
  Stamp              stamp  = factor->stamp;
  Mat                F;

  PetscFunctionBegin;
  PetscCall(GetFactors(copy->pc, &F));
  *fits &= F && ((PetscObject)F)->id == stamp.id;
  if (*fits && Restamp(&stamp, F)) PetscCall(TriangularFits(&factor->triangular, F, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PCCopy *copy, Vector in, Vector out)
{
  return TriangularSolve(&((Copy_Factor *)copy)->triangular, copy->space, in, out);
}

static PetscErrorCode Describe(const PCCopy *copy, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "%s: %s\n", copy->pc_type, TriangularDescribe(&((const Copy_Factor *)copy)->triangular).text);
}

static PetscErrorCode Destroy(PCCopy *copy)
{
  return TriangularReset(&((Copy_Factor *)copy)->triangular);
}

static PetscErrorCode Survey(PC pc, Work *work)
{
  MatSolverType package;
  PetscInt      levels;

  PetscFunctionBegin;
  PetscCall(PCFactorGetLevels(pc, &levels));
  PetscCall(PCFactorGetMatSolverType(pc, &package));
  const bool readable     = !package || !strcmp(package, MATSOLVERPETSC) || !strcmp(package, MATSOLVERPACKSELL);
  const bool small_blocks = BlocksOfStored(pc->pmat).size <= PS_MAX_BLOCK;
  if (readable && small_blocks) WorkAddSweeps(work, pc->pmat, 1 + (double)levels, 1);
  else WorkAddConverted(work, pc->pmat, 1.5 * (1 + (double)levels));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PCCopyType PCCopyFactor = {sizeof(Copy_Factor), Survey, Create, Check, Refresh, Apply, Describe, Destroy};
