#include "pc/copy/triangular.h"

PetscErrorCode TriangularConfigure(Triangular *triangular, Mat A, MatFactorType type, const MatFactorInfo *info, IS ordering)
{
  static const PsShift shifts[] = {[MAT_SHIFT_NONE]              = PS_SHIFT_NONE,
                                   [MAT_SHIFT_NONZERO]           = PS_SHIFT_NONZERO,
                                   [MAT_SHIFT_POSITIVE_DEFINITE] = PS_SHIFT_POSITIVE_DEFINITE,
                                   [MAT_SHIFT_INBLOCKS]          = PS_SHIFT_IN_BLOCKS};
  PetscBool            natural  = PETSC_TRUE;

  PetscFunctionBegin;
  triangular->method = (PsIncomplete){.kind         = type == MAT_FACTOR_ICC ? PS_ICC : PS_ILU,
                                      .shift        = shifts[(int)info->shifttype],
                                      .zero_pivot   = info->zeropivot,
                                      .shift_amount = info->shiftamount};
  if (triangular->order) PetscFunctionReturn(PETSC_SUCCESS);
  if (ordering) PetscCall(ISIdentity(ordering, &natural));
  triangular->levels = (int)PetscMin(info->levels, INT32_MAX);
  triangular->block  = StripBlockSize(A);
  PetscCall(ISDestroy(&triangular->ordering));
  if (natural) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectReference((PetscObject)ordering));
  triangular->ordering = ordering;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Row i of the reordered matrix is row ordering[i] of the original. */
static PetscErrorCode FindOrder(Triangular *triangular)
{
  PsOrder        *planned = triangular->sweeps.order;
  const PetscInt *original;
  int32_t        *rows;

  PetscFunctionBegin;
  if (!triangular->ordering) {
    triangular->order = ps_order_share(planned);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscMalloc1(planned->length, &rows));
  PetscCall(ISGetIndices(triangular->ordering, &original));
  for (int32_t i = 0; i < planned->length; i++) rows[i] = planned->row[i] < 0 ? -1 : (int32_t)original[planned->row[i]];
  PetscCall(ISRestoreIndices(triangular->ordering, &original));
  const PsStatus status = ps_order_of_nodes(rows, planned->length, 1, planned->rows, &triangular->order);
  PetscCall(PetscFree(rows));
  CallBackend(status);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PsStatus Factor(Triangular *triangular, const PsCsr *matrix, PsStripValues values)
{
  PsSweeps *sweeps    = &triangular->sweeps;
  bool      succeeded = false;

  if (!sweeps->order && !sweeps->obstacle)
    PS_TRY(ps_sweeps_plan(sweeps, matrix, triangular->method.kind, triangular->levels, triangular->block));
  triangular->obstacle = sweeps->obstacle;
  if (sweeps->obstacle) return PS_OK;
  const PsStatus status = ps_sweeps_factor(sweeps, matrix, &triangular->method, values, &succeeded);
  if (!succeeded) triangular->obstacle = "a pivot is zero or not finite";
  return status;
}

PetscErrorCode TriangularFactor(Triangular *triangular, Mat A)
{
  Mat      reordered = NULL;
  Profile  profile;
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(ProfileOf(A, &profile));
  if (triangular->ordering) PetscCall(MatPermute(A, triangular->ordering, triangular->ordering, &reordered));
  PetscCall(BlocksOf(reordered ? reordered : A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  if (status == PS_OK) status = Factor(triangular, &blocks.csr[0], ProfileValues(&profile));
  PetscCall(BlocksClose(&blocks));
  PetscCall(MatDestroy(&reordered));
  /* This rank is alone here. Whoever asked can do without the sweeps. */
  if (status != PS_OK) triangular->obstacle = ps_status_text(status);
  if (!triangular->order && triangular->sweeps.order) PetscCall(FindOrder(triangular));
  PetscCall(PetscLogFlops(triangular->sweeps.flops));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TriangularSolve(const Triangular *triangular, const PsBackend *backend, Vector in, Vector out)
{
  const PsStrips *forward = &triangular->sweeps.strips[0], *backward = forward + 1;

  if (forward->strips)
    (void)backend->multiply_strips(
        &(PsStripProduct){.matrix = forward, .precision = in.precision, .x = out.array, .b = in.array, .y = out.array});
  else memcpy(out.array, in.array, (size_t)triangular->order->length * ps_precision_bytes(in.precision));
  (void)backend->multiply_strips(&(PsStripProduct){.matrix = backward, .precision = in.precision, .x = out.array, .y = out.array});
  return PetscLogFlops(2.0 * (double)(forward->nonzeros + backward->nonzeros) - triangular->order->rows);
}

PetscErrorCode TriangularReset(Triangular *triangular)
{
  PetscFunctionBegin;
  ps_sweeps_free(&triangular->sweeps);
  ps_order_release(&triangular->order);
  PetscCall(ISDestroy(&triangular->ordering));
  *triangular = (Triangular){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
