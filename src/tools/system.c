/* The linear system that packsell-solve sets up, and its residual. */
#include "tools/tool.h"

PetscErrorCode ScaleToUnitDiagonal(Mat A, Vec scale)
{
  PetscReal smallest;
  PetscInt  row;
  Blocks    blocks;
  Halo      halo = {0};
  PsStatus  status;

  PetscFunctionBegin;
  PetscCall(MatGetDiagonal(A, scale));
  PetscCall(VecSqrtAbs(scale));
  PetscCall(VecMin(scale, &row, &smallest));
  PetscCheck(smallest > 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "-scale needs a nonzero diagonal, but that of row %" PetscInt_FMT " (from 0) is zero or missing", row);
  PetscCall(VecReciprocal(scale));

  /* MatDiagonalScale() rounds a_ij and a_ji differently, which would cost a symmetric matrix its symmetry. */
  const PetscScalar *factors;
  PetscCall(BlocksOf(A, &blocks));
  if (blocks.count > 1) PetscCall(HaloUpdate(&halo, A->cmap, blocks.mat[1]->cmap->n, blocks.ghost_columns));
  PetscCall(VecGetArrayRead(scale, &factors));
  PetscCall(BlocksOpen(&blocks, &status));
  PetscCall(BlocksScale(&blocks, factors, &halo, &status));
  PetscCall(CheckStatus(PETSC_COMM_WORLD, status));
  for (int b = 0; b < blocks.count; b++) {
    PetscScalar *values;

    PetscCall(MatSeqAIJGetArray(blocks.mat[b], &values));
    PetscCall(PetscArraycpy(values, blocks.csr[b].values, ps_csr_nonzeros(&blocks.csr[b])));
    PetscCall(MatSeqAIJRestoreArray(blocks.mat[b], &values));
  }
  PetscCall(BlocksClose(&blocks));
  PetscCall(VecRestoreArrayRead(scale, &factors));
  PetscCall(HaloReset(&halo));
  PetscCall(PetscObjectStateIncrease((PetscObject)A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SetNearNullSpace(Mat A, int count, Vec *modes)
{
  MatNullSpace space;

  PetscFunctionBegin;
  for (int i = 0; i < count; i++) {
    PetscReal   before, after;
    PetscScalar share;

    PetscCall(VecNorm(modes[i], NORM_2, &before));
    for (int j = 0; j < 2 * i; j++) { /* twice, for the digits */
      PetscCall(VecDot(modes[i], modes[j % i], &share));
      PetscCall(VecAXPY(modes[i], -share, modes[j % i]));
    }
    PetscCall(VecNormalize(modes[i], &after));
    PetscCheck(after > 1e-12 * before, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
               "vector %d of the near null space depends on those before it", i + 1);
  }
  PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, count, modes, &space));
  PetscCall(MatSetNearNullSpace(A, space));
  PetscCall(MatNullSpaceDestroy(&space));
  for (int i = 0; i < count; i++) PetscCall(VecDestroy(&modes[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SetDefaultRightHandSide(Vec b)
{
  PetscScalar *values;
  PetscInt     first, end;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(b, &first, &end));
  PetscCall(VecGetArrayWrite(b, &values));
  for (PetscInt i = first; i < end; i++) values[i - first] = fmod(0.6180339887498949 * (double)(i + 1), 1);
  PetscCall(VecRestoreArrayWrite(b, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RelativeResidual(PetscErrorCode (*multiply)(Mat, Vec, Vec), Mat A, Vec b, Vec x, double *norm)
{
  PetscReal size;
  Vec       r;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(b, &r));
  PetscCall(multiply(A, x, r));
  PetscCall(VecAYPX(r, -1, b));
  PetscCall(VecNorm(r, NORM_2, norm));
  PetscCall(VecNorm(b, NORM_2, &size));
  if (size > 0) *norm /= size;
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}
