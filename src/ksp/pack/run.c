#include "ksp/pack/run.h"

#include <float.h>

/* A rounded system follows the true one over about five decades, so its residual is replaced after three. */
static const double DROP_BETWEEN_UPDATES = 1e-3, LARGEST_GAP = 0.1, PLUNGE = 1e-5;
enum { MOST_ITERATIONS_BETWEEN_UPDATES = 500, MOST_FAILED_CLAIMS = 3 };
/* In iterations, but for the first, which is a multiple of those so far. */
enum { FORECAST = 6, SHORT_SOLVE = 20, LONG_SOLVE = 1000 };

PetscErrorCode RunBegin(Run *run, System *system)
{
  PetscFunctionBegin;
  *run = (Run){run->ksp, run->reported,  run->spectrum, run->pays_to_pack, run->chooser,
               system,   &system->space, .claim = -1,   .least = INFINITY, .milestone = INFINITY};
  PetscCall(SystemNeed(system, 2, system->spare));
  PetscCall(PetscArraycpy(run->spare, system->spare, 2));
  if (!SystemHasCopies(system)) run->scale = 1;
  if (run->spare[0].vec || system->lent) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(system->correction.array ? SpaceZero(run->space, system->correction)
                                     : SpaceAllocate(run->space, PS_FP64, 1, &system->correction));
  run->correction = system->correction;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunAddTo(Run *run, Vec to, int count, const double *factors, const Vector *terms)
{
  PetscScalar *array;

  PetscFunctionBegin;
  if (run->system->lent) PetscFunctionReturn(PETSC_SUCCESS); /* nobody reads an estimator's x */
  if (run->correction.array) {
    PetscCall(RunCommit(run));
    PetscCall(SpaceAccumulate(run->space, run->correction, count, factors, terms));
    PetscCall(SpaceAddToVec(run->space, run->correction, 1 / run->scale, to));
    PetscCall(SpaceZero(run->space, run->correction));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecGetArray(to, &array));
  PetscCall(SpaceAccumulate(run->space, (Vector){array, PS_FP64, NULL}, count, factors, terms));
  PetscCall(VecRestoreArray(to, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunAdd(Run *run, int count, const double *factors, const Vector *terms)
{
  if (!run->correction.array) return RunAddTo(run, run->ksp->vec_sol, count, factors, terms);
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
  const bool in_range = size > 1e-150 && size < 1e150;
  run->scale          = in_range ? ldexp(1, -ilogb(size)) : 1;
  if (!in_range && size != 0) RunGiveUp(run, RUN_IS_IN_DOUBT, "the first residual is out of range");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunResidual(Run *run, Vector r, bool preconditioned)
{
  const Vector raw      = preconditioned ? run->spare[0] : r;
  KSP          ksp      = run->ksp;
  Vec          residual = ksp->vec_rhs;

  PetscFunctionBegin;
  PetscCall(RunCommit(run));
  if (ksp->its || !ksp->guess_zero) {
    residual = raw.vec ? raw.vec : run->system->residual;
    PetscCall(MatMult(ksp->pc->mat, ksp->vec_sol, residual));
    PetscCall(VecAYPX(residual, -1, ksp->vec_rhs));
  }
  if (!run->scale) PetscCall(ChooseScale(run, residual));
  if (residual != raw.vec) PetscCall(SpaceFromVec(run->space, residual, run->scale, NULL, raw, NULL));
  if (preconditioned) PetscCall(SystemPrecondition(run->system, raw, r));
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

  if (!RunIsRounded(run) || run->at_floor) return false;
  /* Replacing it now spares the last iteration a second application of the preconditioner. */
  const bool about_to_end = expected <= run->ksp->ttol * run->scale;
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
  if (!close) PetscCall(RunTestFloor(run));
  /* At the floor the recursive residual goes on alone, as the stock method's always does. */
  if (close) PetscCall(SpaceScale(run->space, r, 1, truth));
  else if (!run->at_floor) RunGiveUp(run, RUN_LACKS_DIGITS, "the rounded system drifted from the true one");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool WouldPass(const Run *run, double norm)
{
  return KSPTestsByDefault(run->ksp) && norm / run->scale <= run->ksp->ttol;
}

bool RunNeedsConfirming(Run *run, double norm)
{
  const bool needs = RunIsRounded(run) && run->updated_at != run->ksp->its && !run->at_floor && !run->turn && WouldPass(run, norm);

  run->claim = needs ? norm : -1;
  return needs;
}

/* The true norm is far above the claimed one. Where FP64 is to blame, the stock method would have believed the claim. */
static PetscErrorCode SettleClaim(Run *run, double *norm)
{
  PetscFunctionBegin;
  PetscCall(RunTestFloor(run));
  if (run->at_floor) *norm = run->claim;
  else if (++run->failed_claims >= MOST_FAILED_CLAIMS)
    RunGiveUp(run, RUN_LACKS_DIGITS, "the true residual did not follow the recursive one");
  run->lost_track = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RunEnd(Run *run, KSPConvergedReason reason)
{
  if (run->system->mode != SYSTEM_PLAIN) RunGiveUp(run, RUN_IS_IN_DOUBT, "the method seemed to break down");
  else if (!RunHasEnded(run)) run->ksp->reason = reason;
}

PetscErrorCode RunCheckFinite(Run *run, double number)
{
  PetscFunctionBegin;
  if (isfinite(number) || RunHasEnded(run)) PetscFunctionReturn(PETSC_SUCCESS);
  if (run->system->mode != SYSTEM_PLAIN) RunGiveUp(run, RUN_IS_IN_DOUBT, "Inf or NaN arose");
  else KSPCheckNorm(run->ksp, number);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void NoteProgress(Run *run, double norm)
{
  const PetscInt its = run->ksp->its;

  run->claim    = -1;
  run->norms[0] = run->norms[1];
  run->norms[1] = norm;
  run->peak     = fmax(run->peak, norm);
  run->least    = fmin(run->least, norm);
  if (norm < run->milestone / 2) run->milestone = norm, run->milestone_at = its;
  if (run->marks[1] != 0 && its & (its - 1)) return;
  run->marks[0]     = run->marks[1] != 0 ? run->marks[1] : run->least;
  run->marked_at[0] = run->marked_at[1];
  run->marks[1]     = run->least;
  run->marked_at[1] = its;
}

/* At the rate of about the last half of the iterations. A plateau says little, so the forecast reaches only so far. */
static double Remaining(const Run *run)
{
  const KSP    ksp = run->ksp;
  const double its = (double)ksp->its, most = fmin((double)ksp->max_it - its, FORECAST * its);

  if (!KSPTestsByDefault(ksp)) return fmin(most, its);
  if (!(run->least < run->marks[0]) || !(ksp->ttol > 0) || !(run->least > 0)) return most;
  return fmin(most, log(run->least / ksp->ttol) / log(run->marks[0] / run->least) * (its - (double)run->marked_at[0]));
}

/* Before the user's code sees an iteration: whether this attempt should be the one to show it. */
static void Judge(Run *run, double norm)
{
  const KSP  ksp    = run->ksp;
  const bool tested = KSPTestsByDefault(ksp);

  if (run->system->lent) return;
  /* But for full multigrid, only an exact preconditioner or a tiny system gains so much at once. FP64 would gain far more, and programs rely on that. */
  const bool plunges = (ksp->its == 1 || (ksp->its && RunIsRounded(run))) && norm < PLUNGE * run->norms[0];
  if (plunges && run->system->mode != SYSTEM_PLAIN && !PCIsMultigrid(ksp->pc))
    RunGiveUp(run, RUN_IS_IN_DOUBT, "the residual fell to the level of the rounding");
  if (!ksp->its || WouldPass(run, norm)) return;
  if (run->system->mode == SYSTEM_PLAIN) {
    if (run->pays_to_pack && ksp->its < ksp->max_it &&
        run->pays_to_pack(run->chooser, (double)(ksp->its - run->restart_at), Remaining(run)))
      RunGiveUp(run, RUN_PAYS_TO_PACK, "the solve turned out to be long");
  } else if (tested && norm / run->scale >= ksp->divtol * ksp->rnorm0) {
    RunGiveUp(run, RUN_IS_IN_DOUBT, "the residual grew beyond the limit");
  } else if (tested && ksp->its >= ksp->max_it) {
    /* Rounded vectors can cost a solve its final plunge, or a very long one half its progress; a rounded preconditioner alone, a little. */
    const double short_by = run->least / run->scale / ksp->ttol, progress = 1 - log(short_by) / log(ksp->rnorm0 / ksp->ttol);

    if (RunIsRounded(run) && ksp->its > SHORT_SOLVE && (ksp->its <= LONG_SOLVE || progress > 0.5))
      RunGiveUp(run, RUN_NEARS_LIMIT, "the iterations ran out");
    else if (short_by < 2 || progress > 0.95) RunGiveUp(run, RUN_IS_IN_DOUBT, "the iterations ran out");
  } else if (RunIsRounded(run) && !run->at_floor && run->patience && ksp->its - run->milestone_at > run->patience + run->milestone_at / 2) {
    RunGiveUp(run, RUN_LACKS_DIGITS, "the residual stalled");
  }
}

PetscErrorCode RunReport(Run *run, double norm)
{
  KSP ksp = run->ksp;

  PetscFunctionBegin;
  run->lost_track = false;
  PetscCall(RunCheckFinite(run, norm));
  if (!RunHasEnded(run) && run->claim >= 0 && norm > 2 * run->claim && !WouldPass(run, norm)) PetscCall(SettleClaim(run, &norm));
  if (RunHasEnded(run)) PetscFunctionReturn(PETSC_SUCCESS);
  NoteProgress(run, norm);
  Judge(run, norm);
  const bool diverges = KSPTestsByDefault(ksp) && norm / run->scale >= ksp->divtol * ksp->rnorm0;
  if (run->turn || (ksp->its <= run->reported && (!ksp->its || !(WouldPass(run, norm) || diverges)))) PetscFunctionReturn(PETSC_SUCCESS);
  ksp->its   = ++run->reported;
  ksp->rnorm = ksp->normtype == KSP_NORM_NONE && !run->always_has_norm ? 0 : norm / run->scale;
  if (ksp->numbermonitors || ksp->converged != KSPConvergedDefault) PetscCall(RunCommit(run));
  PetscCall(KSPLogResidualHistory(ksp, ksp->rnorm));
  PetscCall(KSPMonitor(ksp, ksp->its, ksp->rnorm));
  PetscCall(ksp->converged(ksp, ksp->its, ksp->rnorm, &ksp->reason, ksp->cnvP));
  if (!ksp->reason && ksp->its >= ksp->max_it) ksp->reason = KSP_DIVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}
