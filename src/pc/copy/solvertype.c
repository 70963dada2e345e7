#include "pc/copy/solvertype.h"

/* PETSc's own solves, with packed sweeps on the side for whoever asks. */
#define MATSOLVERDEFERRED "petsc+packsell"

/* Each of the two factorisations is made when it is first needed, but one of them at once, so that the set-up reports a bad pivot. */
typedef struct {
  Mat           matrix;
  Stamp         factored; /* its values then */
  IS            rows, columns;
  MatFactorInfo info;

  Triangular packed;
  bool       packed_is_current, packed_was_wanted;
  Space      space;
  Vector     work[2];

  Mat  stock;
  bool stock_is_current;
} Factor;

static bool IsCholesky(Mat F)
{
  return F->factortype == MAT_FACTOR_ICC;
}

static bool MatrixIsUnchanged(const Factor *factor)
{
  Stamp stamp = factor->factored;

  return !Restamp(&stamp, factor->matrix);
}

static PetscErrorCode FactorPacked(Mat F)
{
  Factor   *factor             = F->data;
  PetscBool symmetric_ordering = PETSC_TRUE;

  PetscFunctionBegin;
  if (factor->packed_is_current) PetscFunctionReturn(PETSC_SUCCESS);
  factor->packed_is_current = true;
  if (!factor->packed.order && factor->rows != factor->columns)
    PetscCall(ISEqualUnsorted(factor->rows, factor->columns, &symmetric_ordering));
  if (!symmetric_ordering || !MatrixIsUnchanged(factor)) {
    factor->packed.obstacle = symmetric_ordering ? "it is reused from an earlier matrix" : "its rows and columns are ordered differently";
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(TriangularConfigure(&factor->packed, factor->matrix, F->factortype, &factor->info, factor->rows));
  PetscCall(TriangularFactor(&factor->packed, factor->matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorStock(Mat F)
{
  Factor *factor = F->data;
  Mat     A      = factor->matrix;

  PetscFunctionBegin;
  if (factor->stock_is_current) PetscFunctionReturn(PETSC_SUCCESS);
  if (!factor->stock) {
    PetscCall(MatGetFactor(A, MATSOLVERPETSC, F->factortype, &factor->stock));
    PetscCall(IsCholesky(F) ? MatICCFactorSymbolic(factor->stock, A, factor->rows, &factor->info)
                            : MatILUFactorSymbolic(factor->stock, A, factor->rows, factor->columns, &factor->info));
  }
  PetscCall(MatFactorClearError(factor->stock));
  PetscCall((IsCholesky(F) ? MatCholeskyFactorNumeric : MatLUFactorNumeric)(factor->stock, A, &factor->info));
  factor->stock_is_current       = true;
  F->factorerrortype             = factor->stock->factorerrortype;
  F->factorerror_zeropivot_value = factor->stock->factorerror_zeropivot_value;
  F->factorerror_zeropivot_row   = factor->stock->factorerror_zeropivot_row;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool IsDeferred(Mat F)
{
  return strcmp(F->solvertype, MATSOLVERDEFERRED) == 0;
}

static PetscErrorCode MatFactorNumeric_PackSELL(Mat F, Mat A, const MatFactorInfo *info)
{
  Factor *factor  = F->data;
  Profile profile = {0};

  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)A));
  PetscCall(MatDestroy(&factor->matrix));
  factor->matrix = A;
  factor->info   = *info;
  (void)Restamp(&factor->factored, A);
  factor->packed_is_current = factor->stock_is_current = false;
  F->factorerrortype                                   = MAT_FACTOR_NOERROR;
  if (IsDeferred(F) && !factor->packed_was_wanted) PetscCall(ProfileOf(A, &profile));
  /* A solver that has lately done without the sweeps, or is about to, will apply PETSc's factors. */
  const bool stock_first    = IsDeferred(F) && !factor->packed_was_wanted && (factor->stock || profile.dominant);
  factor->packed_was_wanted = false;
  if (!stock_first) PetscCall(FactorPacked(F));
  if (stock_first || factor->packed.obstacle) PetscCall(FactorStock(F));
  F->assembled = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolvePacked(Factor *factor, Vec b, Vec x)
{
  Settings settings;

  PetscFunctionBegin;
  if (!factor->space.order) {
    PetscCall(MatPackSELLSettingsFor(factor->matrix, &settings));
    PetscCall(SpaceCreate(&factor->space, PETSC_COMM_SELF, factor->packed.order->rows,
                          settings.kernel == MAT_PACKSELL_KERNEL_CUDA ? MAT_PACKSELL_KERNEL_AUTO : settings.kernel, NULL));
    (void)SpaceAdopt(&factor->space, factor->packed.order);
  }
  PetscCall(SpaceNeed(&factor->space, PS_FP64, 2, factor->work));
  PetscCall(SpaceFromVec(&factor->space, b, 1, NULL, factor->work[0], NULL));
  PetscCall(TriangularSolve(&factor->packed, factor->space.executor.backend, factor->work[0], factor->work[1]));
  PetscCall(SpaceToVec(&factor->space, factor->work[1], 1, NULL, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveStock(Mat F, PetscErrorCode (*solve)(Mat, Vec, Vec), Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(FactorStock(F));
  PetscCall(solve(((Factor *)F->data)->stock, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Once the matrix has moved on, only the sweeps still hold what a reused PC was made from. */
static bool SolvesPacked(Mat F)
{
  const Factor *factor = F->data;

  return factor->packed_is_current && !factor->packed.obstacle &&
         (!IsDeferred(F) || (!factor->stock_is_current && !MatrixIsUnchanged(factor)));
}

static PetscErrorCode MatSolve_PackSELL(Mat F, Vec b, Vec x)
{
  return SolvesPacked(F) ? SolvePacked(F->data, b, x) : SolveStock(F, MatSolve, b, x);
}

static PetscErrorCode MatSolveTranspose_PackSELL(Mat F, Vec b, Vec x)
{
  return IsCholesky(F) ? MatSolve_PackSELL(F, b, x) : SolveStock(F, MatSolveTranspose, b, x);
}

static PetscErrorCode MatForwardSolve_PackSELL(Mat F, Vec b, Vec x)
{
  return SolveStock(F, MatForwardSolve, b, x);
}

static PetscErrorCode MatBackwardSolve_PackSELL(Mat F, Vec b, Vec x)
{
  return SolveStock(F, MatBackwardSolve, b, x);
}

static PetscErrorCode Forget(Factor *factor)
{
  PetscFunctionBegin;
  PetscCall(TriangularReset(&factor->packed));
  PetscCall(SpaceReset(&factor->space));
  PetscCall(MatDestroy(&factor->stock));
  PetscCall(MatDestroy(&factor->matrix));
  PetscCall(ISDestroy(&factor->rows));
  PetscCall(ISDestroy(&factor->columns));
  *factor = (Factor){.packed_was_wanted = factor->packed_was_wanted};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatILUFactorSymbolic_PackSELL(Mat F, Mat A, IS rows, IS columns, const MatFactorInfo *info)
{
  Factor *factor = F->data;

  PetscFunctionBegin;
  (void)info;
  PetscCheck(A->rmap->n == A->cmap->n, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG,
             "The matrix must be square, not %" PetscInt_FMT " x %" PetscInt_FMT, A->rmap->n, A->cmap->n);
  PetscCheck(rows && columns, PETSC_COMM_SELF, PETSC_ERR_ARG_NULL, "The factorisation needs an ordering");
  PetscCall(PetscObjectReference((PetscObject)rows));
  PetscCall(PetscObjectReference((PetscObject)columns));
  PetscCall(Forget(factor));
  factor->rows    = rows;
  factor->columns = columns;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatICCFactorSymbolic_PackSELL(Mat F, Mat A, IS ordering, const MatFactorInfo *info)
{
  return MatILUFactorSymbolic_PackSELL(F, A, ordering, ordering, info);
}

static PetscErrorCode MatGetInfo_PackSELL(Mat F, MatInfoType type, MatInfo *info)
{
  const Factor *factor = F->data;
  MatInfo       original;

  PetscFunctionBegin;
  *info = (MatInfo){.block_size = 1, .fill_ratio_given = factor->info.fill, .fill_ratio_needed = 1};
  if (factor->stock) {
    PetscCall(MatGetInfo(factor->stock, type, info));
  } else if (factor->matrix) {
    const double nonzeros = (double)factor->packed.sweeps.nonzeros;

    PetscCall(MatGetInfo(factor->matrix, MAT_LOCAL, &original));
    info->nz_used = info->nz_allocated = IsCholesky(F) ? (nonzeros + (double)F->rmap->n) / 2 : nonzeros;
    info->fill_ratio_needed            = nonzeros / fmax(original.nz_used, 1);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatView_Factor(Mat F, PetscViewer viewer)
{
  const Factor *factor = F->data;

  PetscFunctionBegin;
  if (!HasType(viewer, PETSCVIEWERASCII) || !factor->packed_is_current) PetscFunctionReturn(PETSC_SUCCESS);
  if (factor->packed.obstacle) PetscCall(PetscViewerASCIIPrintf(viewer, "PETSc's own factors, since %s\n", factor->packed.obstacle));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "sweeps %s\n", StripsDescribe(factor->packed.sweeps.strips, 2).text));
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

static PetscErrorCode CreateFactor(Mat A, MatFactorType type, MatSolverType name, Mat *result)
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
  PetscCall(PetscStrallocpy(name, &F->solvertype));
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

static PetscErrorCode MatGetFactor_PackSELL(Mat A, MatFactorType type, Mat *F)
{
  return CreateFactor(A, type, MATSOLVERPACKSELL, F);
}

static PetscErrorCode MatGetFactor_Deferred(Mat A, MatFactorType type, Mat *F)
{
  return CreateFactor(A, type, MATSOLVERDEFERRED, F);
}

/*MC
  MATSOLVERPACKSELL - "packsell", ILU and ICC whose triangular solves are packed, for sequential AIJ matrices

  Options Database Key:
. -pc_factor_mat_solver_type packsell - selects it

  Note:
  The factors are PETSc's, rounded. Where they cannot be packed, and for a transposed ILU or half a solve, PETSc's own are used.

  Level: intermediate

.seealso: `PCILU`, `PCICC`, `PCFactorSetMatSolverType()`, `KSPPACKCG`
M*/
PetscErrorCode MatSolverTypeRegister_PackSELL(void)
{
  const MatFactorType types[] = {MAT_FACTOR_ILU, MAT_FACTOR_ICC};

  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) {
    PetscCall(MatSolverTypeRegister(MATSOLVERPACKSELL, MATSEQAIJ, types[i], MatGetFactor_PackSELL));
    PetscCall(MatSolverTypeRegister(MATSOLVERDEFERRED, MATSEQAIJ, types[i], MatGetFactor_Deferred));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DeferOwnFactors(PC pc)
{
  PetscBool     plain = PETSC_FALSE, in_place = PETSC_FALSE;
  MatSolverType type;

  PetscFunctionBegin;
  if (pc->setupcalled || !pc->pmat || (!HasType(pc, PCILU) && !HasType(pc, PCICC))) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc->pmat, &plain, MATSEQAIJ, MATSEQAIJPACKSELL, ""));
  PetscCall(PCFactorGetUseInPlace(pc, &in_place));
  PetscCall(PCFactorGetMatSolverType(pc, &type));
  if (plain && !in_place && !type) PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERDEFERRED));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCDeferFactors(PC pc)
{
  PetscInt count = 0;
  KSP     *blocks;

  PetscFunctionBegin;
  PetscCall(DeferOwnFactors(pc));
  if (!HasType(pc, PCBJACOBI) && !HasType(pc, PCASM)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCSetUp(pc)); /* makes the blocks' solvers, and leaves their set-up for later */
  PetscCall((HasType(pc, PCASM) ? PCASMGetSubKSP : PCBJacobiGetSubKSP)(pc, &count, NULL, &blocks));
  for (PetscInt i = 0; i < count; i++) {
    if (blocks[i] && blocks[i]->pc) PetscCall(DeferOwnFactors(blocks[i]->pc));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCFactorGetTriangular(PC pc, const Triangular **triangular)
{
  Mat F;

  PetscFunctionBegin;
  *triangular = NULL;
  PetscCall(PCFactorGetMatrix(pc, &F));
  if (F->ops->destroy != MatDestroy_Factor) PetscFunctionReturn(PETSC_SUCCESS);
  Factor *factor = F->data;
  PetscCall(FactorPacked(F));
  factor->packed_was_wanted = true;
  *triangular               = &factor->packed;
  PetscFunctionReturn(PETSC_SUCCESS);
}
