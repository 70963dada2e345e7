/* What the peers from outside PETSc have in common. */
#include "kernels/host.h"
#include "tools/bench/bench.h"

PetscErrorCode PeerArraysCreate(const Bench *bench, PsPrecision matrix, PsPrecision vectors, PeerArrays *arrays)
{
  const size_t       bytes = ps_precision_bytes(vectors);
  const PetscScalar *x;
  Blocks             blocks;
  PsStatus           status;

  PetscFunctionBegin;
  PetscCheck(bench->nonzeros < INT32_MAX, PETSC_COMM_SELF, PETSC_ERR_SUP,
             "Outside peers take fewer than 2^31 nonzeros; leave them out with -peers");
  PetscCall(BlocksOf(bench->A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  PsCsr csr = blocks.csr[0];
  if (bench->transposed) CallBackend(ps_csr_transpose(&blocks.csr[0], &csr));
  PeerArrays a = {csr.rows, csr.columns, (int)ps_csr_nonzeros(&csr), .matrix = matrix, .vectors = vectors};
  PetscCall(PetscMalloc2(a.rows + 1, &a.row_start, a.nonzeros, &a.column));
  PetscCall(PetscMalloc((size_t)a.nonzeros * ps_precision_bytes(matrix), &a.values));
  PetscCall(PetscMalloc((size_t)a.columns * bytes, &a.x));
  PetscCall(PetscCalloc((size_t)a.rows * bytes, &a.y));
  for (int i = 0; i <= a.rows; i++) a.row_start[i] = (int)csr.row_start[i];
  for (int k = 0; k < a.nonzeros; k++) {
    a.column[k] = (int)csr.column[k];
    ps_set_element(matrix, a.values, k, csr.values[k] * bench->unit);
  }
  if (bench->transposed) ps_csr_free(&csr);
  PetscCall(BlocksClose(&blocks));
  PetscCall(VecGetArrayRead(bench->x, &x));
  for (int i = 0; i < a.columns; i++) ps_set_element(vectors, a.x, i, x[i]);
  PetscCall(VecRestoreArrayRead(bench->x, &x));
  *arrays = a;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PeerArraysFetch(const Bench *bench, const PeerArrays *arrays, const PetscInt *row_at)
{
  PetscScalar *y;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(bench->y, &y));
  for (int i = 0; i < arrays->rows; i++) y[row_at ? row_at[i] : i] = ps_element(arrays->vectors, arrays->y, i) / bench->unit;
  PetscCall(VecRestoreArrayWrite(bench->y, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PeerArraysDestroy(PeerArrays *arrays)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(arrays->row_start, arrays->column));
  PetscCall(PetscFree(arrays->values));
  PetscCall(PetscFree(arrays->x));
  PetscCall(PetscFree(arrays->y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FetchHostPeer(const Bench *bench, Candidate *candidate)
{
  return PeerArraysFetch(bench, &((HostPeer *)candidate->data)->arrays, NULL);
}

static PetscErrorCode DestroyHostPeer(Candidate *candidate)
{
  HostPeer *peer = candidate->data;

  PetscFunctionBegin;
  if (peer->matrix) peer->free_matrix(peer->matrix);
  PetscCall(PeerArraysDestroy(&peer->arrays));
  PetscCall(PetscFree(peer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HostPeerCreate(const Bench *bench, Candidate *candidate, void (*free_matrix)(void *), HostPeer **peer)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(peer));
  (*peer)->free_matrix = free_matrix;
  candidate->data      = *peer;
  candidate->fetch     = FetchHostPeer;
  candidate->destroy   = DestroyHostPeer;
  PetscCall(PeerArraysCreate(bench, candidate->vectors, candidate->vectors, &(*peer)->arrays));
  PetscFunctionReturn(PETSC_SUCCESS);
}
