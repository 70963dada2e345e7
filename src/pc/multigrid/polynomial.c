#include "pc/multigrid/polynomial.h"

#include "vec/view.h"

/* The coefficients have no getters, but the type's view prints them. Its six digits are plenty for a smoother. */
static PetscErrorCode ViewType(void *ksp, PetscViewer viewer)
{
  return ((KSP)ksp)->ops->view(ksp, viewer);
}

/* The number after the label, which then becomes the text; NaN if there is none. */
static double NumberAfter(const char **text, const char *label)
{
  const char *at = *text ? strstr(*text, label) : NULL;

  *text = at;
  return at ? strtod(at + strlen(label), NULL) : (double)NAN;
}

void PolynomialOfChebyshev(Polynomial *polynomial, int steps, double low, double high)
{
  polynomial->steps = steps;
  for (int k = 0; k < steps; k++) {
    const int root = k % 2 ? steps - 1 - k / 2 : k / 2; /* small and large steps take turns, so that no error grows far */

    polynomial->weights[k] = 2 / (high + low + (high - low) * cos(PETSC_PI * (root + 0.5) / steps));
  }
}

PetscErrorCode PolynomialApply(const Polynomial *p, Shadow *A, Vector B, Vector b, Vector x, Vector work, bool from_zero)
{
  const Vector pair[2] = {x, work};
  int          current = from_zero ? (p->steps - 1) % 2 : 0;

  PetscFunctionBegin;
  if (from_zero) PetscCall(SpaceCombine(A->rows, pair[current], B.array, 1, p->weights, &b, NULL));
  for (int k = from_zero; k < p->steps; k++, current = !current)
    PetscCall(ShadowApply(
        A, (Product){.x = pair[current], .y = pair[!current], .b = b, .add = pair[current], .weights = B.array, .factor = p->weights[k]}));
  if (current) PetscCall(SpaceScale(A->rows, x, 1, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void OfFourthKind(Polynomial *polynomial, int steps, double high)
{
  for (int k = 0; k < steps; k++) {
    const int root = k % 2 ? k / 2 + 1 : steps - k / 2;

    polynomial->weights[k] = 2 / (high * (1 - cos(PETSC_PI * root / (steps + 0.5))));
  }
}

static bool IsViewed(KSP ksp)
{
  PetscBool reason = PETSC_FALSE;

  (void)PetscOptionsHasName(((PetscObject)ksp)->options, ((PetscObject)ksp)->prefix, "-ksp_converged_reason", &reason);
  return reason || ksp->numberreasonviews || ksp->view || ksp->viewPre || ksp->viewRate || ksp->viewMat || ksp->viewPMat || ksp->viewRhs ||
         ksp->viewSol || ksp->viewMatExp || ksp->viewEV || ksp->viewSV || ksp->viewEVExp || ksp->viewFinalRes || ksp->viewPOpExp;
}

bool KSPHasHooks(KSP ksp)
{
  const bool own_test = ksp->converged != KSPConvergedDefault && ksp->converged != KSPConvergedSkip;

  return ksp->numbermonitors || own_test || ksp->res_hist || KSPScalesSystem(ksp) || ksp->guess || ksp->guess_knoll || ksp->presolve ||
         ksp->postsolve || ksp->pc->ops->presolve || IsViewed(ksp);
}

const char *KSPPolynomialObstacle(KSP ksp)
{
  const bool richardson = HasType(ksp, KSPRICHARDSON);
  PC         pc         = ksp->pc;

  if (!pc || !pc->mat) return "an inner solver has no matrix";
  if (KSPHasHooks(ksp)) return "an inner solver has monitors or hooks";
  if (HasType(ksp, KSPPREONLY)) return NULL;
  if (!richardson && !HasType(ksp, KSPCHEBYSHEV)) return "an inner solver is a Krylov method, which does its own packing";
  if (ksp->normtype != KSP_NORM_NONE) return "an inner solver tests for convergence";
  if (ksp->max_it > MOST_STEPS) return "an inner solver takes more than ten steps";
  /* The preconditioner then iterates by itself, on its own matrix. */
  if (richardson && pc->ops->applyrichardson && (pc->mat != pc->pmat || !HasType(pc, PCSOR)))
    return "a smoother relaxes another matrix than its operator";
  return NULL;
}

PetscErrorCode KSPGetPolynomial(KSP ksp, Polynomial *polynomial, const char **obstacle)
{
  const int steps = (int)PetscMin(ksp->max_it, MOST_STEPS);
  char     *text;

  PetscFunctionBegin;
  *polynomial = (Polynomial){1, {1}};
  *obstacle   = KSPPolynomialObstacle(ksp);
  if (*obstacle || HasType(ksp, KSPPREONLY)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ObjectReadView(ksp, ViewType, &text));
  const char *at    = text;
  polynomial->steps = steps;
  if (HasType(ksp, KSPRICHARDSON)) {
    const double damping = NumberAfter(&at, "damping factor=");

    for (int k = 0; k < steps; k++) polynomial->weights[k] = damping;
  } else {
    const double low = NumberAfter(&at, "targets used: min"), high = NumberAfter(&at, "max");

    if (strstr(text, "opt. fourth")) *obstacle = "a smoother is of the optimised fourth kind";
    else if (strstr(text, "fourth")) OfFourthKind(polynomial, steps, high);
    else PolynomialOfChebyshev(polynomial, steps, low, high);
  }
  PetscCall(PetscFree(text));
  for (int k = 0; k < steps; k++) {
    if (!isfinite(polynomial->weights[k])) *obstacle = "a smoother is no fixed polynomial";
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
