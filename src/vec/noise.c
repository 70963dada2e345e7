#include "vec/noise.h"

PetscErrorCode VecSetNoise(Vec x, uint64_t seed)
{
  PetscScalar *values;
  PetscInt     first, end;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArrayWrite(x, &values));
  for (PetscInt i = first; i < end; i++) {
    uint64_t bits = ((uint64_t)i + 1 + (seed << 40)) * UINT64_C(0x9e3779b97f4a7c15);

    bits              = (bits ^ bits >> 32) * UINT64_C(0xd6e8feb86659fd93);
    values[i - first] = (double)(int32_t)(bits >> 32) * 0x1p-31;
  }
  PetscCall(VecRestoreArrayWrite(x, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
