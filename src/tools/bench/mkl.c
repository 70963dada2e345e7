/* Intel MKL's inspector-executor product as a peer, on one rank and one thread. */
#include <mkl_spblas.h>
#include "tools/bench/bench.h"

#define CallMKL(...)                                                                                                                       \
  do {                                                                                                                                     \
    const sparse_status_t status_ = (__VA_ARGS__);                                                                                         \
    PetscCheck(status_ == SPARSE_STATUS_SUCCESS, PETSC_COMM_SELF, PETSC_ERR_LIB, "MKL failed with status %d", (int)status_);               \
  } while (0)

static const struct matrix_descr GENERAL = {.type = SPARSE_MATRIX_TYPE_GENERAL};

static PetscErrorCode Multiply(const Bench *bench, Candidate *candidate)
{
  const HostPeer *p = candidate->data;

  PetscFunctionBegin;
  (void)bench;
  if (candidate->vectors == PS_FP64)
    CallMKL(mkl_sparse_d_mv(SPARSE_OPERATION_NON_TRANSPOSE, 1, p->matrix, GENERAL, p->arrays.x, 0, p->arrays.y));
  else CallMKL(mkl_sparse_s_mv(SPARSE_OPERATION_NON_TRANSPOSE, 1, p->matrix, GENERAL, p->arrays.x, 0, p->arrays.y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Free(void *matrix)
{
  (void)mkl_sparse_destroy(matrix);
}

PetscErrorCode AddMKL(Bench *bench)
{
  PetscFunctionBegin;
  for (int precision = PS_FP64; PetscGlobalSize == 1 && precision >= PS_FP32; precision--) {
    Candidate      *candidate = BenchAddPeer(bench, "MKL", (PsPrecision)precision);
    HostPeer       *peer;
    sparse_matrix_t matrix;

    PetscCall(HostPeerCreate(bench, candidate, Free, &peer));
    const PeerArrays a = peer->arrays;
    if (precision == PS_FP64) {
      CallMKL(
          mkl_sparse_d_create_csr(&matrix, SPARSE_INDEX_BASE_ZERO, a.rows, a.columns, a.row_start, a.row_start + 1, a.column, a.values));
    } else {
      CallMKL(
          mkl_sparse_s_create_csr(&matrix, SPARSE_INDEX_BASE_ZERO, a.rows, a.columns, a.row_start, a.row_start + 1, a.column, a.values));
    }
    peer->matrix = matrix;
    CallMKL(mkl_sparse_set_mv_hint(matrix, SPARSE_OPERATION_NON_TRANSPOSE, GENERAL, 100000));
    CallMKL(mkl_sparse_optimize(matrix));
    candidate->multiply = Multiply;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
