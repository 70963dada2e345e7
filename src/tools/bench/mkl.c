/* Intel MKL's inspector-executor product as a peer, on one rank and one thread. */
#include <mkl_spblas.h>
#include "tools/bench/bench.h"

#define CallMKL(...)                                                                                                                       \
  do {                                                                                                                                     \
    const sparse_status_t status_ = (__VA_ARGS__);                                                                                         \
    PetscCheck(status_ == SPARSE_STATUS_SUCCESS, PETSC_COMM_SELF, PETSC_ERR_LIB, "MKL failed with status %d", (int)status_);               \
  } while (0)

static const struct matrix_descr GENERAL = {.type = SPARSE_MATRIX_TYPE_GENERAL};

typedef struct {
  PeerArrays         arrays;
  sparse_matrix_t    matrix;
  sparse_operation_t operation;
} Peer;

static PetscErrorCode Multiply(const Bench *bench, Candidate *candidate)
{
  const Peer *p = candidate->data;

  PetscFunctionBegin;
  (void)bench;
  if (candidate->vectors == PS_FP64) CallMKL(mkl_sparse_d_mv(p->operation, 1, p->matrix, GENERAL, p->arrays.x, 0, p->arrays.y));
  else CallMKL(mkl_sparse_s_mv(p->operation, 1, p->matrix, GENERAL, p->arrays.x, 0, p->arrays.y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Fetch(const Bench *bench, Candidate *candidate)
{
  return PeerArraysFetch(bench, &((Peer *)candidate->data)->arrays);
}

static PetscErrorCode Destroy(Candidate *candidate)
{
  Peer *peer = candidate->data;

  PetscFunctionBegin;
  CallMKL(mkl_sparse_destroy(peer->matrix));
  PetscCall(PeerArraysDestroy(&peer->arrays));
  PetscCall(PetscFree(peer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AddMKL(Bench *bench)
{
  PetscFunctionBegin;
  for (int precision = PS_FP64; PetscGlobalSize == 1 && precision >= PS_FP32; precision--) {
    Candidate *candidate = BenchAddPeer(bench, "MKL", (PsPrecision)precision);
    Peer      *peer;

    PetscCall(PetscNew(&peer));
    PetscCall(PeerArraysCreate(bench, candidate->vectors, &peer->arrays));
    const PeerArrays a = peer->arrays;
    if (precision == PS_FP64) {
      CallMKL(mkl_sparse_d_create_csr(&peer->matrix, SPARSE_INDEX_BASE_ZERO, a.rows, a.columns, a.row_start, a.row_start + 1, a.column,
                                      a.values));
    } else {
      CallMKL(mkl_sparse_s_create_csr(&peer->matrix, SPARSE_INDEX_BASE_ZERO, a.rows, a.columns, a.row_start, a.row_start + 1, a.column,
                                      a.values));
    }
    peer->operation = bench->transposed ? SPARSE_OPERATION_TRANSPOSE : SPARSE_OPERATION_NON_TRANSPOSE;
    CallMKL(mkl_sparse_set_mv_hint(peer->matrix, peer->operation, GENERAL, 100000));
    CallMKL(mkl_sparse_optimize(peer->matrix));
    candidate->data     = peer;
    candidate->multiply = Multiply;
    candidate->fetch    = Fetch;
    candidate->destroy  = Destroy;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
