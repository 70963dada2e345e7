/* Restarted GMRES (Saad and Schultz, SIAM J. Sci. Stat. Comput. 7, 1986) and its flexible form (Saad, SIAM J. Sci. Comput. 14, 1993).
   Each cycle starts from the true residual. */
#include "sparse/givens.h"
#include "ksp/pack/method.h"

/* A cycle on a rounded system can gain so much. Classical Gram-Schmidt in FP32 needs a second pass well before that, and sooner
   if a few eigenvalues lie far above the rest. */
static const double MOST_GAIN = 1e-5, GAIN_OF_ONE_PASS = 3e-3;

/* The basis is kept unnormalised, with its norms beside it, which saves a pass over each vector. */
typedef struct {
  int     restart, steps;
  bool    modified, refined, flexible;
  Vector *basis, *terms;
  Vector *directions; /* what the basis vectors stand for in x, where that is known */
  double  start;      /* the norm that the cycle began with */
  double  largest;    /* under multigrid: of the Hessenberg matrix's entries, which should be about 1 */
  double *norms, *factors, *dots;
  double *triangle; /* the Hessenberg matrix by columns, rotated as it grows */
  Givens  givens;
} GMRES;

static double *Column(const GMRES *g, int j)
{
  return g->triangle + (size_t)j * ((size_t)g->restart + 1);
}

/* w = factor * (w - its parts along `count` basis vectors from the `first` on), which are added to the column. */
static PetscErrorCode Project(Run *run, GMRES *g, int first, int count, double factor, double *norm)
{
  const int j = g->steps;

  PetscFunctionBegin;
  g->terms[0]   = g->basis[j + 1];
  g->factors[0] = factor;
  for (int i = 0; i < count; i++) {
    const double part = factor * g->dots[i] / g->norms[first + i];

    Column(g, j)[first + i] += part;
    g->terms[i + 1]   = g->basis[first + i];
    g->factors[i + 1] = -part / g->norms[first + i];
  }
  PetscCall(SpaceCombine(run->space, g->terms[0], NULL, count + 1, g->factors, g->terms, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With two passes, the new vector's norm follows from the second's products. So either way there are two reductions. */
static PetscErrorCode Orthogonalise(Run *run, GMRES *g, bool twice)
{
  const int    j      = g->steps;
  const Vector w      = g->basis[j + 1];
  double      *column = Column(g, j), *norm = &g->norms[j + 1];

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(column, j + 1));
  for (int first = 0, count = g->modified ? 1 : j + 1; first <= j; first += count) {
    PetscCall(SpaceDots(run->space, w, count, g->basis + first, g->dots));
    PetscCall(Project(run, g, first, count, first ? 1 : 1 / g->norms[j], first + count > j && !twice ? norm : NULL));
  }
  if (twice) {
    PetscCall(SpaceDots(run->space, w, j + 2, g->basis, g->dots));
    double squares = g->dots[j + 1];
    for (int i = 0; i <= j; i++) squares -= g->dots[i] / g->norms[i] * (g->dots[i] / g->norms[i]);
    *norm = squares < 0 ? 0 : sqrt(squares);
    PetscCall(Project(run, g, 0, j + 1, 1, NULL));
  }
  column[j + 1] = *norm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the cycle so far adds to x, as a sum of `*count` terms. */
static PetscErrorCode FindStep(Run *run, GMRES *g, int *count)
{
  PetscFunctionBegin;
  *count = g->steps;
  GivensSolve(&g->givens, g->triangle, (size_t)g->restart + 1, g->steps, g->factors);
  for (int i = 0; i < g->steps; i++) g->factors[i] /= g->norms[i];
  PetscCall(PetscArraycpy(g->terms, g->directions, g->steps));
  if (run->ksp->pc_side == PC_LEFT || g->flexible || !g->steps) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SpaceCombine(run->space, run->spare[0], NULL, g->steps, g->factors, g->basis, NULL));
  PetscCall(SystemPrecondition(run->system, run->spare[0], run->spare[1]));
  g->terms[0]   = run->spare[1];
  g->factors[0] = 1;
  *count        = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddPending(Run *run, Vec to)
{
  GMRES *g = run->method_data;
  int    count;

  PetscFunctionBegin;
  PetscCall(FindStep(run, g, &count));
  PetscCall(RunAddTo(run, to, count, g->factors, g->terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Extend(Run *run, GMRES *g, double estimate)
{
  const int  j      = g->steps;
  const bool narrow = g->basis[0].precision == PS_FP32;

  PetscFunctionBegin;
  g->directions[j] = run->spare[0];
  if (g->flexible) PetscCall(SystemVectors(run->system, 2 * j + 1, 1, &g->directions[j]));
  PetscCall(SystemVectors(run->system, (j + 1) << g->flexible, 1, &g->basis[j + 1]));
  PetscCall(RunApply(run, g->basis[j], g->basis[j + 1], &g->directions[j]));
  PetscCall(Orthogonalise(run, g, !g->modified && (g->refined || (narrow && estimate < GAIN_OF_ONE_PASS * g->start * g->largest))));
  for (int i = 0; run->amplifies && i <= j + 1; i++) g->largest = fmax(g->largest, fabs(Column(g, j)[i]));
  RunCheckFinite(run, g->norms[j + 1]);
  if (!run->spectrum || RunHasEnded(run)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SpectrumAddColumn(run->spectrum, j, j + 1, Column(g, j)));
  PetscCall(SpectrumAddBelow(run->spectrum, g->norms[j + 1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It leaves its last estimate unreported if a true residual is to follow. */
static PetscErrorCode Cycle(Run *run, GMRES *g, double *estimate)
{
  PetscFunctionBegin;
  *estimate = g->givens.rhs[0] = g->start;
  while (!RunHasEnded(run) && g->steps < g->restart) {
    const int j = g->steps;

    PetscCall(Extend(run, g, *estimate));
    const bool exhausted = (g->norms[j + 1] < 1e-30 && *estimate < run->scale) || g->norms[j + 1] == 0;
    if (!RunHasEnded(run) && !GivensRotate(&g->givens, Column(g, j), j)) RunEnd(run, KSP_DIVERGED_NULL);
    if (RunHasEnded(run)) break;
    *estimate = exhausted ? 0 : fabs(g->givens.rhs[j + 1]);
    g->steps++;
    run->ksp->its++;
    const bool claims   = RunNeedsConfirming(run, *estimate);
    run->claim          = -1; /* Restart() compares the two itself */
    const bool restarts = g->steps == g->restart && *estimate > RunGoal(run) && run->ksp->its < run->ksp->max_it;
    if (restarts || (RunIsRounded(run) && (claims || *estimate <= MOST_GAIN * g->start))) break;
    PetscCall(RunReport(run, *estimate));
    if (exhausted) RunEnd(run, run->ksp->normtype == KSP_NORM_NONE ? KSP_CONVERGED_HAPPY_BREAKDOWN : KSP_DIVERGED_BREAKDOWN);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Restart(Run *run, GMRES *g)
{
  double estimate = 0;
  int    count;

  PetscFunctionBegin;
  PetscCall(SystemVectors(run->system, 0, 1, g->basis));
  while (!RunHasEnded(run)) {
    const double before = g->start;

    PetscCall(RunResidual(run, g->basis[0], run->ksp->pc_side == PC_LEFT));
    PetscCall(SpaceNorm(run->space, g->basis[0], &g->start));
    RunCheckFinite(run, g->start);
    const double gap = fabs(g->start - estimate);
    /* Rounding has then taken half of the digits that a cycle can gain. */
    const bool loses_gain = RunIsRounded(run) && gap > estimate / 2 && gap > sqrt(MOST_GAIN) * before;
    const bool strays     = before > 0 && (gap > 0.1 * before || loses_gain);
    if (strays && RunIsRounded(run)) run->drift = "the true residual did not follow the estimate";
    else if (strays && !g->flexible) RunEnd(run, KSP_DIVERGED_BREAKDOWN);
    PetscCall(RunReport(run, g->start));
    if (g->start == 0) RunEnd(run, KSP_CONVERGED_ATOL);
    if (RunHasEnded(run)) break;
    g->norms[0] = g->start;
    PetscCall(Cycle(run, g, &estimate));
    if (run->drift) break;
    PetscCall(FindStep(run, g, &count));
    PetscCall(RunAdd(run, count, g->factors, g->terms));
    g->steps = 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(Run *run, bool flexible)
{
  KSPOrthogonalizationCGSRefinementType refinement;
  KSPOrthogonalizationFn               *orthogonalisation;
  PetscInt                              restart;

  PetscFunctionBegin;
  PetscCall(KSPGMRESGetRestart(run->ksp, &restart));
  PetscCall(KSPOrthogonalizationGet(run->ksp, &orthogonalisation));
  PetscCall(KSPOrthogonalizationGetCGSRefinementType(run->ksp, &refinement));
  GMRES        g    = {.restart  = (int)PetscClipInterval(run->ksp->max_it, 1, restart),
                       .flexible = flexible,
                       .largest  = 1,
                       .modified = orthogonalisation == KSPOrthogonalizationModifiedGramSchmidt,
                       .refined  = refinement != KSP_ORTHOGONALIZATION_CGS_REFINE_NEVER};
  const size_t size = (size_t)g.restart + 2;
  PetscCall(PetscCalloc6(size, &g.basis, size, &g.terms, size, &g.norms, size, &g.factors, size, &g.dots, size * size, &g.triangle));
  PetscCall(PetscCalloc4(size, &g.directions, size, &g.givens.cosines, size, &g.givens.sines, size, &g.givens.rhs));
  run->add_pending           = AddPending;
  run->method_data           = &g;
  run->is_gmres              = true;
  const PetscErrorCode error = Restart(run, &g);
  run->add_pending           = NULL;
  run->method_data           = NULL;
  PetscCall(PetscFree4(g.directions, g.givens.cosines, g.givens.sines, g.givens.rhs));
  PetscCall(PetscFree6(g.basis, g.terms, g.norms, g.factors, g.dots, g.triangle));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IterateFixed(Run *run)
{
  /* Rounded, a second application of the preconditioner would not repeat the first closely enough, so the directions are kept. */
  return Iterate(run, run->amplifies && run->ksp->pc_side == PC_RIGHT);
}

static PetscErrorCode IterateFlexible(Run *run)
{
  return Iterate(run, true);
}

static PetscErrorCode FindObstacle(KSP ksp, const char **obstacle)
{
  KSPOrthogonalizationFn *orthogonalisation;

  PetscFunctionBegin;
  PetscCall(KSPOrthogonalizationGet(ksp, &orthogonalisation));
  if (orthogonalisation != KSPOrthogonalizationClassicalGramSchmidt && orthogonalisation != KSPOrthogonalizationModifiedGramSchmidt)
    *obstacle = "it has an orthogonalisation of its own";
  for (PetscInt i = 0; i < ksp->numbermonitors; i++) {
    if ((void (*)(void))ksp->monitor[i] == (void (*)(void))KSPGMRESMonitorKrylov) *obstacle = "a monitor reads the basis";
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PackMethod PackGMRES  = {KSPGMRES, IterateFixed, FindObstacle, {.applications = 1, .passes = 30, .patience = 20}};
const PackMethod PackFGMRES = {
    KSPFGMRES, IterateFlexible, FindObstacle, {.applications = 1, .passes = 32, .patience = 20, .is_flexible = true}};
