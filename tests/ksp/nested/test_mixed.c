/* iocg and f3r as KSPs. Each test runs for both. */
#include "petsc_harness.h"

static const char *method;

static KSP Solver(Mat A, const char *more)
{
  char options[512];

  (void)snprintf(options, sizeof(options), "-ksp_type %s %s", method, more);
  SetOptions(options);
  return NewSolver(A);
}

static Solution SolveOnce(Mat A, const char *more)
{
  KSP            ksp      = Solver(A, more);
  const Solution solution = SolveDefault(ksp);

  TRY(KSPDestroy(&ksp));
  return solution;
}

/* Diffusion along a line, with coefficients over `decades`; singular unless `anchored`. */
static Mat Chain(PetscInt n, double decades, bool anchored)
{
  Mat A = NewMatrix(MATAIJ, n, n);

  for (PetscInt i = A->rmap->rstart; i < PetscMin(A->rmap->rend, n - 1); i++) {
    const double k = pow(10, decades * RandomValue(i, 0));

    TRY(MatSetValues(A, 2, (PetscInt[]){i, i + 1}, 2, (PetscInt[]){i, i + 1}, (PetscScalar[]){k + (anchored && !i), -k, -k, k},
                     ADD_VALUES));
  }
  Assemble(A);
  return A;
}

/* hpcg with rows and columns scaled over two decades, and the whole far outside FP32's range. */
static Mat BadlyScaled(void)
{
  Mat A = Generated("hpcg", 7);
  Vec scale;

  TRY(MatCreateVecs(A, &scale, NULL));
  Randomise(scale, 5);
  TRY(VecScale(scale, 4.6));
  TRY(VecExp(scale));
  TRY(MatDiagonalScale(A, scale, scale));
  TRY(MatScale(A, 1e60));
  TRY(VecDestroy(&scale));
  return A;
}

static void solves_the_assembled_system_with_any_preconditioner(void)
{
  static const char *const choices[] = {"",
                                        "-pc_type jacobi",
                                        "-pc_type jacobi -pc_jacobi_type rowmax",
                                        "-pc_type sdainv -pc_sdainv_drop_tol 0.03",
                                        "-pc_type sor",
                                        "-pc_type packsell -packsell_pc_type gamg",
                                        "-pc_type jacobi -mat_packsell_W 64",
                                        "-pc_type jacobi -mat_packsell_rtol 1e-3"};
  Mat                      A         = BadlyScaled();

  for (int i = 0; i < COUNT(choices); i++) {
    const Solution s = SolveOnce(A, choices[i]);

    CHECK(s.reason == KSP_CONVERGED_RTOL && s.residual <= 1e-9 && s.iterations < 15, "%s: %d iterations, %g", choices[i], (int)s.iterations,
          s.residual);
  }
  SetOptions("");
  TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
  CHECK(SolveWith(A, "-ksp_type cg -pc_type jacobi").residual > 1e-8, "a stock solver stops at the rounded system");
  CHECK(SolveOnce(A, "-pc_type jacobi").residual <= 1e-9);
  TRY(MatScale(A, -1));
  CHECK(SolveOnce(A, "-pc_type jacobi").residual <= 1e-9, "negative definite");
  TRY(MatConvert(A, MATBAIJ, MAT_INPLACE_MATRIX, &A));
  CHECK(SolveOnce(A, "-pc_type sdainv").residual <= 1e-9, "BAIJ");
  TRY(MatDestroy(&A));
}

static void an_easy_problem_stays_in_low_precision(void)
{
  Mat A   = Generated("hpcg", 8);
  KSP ksp = Solver(A, "-pc_type none");

  CHECK(SolveDefault(ksp).residual <= 1e-9);
  CHECK(ViewHas(ksp, "applied in the inner precision") && !ViewHas(ksp, "at iteration"), "%s", Viewed(ksp, PETSC_VIEWER_DEFAULT));
  CHECK(ViewHas(ksp, strcmp(method, KSPIOCG) == 0 ? "inner matrix E8M20, vectors FP32" : "precision half"));
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
}

static void a_stall_is_cured_and_the_view_says_how(void)
{
  Mat A   = Chain(200, 3, true);
  KSP ksp = Solver(A, "-pc_type jacobi -mat_packsell_D 18 -ksp_rtol 1e-7");

  CHECK(SolveDefault(ksp).residual <= 1e-7 && ViewHas(ksp, ": raised the "), "%s", Viewed(ksp, PETSC_VIEWER_DEFAULT));
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
}

static void a_tolerance_beyond_reach_is_not_reported_as_met(void)
{
  Mat            A = Chain(60, 2, true);
  const Solution s = SolveOnce(A, "-pc_type sdainv -ksp_rtol 1e-17");

  CHECK(s.reason == KSP_DIVERGED_BREAKDOWN && s.residual < 1e-10, "reason %d, residual %g", s.reason, s.residual);
  TRY(MatDestroy(&A));
}

typedef struct {
  int    calls;
  double last;
} Watch;

static PetscErrorCode Monitor(KSP ksp, PetscInt iteration, PetscReal norm, void *context)
{
  Watch    *watch = context;
  PetscReal built;
  Vec       r;

  TRY(KSPBuildResidual(ksp, NULL, NULL, &r));
  TRY(VecNorm(r, NORM_2, &built));
  TRY(VecDestroy(&r));
  CHECK(iteration == watch->calls++ && fabs(built - norm) <= 1e-3 * norm + 1e-13, "iteration %d: %g and %g", (int)iteration, norm, built);
  watch->last = norm;
  return PETSC_SUCCESS;
}

static void monitors_limits_and_guesses_behave_as_for_any_solver(void)
{
  Mat       A     = Generated("hpcg", 8);
  KSP       ksp   = Solver(A, "-pc_type jacobi -ksp_iocg_inner_its 3 -ksp_f3r_its 2,1,1");
  Watch     watch = {0};
  PetscReal norm;
  Vec       x, b;

  TRY(MatCreateVecs(A, &x, &b));
  Randomise(b, 1);
  TRY(KSPMonitorSet(ksp, Monitor, &watch, NULL));
  const Solution full = SolveFor(ksp, b, x);
  TRY(KSPGetResidualNorm(ksp, &norm));
  CHECK(full.iterations > 4 && watch.calls == full.iterations + 1 && watch.last == norm);
  TRY(KSPMonitorCancel(ksp));

  TRY(KSPSetInitialGuessNonzero(ksp, PETSC_TRUE));
  CHECK(SolveFor(ksp, b, x).iterations == 0, "the guess is the answer");
  TRY(VecScale(x, 1 + 1e-6));
  const Solution warm = SolveFor(ksp, b, x);
  CHECK(warm.residual <= 1e-9 && warm.iterations > 0 && warm.iterations < full.iterations);
  TRY(KSPSetInitialGuessNonzero(ksp, PETSC_FALSE));

  TRY(KSPSetTolerances(ksp, 1e-9, 1e-3, PETSC_DEFAULT, 100));
  CHECK(SolveFor(ksp, b, x).reason == KSP_CONVERGED_ATOL);
  TRY(KSPSetTolerances(ksp, 1e-9, 1e-50, PETSC_DEFAULT, 2));
  const Solution cut = SolveFor(ksp, b, x);
  CHECK(cut.reason == KSP_DIVERGED_ITS && cut.iterations == 2 && cut.residual < 0.5);
  TRY(VecZeroEntries(b));
  const Solution zero = SolveFor(ksp, b, x);
  CHECK(zero.reason > 0 && zero.iterations == 0 && zero.residual == 0);
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&b));
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
}

static void changed_operators_and_preconditioners_are_followed(void)
{
  Mat A = Generated("hpcg", 6), other = Generated("hpcg", 5);
  KSP ksp = Solver(A, "-pc_type sdainv");
  PC  pc;

  CHECK(SolveDefault(ksp).residual <= 1e-9);
  for (int change = 0; change < 4; change++) {
    TRY(KSPGetPC(ksp, &pc));
    if (change == 1) TRY(PCSetType(pc, PCJACOBI));
    else if (change == 3) TRY(KSPReset(ksp));
    else TRY(MatShift(A, 100));
    if (change == 3) TRY(KSPSetOperators(ksp, other, other));
    TRY(KSPSetReusePreconditioner(ksp, (PetscBool)(change == 2)));
    const Solution s = SolveDefault(ksp);
    CHECK(s.residual <= 1e-9 && s.iterations <= 3, "change %d: %d iterations", change, (int)s.iterations);
  }
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&other));
}

static void a_null_space_makes_a_singular_system_solvable(void)
{
  Mat          A = Chain(40, 1, false);
  MatNullSpace constants;
  PetscScalar  sum;
  Vec          x, b;

  CHECK(SolveOnce(A, "-pc_type jacobi -ksp_max_it 150").reason < 0, "without it, the right-hand side is inconsistent");
  TRY(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &constants));
  TRY(MatSetNullSpace(A, constants));
  TRY(MatCreateVecs(A, &x, &b));
  Randomise(b, 1);
  TRY(MatNullSpaceRemove(constants, b));
  KSP            ksp = Solver(A, "-pc_type jacobi");
  const Solution s   = SolveFor(ksp, b, x);
  TRY(VecSum(x, &sum));
  CHECK(s.reason > 0 && s.residual <= 1e-9 && fabs(sum) < 1e-8, "reason %d, residual %g, sum %g", s.reason, s.residual, sum);
  TRY(MatNullSpaceDestroy(&constants));
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&b));
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
}

static void bad_systems_end_with_their_reason(void)
{
  Mat A = Generated("hpcg", 5), empty = NewMatrix(MATAIJ, 9, 9);

  TRY(MatShift(A, -20));
  const Solution indefinite = SolveOnce(A, "-pc_type jacobi");
  CHECK(strcmp(method, KSPIOCG) == 0 ? indefinite.reason == KSP_DIVERGED_INDEFINITE_MAT : indefinite.residual <= 1e-9, "reason %d",
        indefinite.reason);
  if (!PetscGlobalRank) TRY(MatSetValue(A, 1, 0, NAN, INSERT_VALUES));
  Assemble(A);
  CHECK(SolveOnce(A, "-pc_type jacobi").reason == KSP_DIVERGED_NANORINF);
  Assemble(empty);
  CHECK(SolveOnce(empty, "-pc_type sdainv").reason < 0);
  CHECK(SolveOnce(empty, "-pc_type none").reason == (strcmp(method, KSPIOCG) == 0 ? KSP_DIVERGED_INDEFINITE_MAT : KSP_DIVERGED_BREAKDOWN));
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&empty));
}

static void a_rank_may_have_no_rows(void)
{
  Mat A = Sample(MATAIJ, 1, 1);

  CHECK(SolveOnce(A, "-pc_type sdainv").residual <= 1e-9);
  TRY(MatDestroy(&A));
}

static void settings_follow_the_prefix_and_are_checked(void)
{
  KSPF3RPrecision precision;
  PetscInt        its[3];
  KSP             ksp;

  SetOptions("-a_ksp_type f3r -a_ksp_f3r_its 20,3,1 -a_ksp_f3r_precision single -ksp_f3r_its 1,1,1 -a_pc_type jacobi");
  Mat A = Generated("hpgmp", 6);
  TRY(KSPCreate(PETSC_COMM_WORLD, &ksp));
  TRY(KSPSetOptionsPrefix(ksp, "a_"));
  TRY(KSPSetOperators(ksp, A, A));
  TRY(KSPSetFromOptions(ksp));
  CHECK_ERROR("from 1 to 64", KSPF3RSetIterations(ksp, (PetscInt[]){0, 4, 2}));
  TRY(KSPF3RGetIterations(ksp, its));
  TRY(KSPF3RGetPrecision(ksp, &precision));
  CHECK(its[0] == 20 && its[1] == 3 && its[2] == 1 && precision == KSP_F3R_PRECISION_SINGLE && SolveDefault(ksp).residual <= 1e-5);
  TRY(KSPSetType(ksp, KSPIOCG));
  CHECK_ERROR("at least 1", KSPIOCGSetInnerIterations(ksp, 0));
  TRY(KSPIOCGGetInnerIterations(ksp, its));
  CHECK(its[0] == 50);
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
}

#define RUN_BOTH(test) (method = KSPIOCG, test(), Report(#test " (iocg)"), method = KSPF3R, test(), Report(#test " (f3r)"))

/* The penalty rows hide all others from the plain norm of the residual. */
static void penalty_rows_do_not_fool_it(void)
{
  static const char *const norms[] = {"-pc_type jacobi", "-pc_type jacobi -ksp_norm_type preconditioned"};
  Mat                      A       = Diffusion(8, 0, 1e30);
  Vec                      x, b, expected;

  TRY(MatCreateVecs(A, &x, &b));
  TRY(VecDuplicate(x, &expected));
  Randomise(expected, 1);
  TRY(MatMult(A, expected, b));
  for (int i = 0; i < COUNT(norms); i++) {
    KSP ksp = Solver(A, norms[i]);

    CHECK(SolveFor(ksp, b, x).reason > 0 && Difference(x, expected) < 1e-6, "%s: %g", norms[i], Difference(x, expected));
    TRY(KSPDestroy(&ksp));
  }
  for (int v = 0; v < 3; v++) TRY(VecDestroy(&(Vec[]){x, b, expected}[v]));
  TRY(MatDestroy(&A));
}

static void retrieved_values_are_noticed(void)
{
  Mat A   = Diffusion(8, 1, 1);
  KSP ksp = Solver(A, "-pc_type none");

  TRY(MatSetOption(A, MAT_NEW_NONZERO_LOCATIONS, PETSC_FALSE));
  TRY(MatStoreValues(A));
  const Solution fresh = SolveOnce(A, "-pc_type none");
  TRY(MatShift(A, 50));
  CHECK(SolveDefault(ksp).reason > 0);
  TRY(MatRetrieveValues(A));
  const Solution s = SolveDefault(ksp);
  CHECK(s.residual <= 1e-9 && s.iterations <= fresh.iterations + 1, "%d iterations for %d", (int)s.iterations, (int)fresh.iterations);
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
}

static void iocg_solves_a_transposed_system(void)
{
  Mat A = Diffusion(8, 0, 1);
  Vec x, b, back;

  for (PetscInt i = PetscMax(A->rmap->rstart, 8); i < A->rmap->rend; i++) TRY(MatSetValue(A, i, i - 8, -1e-3, ADD_VALUES));
  Assemble(A);
  method  = KSPIOCG;
  KSP ksp = Solver(A, "-pc_type jacobi");
  TRY(MatCreateVecs(A, &x, &b));
  TRY(VecDuplicate(b, &back));
  Randomise(b, 1);
  TRY(KSPSolveTranspose(ksp, b, x));
  TRY(MatMultTranspose(A, x, back));
  CHECK(Difference(back, b) < 1e-7);
  for (int v = 0; v < 3; v++) TRY(VecDestroy(&(Vec[]){x, b, back}[v]));
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN_BOTH(solves_the_assembled_system_with_any_preconditioner);
  RUN_BOTH(an_easy_problem_stays_in_low_precision);
  RUN_BOTH(monitors_limits_and_guesses_behave_as_for_any_solver);
  RUN_BOTH(changed_operators_and_preconditioners_are_followed);
  RUN_BOTH(bad_systems_end_with_their_reason);
  RUN_BOTH(a_rank_may_have_no_rows);
  RUN(settings_follow_the_prefix_and_are_checked);
  if (getenv("STANDIN_BRIEF")) return Finish(); /* the tens of thousands of launches that follow take the stand-in minutes */
  RUN_BOTH(penalty_rows_do_not_fool_it);
  RUN_BOTH(retrieved_values_are_noticed);
  RUN(iocg_solves_a_transposed_system);
  RUN_BOTH(a_stall_is_cured_and_the_view_says_how);
  RUN_BOTH(a_tolerance_beyond_reach_is_not_reported_as_met);
  RUN_BOTH(a_null_space_makes_a_singular_system_solvable);
  return Finish();
}
