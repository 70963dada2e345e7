#include "pc/coarse.h"

/* An estimate of the scaled matrix's condition number. Beyond this, errors of FP32's size would show in the correction. */
static const double MOST_AMPLIFICATION = 1e6;

static PetscErrorCode Project(const Coarse *coarse, Vec v)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < coarse->count; i++) {
    PetscScalar share;

    PetscCall(VecDot(v, coarse->null[i], &share));
    PetscCall(VecAXPY(v, -share, coarse->null[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(Coarse *coarse)
{
  PetscFunctionBegin;
  PetscCall(Project(coarse, coarse->b));
  PetscCall(VecZeroEntries(coarse->x));
  PetscCall(KSPSolve(coarse->ksp, coarse->b, coarse->x));
  PetscCall(Project(coarse, coarse->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the solution for a random right-hand side in x. If it was amplified, it is a null vector. */
static PetscErrorCode Probe(Coarse *coarse, Vec scale)
{
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(VecSetNoise(coarse->b, (uint64_t)coarse->count));
  PetscCall(VecPointwiseMult(coarse->b, coarse->b, scale));
  PetscCall(Solve(coarse));
  PetscCall(VecPointwiseMult(coarse->b, coarse->x, scale));
  PetscCall(VecNorm(coarse->b, NORM_2, &size));
  coarse->amplifies = !isfinite(size) || size > MOST_AMPLIFICATION;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindNullVectors(Coarse *coarse, PetscInt nullity)
{
  Mat P = coarse->ksp->pc->pmat;
  Vec scale;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(coarse->b, &scale));
  PetscCall(P->ops->getdiagonal && !P->factortype ? MatGetDiagonal(P, scale) : VecSet(scale, 1));
  PetscCall(VecSqrtAbs(scale));
  PetscCall(PetscCalloc1(nullity, &coarse->null));
  PetscCall(Probe(coarse, scale));
  while (coarse->amplifies && coarse->count < nullity && coarse->ksp->reason != KSP_DIVERGED_PC_FAILED) {
    PetscCall(VecNormalize(coarse->x, NULL));
    PetscCall(VecDuplicate(coarse->x, &coarse->null[coarse->count]));
    PetscCall(VecCopy(coarse->x, coarse->null[coarse->count++]));
    PetscCall(Probe(coarse, scale));
  }
  PetscCall(VecDestroy(&scale));
  /* Left and right null vectors differ. With exact values, PETSc's way is safe. */
  while (coarse->amplifies && coarse->count) PetscCall(VecDestroy(&coarse->null[--coarse->count]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CoarseUpdate(Coarse *coarse, KSP ksp, PC owner, PetscInt nullity)
{
  PetscFunctionBegin;
  PetscCall(KSPSetUp(ksp));
  PetscCall(WatchUpdate(&coarse->watch, ksp->pc->pmat));
  Watch watch   = coarse->watch;
  bool  changed = ksp != coarse->ksp || watch.pending || nullity < coarse->count;
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)ksp), &changed));
  if (!changed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectReference((PetscObject)ksp));
  PetscCall(CoarseReset(coarse));
  watch.pending = CHANGE_NONE;
  *coarse       = (Coarse){.ksp = ksp, .owner = owner, .watch = watch};
  PetscCall(MatCreateVecs(ksp->pc->mat, &coarse->x, &coarse->b));
  PetscCall(FindNullVectors(coarse, nullity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CoarseSolve(Coarse *coarse, Space *space, Vector b, Vector x)
{
  PetscFunctionBegin;
  PetscCall(SpaceToVec(space, b, 1, NULL, coarse->b));
  PetscCall(Solve(coarse));
  PetscCall(KSPCheckSolve(coarse->ksp, coarse->owner, coarse->x));
  PetscCall(SpaceFromVec(space, coarse->x, 1, NULL, x, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CoarseReset(Coarse *coarse)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < coarse->count; i++) PetscCall(VecDestroy(&coarse->null[i]));
  PetscCall(PetscFree(coarse->null));
  PetscCall(VecDestroy(&coarse->b));
  PetscCall(VecDestroy(&coarse->x));
  PetscCall(KSPDestroy(&coarse->ksp));
  *coarse = (Coarse){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
