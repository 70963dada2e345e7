/* BiCGStab (van der Vorst, SIAM J. Sci. Stat. Comput. 13, 1992) with reliable updates. */
#include "ksp/pack/method.h"

typedef struct {
  Vector r, shadow, p, v, t;
  double rho, norm;
} BiCGStab;

static PetscErrorCode Measure(Run *run, BiCGStab *m)
{
  double dots[2];

  PetscFunctionBegin;
  PetscCall(SpaceDots(run->space, m->r, 2, (Vector[]){m->shadow, m->r}, dots));
  m->rho  = dots[0];
  m->norm = sqrt(dots[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(Run *run)
{
  const bool left         = run->ksp->pc_side == PC_LEFT;
  Space     *space        = run->space;
  double     previous_rho = 0, alpha = 0, omega = 0, dots[2];
  Vector     w[5];

  PetscFunctionBegin;
  PetscCall(SystemVectors(run->system, 0, 5, w));
  BiCGStab m = {w[0], w[1], w[2], w[3], w[4], 0, 0};
  PetscCall(RunResidual(run, m.r, left));
  PetscCall(SpaceScale(space, m.shadow, 1, m.r));
  PetscCall(Measure(run, &m));
  PetscCall(RunReport(run, m.norm));
  while (!RunHasEnded(run)) {
    const double rho      = m.rho;
    const double beta     = previous_rho == 0 || run->lost_track ? 0 : m.rho / previous_rho * (alpha / omega);
    Vector       steps[2] = {run->spare[0], run->spare[1]};

    PetscCall(SpaceCombine(space, m.p, NULL, beta == 0 ? 1 : 3, (double[]){1, beta, -beta * omega}, (Vector[]){m.r, m.p, m.v}, NULL));
    PetscCall(RunApply(run, m.p, m.v, &steps[0]));
    PetscCall(SpaceDots(space, m.v, 1, &m.shadow, dots));
    RunCheckFinite(run, dots[0]);
    if (dots[0] == 0) RunEnd(run, KSP_DIVERGED_BREAKDOWN);
    if (RunHasEnded(run)) break;
    alpha = m.rho / dots[0];
    PetscCall(SpaceAccumulate(space, m.r, 1, (double[]){-alpha}, &m.v));
    PetscCall(RunApply(run, m.r, m.t, &steps[1]));
    PetscCall(SpaceDots(space, m.t, 2, (Vector[]){m.r, m.t}, dots));
    omega = dots[1] == 0 ? 0 : dots[0] / dots[1]; /* the half step may have been exact */
    PetscCall(RunAdd(run, 2, (double[]){alpha, omega}, steps));
    PetscCall(SpaceAccumulate(space, m.r, 1, (double[]){-omega}, &m.t));
    previous_rho = omega == 0 ? 0 : m.rho;
    run->ksp->its++;

    if (RunUpdateIsDue(run)) PetscCall(RunUpdate(run, m.r, left));
    PetscCall(Measure(run, &m));
    if (RunNeedsConfirming(run, m.norm)) {
      PetscCall(RunUpdate(run, m.r, left));
      PetscCall(Measure(run, &m));
    }
    PetscCall(RunReport(run, m.norm));
    if (rho == 0 || (dots[1] == 0 && m.norm != 0)) RunEnd(run, KSP_DIVERGED_BREAKDOWN);
    else if (dots[1] == 0) RunEnd(run, KSP_CONVERGED_RTOL);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PackMethod PackBCGS = {KSPBCGS, Iterate, NULL, {.applications = 2, .passes = 24, .patience = 50, .is_sensitive = true}};
