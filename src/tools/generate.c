/* What the generated problems share. */
#include <unistd.h>
#include "tools/tool.h"

uint64_t RandomBits(int64_t i, int64_t j)
{
  uint64_t bits = (uint64_t)i * UINT64_C(0x9e3779b97f4a7c15) + (uint64_t)j + 1;

  for (int round = 0; round < 3; round++) bits = (bits ^ bits >> 31) * UINT64_C(0xd6e8feb86659fd93);
  return bits ^ bits >> 32;
}

double RandomValue(int64_t i, int64_t j)
{
  return ((double)(RandomBits(i, j) >> 12) + 0.5) * 0x1p-52 - 0.5;
}

PetscErrorCode ProblemCheckSize(PetscInt n, int least, double rows, double local_nonzeros)
{
  double memory = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);

  PetscFunctionBegin;
  PetscCall(ReduceInPlace(PETSC_COMM_WORLD, &memory, 1, MPI_DOUBLE, MPI_MIN));
  PetscCheck(n >= least, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-n %" PetscInt_FMT " is out of range: it must be at least %d", n, least);
  PetscCheck(rows < INT32_MAX && local_nonzeros < INT32_MAX && 24 * local_nonzeros < memory, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "-n %" PetscInt_FMT " is too large: %.3g rows and %.3g nonzeros a rank must each be below 2^31, and fit in memory", n, rows,
             local_nonzeros);
  PetscFunctionReturn(PETSC_SUCCESS);
}
