/* PETSc keeps a smoother's eigenvalue estimates and coefficients to itself. But on a matrix that shifts a vector down by one place,
   the solution for the first unit vector is the list of the polynomial's coefficients. So the KSP's own code is run on that. */
#include "pc/multigrid/polynomial.h"

#include <fenv.h>
#include <petscdm.h>

enum { SIZE = MOST_STEPS + 1, MOST_WORK_VECTORS = 8, NEWTON_STEPS = 200 };

static PetscErrorCode CreateShift(PC *identity, Vec *like)
{
  Mat shift;

  PetscFunctionBegin;
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, SIZE, SIZE, NULL, &shift));
  for (PetscInt i = 1; i < SIZE; i++) PetscCall(MatSetValue(shift, i, i - 1, 1, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(shift, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(shift, MAT_FINAL_ASSEMBLY));
  PetscCall(PCCreate(PETSC_COMM_SELF, identity));
  PetscCall(PCSetType(*identity, PCNONE));
  PetscCall(PCSetOperators(*identity, shift, shift));
  PetscCall(MatCreateVecs(shift, like, NULL));
  PetscCall(MatDestroy(&shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A copy of the KSP's header stands in for it, so that the KSP itself does not change. */
static PetscErrorCode ReadCoefficients(KSP ksp, double coefficients[SIZE])
{
  struct _p_KSP      probe = *ksp;
  const PetscScalar *solution;
  Vec               *vectors;

  PetscFunctionBegin;
  PetscCall(CreateShift(&probe.pc, &probe.vec_sol));
  PetscCall(VecDuplicateVecs(probe.vec_sol, MOST_WORK_VECTORS + 1, &vectors));
  probe.work       = vectors + 1;
  probe.vec_rhs    = vectors[0];
  probe.guess_zero = PETSC_TRUE;
  probe.res_hist = probe.err_hist = NULL;
  probe.reason                    = KSP_CONVERGED_ITERATING;
  probe.transpose_solve           = PETSC_FALSE;
  PetscCall(VecZeroEntries(probe.vec_sol));
  PetscCall(VecZeroEntries(probe.vec_rhs));
  PetscCall(VecSetValue(probe.vec_rhs, 0, 1, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(probe.vec_rhs));
  PetscCall(VecAssemblyEnd(probe.vec_rhs));
  PetscCall(ksp->ops->solve(&probe));
  PetscCall(VecGetArrayRead(probe.vec_sol, &solution));
  PetscCall(PetscArraycpy(coefficients, solution, SIZE));
  PetscCall(VecRestoreArrayRead(probe.vec_sol, &solution));
  PetscCall(VecDestroyVecs(MOST_WORK_VECTORS + 1, &vectors));
  PetscCall(VecDestroy(&probe.vec_sol));
  PetscCall(PCDestroy(&probe.pc));
  if (probe.dm != ksp->dm) PetscCall(DMDestroy(&probe.dm)); /* PETSc makes one on demand */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weights are the roots of w^n - c[0] w^(n-1) - c[1] w^(n-2) - ... Newton's method finds the largest from beyond their sum. */
static void FindRoots(const double *coefficients, int count, double *roots)
{
  double monic[SIZE] = {1};

  for (int i = 0; i < count; i++) monic[i + 1] = -coefficients[i];
  for (int degree = count; degree > 0; degree--) {
    double root = -monic[1];

    for (int step = 0; step < NEWTON_STEPS; step++) {
      double value = 1, slope = 0;

      for (int i = 1; i <= degree; i++) slope = slope * root + value, value = value * root + monic[i];
      if (!(fabs(value) > 1e-15 * fabs(slope * root))) break;
      root -= value / slope;
    }
    for (int i = 1; i < degree; i++) monic[i] += root * monic[i - 1];
    /* Large and small steps take turns, so that no error grows far. */
    const int found                                             = count - degree;
    roots[2 * found < count ? 2 * found : 2 * (degree - 1) + 1] = root;
  }
}

static bool Reproduces(const Polynomial *polynomial, const double coefficients[SIZE])
{
  double monic[SIZE + 1] = {1};
  bool   same            = true;

  for (int k = 0; k < polynomial->steps; k++) {
    for (int i = k + 1; i > 0; i--) monic[i] -= polynomial->weights[k] * monic[i - 1];
  }
  for (int i = 0; i < SIZE; i++) same &= fabs(monic[i + 1] + coefficients[i]) <= 1e-8 * fabs(coefficients[i]);
  return same && coefficients[0] != 0;
}

PetscErrorCode KSPGetPolynomial(KSP ksp, Polynomial *polynomial, const char **obstacle)
{
  const bool richardson         = HasType(ksp, KSPRICHARDSON);
  double     coefficients[SIZE] = {0};
  fenv_t     environment;

  PetscFunctionBegin;
  *polynomial = (Polynomial){1, {1}};
  *obstacle   = NULL;
  if (ksp->numbermonitors || KSPScalesSystem(ksp) || ksp->guess || ksp->guess_knoll || ksp->presolve || ksp->postsolve ||
      ksp->pc->ops->presolve)
    *obstacle = "it has monitors or hooks";
  else if (HasType(ksp, KSPPREONLY)) PetscFunctionReturn(PETSC_SUCCESS);
  else if (!richardson && !HasType(ksp, KSPCHEBYSHEV)) *obstacle = "this type has no packed copy";
  else if (ksp->normtype != KSP_NORM_NONE || ksp->nwork > MOST_WORK_VECTORS) *obstacle = "it tests for convergence";
  else if (ksp->max_it > MOST_STEPS) *obstacle = "it takes more than ten steps";
  if (*obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  polynomial->steps = (int)ksp->max_it;
  if (!polynomial->steps) PetscFunctionReturn(PETSC_SUCCESS);
  (void)feholdexcept(&environment);
  const PetscErrorCode error = ReadCoefficients(ksp, coefficients);
  for (int k = 0; k < polynomial->steps; k++) polynomial->weights[k] = coefficients[0] / polynomial->steps;
  if (!richardson) FindRoots(coefficients, polynomial->steps, polynomial->weights);
  if (!Reproduces(polynomial, coefficients)) *obstacle = "it is no fixed polynomial with real roots";
  (void)fesetenv(&environment);
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
