/* -pc_type sdainv: scales each rank's diagonal block, factors it, and applies the packed factors. */
#include "pc/sdainv/apply.h"
#include "pc/packsellpc.h"

typedef struct {
  PetscReal drop_tolerance, diagonal_factor; /* the factor is PETSC_DECIDE until the user gives one */

  PsAinv      ainv;
  double     *scale; /* see ps_ainv_scale() */
  int64_t     generation;
  double      factor_used, nonzeros[2]; /* over all ranks: the largest factor, and the sizes of Z and W */
  PetscInt64  failed_row;               /* global; -1 if none */
  const char *failure;

  /* For FP64 vectors, made when first applied: iocg and f3r pack the factors for themselves. */
  Settings    settings;
  Space       space;
  Inverse     inverses[2]; /* plain and transposed */
  bool        packed[2];
  const void *scale_weights;
  Vector      work[2];
} PC_SDAINV;

static PetscErrorCode DropPackedFactors(PC_SDAINV *sd)
{
  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) PetscCall(InverseReset(&sd->inverses[i], &sd->space));
  sd->packed[0] = sd->packed[1] = false;
  PetscCall(SpaceReset(&sd->space));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_SDAINV(PC pc)
{
  PC_SDAINV *sd = pc->data;

  PetscFunctionBegin;
  PetscCall(DropPackedFactors(sd));
  ps_ainv_free(&sd->ainv);
  PetscCall(PetscFree(sd->scale));
  sd->failed_row = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCDestroy_SDAINV(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_SDAINV(pc));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Factor(PC pc, Mat A, int32_t *bad_diagonal)
{
  PC_SDAINV *sd = pc->data;
  Blocks     blocks;
  PsStatus   status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  blocks.count = 1;
  PetscCall(PetscMalloc1(A->rmap->n + 1, &sd->scale));
  PetscCall(BlocksOpen(&blocks, &status));
  if (status == PS_OK) *bad_diagonal = ps_ainv_scale(&blocks.csr[0], sd->scale);
  if (status == PS_OK && *bad_diagonal < 0) PetscCall(BlocksScale(&blocks, sd->scale, NULL, &status));
  if (status == PS_OK && *bad_diagonal < 0)
    status = ps_ainv_factor(&sd->ainv, &blocks.csr[0], sd->drop_tolerance, PetscMax(sd->diagonal_factor, 0));
  PetscCall(BlocksClose(&blocks));
  PetscCall(CheckStatus(PetscObjectComm((PetscObject)pc), status));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReportFailure(PC pc, int32_t bad_diagonal)
{
  PC_SDAINV       *sd      = pc->data;
  const PetscInt64 first   = pc->pmat->rmap->rstart;
  PetscInt64       rows[2] = {INT64_MAX, INT64_MAX};

  PetscFunctionBegin;
  if (bad_diagonal >= 0) rows[0] = first + bad_diagonal;
  else if (sd->ainv.failed_row >= 0) rows[1] = first + sd->ainv.failed_row;
  PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)pc), rows, 2, MPIU_INT64, MPI_MIN));
  if (rows[0] == INT64_MAX && rows[1] == INT64_MAX) PetscFunctionReturn(PETSC_SUCCESS);
  sd->failed_row   = rows[rows[0] == INT64_MAX];
  sd->failure      = rows[0] != INT64_MAX ? "the diagonal entry is not finite" : "the pivot is zero or not finite";
  pc->failedreason = PC_FACTOR_NUMERIC_ZEROPIVOT;
  PetscCall(PetscInfo(pc, "Set-up failed: %s in row %" PetscInt64_FMT "\n", sd->failure, sd->failed_row));
  PetscCheck(!pc->erroriffailure, PetscObjectComm((PetscObject)pc), PETSC_ERR_MAT_LU_ZRPVT, "sdainv: %s in row %" PetscInt64_FMT,
             sd->failure, sd->failed_row);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_SDAINV(PC pc)
{
  static int64_t generations;
  PC_SDAINV     *sd           = pc->data;
  MPI_Comm       comm         = PetscObjectComm((PetscObject)pc);
  int32_t        bad_diagonal = -1;
  int            square       = pc->pmat->rmap->n == pc->pmat->cmap->n;
  Mat            A;

  PetscFunctionBegin;
  PetscCall(PCReset_SDAINV(pc));
  pc->failedreason = PC_NOERROR;
  sd->generation   = ++generations;
  PetscCall(ReduceInPlace(comm, &square, 1, MPI_INT, MPI_MIN));
  PetscCheck(square, comm, PETSC_ERR_ARG_SIZ, "sdainv needs a square matrix whose rows and columns are distributed alike");
  PetscCall(MatPackSELLSettingsFor(pc->pmat, &sd->settings));
  PetscCall(MatGetAIJ(pc->pmat, &A));
  PetscCheck(A, comm, PETSC_ERR_SUP, "sdainv needs the matrix's entries, which type %s does not give", ((PetscObject)pc->pmat)->type_name);
  const PetscErrorCode error = Factor(pc, A, &bad_diagonal);
  PetscCall(MatDestroy(&A));
  PetscCall(error);
  PetscCall(ReportFailure(pc, bad_diagonal));
  if (sd->failed_row >= 0) PetscFunctionReturn(PETSC_SUCCESS);

  for (int i = 0; i < 2; i++) {
    const PsCsr factor = ps_ainv_rows(&sd->ainv, i == 0);

    sd->nonzeros[i] = (double)(ps_csr_nonzeros(&factor) + factor.rows);
  }
  sd->factor_used = sd->ainv.diagonal_factor;
  PetscCall(ReduceInPlace(comm, sd->nonzeros, 2, MPI_DOUBLE, MPI_SUM));
  PetscCall(ReduceInPlace(comm, &sd->factor_used, 1, MPI_DOUBLE, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PackFactors(PC pc, Vec like, bool transposed)
{
  PC_SDAINV *sd = pc->data;

  PetscFunctionBegin;
  if (!sd->space.executor.backend) {
    PetscCall(SpaceCreate(&sd->space, PetscObjectComm((PetscObject)pc), sd->ainv.rows, sd->settings.kernel, like));
    PetscCall(SpaceWeights(&sd->space, PS_FP64, sd->scale, &sd->scale_weights));
    PetscCall(SpaceAllocate(&sd->space, PS_FP64, 2, sd->work));
  }
  PetscCall(InverseFromFactors(&sd->inverses[transposed], &sd->space, PS_FP64, &sd->ainv, &sd->settings, SymmetricFormat(&sd->settings),
                               transposed));
  sd->packed[transposed] = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, Vec x, Vec y, bool transposed)
{
  PC_SDAINV *sd = pc->data;
  Vector     result;
  bool       moved;

  PetscFunctionBegin;
  if (sd->failed_row >= 0) { /* an infinite result is how a KSP learns of the failure */
    PetscCall(VecSet(y, INFINITY));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SpaceFollow(&sd->space, sd->settings.kernel, x, &moved));
  if (moved) PetscCall(DropPackedFactors(sd));
  const PetscErrorCode error = sd->packed[transposed] ? PETSC_SUCCESS : PackFactors(pc, x, transposed);
  if (error) PetscCall(DropPackedFactors(sd));
  PetscCall(error);
  PetscCall(SpaceFromVec(&sd->space, x, 1, sd->scale_weights, sd->work[0], NULL));
  PetscCall(InverseApply(&sd->inverses[transposed], &sd->space, sd->work[0], sd->work[1], &result));
  PetscCall(SpaceToVec(&sd->space, result, 1, sd->scale_weights, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_SDAINV(PC pc, Vec x, Vec y)
{
  return Apply(pc, x, y, false);
}

static PetscErrorCode PCApplyTranspose_SDAINV(PC pc, Vec x, Vec y)
{
  return Apply(pc, x, y, true);
}

static PetscErrorCode PCSetFromOptions_SDAINV(PC pc, OptionItems PetscOptionsObject)
{
  PC_SDAINV *sd        = pc->data;
  PetscReal  tolerance = sd->drop_tolerance, factor = sd->diagonal_factor;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "SD-AINV options");
  PetscCall(PetscOptionsReal("-pc_sdainv_drop_tol", "Entries of the factors below this are dropped", "PCSDAINVSetDropTolerance", tolerance,
                             &tolerance, NULL));
  PetscCall(PetscOptionsReal("-pc_sdainv_diagonal_factor", "Enlarges the diagonal while factoring; -1 finds one",
                             "PCSDAINVSetDiagonalFactor", factor, &factor, NULL));
  PetscOptionsHeadEnd();
  PetscCall(PCSDAINVSetDropTolerance(pc, tolerance));
  PetscCall(PCSDAINVSetDiagonalFactor(pc, factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCView_SDAINV(PC pc, PetscViewer viewer)
{
  const PC_SDAINV *sd = pc->data;
  char             format[PS_FORMAT_NAME_SIZE];

  PetscFunctionBegin;
  if (!HasType(viewer, PETSCVIEWERASCII)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "  drop tolerance %g\n", sd->drop_tolerance));
  if (sd->failed_row >= 0) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  set-up failed: %s in row %" PetscInt64_FMT "\n", sd->failure, sd->failed_row));
  } else if (sd->scale) {
    ps_format_name(SymmetricFormat(&sd->settings), format);
    PetscCall(PetscViewerASCIIPrintf(viewer, "  diagonal factor %g (%s)\n", sd->factor_used, sd->diagonal_factor > 0 ? "given" : "found"));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  nonzeros: %.0f in Z, %.0f in W\n", sd->nonzeros[0], sd->nonzeros[1]));
    if (sd->packed[0]) PetscCall(PetscViewerASCIIPrintf(viewer, "  factors in %s, kernel %s\n", format, sd->space.executor.backend->name));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

void PCSDAINVGetFactors(PC pc, const PsAinv **ainv, const double **scale, int64_t *generation)
{
  const PC_SDAINV *sd = pc->data;

  *ainv       = &sd->ainv;
  *scale      = sd->scale;
  *generation = sd->generation;
}

/*MC
  PCSDAINV - "sdainv", a sparse approximate inverse whose application is two packed products

  Options Database Keys:
+ -pc_sdainv_drop_tol <0.1>         - see `PCSDAINVSetDropTolerance()`
- -pc_sdainv_diagonal_factor <real> - see `PCSDAINVSetDiagonalFactor()`

  Level: beginner

.seealso: `KSPIOCG`, `KSPF3R`
M*/
PetscErrorCode PCCreate_SDAINV(PC pc)
{
  PC_SDAINV *sd;

  PetscFunctionBegin;
  PetscCall(PetscNew(&sd));
  *sd                     = (PC_SDAINV){.drop_tolerance = 0.1, .diagonal_factor = PETSC_DECIDE, .failed_row = -1};
  pc->data                = sd;
  pc->ops->setup          = PCSetUp_SDAINV;
  pc->ops->apply          = PCApply_SDAINV;
  pc->ops->applytranspose = PCApplyTranspose_SDAINV;
  pc->ops->setfromoptions = PCSetFromOptions_SDAINV;
  pc->ops->view           = PCView_SDAINV;
  pc->ops->reset          = PCReset_SDAINV;
  pc->ops->destroy        = PCDestroy_SDAINV;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCSDAINVSetDropTolerance - Sets the size below which entries of the factors are dropped, from the next set-up on

  Logically Collective

  Input Parameters:
+ pc - the preconditioner
- tolerance - at least 0; it applies to the matrix scaled to a unit diagonal

  Options Database Key:
. -pc_sdainv_drop_tol <0.1> - the same

  Level: intermediate

.seealso: `PCSDAINV`
@*/
PetscErrorCode PCSDAINVSetDropTolerance(PC pc, PetscReal tolerance)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  if (!HasType(pc, PCSDAINV)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(tolerance >= 0, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_sdainv_drop_tol %g is out of range: it must be at least 0", tolerance);
  ((PC_SDAINV *)pc->data)->drop_tolerance = tolerance;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCSDAINVGetDropTolerance - Gets the drop tolerance

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. tolerance - the setting

  Level: intermediate

.seealso: `PCSDAINVSetDropTolerance()`
@*/
PetscErrorCode PCSDAINVGetDropTolerance(PC pc, PetscReal *tolerance)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  CheckType(pc, PCSDAINV);
  *tolerance = ((PC_SDAINV *)pc->data)->drop_tolerance;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCSDAINVSetDiagonalFactor - Sets how much the diagonal is enlarged while factoring, from the next set-up on

  Logically Collective

  Input Parameters:
+ pc - the preconditioner
- factor - positive, usually 1 to 1.6; `PETSC_DECIDE` finds one that gives sound pivots

  Options Database Key:
. -pc_sdainv_diagonal_factor <real> - the same

  Level: intermediate

.seealso: `PCSDAINV`
@*/
PetscErrorCode PCSDAINVSetDiagonalFactor(PC pc, PetscReal factor)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  if (!HasType(pc, PCSDAINV)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(factor == PETSC_DECIDE || (factor > 0 && isfinite(factor)), PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_sdainv_diagonal_factor %g is out of range: it must be positive", factor);
  ((PC_SDAINV *)pc->data)->diagonal_factor = factor;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCSDAINVGetDiagonalFactor - Gets the diagonal factor

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. factor - the one that was given; else the largest that any rank's set-up found, or `PETSC_DECIDE` before it

  Level: intermediate

.seealso: `PCSDAINVSetDiagonalFactor()`
@*/
PetscErrorCode PCSDAINVGetDiagonalFactor(PC pc, PetscReal *factor)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  CheckType(pc, PCSDAINV);
  const PC_SDAINV *sd = pc->data;
  *factor             = sd->diagonal_factor < 0 && sd->factor_used > 0 ? sd->factor_used : sd->diagonal_factor;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCSDAINVGetNonzeros - Gets the sizes of the factors of the last set-up, over all ranks and with their diagonals

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ z - the nonzeros of Z
- w - the nonzeros of W

  Level: intermediate

.seealso: `PCSDAINV`
@*/
PetscErrorCode PCSDAINVGetNonzeros(PC pc, PetscLogDouble *z, PetscLogDouble *w)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  CheckType(pc, PCSDAINV);
  *z = ((PC_SDAINV *)pc->data)->nonzeros[0];
  *w = ((PC_SDAINV *)pc->data)->nonzeros[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}
