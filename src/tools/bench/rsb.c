/* librsb as a peer, on one rank and one thread. */
#include <rsb.h>
#include "tools/bench/bench.h"

#define CallRSB(...)                                                                                                                       \
  do {                                                                                                                                     \
    const rsb_err_t error_ = (__VA_ARGS__);                                                                                                \
    PetscCheck(error_ == RSB_ERR_NO_ERROR, PETSC_COMM_SELF, PETSC_ERR_LIB, "librsb failed with error %d", (int)error_);                    \
  } while (0)

static PetscErrorCode Multiply(const Bench *bench, Candidate *candidate)
{
  static const double doubles[] = {0, 1};
  static const float  floats[]  = {0, 1};
  const HostPeer     *peer      = candidate->data;
  const bool          wide      = candidate->vectors == PS_FP64;

  PetscFunctionBegin;
  (void)bench;
  CallRSB(rsb_spmv(RSB_TRANSPOSITION_N, wide ? (const void *)&doubles[1] : &floats[1], peer->matrix, peer->arrays.x, 1,
                   wide ? (const void *)doubles : floats, peer->arrays.y, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Free(void *matrix)
{
  (void)rsb_mtx_free(matrix);
}

PetscErrorCode AddRSB(Bench *bench)
{
  const rsb_int_t threads = 1;

  PetscFunctionBegin;
  if (PetscGlobalSize > 1) PetscFunctionReturn(PETSC_SUCCESS);
  CallRSB(rsb_lib_init(RSB_NULL_INIT_OPTIONS));
  CallRSB(rsb_lib_set_opt(RSB_IO_WANT_EXECUTING_THREADS, &threads));
  for (int precision = PS_FP64; precision >= PS_FP32; precision--) {
    Candidate *candidate = BenchAddPeer(bench, "librsb", (PsPrecision)precision);
    rsb_err_t  error     = RSB_ERR_NO_ERROR;
    size_t     bytes     = 0;
    HostPeer  *peer;

    PetscCall(HostPeerCreate(bench, candidate, Free, &peer));
    const PeerArrays a = peer->arrays;
    peer->matrix       = rsb_mtx_alloc_from_csr_const(a.values, a.row_start, a.column, a.nonzeros,
                                                precision == PS_FP64 ? RSB_NUMERICAL_TYPE_DOUBLE : RSB_NUMERICAL_TYPE_FLOAT, a.rows,
                                                      a.columns, 1, 1, RSB_FLAG_DEFAULT_RSB_MATRIX_FLAGS, &error);
    CallRSB(error);
    CallRSB(rsb_mtx_get_info(peer->matrix, RSB_MIF_INDEX_STORAGE_IN_BYTES__TO__SIZE_T, &bytes));
    candidate->bytes    = (double)(bytes + (size_t)a.nonzeros * ps_precision_bytes(a.matrix));
    candidate->multiply = Multiply;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
