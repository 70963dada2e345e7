#include "pc/multigrid/coarse.h"

#include <petsc/private/vecimpl.h>
#include "pc/multigrid/smoother.h"

/* An estimate of the scaled matrix's condition number. Beyond this, errors of FP32's size would show in the correction. */
static const double MOST_AMPLIFICATION = 1e6;

enum { MOST_INVERTED_ROWS = 600 };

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
static PetscErrorCode Probe(Coarse *coarse, Vec scale, bool *finite)
{
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(VecSetNoise(coarse->b, (uint64_t)coarse->count));
  PetscCall(VecPointwiseMult(coarse->b, coarse->b, scale));
  PetscCall(Solve(coarse));
  PetscCall(VecPointwiseMult(coarse->b, coarse->x, scale));
  PetscCall(VecNorm(coarse->b, NORM_2, &size));
  *finite           = isfinite(size); /* all ranks know this, but not the reason of a solve that failed on one */
  coarse->amplifies = !*finite || size > MOST_AMPLIFICATION;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindNullVectors(Coarse *coarse, PetscInt nullity)
{
  Mat  P = coarse->ksp->pc->pmat;
  Vec  scale;
  bool finite;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(coarse->b, &scale));
  PetscCall(P->ops->getdiagonal && !P->factortype ? MatGetDiagonal(P, scale) : VecSet(scale, 1));
  PetscCall(VecSqrtAbs(scale));
  PetscCall(PetscCalloc1(nullity, &coarse->null));
  PetscCall(Probe(coarse, scale, &finite));
  while (coarse->amplifies && coarse->count < nullity && finite) {
    PetscCall(VecNormalize(coarse->x, NULL));
    PetscCall(VecDuplicate(coarse->x, &coarse->null[coarse->count]));
    PetscCall(VecCopy(coarse->x, coarse->null[coarse->count++]));
    PetscCall(Probe(coarse, scale, &finite));
  }
  PetscCall(VecDestroy(&scale));
  /* Left and right null vectors differ. With exact values, PETSc's way is safe. */
  while (coarse->amplifies && coarse->count) PetscCall(VecDestroy(&coarse->null[--coarse->count]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// NOLINTNEXTLINE(misc-no-recursion): preconditioners nest
PetscErrorCode CoarseSurvey(KSP ksp, Work *work)
{
  const bool krylov = HasType(ksp, KSPCG) || HasType(ksp, KSPGMRES) || HasType(ksp, KSPFGMRES) || HasType(ksp, KSPBCGS);
  Work       step   = {0};

  PetscFunctionBegin;
  if (!krylov) {
    PetscCall(SmootherSurvey(ksp, NULL, work));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* Such a solver minds neither the scale of b nor its rounding, and nobody watches it. */
  if (KSPHasHooks(ksp) || ksp->errorifnotconverged || ksp->pc->mat->nullsp || ksp->pc->mat->transnullsp || ksp->abstol > 1e-40)
    step.obstacle = "the coarse solver has hooks, an absolute tolerance or a null space";
  WorkAddProduct(&step, ksp->pc->mat, 1);
  PetscCall(PCSurvey(ksp->pc, &step));
  WorkAdd(work, &step, fmin((double)ksp->max_it, 20));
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
  /* A solver that iterates would show the user a solve that nobody asked for. */
  if (KSPPolynomialObstacle(ksp)) coarse->amplifies = nullity > 0;
  else PetscCall(FindNullVectors(coarse, nullity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Column by column. It stays NULL if the solver turns out not to be linear. */
static PetscErrorCode Invert(Coarse *coarse, Mat *inverse)
{
  const PetscLayout rows = coarse->x->map;
  PetscReal         size, difference;
  Mat               dense;
  Vec               column;

  PetscFunctionBegin;
  PetscCall(MatCreateDense(rows->comm, rows->n, rows->n, rows->N, rows->N, NULL, &dense));
  for (PetscInt j = 0; j < rows->N; j++) {
    PetscScalar *b;

    PetscCall(VecGetArrayWrite(coarse->b, &b));
    for (PetscInt i = 0; i < rows->n; i++) b[i] = rows->rstart + i == j;
    PetscCall(VecRestoreArrayWrite(coarse->b, &b));
    PetscCall(Solve(coarse));
    PetscCall(MatDenseGetColumnVecWrite(dense, j, &column));
    PetscCall(VecCopy(coarse->x, column));
    PetscCall(MatDenseRestoreColumnVecWrite(dense, j, &column));
  }
  PetscCall(VecDuplicate(coarse->x, &column));
  PetscCall(VecSetNoise(coarse->b, 0));
  PetscCall(MatMult(dense, coarse->b, column));
  PetscCall(Solve(coarse));
  PetscCall(VecAXPY(column, -1, coarse->x));
  PetscCall(VecNorm(coarse->x, NORM_2, &size));
  PetscCall(VecNorm(column, NORM_2, &difference));
  if (isfinite(size) && difference <= 1e-9 * size) PetscCall(MatConvert(dense, MATAIJ, MAT_INITIAL_MATRIX, inverse));
  PetscCall(VecDestroy(&column));
  PetscCall(MatDestroy(&dense));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CoarsePack(Coarse *coarse, Space *space, Packer *packer)
{
  Mat inverse = NULL;

  PetscFunctionBegin;
  if (coarse->inverse.packer || !space->executor.backend->on_device) PetscFunctionReturn(PETSC_SUCCESS);
  coarse->inverse = (Shadow){.packer = packer, .rows = space, .columns = space, .values = PS_STRIP_DOUBLE};
  if (!coarse->amplifies && HasType(coarse->ksp, KSPPREONLY) && coarse->x->map->N <= MOST_INVERTED_ROWS)
    PetscCall(Invert(coarse, &inverse));
  if (inverse) PetscCall(ShadowCreate(&coarse->inverse, inverse, false));
  PetscCall(MatDestroy(&inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CoarseSolve(Coarse *coarse, Space *space, Vector b, Vector x)
{
  PetscFunctionBegin;
  if (coarse->inverse.mat) {
    PetscCall(ShadowApply(&coarse->inverse, (Product){.x = b, .y = x}));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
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
  PetscCall(ShadowReset(&coarse->inverse));
  PetscCall(VecDestroy(&coarse->b));
  PetscCall(VecDestroy(&coarse->x));
  PetscCall(KSPDestroy(&coarse->ksp));
  *coarse = (Coarse){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
