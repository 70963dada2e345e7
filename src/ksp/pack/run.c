#include "ksp/pack/run.h"

#include <float.h>

/* A rounded system follows the true one over about five decades, so its residual is replaced after three. */
static const double DROP_BETWEEN_UPDATES = 1e-3, LARGEST_GAP = 0.1;
enum { MOST_ITERATIONS_BETWEEN_UPDATES = 500, MOST_FAILED_CLAIMS = 5 };

const char RUN_NOTHING_TO_DO[] = "the first residual is zero or out of range", RUN_OVERFLOW[] = "Inf or NaN arose",
           RUN_DIVERGED[] = "the residual grew beyond the limit";

PetscErrorCode RunBegin(Run *run, KSP ksp, System *system, PetscInt reported)
{
  PetscFunctionBegin;
  *run = (Run){.ksp = ksp, .system = system, .space = &system->space, .reported = reported, .claim = -1};
  PetscCall(SpaceNeed(run->space, PS_FP64, 1, &system->correction));
  PetscCall(SpaceNeed(run->space, system->packer.precision, 2, system->spare));
  run->correction = system->correction;
  PetscCall(PetscArraycpy(run->spare, system->spare, 2));
  PetscCall(SpaceZero(run->space, run->correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunAdd(Run *run, int count, const double *factors, const Vector *terms)
{
  run->has_correction = true;
  return SpaceAccumulate(run->space, run->correction, count, factors, terms);
}

PetscErrorCode RunApply(Run *run, Vector x, Vector y, Vector *step)
{
  PetscFunctionBegin;
  if (run->ksp->pc_side == PC_LEFT) {
    PetscCall(SystemMultiply(run->system, x, run->spare[0], NULL));
    PetscCall(SystemPrecondition(run->system, run->spare[0], y));
    *step = x;
  } else {
    PetscCall(SystemPrecondition(run->system, x, *step));
    PetscCall(SystemMultiply(run->system, *step, y, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunCommit(Run *run)
{
  PetscFunctionBegin;
  if (!run->has_correction) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SpaceAddToVec(run->space, run->correction, 1 / run->scale, run->ksp->vec_sol));
  PetscCall(SpaceZero(run->space, run->correction));
  run->has_correction = false;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunBuildSolution(Run *run, Vec to)
{
  PetscFunctionBegin;
  PetscCall(RunCommit(run));
  PetscCall(VecCopy(run->ksp->vec_sol, to));
  if (run->add_pending) PetscCall(run->add_pending(run, to));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseScale(Run *run, Vec residual)
{
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(VecNorm(residual, NORM_INFINITY, &size));
  run->scale = RunRequires(run, size > 1e-150 && size < 1e150, RUN_NOTHING_TO_DO) ? ldexp(1, -ilogb(size)) : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunResidual(Run *run, Vector r, bool preconditioned)
{
  KSP ksp      = run->ksp;
  Vec residual = ksp->vec_rhs;

  PetscFunctionBegin;
  PetscCall(RunCommit(run));
  if (ksp->its || !ksp->guess_zero) {
    residual = run->system->residual;
    PetscCall(MatPackSELLMultExact(ksp->pc->mat, ksp->vec_sol, residual));
    PetscCall(VecAYPX(residual, -1, ksp->vec_rhs));
  }
  if (!run->scale) PetscCall(ChooseScale(run, residual));
  PetscCall(SpaceFromVec(run->space, residual, run->scale, NULL, preconditioned ? run->spare[0] : r, NULL));
  if (preconditioned) PetscCall(SystemPrecondition(run->system, run->spare[0], r));
  run->updated_at = ksp->its;
  run->peak       = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTestFloor(Run *run)
{
  PetscReal error, size;
  Vec       scaled;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(run->system->residual, &scaled));
  PetscCall(MatGetRowMaxAbs(run->ksp->pc->mat, scaled, NULL));
  PetscCall(VecReciprocal(scaled));
  PetscCall(VecPointwiseMult(scaled, scaled, run->system->residual));
  PetscCall(VecNorm(scaled, NORM_2, &error));
  PetscCall(VecNorm(run->ksp->vec_sol, NORM_2, &size));
  PetscCall(VecDestroy(&scaled));
  run->at_floor = error <= 100 * DBL_EPSILON * size;
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool RunUpdateIsDue(const Run *run)
{
  const double last = run->norms[1], expected = last < run->norms[0] ? last * last / run->norms[0] : last;

  if (!run->system->rounded || run->at_floor) return false;
  /* Replacing it now spares the last iteration a second application of the preconditioner. */
  const bool about_to_end = run->ksp->normtype != KSP_NORM_NONE && expected <= run->ksp->ttol * run->scale;
  return about_to_end || last < DROP_BETWEEN_UPDATES * run->peak || run->ksp->its - run->updated_at >= MOST_ITERATIONS_BETWEEN_UPDATES;
}

PetscErrorCode RunUpdate(Run *run, Vector r, bool preconditioned)
{
  const Vector truth = run->spare[1];
  double       gap, size;

  PetscFunctionBegin;
  PetscCall(RunResidual(run, run->system->rounded ? truth : r, preconditioned));
  if (!run->system->rounded) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SpaceCombine(run->space, run->spare[0], NULL, 2, (double[]){1, -1}, (Vector[]){truth, r}, &gap));
  PetscCall(SpaceNorm(run->space, truth, &size));
  const bool close = gap <= LARGEST_GAP * size;
  if (!close) PetscCall(RunTestFloor(run));
  /* At the floor the recursive residual goes on alone, as the stock method's always does. */
  if (!run->at_floor && RunRequires(run, close, "the rounded system drifted from the true one"))
    PetscCall(SpaceScale(run->space, r, 1, truth));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WouldPass(Run *run, double norm, bool *passes)
{
  KSP                ksp    = run->ksp;
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;

  PetscFunctionBegin;
  *passes = ksp->normtype != KSP_NORM_NONE && norm / run->scale <= ksp->ttol;
  if (ksp->converged == KSPConvergedDefault) PetscFunctionReturn(PETSC_SUCCESS);
  ksp->rnorm = norm / run->scale;
  if (ksp->normtype != KSP_NORM_NONE && ksp->converged != KSPConvergedSkip)
    PetscCall(ksp->converged(ksp, ksp->its, ksp->rnorm, &reason, ksp->cnvP));
  *passes = reason > 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunNeedsConfirming(Run *run, double norm, bool *needs)
{
  PetscFunctionBegin;
  *needs = false;
  if (run->updated_at != run->ksp->its && !run->at_floor && !run->trouble) PetscCall(WouldPass(run, norm, needs));
  run->claim = *needs ? norm : -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyCopy(PC shell, Vec in, Vec out)
{
  PetscReal size;
  Run      *run;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(shell, &run));
  PetscCall(VecNorm(in, NORM_INFINITY, &size));
  if (!(size > 1e-300)) size = 1;
  PetscCall(SpaceFromVec(run->space, in, 1 / size, NULL, run->spare[0], NULL));
  PetscCall(SystemPrecondition(run->system, run->spare[0], run->spare[1]));
  PetscCall(SpaceToVec(run->space, run->spare[1], size, NULL, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a nonzero guess, PETSc's first test applies the PC to b. It gets the copy, since the PC would first compute its deferred factors. */
static PetscErrorCode Test(Run *run)
{
  KSP ksp = run->ksp;
  PC  own = ksp->pc, shell = NULL;

  PetscFunctionBegin;
  if (!ksp->its && !ksp->guess_zero && ksp->converged == KSPConvergedDefault) {
    PetscCall(PCCreate(run->space->comm, &shell));
    PetscCall(PCSetType(shell, PCSHELL));
    PetscCall(PCSetOperators(shell, own->mat, own->pmat));
    PetscCall(PCSetErrorIfFailure(shell, own->erroriffailure));
    PetscCall(PCShellSetContext(shell, run));
    PetscCall(PCShellSetApply(shell, ApplyCopy));
    ksp->pc = shell;
  }
  const PetscErrorCode error = ksp->converged(ksp, ksp->its, ksp->rnorm, &ksp->reason, ksp->cnvP);
  ksp->pc                    = own;
  PetscCall(PCDestroy(&shell));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The true norm is far above the claimed one. Where FP64 is to blame, the stock method would have believed the claim. */
static PetscErrorCode SettleClaim(Run *run, double *norm)
{
  PetscFunctionBegin;
  PetscCall(RunTestFloor(run));
  if (run->at_floor) *norm = run->claim;
  else (void)RunRequires(run, ++run->failed_claims < MOST_FAILED_CLAIMS, "the true residual did not follow the recursive one");
  run->lost_track = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunReport(Run *run, double norm)
{
  KSP  ksp = run->ksp;
  bool passes;

  PetscFunctionBegin;
  run->lost_track = false;
  if (run->trouble || !RunRequires(run, isfinite(norm), RUN_OVERFLOW)) PetscFunctionReturn(PETSC_SUCCESS);
  if (run->claim >= 0 && norm > 2 * run->claim) {
    PetscCall(WouldPass(run, norm, &passes));
    if (!passes) PetscCall(SettleClaim(run, &norm));
  }
  run->claim    = -1;
  run->norms[0] = run->norms[1];
  run->norms[1] = norm;
  run->peak     = fmax(run->peak, norm);
  ksp->rnorm    = ksp->normtype == KSP_NORM_NONE && !run->always_has_norm ? 0 : norm / run->scale;
  if (ksp->its > run->reported) {
    run->reported = ksp->its;
    if (ksp->numbermonitors) PetscCall(RunCommit(run));
    PetscCall(KSPLogResidualHistory(ksp, ksp->rnorm));
    PetscCall(KSPMonitor(ksp, ksp->its, ksp->rnorm));
  }
  PetscCall(Test(run));
  if (ksp->reason == KSP_DIVERGED_DTOL && ksp->its && ksp->its < ksp->max_it) {
    ksp->reason  = KSP_CONVERGED_ITERATING;
    run->trouble = RUN_DIVERGED;
  }
  if (!ksp->reason && ksp->its >= ksp->max_it) ksp->reason = KSP_DIVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}
