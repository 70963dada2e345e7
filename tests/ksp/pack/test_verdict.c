/* Systems on which packed copies go wrong. The answer must be stock PETSc's all the same. */
#include "petsc_harness.h"

typedef enum { LOOSE_PART, CONDUCTOR, LINES, CLOSED } Kind;
enum { SIDE = 72, PATCH = 5 };

static double Conductance(Kind kind, double contrast, PetscInt a, PetscInt b)
{
  const bool inside[] = {a % SIDE / PATCH == 6 && a / SIDE / PATCH == 6, b % SIDE / PATCH == 6 && b / SIDE / PATCH == 6};

  if ((kind == LOOSE_PART && inside[0] != inside[1]) || (kind == LINES && a / SIDE != b / SIDE)) return 0;
  return inside[0] && inside[1] ? contrast : 1.1;
}

/* Diffusion on a grid that is held along its first column, unless it is CLOSED. */
static Mat Grid(Kind kind, double contrast)
{
  Mat A = NewMatrix(MATAIJ, (PetscInt)SIDE * SIDE, (PetscInt)SIDE * SIDE);

  for (PetscInt i = A->rmap->rstart; i < A->rmap->rend; i++) {
    const PetscInt others[] = {i % SIDE ? i - 1 : -1, (i + 1) % SIDE ? i + 1 : -1, i - SIDE, i + SIDE < A->rmap->N ? i + SIDE : -1};

    for (int k = 0; k < 4; k++) {
      const double weight = others[k] < 0 ? 0 : Conductance(kind, contrast, i, others[k]);

      if (weight != 0) TRY(MatSetValue(A, i, others[k], -weight, ADD_VALUES) || MatSetValue(A, i, i, weight, ADD_VALUES));
    }
    if (kind != CLOSED && i % SIDE == 0) TRY(MatSetValue(A, i, i, 1, ADD_VALUES));
  }
  Assemble(A);
  return A;
}

typedef struct {
  Solution solution;
  double   error, mean, first_norm;
} Outcome;

/* The last of three solves with values that change a little. */
static Outcome Solve(Mat A, bool on, const char *options, void (*configure)(KSP))
{
  Outcome outcome;
  char    all[300];
  Vec     x, b, known;

  (void)snprintf(all, sizeof(all), "-packsell %d -ksp_max_it 600 %s", on, options);
  SetOptions(all);
  KSP ksp = NewSolver(A);
  if (configure) configure(ksp);
  TRY(MatCreateVecs(A, &x, &b) || VecDuplicate(x, &known) || KSPSetResidualHistory(ksp, &outcome.first_norm, 1, PETSC_TRUE));
  Randomise(known, 5);
  if (A->nullsp) TRY(MatNullSpaceRemove(A->nullsp, known));
  for (int round = 0; round < 3; round++) {
    TRY(MatScale(A, round == 2 ? 0.25 : 2) || MatMult(A, known, b));
    outcome.solution = SolveFor(ksp, b, x);
    CHECK(outcome.solution.reason > 0, "%s: reason %d", all, outcome.solution.reason);
  }
  outcome.error = Difference(x, known);
  TRY(VecMean(x, &outcome.mean) || KSPDestroy(&ksp) || VecDestroy(&x) || VecDestroy(&b) || VecDestroy(&known));
  return outcome;
}

/* Along a loose part, the error is a matter of luck for stock PETSc too. */
static Outcome Compare(Mat A, const char *options, void (*configure)(KSP))
{
  const Outcome stock = Solve(A, false, options, configure), ours = Solve(A, true, options, configure);

  CHECK(ours.solution.iterations <= stock.solution.iterations * 3 / 2 + 2, "%s: %d iterations for %d", options,
        (int)ours.solution.iterations, (int)stock.solution.iterations);
  CHECK(ours.solution.residual <= 100 * stock.solution.residual, "%s: residual %g for %g", options, ours.solution.residual,
        stock.solution.residual);
  CHECK(ours.error <= (stock.error > 0.01 ? 1e4 : 100) * stock.error + 1e-12, "%s: error %g for %g", options, ours.error, stock.error);
  CHECK(ours.first_norm <= 2 * stock.first_norm, "%s: first norm %g for %g", options, ours.first_norm, stock.first_norm);
  return ours;
}

static void a_loose_part_does_not_fake_convergence(void)
{
  Mat A = Grid(LOOSE_PART, 1.37);

  (void)Compare(A, "-ksp_type gmres -pc_type gamg -ksp_rtol 1e-8 -ksp_pack_precision single", NULL);
  (void)Compare(A, "-ksp_type fgmres -pc_type gamg -ksp_rtol 1e-8 -ksp_pack_precision single", NULL);
  TRY(MatDestroy(&A));
}

static void a_conductor_costs_neither_digits_nor_iterations(void)
{
  for (int decades = 4; decades <= 10; decades += 2) {
    Mat A = Grid(CONDUCTOR, pow(10, decades));

    (void)Compare(A, "-ksp_type cg -pc_type packamg -ksp_rtol 1e-8", NULL);
    (void)Compare(A, "-ksp_type gmres -pc_type packamg -ksp_rtol 1e-8", NULL);
    TRY(MatDestroy(&A));
  }
}

static void exact_factors_give_all_their_digits(void)
{
  Mat A = Grid(LINES, 1);

  CHECK(Compare(A, "-ksp_rtol 1e-2 -ksp_pack_precision single", NULL).solution.residual < 1e-12);
  TRY(MatDestroy(&A));
}

static void the_null_space_stays_out_of_x(void)
{
  Mat          A = Grid(CLOSED, 1);
  MatNullSpace constants;

  TRY(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &constants) || MatSetNullSpace(A, constants));
  CHECK(fabs(Compare(A, "-ksp_type cg -pc_type sor -ksp_rtol 1e-12 -ksp_pack_precision single", NULL).mean) < 1e-14);
  TRY(MatNullSpaceDestroy(&constants) || MatDestroy(&A));
}

static PetscErrorCode ElevenDigits(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *unused)
{
  static double first;

  (void)ksp, (void)unused;
  if (!iteration) first = norm;
  *reason = norm < 1e-11 * first ? KSP_CONVERGED_RTOL : KSP_CONVERGED_ITERATING;
  return PETSC_SUCCESS;
}

static void TestByItself(KSP ksp)
{
  TRY(KSPSetConvergenceTest(ksp, ElevenDigits, NULL, NULL));
}

static void HideOperator(KSP ksp)
{
  Mat P = ksp->pc->pmat, shell = Converted(P, MATSHELL);

  TestByItself(ksp);
  TRY(KSPSetOperators(ksp, shell, P) || MatDestroy(&shell));
}

static void an_own_test_gets_its_digits_under_any_rtol(void)
{
  Mat A = Grid(CONDUCTOR, 1);

  (void)Compare(A, "-ksp_type gmres -pc_type packamg -ksp_rtol 1e-3", TestByItself);
  (void)Compare(A, "-ksp_type gmres -pc_type packamg -ksp_rtol 1e-3", HideOperator);
  TRY(MatDestroy(&A));
}

static PetscErrorCode (*own_product)(Mat, Vec, Vec);

static PetscErrorCode ShiftedProduct(Mat A, Vec x, Vec y)
{
  return own_product(A, x, y) || VecAXPY(y, 1e-4, x);
}

static void an_overridden_product_is_the_operator(void)
{
  Mat A = Grid(CONDUCTOR, 1);

  own_product = A->ops->mult;
  TRY(MatSetOperation(A, MATOP_MULT, (ShellOperation)ShiftedProduct));
  (void)Compare(A, "-ksp_type cg -pc_type bjacobi -sub_pc_type icc -ksp_pack_precision double", NULL);
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(a_loose_part_does_not_fake_convergence);
  RUN(a_conductor_costs_neither_digits_nor_iterations);
  RUN(exact_factors_give_all_their_digits);
  RUN(the_null_space_stays_out_of_x);
  RUN(an_own_test_gets_its_digits_under_any_rtol);
  RUN(an_overridden_product_is_the_operator);
  return Finish();
}
