/* The figures of a packed matrix. */
#include "format/slices/row_sums.h"
#include "mat/type/packsellimpl.h"

static PetscErrorCode MeasureError(const Operator *op, const PsPacked *diagonal_block, Blocks *blocks, double errors[2])
{
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(BlocksOpen(blocks, &status));
  for (int b = -1; b < blocks->count; b++) {
    const PsRoundingError error =
        b < 0 ? ps_diagonal_error(diagonal_block, &blocks->csr[0]) : ps_rounding_error(op->format, &blocks->csr[b]);

    errors[0] = PetscMax(errors[0], error.of_entry);
    errors[1] = PetscMax(errors[1], error.of_row);
  }
  PetscCall(BlocksClose(blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int IndexOfName(const char *const *names, const char *name)
{
  int index = 0;

  while (strcmp(names[index], name) != 0) index++;
  return index;
}

PetscErrorCode OperatorGetInfo(Operator *op, Mat A, Executor *executor, MatPackSELLInfo *info)
{
  enum { NONZEROS, DUMMIES, PADDING, FP64_ROWS, BYTES, AIJ_BYTES, SUMS };
  MPI_Comm comm       = PetscObjectComm((PetscObject)A);
  double   sums[SUMS] = {0}, largest[4] = {0};
  Blocks   blocks;

  PetscFunctionBegin;
  if (!executor->backend || op->settings.kernel != MAT_PACKSELL_KERNEL_AUTO || !OperatorPacking(op, executor, false)->current) {
    PetscCall(ExecutorSelect(executor, op->settings.kernel, NULL));
  }
  PetscCall(OperatorPrepare(op, A, executor, false));
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(MeasureError(op, &OperatorPacking(op, executor, false)->blocks[0].packed, &blocks, largest));
  largest[2] = (double)op->products;
  largest[3] = (double)op->packs;

  const PsMatrix *parts = OperatorPacking(op, executor, false)->blocks;
  for (int b = 0; b < blocks.count; b++) {
    const PsPacked *packed = &parts[b].packed;
    /* AIJ, too, skips the empty rows of the off-diagonal block. */
    const double row_indices = b ? 2.0 * packed->filled_rows : packed->rows + 1.0;

    sums[NONZEROS] += (double)packed->nonzeros;
    sums[DUMMIES] += (double)packed->dummies;
    sums[PADDING] += (double)packed->padding;
    sums[FP64_ROWS] += packed->remainder.count;
    sums[BYTES] += (double)ps_packed_bytes(packed);
    sums[AIJ_BYTES] += (double)packed->nonzeros * (sizeof(PetscScalar) + sizeof(PetscInt)) + row_indices * sizeof(PetscInt);
  }
  PetscCall(ReduceInPlace(comm, sums, SUMS, MPI_DOUBLE, MPI_SUM));
  PetscCall(ReduceInPlace(comm, largest, 4, MPI_DOUBLE, MPI_MAX));

  const PsPackOptions options = parts[0].packed.options;
  *info = (MatPackSELLInfo){.value     = (MatPackSELLValueType)IndexOfName(MatPackSELLValueTypes, op->format.family->value),
                            .W         = op->format.family->word_bits,
                            .D         = PetscMax(op->format.delta_bits, 0),
                            .layout    = options.delta_only ? MAT_PACKSELL_LAYOUT_DELTA : MAT_PACKSELL_LAYOUT_AUTO,
                            .kernel    = (MatPackSELLKernel)IndexOfName(MatPackSELLKernels, executor->backend->name),
                            .C         = options.lanes,
                            .sigma     = options.sigma,
                            .nonzeros  = sums[NONZEROS],
                            .dummies   = sums[DUMMIES],
                            .padding   = sums[PADDING],
                            .fp64_rows = sums[FP64_ROWS],
                            .bytes     = sums[BYTES],
                            .aij_bytes = sums[AIJ_BYTES],
                            .error     = largest[0],
                            .row_error = largest[1],
                            .products  = largest[2],
                            .packs     = largest[3]};
  ps_format_name(op->format, info->format);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLGetInfo - Gets the figures of the packed form, packing the matrix if need be

  Collective

  Input Parameter:
. A - the assembled matrix

  Output Parameter:
. info - the figures

  Level: intermediate

.seealso: `MATPACKSELL`, `MatView()`
@*/
PetscErrorCode MatPackSELLGetInfo(Mat A, MatPackSELLInfo *info)
{
  Mat_PackSELL *context;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(A, MAT_CLASSID, 1);
  PetscCall(MatPackSELLContext(PetscObjectComm((PetscObject)A), A, &context));
  PetscCheck(A->assembled && !A->factortype, PetscObjectComm((PetscObject)A), PETSC_ERR_ARG_WRONGSTATE,
             "Not for an unassembled or factored matrix");
  PetscCall(OperatorGetInfo(&context->op, A, &context->executor, info));
  PetscFunctionReturn(PETSC_SUCCESS);
}
