/* Preconditioned conjugate gradients with reliable updates (Clark et al., arXiv 0911.3191). */
#include "ksp/pack/method.h"

typedef struct {
  Vector r, z, p, q;
  Vector previous;    /* optional: the last r */
  double rz, overlap; /* z . r, and z . previous */
  bool   precise;     /* r and q are carried in FP64 as well */
} CG;

/* Rounding r to FP32 puts error back along eigenvectors that CG has dealt with, and removing it again takes a quarter more iterations.
   That error matters only while r is this far above the tolerance, and not under multigrid. */
static const double PRECISE_ABOVE = 1e6;

/* The flexible ratio mends a step whose z is mostly rounding, but not one after another. */
enum { MOST_SPOILT_STEPS = 3 };
/* Such an overlap from the first step on is the system's own. Programs run CG on matrices that are not quite symmetric, and expect its steps. */
static const double ASYMMETRY = 1e-2;

static PetscErrorCode ChoosePrecision(Run *run, CG *cg, double norm, bool r_is_new)
{
  System    *system      = run->system;
  const bool was_precise = cg->precise;

  PetscFunctionBegin;
  cg->precise = cg->r.precision == PS_FP32 && !run->amplifies && system->A->wide && system->A->kind == SHADOW_STRIPS &&
                (was_precise || r_is_new) && norm > PRECISE_ABOVE * RunGoal(run);
  if (!cg->precise || !r_is_new) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SpaceNeed(run->space, PS_FP64, 2, system->precise));
  PetscCall(SpaceScale(run->space, system->precise[0], 1, cg->r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z = B r, and r . z with the norm that is reported, in one reduction. */
static PetscErrorCode Precondition(Run *run, CG *cg, double *norm)
{
  const bool of_z    = run->ksp->normtype == KSP_NORM_PRECONDITIONED;
  double     dots[3] = {0};

  PetscFunctionBegin;
  PetscCall(SystemPrecondition(run->system, cg->r, cg->z));
  PetscCall(SpaceDots(run->space, cg->z, cg->previous.array ? 3 : 1 + of_z, (Vector[]){cg->r, cg->z, cg->previous}, dots));
  cg->overlap = dots[2];
  cg->rz      = dots[0];
  *norm       = sqrt(fabs(dots[of_z]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Measure(Run *run, CG *cg, double *norm)
{
  PetscFunctionBegin;
  if (run->ksp->normtype == KSP_NORM_UNPRECONDITIONED) PetscCall(SpaceNorm(run->space, cg->r, norm));
  else if (run->ksp->normtype != KSP_NORM_NONE) PetscCall(Precondition(run, cg, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Once rounding has spoilt the orthogonality of z to the last r, plain CG never regains it, and creeps on. Polak and Ribiere's ratio takes
   that overlap out, for one more vector. */
static PetscErrorCode StepResidual(Run *run, CG *cg, double step, Vector q)
{
  const Vector old = cg->r;

  PetscFunctionBegin;
  if (run->amplifies && !cg->previous.array) PetscCall(SystemVectors(run->system, 3, 1, &cg->previous));
  if (run->amplifies) cg->r = cg->previous, cg->previous = old;
  if (cg->precise) PetscCall(SpaceAccumulate(run->space, run->system->precise[0], 1, (double[]){-step}, &q));
  if (cg->precise) PetscCall(SpaceScale(run->space, cg->r, 1, run->system->precise[0]));
  else PetscCall(SpaceCombine(run->space, cg->r, NULL, 2, (double[]){1, -step}, (Vector[]){old, q}, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Lanczos matrix, from the last two steps and the ratio of the last two values of r . z. */
static PetscErrorCode NoteLanczos(Run *run, double step, double previous_step, double ratio)
{
  const PetscInt column = run->ksp->its - 1;

  PetscFunctionBegin;
  if (column) PetscCall(SpectrumAddBelow(run->spectrum, sqrt(fabs(ratio)) / previous_step));
  PetscCall(SpectrumAddColumn(run->spectrum, column, 1, (double[]){1 / step + (column ? fabs(ratio) / previous_step : 0)}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On a device, a launch or a wait costs more than a pass over a vector. With a diagonal preconditioner, a step needs three and one. */
static bool Fuses(const Run *run)
{
  const System *system = run->system;

  return run->space->executor.backend->on_device && (system->pc->diagonal.array || system->pc->is_identity) && !system->null.source &&
         !run->spectrum;
}

/* The next norms follow from this step's sums. Only the preconditioned one needs a pass of its own. */
static PetscErrorCode FusedStep(Run *run, CG *cg, double *previous_curvature, double *norm)
{
  const void           *weights = run->system->pc->diagonal.array;
  const PsConjugateStep step    = {run->space->length, PS_FP64, weights, cg->q.array, run->correction.array, cg->r.array, cg->p.array};
  double                sums[PS_STEP_SUMS];

  PetscFunctionBegin;
  PetscCall(SystemMultiply(run->system, cg->p, cg->q, NULL));
  PetscCall(SpaceMeasureStep(run->space, &step, sums));
  const double rz = sums[PS_STEP_RWR], curvature = sums[PS_STEP_PQ], alpha = rz / curvature;
  const double next_rz = rz + alpha * (alpha * sums[PS_STEP_QWQ] - 2 * sums[PS_STEP_RWQ]);
  if (!isfinite(alpha) || rz == 0 || rz * cg->rz < 0 || curvature * *previous_curvature < 0) RunEnd(run, KSP_DIVERGED_INDEFINITE_MAT);
  if (RunHasEnded(run)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SpaceTakeStep(run->space, &step, alpha, fmax(next_rz / rz, 0)));
  run->has_correction = true;
  run->ksp->its++;
  cg->rz              = rz;
  *previous_curvature = curvature;
  if (run->ksp->normtype == KSP_NORM_PRECONDITIONED) PetscCall(SpaceCombine(run->space, cg->z, weights, 1, (double[]){1}, &cg->r, norm));
  else
    *norm = sqrt(fabs(
        run->ksp->normtype == KSP_NORM_NATURAL ? next_rz : sums[PS_STEP_RR] + alpha * (alpha * sums[PS_STEP_QQ] - 2 * sums[PS_STEP_RQ])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IterateFused(Run *run, CG *cg)
{
  const void *weights   = run->system->pc->diagonal.array;
  double      curvature = 0, norm = 0;

  PetscFunctionBegin;
  for (bool first = true; !RunHasEnded(run); first = run->lost_track) {
    if (first) PetscCall(SpaceCombine(run->space, cg->p, weights, 1, (double[]){1}, &cg->r, NULL));
    PetscCall(FusedStep(run, cg, &curvature, &norm));
    if (!RunHasEnded(run) && (RunUpdateIsDue(run) || RunNeedsConfirming(run, norm))) {
      PetscCall(RunUpdate(run, cg->r, false));
      /* The next direction already holds the old residual. */
      PetscCall(SpaceCombine(run->space, cg->q, weights, 1, (double[]){!run->at_floor}, &run->spare[0], NULL));
      PetscCall(SpaceAccumulate(run->space, cg->p, 1, (double[]){1}, &cg->q));
      PetscCall(Measure(run, cg, &norm));
    }
    PetscCall(RunReport(run, norm));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(Run *run)
{
  const bool lazy = run->ksp->normtype == KSP_NORM_UNPRECONDITIONED || run->ksp->normtype == KSP_NORM_NONE;
  double     norm = 0, previous_rz = 0, previous_curvature = 0, unused;
  int        spoilt = 0;
  Vector     v[3];

  PetscFunctionBegin;
  PetscCall(SystemVectors(run->system, 0, 3, v));
  CG cg = {.r = v[0], .z = v[1], .p = v[2], .q = v[1]}; /* q takes the place of z */
  PetscCall(RunResidual(run, cg.r, false));
  PetscCall(Measure(run, &cg, &norm));
  PetscCall(RunReport(run, norm));
  if (Fuses(run)) PetscCall(IterateFused(run, &cg));
  while (!RunHasEnded(run)) {
    const bool is_new = run->updated_at == run->ksp->its;
    double     curvature;

    if (lazy) PetscCall(Precondition(run, &cg, &unused));
    RunCheckFinite(run, cg.rz);
    if (!RunHasEnded(run)) run->ksp->its++;
    if (cg.rz == 0 || cg.rz * previous_rz < 0) RunEnd(run, cg.rz == 0 ? KSP_CONVERGED_ATOL : KSP_DIVERGED_INDEFINITE_PC);
    if (run->ksp->its == 2 && fabs(cg.overlap) > ASYMMETRY * fabs(cg.rz)) run->amplifies = false, cg.previous = (Vector){0}, cg.overlap = 0;
    spoilt += fabs(cg.overlap) > fabs(cg.rz) / 2;
    if (spoilt > MOST_SPOILT_STEPS) run->drift = "rounding spoilt the preconditioner's results";
    if (RunHasEnded(run)) break;
    const double ratio = previous_rz == 0 || run->lost_track ? 0 : (cg.rz - cg.overlap) / previous_rz;
    PetscCall(SpaceCombine(run->space, cg.p, NULL, ratio == 0 ? 1 : 2, (double[]){1, ratio}, (Vector[]){cg.z, cg.p}, NULL));
    PetscCall(ChoosePrecision(run, &cg, norm, is_new));
    const Vector q = cg.precise ? run->system->precise[1] : cg.q;
    PetscCall(SystemMultiply(run->system, cg.p, q, &curvature));
    RunCheckFinite(run, curvature);
    if (CurvatureIsIndefinite(curvature, previous_curvature)) RunEnd(run, KSP_DIVERGED_INDEFINITE_MAT);
    if (RunHasEnded(run)) break;
    const double step = cg.rz / curvature;
    if (run->spectrum) PetscCall(NoteLanczos(run, step, previous_curvature == 0 ? 1 : previous_rz / previous_curvature, ratio));
    PetscCall(RunAdd(run, 1, &step, &cg.p));
    PetscCall(StepResidual(run, &cg, step, q));
    previous_rz        = cg.rz;
    previous_curvature = curvature;

    if (RunUpdateIsDue(run)) PetscCall(RunUpdate(run, cg.r, false));
    PetscCall(Measure(run, &cg, &norm));
    if (RunNeedsConfirming(run, norm)) {
      PetscCall(RunUpdate(run, cg.r, false));
      PetscCall(Measure(run, &cg, &norm));
    }
    PetscCall(RunReport(run, norm));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PackMethod PackCG = {
    KSPCG, Iterate, NULL, {.applications = 1, .passes = 12, .is_sensitive = true, .is_symmetric = true, .is_flexible = true}};
