/* Flexible conjugate gradients (Notay, SIAM J. Sci. Comput. 22, 2000) with reliable updates. */
#include "ksp/pack/method.h"

typedef struct {
  Vector   r, z;
  PetscInt most; /* earlier directions that a new one is made conjugate to */
  bool     restarts;
  Vector  *terms, *images;
  double  *factors, *curvatures;
} FCG;

/* A direction p and its image A p. */
static PetscErrorCode Pair(Run *run, const FCG *m, PetscInt index, Vector pair[2])
{
  return SystemVectors(run->system, 2 + 2 * (int)(index % (m->most + 1)), 2, pair);
}

static PetscErrorCode Measure(Run *run, FCG *m, double *norm)
{
  const KSPNormType type = run->ksp->normtype;

  PetscFunctionBegin;
  *norm = 0;
  if (type == KSP_NORM_NONE) PetscFunctionReturn(PETSC_SUCCESS);
  if (type != KSP_NORM_UNPRECONDITIONED) PetscCall(SystemPrecondition(run->system, m->r, m->z));
  PetscCall(
      SpaceDots(run->space, type == KSP_NORM_PRECONDITIONED ? m->z : m->r, 1, type == KSP_NORM_UNPRECONDITIONED ? &m->r : &m->z, norm));
  *norm = sqrt(fabs(*norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists the directions that the `index`-th is made conjugate to, from terms[1] on, and their images. */
static PetscErrorCode ListEarlier(Run *run, FCG *m, PetscInt index, int *count)
{
  PetscFunctionBegin;
  *count = (int)PetscMin(index, m->restarts && index ? (index - 1) % m->most + 1 : m->most);
  for (int i = 0; i < *count; i++) {
    Vector pair[2];

    PetscCall(Pair(run, m, index - *count + i, pair));
    m->terms[i + 1] = pair[0];
    m->images[i]    = pair[1];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* factors[i + 1] = -(v . others[i]) / curvature, for each listed direction. */
static PetscErrorCode Shares(Run *run, FCG *m, PetscInt index, int count, Vector v, const Vector *others)
{
  PetscFunctionBegin;
  if (count) PetscCall(SpaceDots(run->space, v, count, others, m->factors + 1));
  for (int i = 0; i < count; i++) m->factors[i + 1] /= -m->curvatures[(index - count + i) % (m->most + 1)];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Conjugate(Run *run, FCG *m, PetscInt index, Vector p)
{
  int count;

  PetscFunctionBegin;
  PetscCall(ListEarlier(run, m, index, &count));
  /* A replaced residual has parts along the earlier directions, which no conjugate one could remove. */
  if (count && run->updated_at == run->ksp->its - 1) {
    PetscCall(Shares(run, m, index, count, m->r, m->terms + 1));
    PetscCall(SpaceAccumulate(run->space, m->r, count, m->factors + 1, m->images));
    for (int i = 1; i <= count; i++) m->factors[i] *= -1;
    PetscCall(RunAdd(run, count, m->factors + 1, m->terms + 1));
  }
  PetscCall(Shares(run, m, index, count, m->z, m->images));
  m->terms[0]   = m->z;
  m->factors[0] = 1;
  PetscCall(SpaceCombine(run->space, p, NULL, count + 1, m->factors, m->terms, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Descend(Run *run, FCG *m)
{
  const bool lazy = run->ksp->normtype == KSP_NORM_UNPRECONDITIONED || run->ksp->normtype == KSP_NORM_NONE;
  double     norm, slope, previous_curvature = 0;

  PetscFunctionBegin;
  PetscCall(RunResidual(run, m->r, false));
  PetscCall(Measure(run, m, &norm));
  PetscCall(RunReport(run, norm));
  for (PetscInt index = 0; !RunHasEnded(run); index = run->lost_track ? 0 : index + 1) {
    double *curvature = &m->curvatures[index % (m->most + 1)];
    Vector  pair[2];

    run->ksp->its++;
    if (lazy) PetscCall(SystemPrecondition(run->system, m->r, m->z));
    PetscCall(Pair(run, m, index, pair));
    PetscCall(Conjugate(run, m, index, pair[0]));
    PetscCall(SpaceDots(run->space, pair[0], 1, &m->r, &slope));
    RunCheckFinite(run, slope);
    if (RunHasEnded(run)) break;
    PetscCall(SystemMultiply(run->system, pair[0], pair[1], curvature));
    if (CurvatureIsIndefinite(*curvature, previous_curvature) && FCG_CHECKS_CURVATURE) RunEnd(run, KSP_DIVERGED_INDEFINITE_MAT);
    if (RunHasEnded(run)) break;
    previous_curvature = *curvature;
    PetscCall(RunAdd(run, 1, (double[]){slope / *curvature}, &pair[0]));
    PetscCall(SpaceAccumulate(run->space, m->r, 1, (double[]){-slope / *curvature}, &pair[1]));

    if (RunUpdateIsDue(run)) PetscCall(RunUpdate(run, m->r, false));
    PetscCall(Measure(run, m, &norm));
    if (RunNeedsConfirming(run, norm)) {
      PetscCall(RunUpdate(run, m->r, false));
      PetscCall(Measure(run, m, &norm));
    }
    PetscCall(RunReport(run, norm));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(Run *run)
{
  KSPFCDTruncationType truncation;
  Vector               v[2];

  PetscFunctionBegin;
  PetscCall(SystemVectors(run->system, 0, 2, v));
  FCG m = {.r = v[0], .z = v[1]};
  PetscCall(KSPFCGGetMmax(run->ksp, &m.most));
  PetscCall(KSPFCGGetTruncationType(run->ksp, &truncation));
  m.restarts        = truncation == KSP_FCD_TRUNC_TYPE_NOTAY;
  const size_t size = (size_t)m.most + 1;
  PetscCall(PetscCalloc4(size, &m.terms, size, &m.images, size, &m.factors, size, &m.curvatures));
  const PetscErrorCode error = Descend(run, &m);
  PetscCall(PetscFree4(m.terms, m.images, m.factors, m.curvatures));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindObstacle(KSP ksp, const char **obstacle)
{
  PetscInt most;

  PetscFunctionBegin;
  PetscCall(KSPFCGGetMmax(ksp, &most));
  if (ksp->calc_sings) *obstacle = "FCG was asked for eigenvalues";
  if (most < 1) *obstacle = "FCG keeps no direction";
  if (ksp->normtype == KSP_NORM_NONE && ksp->converged != KSPConvergedDefault && ksp->converged != KSPConvergedSkip)
    *obstacle = "FCG has a test but no norm";
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PackMethod PackFCG = {KSPFCG, Iterate, FindObstacle, {.applications = 1, .passes = 40, .is_sensitive = true, .is_flexible = true}};
