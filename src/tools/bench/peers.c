/* What the peers from outside PETSc have in common. */
#include "kernels/host.h"
#include "tools/bench/bench.h"

PetscErrorCode PeerArraysCreate(const Bench *bench, PsPrecision precision, PeerArrays *arrays)
{
  const size_t       bytes = ps_precision_bytes(precision);
  const PetscScalar *x;
  Blocks             blocks;
  PsStatus           status;

  PetscFunctionBegin;
  PetscCheck(bench->nonzeros < INT32_MAX, PETSC_COMM_SELF, PETSC_ERR_SUP,
             "Outside peers take fewer than 2^31 nonzeros; leave them out with -peers");
  PetscCall(BlocksOf(bench->A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  const PsCsr csr = blocks.csr[0];
  PeerArrays  a   = {csr.rows, csr.columns, (int)ps_csr_nonzeros(&csr), .precision = precision};
  a.x_length      = bench->transposed ? a.rows : a.columns;
  a.y_length      = bench->transposed ? a.columns : a.rows;
  PetscCall(PetscMalloc2(a.rows + 1, &a.row_start, a.nonzeros, &a.column));
  PetscCall(PetscMalloc((size_t)a.nonzeros * bytes, &a.values));
  PetscCall(PetscMalloc((size_t)a.x_length * bytes, &a.x));
  PetscCall(PetscCalloc((size_t)a.y_length * bytes, &a.y));
  for (int i = 0; i <= a.rows; i++) a.row_start[i] = (int)csr.row_start[i];
  for (int k = 0; k < a.nonzeros; k++) {
    a.column[k] = (int)csr.column[k];
    ps_set_element(precision, a.values, k, csr.values[k] * bench->unit);
  }
  PetscCall(BlocksClose(&blocks));
  PetscCall(VecGetArrayRead(bench->x, &x));
  for (int i = 0; i < a.x_length; i++) ps_set_element(precision, a.x, i, x[i]);
  PetscCall(VecRestoreArrayRead(bench->x, &x));
  *arrays = a;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PeerArraysFetch(const Bench *bench, const PeerArrays *arrays)
{
  PetscScalar *y;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(bench->y, &y));
  for (int i = 0; i < arrays->y_length; i++) y[i] = ps_element(arrays->precision, arrays->y, i) / bench->unit;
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
  return PeerArraysFetch(bench, &((HostPeer *)candidate->data)->arrays);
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
  PetscCall(PeerArraysCreate(bench, candidate->vectors, &(*peer)->arrays));
  PetscFunctionReturn(PETSC_SUCCESS);
}
