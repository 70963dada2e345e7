#include "mat/resident.h"

#include "format/slices/row_sums.h"

bool MatLivesOnDevice(Mat A)
{
  PetscBool bound = PETSC_FALSE;

  if (!HasType(A, MATSEQAIJCUSPARSE) && !HasType(A, MATMPIAIJCUSPARSE)) return false;
  (void)MatBoundToCPU(A, &bound);
  return !bound;
}

/* The arrays stay valid until the matrix changes. They are left NULL for a block without entries. */
static PetscErrorCode ViewBlock(Mat block, const PsPacked *packed, PsCsr *csr)
{
  PetscFunctionBegin;
  *csr = (PsCsr){.rows = packed->rows, .columns = packed->columns};
#if defined(PETSC_HAVE_CUDA) && !defined(PETSC_USE_64BIT_INDICES)
  const int    *start, *column;
  const double *values;

  if (!packed->nonzeros || !MatLivesOnDevice(block)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatSeqAIJCUSPARSEGetIJ(block, PETSC_FALSE, &start, &column));
  PetscCall(MatSeqAIJCUSPARSEGetArrayRead(block, &values));
  *csr = (PsCsr){packed->rows, packed->columns, start, column, values};
  PetscCall(MatSeqAIJCUSPARSERestoreArrayRead(block, &values));
  PetscCall(MatSeqAIJCUSPARSERestoreIJ(block, PETSC_FALSE, &start, &column));
#endif
  (void)block;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Renew(Operator *op, Mat A, Executor *executor, bool *done, PsStatus *status)
{
  PsMatrix *packed = OperatorPacking(op, executor, false)->blocks;
  PsCsr     csr[2] = {{0}};
  Blocks    blocks;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  for (int b = 0; b < blocks.count; b++) {
    PetscCall(ViewBlock(blocks.mat[b], &packed[b].packed, &csr[b]));
    *done &= csr[b].values || (b && !packed[b].packed.nonzeros);
  }
  const PsNewValues sources[2] = {{csr[0], csr[1], BlocksLeftGhosts(&blocks), op->keeps_row_sums ? ps_diagonal_slack(op->format, 1) : 0},
                                  {.matrix = csr[1]}};
  for (int b = 0; b < blocks.count && *done && *status == PS_OK && csr[b].values; b++)
    *status = executor->backend->renew_matrix(&executor->queue, &packed[b], &sources[b], done);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OperatorRenewOnDevice(Operator *op, Mat A, Executor *executor, bool *done)
{
  MPI_Comm comm   = PetscObjectComm((PetscObject)A);
  PsStatus status = PS_OK;

  PetscFunctionBegin;
  *done = executor->backend->on_device && MatLivesOnDevice(A) && OperatorPacking(op, executor, false)->current && !op->scale &&
          !op->settings.use_rtol;
  if (*done) {
    PetscCall(PetscLogEventBegin(MAT_PackSELLPack, 0, 0, 0, 0));
    PetscCall(Renew(op, A, executor, done, &status));
    PetscCall(PetscLogEventEnd(MAT_PackSELLPack, 0, 0, 0, 0));
  }
  PetscCall(CheckStatus(comm, status));
  PetscCall(OnAllRanks(comm, done));
  PetscFunctionReturn(PETSC_SUCCESS);
}
