/* The copy of PCILU and PCICC. It borrows the sweeps of our solver types, and otherwise factors the matrix again. */
#include "pc/copy/copy.h"
#include "pc/copy/solvertype.h"

typedef struct {
  PCCopy            copy;
  const Triangular *triangular;
  Triangular        own;
  Stamp             stamp; /* of the PC's set-up that `own` follows */
  Watch             watch;
  Description       description; /* borrowed sweeps may be gone before the next solve */
} Copy_Factor;

/* PETSc has no getter for the ordering. So the options are asked, and the result is verified. */
static PetscErrorCode FactorAgain(Copy_Factor *factor)
{
  PC                 pc       = factor->copy.pc;
  char               name[64] = MATORDERINGNATURAL;
  IS                 rows = NULL, columns = NULL;
  MatFactorInfo      info = {0};
  MatFactorShiftType shift;
  PetscInt           levels;

  PetscFunctionBegin;
  PetscCall(PCFactorGetLevels(pc, &levels));
  PetscCall(PCFactorGetShiftType(pc, &shift));
  PetscCall(PCFactorGetShiftAmount(pc, &info.shiftamount));
  PetscCall(PCFactorGetZeroPivot(pc, &info.zeropivot));
  info.levels    = (PetscReal)levels;
  info.shifttype = (PetscReal)shift;
  PetscCall(PetscOptionsGetString(((PetscObject)pc)->options, ((PetscObject)pc)->prefix, "-pc_factor_mat_ordering_type", name, sizeof(name),
                                  NULL));
  if (!factor->own.order && strcmp(name, MATORDERINGNATURAL) != 0) PetscCall(MatGetOrdering(pc->pmat, name, &rows, &columns));
  PetscCall(TriangularConfigure(&factor->own, pc->pmat, HasType(pc, PCICC) ? MAT_FACTOR_ICC : MAT_FACTOR_ILU, &info, rows));
  PetscCall(ISDestroy(&rows));
  PetscCall(ISDestroy(&columns));
  PetscCall(TriangularFactor(&factor->own, pc->pmat));
  factor->stamp         = PCSetUpStamp(pc);
  factor->watch.pending = CHANGE_NONE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refresh(PCCopy *copy)
{
  Copy_Factor      *factor     = (Copy_Factor *)copy;
  const Triangular *triangular = factor->triangular;
  const bool        again      = triangular == &factor->own &&
                     (!triangular->order || (!copy->pc->reusepreconditioner && !StampsEqual(factor->stamp, PCSetUpStamp(copy->pc))));

  PetscFunctionBegin;
  if (again) PetscCall(FactorAgain(factor));
  copy->obstacle = triangular->obstacle;
  if (!copy->obstacle && !SpaceAdopt(copy->space, triangular->order)) copy->obstacle = "the vectors are in the order of another sweep";
  if (copy->obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  factor->description = StripsDescribe(triangular->sweeps.strips, 2);
  if (!TriangularTakes(triangular, copy->packer->precision)) copy->packer->unfit = true;
  else if (again) PetscCall(PCCopyVerify(copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(PCCopy *copy)
{
  Copy_Factor  *factor = (Copy_Factor *)copy;
  MatSolverType package;

  PetscFunctionBegin;
  PetscCall(PCCopyNeedStrips(copy));
  if (copy->obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCFactorGetTriangular(copy->pc, &factor->triangular));
  if (!factor->triangular) {
    PetscCall(PCFactorGetMatSolverType(copy->pc, &package));
    if (package && strcmp(package, MATSOLVERPETSC) != 0) copy->obstacle = "its factors are another package's";
    factor->triangular = &factor->own;
    PetscCall(WatchUpdate(&factor->watch, copy->pc->pmat));
  }
  if (!copy->obstacle) PetscCall(Refresh(copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PCCopy *copy, bool *fits)
{
  Copy_Factor      *factor = (Copy_Factor *)copy;
  const Triangular *borrowed;
  PetscInt          levels;

  PetscFunctionBegin;
  PetscCall(PCFactorGetTriangular(copy->pc, &borrowed));
  if (factor->triangular != &factor->own) {
    *fits &= borrowed && borrowed->order == copy->space->order;
    factor->triangular = borrowed;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PCFactorGetLevels(copy->pc, &levels));
  if (!copy->pc->reusepreconditioner) PetscCall(WatchUpdate(&factor->watch, copy->pc->pmat));
  *fits &= !borrowed && levels == factor->own.levels && factor->watch.pending != CHANGE_PATTERN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PCCopy *copy, Vector in, Vector out)
{
  return TriangularSolve(((Copy_Factor *)copy)->triangular, copy->space->executor.backend, in, out);
}

static PetscErrorCode Describe(const PCCopy *copy, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "%s: %s\n", copy->pc_type, ((const Copy_Factor *)copy)->description.text);
}

static PetscErrorCode Destroy(PCCopy *copy)
{
  return TriangularReset(&((Copy_Factor *)copy)->own);
}

const PCCopyType PCCopyFactor = {sizeof(Copy_Factor), Create, Check, Refresh, Apply, Describe, Destroy};
