#include "ksp/pack/run.h"

#include <float.h>

/* A rounded system follows the true one over about five decades, so its residual is replaced after three. */
static const double DROP_BETWEEN_UPDATES = 1e-3, LARGEST_GAP = 0.1;
/* The backward error, in units of FP64's rounding, that a method's sums leave. */
static const double FLOOR = 100;
enum { MOST_ITERATIONS_BETWEEN_UPDATES = 500, MOST_FAILED_CLAIMS = 3 };

/* Empties the correction into `to`. FP32 has removed the null space to seven digits only, and x would keep the rest. */
static PetscErrorCode MoveCorrection(Run *run, Vec to)
{
  const System *system = run->system;

  PetscFunctionBegin;
  if (system->null.source && system->packer.precision != PS_FP64) {
    PetscCall(SpaceToVec(run->space, run->correction, 1 / run->scale, NULL, system->residual));
    PetscCall(MatNullSpaceRemove(system->null.source, system->residual));
    PetscCall(VecAXPY(to, 1, system->residual));
  } else PetscCall(SpaceAddToVec(run->space, run->correction, 1 / run->scale, to));
  PetscCall(SpaceZero(run->space, run->correction));
  run->has_correction = false;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Commit(Run *run)
{
  return run->has_correction ? MoveCorrection(run, run->ksp->vec_sol) : PETSC_SUCCESS;
}

PetscErrorCode RunMethod(Run *run, System *system, PetscErrorCode (*iterate)(Run *))
{
  PetscFunctionBegin;
  run->system   = system;
  run->space    = &system->space;
  run->claim    = -1;
  run->ksp->its = 0;
  PetscCall(SpaceNeed(run->space, system->packer.precision, 2, system->spare));
  PetscCall(PetscArraycpy(run->spare, system->spare, 2));
  if (!system->lent)
    PetscCall(system->correction.array ? SpaceZero(run->space, system->correction)
                                       : SpaceAllocate(run->space, PS_FP64, 1, &system->correction));
  run->correction = system->correction;
  PetscCall(iterate(run));
  const bool is_backed = run->ksp->its && run->updated_at == run->ksp->its && !run->at_floor && !run->has_correction && !run->is_watched;
  run->backed          = is_backed ? system->residual : NULL;
  PetscCall(Commit(run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunAdd(Run *run, int count, const double *factors, const Vector *terms)
{
  if (run->system->lent || !count) return PETSC_SUCCESS; /* nobody reads an estimator's x */
  run->has_correction = true;
  return SpaceAccumulate(run->space, run->correction, count, factors, terms);
}

PetscErrorCode RunAddTo(Run *run, Vec to, int count, const double *factors, const Vector *terms)
{
  PetscFunctionBegin;
  PetscCall(Commit(run));
  PetscCall(RunAdd(run, count, factors, terms));
  if (run->has_correction) PetscCall(MoveCorrection(run, to));
  PetscFunctionReturn(PETSC_SUCCESS);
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

PetscErrorCode RunBuildSolution(Run *run, Vec to)
{
  PetscFunctionBegin;
  PetscCall(Commit(run));
  PetscCall(VecCopy(run->ksp->vec_sol, to));
  if (run->add_pending) PetscCall(run->add_pending(run, to));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunResidual(Run *run, Vector r, bool preconditioned)
{
  const Vector raw      = preconditioned ? run->spare[0] : r;
  KSP          ksp      = run->ksp;
  Vec          residual = ksp->vec_rhs;
  double       size;

  PetscFunctionBegin;
  PetscCall(Commit(run));
  if (ksp->its || !ksp->guess_zero) {
    residual = run->system->residual;
    PetscCall(MatMult(ksp->pc->mat, ksp->vec_sol, residual));
    PetscCall(VecAYPX(residual, -1, ksp->vec_rhs));
  }
  if (run->scale == 0) {
    PetscCall(VecLength(residual, &size));
    run->scale = isnormal(size) ? ldexp(1, -ilogb(size / sqrt((double)ksp->pc->mat->rmap->N))) : 1;
    RunCheckFinite(run, size);
  }
  PetscCall(SpaceFromVec(run->space, residual, run->scale, NULL, raw, NULL));
  if (preconditioned) PetscCall(SystemPrecondition(run->system, raw, r));
  run->updated_at = ksp->its;
  run->peak       = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ResidualIsAtFloor(KSP ksp, Vec residual, bool *at_floor)
{
  Mat    A = MatIsStored(ksp->pc->mat) ? ksp->pc->mat : ksp->pc->pmat;
  double error, size;
  Vec    scaled;

  PetscFunctionBegin;
  *at_floor = false;
  if (!MatIsStored(A)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(residual, &scaled));
  PetscCall(MatGetRowMaxAbs(A, scaled, NULL));
  PetscCall(VecReciprocal(scaled));
  PetscCall(VecPointwiseMult(scaled, scaled, residual));
  PetscCall(VecLength(scaled, &error));
  PetscCall(VecLength(ksp->vec_sol, &size));
  PetscCall(VecDestroy(&scaled));
  *at_floor = isfinite(size) && error <= FLOOR * DBL_EPSILON * size;
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool RunUpdateIsDue(const Run *run)
{
  const double last = run->norms[1], expected = last < run->norms[0] ? last * last / run->norms[0] : last;

  if (!RunIsRounded(run) || run->at_floor) return false;
  /* Replacing it now spares the last iteration a second application of the preconditioner. */
  const bool about_to_end = expected <= RunGoal(run);
  return about_to_end || last < DROP_BETWEEN_UPDATES * run->peak || run->ksp->its - run->updated_at >= MOST_ITERATIONS_BETWEEN_UPDATES;
}

PetscErrorCode RunUpdate(Run *run, Vector r, bool preconditioned)
{
  const Vector truth = run->spare[1];
  double       gap, size;

  PetscFunctionBegin;
  PetscCall(RunResidual(run, truth, preconditioned));
  PetscCall(SpaceCombine(run->space, run->spare[0], NULL, 2, (double[]){1, -1}, (Vector[]){truth, r}, &gap));
  PetscCall(SpaceNorm(run->space, truth, &size));
  const bool close = gap <= LARGEST_GAP * size;
  if (!close) PetscCall(ResidualIsAtFloor(run->ksp, run->system->residual, &run->at_floor));
  run->strayed = !close && !run->at_floor && run->may_stray && gap <= size / 2 && ++run->failed_claims < MOST_FAILED_CLAIMS;
  /* At the floor the recursive residual goes on alone, as the stock method's always does. */
  if (close || run->strayed) PetscCall(SpaceScale(run->space, r, 1, truth));
  else if (!run->at_floor) run->drift = "the rounded system drifted from the true one";
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool RunNeedsConfirming(Run *run, double norm)
{
  const bool needs = RunIsRounded(run) && run->updated_at != run->ksp->its && !run->at_floor && !run->drift && norm <= RunGoal(run);

  run->claim = needs ? norm : -1;
  return needs;
}

/* The true norm is far above the claimed one. Where FP64 is to blame, the stock method would have believed the claim. */
static PetscErrorCode SettleClaim(Run *run, double *norm)
{
  PetscFunctionBegin;
  PetscCall(ResidualIsAtFloor(run->ksp, run->system->residual, &run->at_floor));
  if (run->at_floor) *norm = run->claim;
  else if (++run->failed_claims >= MOST_FAILED_CLAIMS) run->drift = "the true residual did not follow the recursive one";
  run->lost_track = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunReport(Run *run, double norm)
{
  KSP        ksp         = run->ksp;
  const bool tests_first = run->is_gmres && ksp->its;

  PetscFunctionBegin;
  run->lost_track = run->strayed;
  run->strayed    = false;
  RunCheckFinite(run, norm);
  if (!RunHasEnded(run) && run->claim >= 0 && norm > 2 * run->claim && norm > RunGoal(run)) PetscCall(SettleClaim(run, &norm));
  if (RunHasEnded(run)) PetscFunctionReturn(PETSC_SUCCESS);
  run->claim    = -1;
  run->norms[0] = run->norms[1];
  run->norms[1] = norm;
  run->peak     = fmax(run->peak, norm);
  ksp->rnorm    = ksp->normtype == KSP_NORM_NONE && !run->is_gmres ? 0 : norm / run->scale;
  if (run->is_watched) PetscCall(Commit(run));
  if (tests_first) PetscCall(ksp->converged(ksp, ksp->its, ksp->rnorm, &ksp->reason, ksp->cnvP));
  PetscCall(KSPLogResidualHistory(ksp, ksp->rnorm));
  PetscCall(KSPMonitor(ksp, ksp->its, ksp->rnorm));
  if (!tests_first) PetscCall(ksp->converged(ksp, ksp->its, ksp->rnorm, &ksp->reason, ksp->cnvP));
  if (!ksp->reason && ksp->its >= ksp->max_it) ksp->reason = KSP_DIVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}
