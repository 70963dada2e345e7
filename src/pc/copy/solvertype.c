#include "pc/copy/solvertype.h"

#include "pc/copy/triangular.h"

typedef struct {
  Mat        stock;
  IS         ordering; /* NULL for the natural one */
  bool       symmetric_ordering, packed_is_current, transposes;
  int        block;
  Profile    profile;
  Settings   settings;
  Triangular packed;
  Space      space;
  Vector     work[2];
} Factor;

static bool IsCholesky(Mat F)
{
  return F->factortype == MAT_FACTOR_ICC;
}

static PetscErrorCode MatFactorNumeric_PackSELL(Mat F, Mat A, const MatFactorInfo *info)
{
  Factor *factor = F->data;

  PetscFunctionBegin;
  PetscCall(MatFactorClearError(factor->stock));
  PetscCall((IsCholesky(F) ? MatCholeskyFactorNumeric : MatLUFactorNumeric)(factor->stock, A, info));
  PetscCall(ProfileOf(A, &factor->profile));
  PetscCall(MatPackSELLSettingsFor(A, &factor->settings));
  factor->block                  = StripBlockSize(A);
  factor->packed_is_current      = false;
  F->factorerrortype             = factor->stock->factorerrortype;
  F->factorerror_zeropivot_value = factor->stock->factorerror_zeropivot_value;
  F->factorerror_zeropivot_row   = factor->stock->factorerror_zeropivot_row;
  F->assembled                   = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Pack(Factor *factor)
{
  const MatPackSELLKernel kernel = factor->settings.kernel;

  PetscFunctionBegin;
  factor->packed_is_current = true;
  if (!factor->symmetric_ordering) factor->packed.obstacle = "its rows and columns are ordered differently";
  else if (!MatIsStockFactor(factor->stock)) factor->packed.obstacle = "a pivot is zero or not finite";
  else
    PetscCall(
        TriangularFromFactors(&factor->packed, factor->stock, factor->ordering, factor->block, ProfileValues(&factor->profile), PS_FP64));
  if (factor->packed.obstacle || factor->space.order) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SpaceCreate(&factor->space, PETSC_COMM_SELF, factor->packed.order->rows,
                        kernel == MAT_PACKSELL_KERNEL_CUDA ? MAT_PACKSELL_KERNEL_AUTO : kernel, NULL));
  (void)SpaceAdopt(&factor->space, factor->packed.order);
  PetscCall(SpaceAllocate(&factor->space, PS_FP64, 2, factor->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatSolve_PackSELL(Mat F, Vec b, Vec x)
{
  Factor *factor = F->data;

  PetscFunctionBegin;
  if (!factor->packed_is_current && !factor->transposes) PetscCall(Pack(factor));
  if (factor->transposes || factor->packed.obstacle) {
    PetscCall(MatSolve(factor->stock, b, x));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SpaceFromVec(&factor->space, b, 1, NULL, factor->work[0], NULL));
  PetscCall(TriangularSolve(&factor->packed, &factor->space, factor->work[0], factor->work[1]));
  PetscCall(SpaceToVec(&factor->space, factor->work[1], 1, NULL, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A method that takes both solves needs each to be the other's transpose, which rounded sweeps are not. */
static PetscErrorCode MatSolveTranspose_PackSELL(Mat F, Vec b, Vec x)
{
  Factor *factor = F->data;

  factor->transposes = true;
  return (IsCholesky(F) ? MatSolve : MatSolveTranspose)(factor->stock, b, x);
}

static PetscErrorCode MatForwardSolve_PackSELL(Mat F, Vec b, Vec x)
{
  return MatForwardSolve(((Factor *)F->data)->stock, b, x);
}

static PetscErrorCode MatBackwardSolve_PackSELL(Mat F, Vec b, Vec x)
{
  return MatBackwardSolve(((Factor *)F->data)->stock, b, x);
}

static PetscErrorCode Forget(Factor *factor)
{
  PetscFunctionBegin;
  PetscCall(TriangularReset(&factor->packed));
  PetscCall(SpaceReset(&factor->space));
  PetscCall(MatDestroy(&factor->stock));
  PetscCall(ISDestroy(&factor->ordering));
  *factor = (Factor){.transposes = factor->transposes};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatILUFactorSymbolic_PackSELL(Mat F, Mat A, IS rows, IS columns, const MatFactorInfo *info)
{
  Factor   *factor = F->data;
  PetscBool same   = PETSC_TRUE, natural;

  PetscFunctionBegin;
  PetscCheck(rows && columns, PETSC_COMM_SELF, PETSC_ERR_ARG_NULL, "The factorisation needs an ordering");
  PetscCall(Forget(factor));
  PetscCall(MatGetFactor(A, MATSOLVERPETSC, F->factortype, &factor->stock));
  PetscCall(IsCholesky(F) ? MatICCFactorSymbolic(factor->stock, A, rows, info)
                          : MatILUFactorSymbolic(factor->stock, A, rows, columns, info));
  if (rows != columns) PetscCall(ISEqualUnsorted(rows, columns, &same));
  PetscCall(ISIdentity(rows, &natural));
  factor->symmetric_ordering = same;
  factor->ordering           = natural ? NULL : rows;
  PetscCall(PetscObjectReference((PetscObject)factor->ordering));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatICCFactorSymbolic_PackSELL(Mat F, Mat A, IS ordering, const MatFactorInfo *info)
{
  return MatILUFactorSymbolic_PackSELL(F, A, ordering, ordering, info);
}

static PetscErrorCode MatGetInfo_PackSELL(Mat F, MatInfoType type, MatInfo *info)
{
  const Factor *factor = F->data;

  *info = (MatInfo){.block_size = 1};
  return factor->stock ? MatGetInfo(factor->stock, type, info) : PETSC_SUCCESS;
}

static PetscErrorCode MatView_Factor(Mat F, PetscViewer viewer)
{
  const Factor *factor   = F->data;
  const char   *obstacle = factor->transposes ? "its transpose is used too" : factor->packed.obstacle;

  PetscFunctionBegin;
  if (!HasType(viewer, PETSCVIEWERASCII) || !factor->packed_is_current) PetscFunctionReturn(PETSC_SUCCESS);
  if (obstacle) PetscCall(PetscViewerASCIIPrintf(viewer, "PETSc's own factors, since %s\n", obstacle));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "sweeps %s\n", TriangularDescribe(&factor->packed).text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatDestroy_Factor(Mat F)
{
  PetscFunctionBegin;
  PetscCall(Forget(F->data));
  PetscCall(PetscFree(F->data));
  PetscCall(PetscObjectComposeFunction((PetscObject)F, "MatFactorGetSolverType_C", NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatFactorGetSolverType_PackSELL(Mat F, MatSolverType *type)
{
  *type = F->solvertype;
  return PETSC_SUCCESS;
}

static PetscErrorCode MatGetFactor_PackSELL(Mat A, MatFactorType type, Mat *result)
{
  Factor *factor;
  Mat     F;

  PetscFunctionBegin;
  PetscCall(MatCreate(PetscObjectComm((PetscObject)A), &F));
  PetscCall(MatSetSizes(F, A->rmap->n, A->cmap->n, A->rmap->n, A->cmap->n));
  PetscCall(MatSetBlockSizesFromMats(F, A, A));
  PetscCall(PetscLayoutSetUp(F->rmap));
  PetscCall(PetscLayoutSetUp(F->cmap));
  PetscCall(PetscObjectChangeTypeName((PetscObject)F, "packsellfactor"));
  PetscCall(PetscFree(F->solvertype));
  PetscCall(PetscStrallocpy(MATSOLVERPACKSELL, &F->solvertype));
  PetscCall(PetscStrallocpy(MATORDERINGNATURAL, (char **)&F->preferredordering[type]));
  PetscCall(PetscObjectComposeFunction((PetscObject)F, "MatFactorGetSolverType_C", MatFactorGetSolverType_PackSELL));
  PetscCall(PetscNew(&factor));
  F->data                       = factor;
  F->factortype                 = type;
  F->preallocated               = PETSC_TRUE;
  F->canuseordering             = PETSC_TRUE;
  F->ops->ilufactorsymbolic     = MatILUFactorSymbolic_PackSELL;
  F->ops->iccfactorsymbolic     = MatICCFactorSymbolic_PackSELL;
  F->ops->lufactornumeric       = MatFactorNumeric_PackSELL;
  F->ops->choleskyfactornumeric = MatFactorNumeric_PackSELL;
  F->ops->solve                 = MatSolve_PackSELL;
  F->ops->solvetranspose        = MatSolveTranspose_PackSELL;
  F->ops->forwardsolve          = MatForwardSolve_PackSELL;
  F->ops->backwardsolve         = MatBackwardSolve_PackSELL;
  F->ops->getinfo               = MatGetInfo_PackSELL;
  F->ops->view                  = MatView_Factor;
  F->ops->destroy               = MatDestroy_Factor;
  *result                       = F;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  MATSOLVERPACKSELL - "packsell", ILU and ICC whose triangular solves are packed, for sequential AIJ matrices

  Options Database Key:
. -pc_factor_mat_solver_type packsell - selects it

  Note:
  The factors are PETSc's, rounded. Where they cannot be packed, for half a solve, and once a transposed solve has been
  asked for, PETSc's own are used.

  Level: intermediate

.seealso: `PCILU`, `PCICC`, `PCFactorSetMatSolverType()`, `KSPPACKCG`
M*/
PetscErrorCode MatSolverTypeRegister_PackSELL(void)
{
  PetscFunctionBegin;
  PetscCall(MatSolverTypeRegister(MATSOLVERPACKSELL, MATSEQAIJ, MAT_FACTOR_ILU, MatGetFactor_PackSELL));
  PetscCall(MatSolverTypeRegister(MATSOLVERPACKSELL, MATSEQAIJ, MAT_FACTOR_ICC, MatGetFactor_PackSELL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

Mat MatStockFactorOf(Mat F)
{
  return F->ops->destroy == MatDestroy_Factor && ((Factor *)F->data)->stock ? ((Factor *)F->data)->stock : F;
}
