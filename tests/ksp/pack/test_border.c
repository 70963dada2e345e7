/* What a program hands to PETSc, and what it finds there afterwards, is the same under the switch and the other solvers. */
#include "mat/blocks.h"
#include "petsc_harness.h"

#define PACKED "-packsell -ksp_pack_precision single "

typedef struct {
  Mat    K;
  Vec    base, at, work; /* for a difference quotient of K */
  double norms;          /* of the vectors that it was given */
} Shell;

static PetscErrorCode Multiply(Mat A, Vec x, Vec y)
{
  Shell *s;
  double size;

  PetscCall(MatShellGetContext(A, &s) || VecLength(x, &size));
  s->norms += size;
  if (!s->base) return MatMult(s->K, x, y);
  const double step = 1e-6 / fmax(size, 1e-300);
  return VecWAXPY(s->work, step, x, s->at) || MatMult(s->K, s->work, y) || VecAXPY(y, -1, s->base) || VecScale(y, 1 / step);
}

static Mat ShellOf(Shell *s)
{
  Mat A;

  TRY(MatCreateShell(PETSC_COMM_WORLD, s->K->rmap->n, s->K->cmap->n, s->K->rmap->N, s->K->cmap->N, s, &A));
  TRY(MatShellSetOperation(A, MATOP_MULT, (ShellOperation)Multiply));
  return A;
}

static Solution SolveBy(Mat A, Mat P, const char *options, Vec x)
{
  Vec b;

  SetOptions(options);
  KSP ksp = NewSolver(A);
  TRY(KSPSetOperators(ksp, A, P) || VecDuplicate(x, &b));
  Randomise(b, 2);
  const Solution solution = SolveFor(ksp, b, x);
  TRY(KSPDestroy(&ksp) || VecDestroy(&b));
  return solution;
}

static void an_unpacked_solve_has_the_stock_bits_and_calls(void)
{
  static const char *const METHODS[] = {"cg", "fcg", "gmres", "fgmres", "bcgs"};
  Shell                    s         = {.K = Diffusion(40, 1, 1)};
  Mat                      A         = ShellOf(&s);
  Vec                      x[2];

  TRY(MatCreateVecs(s.K, &x[0], &x[1]));
  for (int m = 0; m < COUNT(METHODS); m++) {
    double norms[2];

    for (int on = 0; on < 2; on++) {
      char options[100];

      (void)snprintf(options, sizeof(options), "-packsell %d -pc_type jacobi -ksp_max_it 9 -ksp_type %s", on, METHODS[m]);
      s.norms = 0;
      (void)SolveBy(A, s.K, options, x[on]);
      norms[on] = s.norms;
    }
    CHECK(norms[0] == norms[1] && Difference(x[1], x[0]) == 0, "%s", METHODS[m]);
  }
  TRY(VecDestroy(&x[0]) || VecDestroy(&x[1]) || MatDestroy(&A) || MatDestroy(&s.K));
}

/* SolveFor() multiplies exactly, so the quotient's residual is taken here. */
static void a_shell_over_the_type_is_exact_only_if_it_is_linear(void)
{
  static const char *const SOLVERS[] = {"-packsell", "-ksp_type packgmres", "-pc_type packsell", "-ksp_type iocg"};
  Shell                    s         = {.K = Diffusion(30, 1, 1)};
  Vec                      x, expected;

  SetOptions("-mat_packsell_D 10");
  TRY(MatConvert(s.K, MATPACKSELL, MAT_INPLACE_MATRIX, &s.K) || MatCreateVecs(s.K, &x, &expected));
  Mat A = ShellOf(&s);
  for (int i = 1; i < COUNT(SOLVERS); i++) CHECK(SolveBy(A, s.K, SOLVERS[i], x).residual < 1e-7, "%s", SOLVERS[i]);
  TRY(MatDestroy(&A) || MatCreateVecs(s.K, &s.at, &s.base) || VecDuplicate(x, &s.work));
  Randomise(s.at, 7);
  TRY(MatMult(s.K, s.at, s.base));
  A = ShellOf(&s);
  (void)SolveBy(A, s.K, "-ksp_rtol 1e-5", expected);
  for (int i = 0; i < COUNT(SOLVERS); i++) {
    char options[100];

    (void)snprintf(options, sizeof(options), "-ksp_rtol 1e-5 %s", SOLVERS[i]);
    CHECK(SolveBy(A, s.K, options, x).reason > 0 && Difference(x, expected) < 1e-2, "%s: %g", options, Difference(x, expected));
  }
  TRY(VecDestroy(&s.at) || VecDestroy(&s.base) || VecDestroy(&s.work) || VecDestroy(&x) || VecDestroy(&expected));
  TRY(MatDestroy(&A) || MatDestroy(&s.K));
}

static void operators_that_cannot_be_read_are_left_alone(void)
{
  Mat P = Diffusion(40, 1, 1), inner, nest;
  Vec x;

  TRY(MatCreateNest(PETSC_COMM_WORLD, 1, NULL, 1, NULL, &P, &inner) || MatCreateNest(PETSC_COMM_WORLD, 1, NULL, 1, NULL, &inner, &nest));
  TRY(MatCreateVecs(P, &x, NULL));
  CHECK(SolveBy(nest, P, PACKED "-pc_type gamg -pc_use_amat", x).reason > 0);
  CHECK(SolveBy(nest, P, "-ksp_type iocg", x).reason > 0);
  TRY(MatDestroy(&nest) || MatCreate(PETSC_COMM_WORLD, &nest));
  CHECK(!MatIsCongruent(nest), "it has no layouts yet");
  TRY(VecDestroy(&x) || MatDestroy(&nest) || MatDestroy(&inner) || MatDestroy(&P));
}

static void no_norm_is_left_on_the_users_vectors(void)
{
  static const char *const SOLVERS[] = {PACKED "-ksp_type cg", "-ksp_type iocg", "-ksp_type cg -pc_type packsell"};
  Mat                      A         = Diffusion(40, 1, 1);

  for (int i = 0; i < COUNT(SOLVERS); i++) {
    PetscBool cached[3];
    Vec       x, b;

    SetOptions(SOLVERS[i]);
    KSP ksp = NewSolver(A);
    TRY(MatCreateVecs(A, &x, &b));
    Randomise(b, 1);
    TRY(KSPSolve(ksp, b, x) || VecNormAvailable(b, NORM_2, &cached[0], &(double){0}) ||
        VecNormAvailable(b, NORM_INFINITY, &cached[1], &(double){0}));
    TRY(VecNormAvailable(x, NORM_2, &cached[2], &(double){0}));
    CHECK(!cached[0] && !cached[1] && !cached[2], "%s", SOLVERS[i]);
    TRY(KSPDestroy(&ksp) || VecDestroy(&x) || VecDestroy(&b));
  }
  TRY(MatDestroy(&A));
}

static PetscErrorCode Stop(KSP ksp, PetscInt iteration, PetscReal norm, void *seen)
{
  (void)norm;
  *(KSPConvergedReason *)seen = ksp->reason;
  if (iteration == 5 && ksp->max_it == 99) ksp->reason = KSP_DIVERGED_ITS;
  return PETSC_SUCCESS;
}

static void a_gmres_monitor_sees_the_reason_and_can_set_it(void)
{
  Mat                A    = Diffusion(30, 1, 1);
  KSPConvergedReason seen = KSP_CONVERGED_ITERATING;

  SetOptions(PACKED "-pc_type sor");
  KSP ksp = NewSolver(A);
  TRY(KSPMonitorSet(ksp, Stop, &seen, NULL));
  CHECK(SolveDefault(ksp).reason == KSP_CONVERGED_RTOL && seen == KSP_CONVERGED_RTOL && ViewHas(ksp, "operator packed"));
  TRY(KSPSetTolerances(ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, 99));
  const Solution stopped = SolveDefault(ksp);
  CHECK(stopped.reason == KSP_DIVERGED_ITS && stopped.iterations == 5);
  TRY(KSPDestroy(&ksp) || MatDestroy(&A));
}

static void inner_solvers_have_their_reasons_and_their_views(void)
{
  Mat  A = Diffusion(60, 1, 1);
  KSP *blocks;

  for (int viewed = 0; viewed < 2; viewed++) {
    SetOptions(viewed ? PACKED "-pc_type asm -sub_ksp_converged_reason ascii:/dev/null" : PACKED "-pc_type asm");
    KSP ksp = NewSolver(A);
    CHECK(SolveDefault(ksp).reason > 0 && ViewHas(ksp, "operator packed") == !viewed);
    TRY(PCASMGetSubKSP(ksp->pc, NULL, NULL, &blocks));
    CHECK(blocks[0]->reason == KSP_CONVERGED_ITS && blocks[0]->its == 1);
    TRY(KSPDestroy(&ksp));
  }
  TRY(MatDestroy(&A));
}

static void a_type_that_is_set_again_gets_a_new_copy(void)
{
  Mat      A = Diffusion(50, 1, 1);
  PetscInt iterations[2];
  Vec      scale;

  SetOptions("-packsell -ksp_type cg -pc_type packamg");
  KSP ksp = NewSolver(A);
  (void)SolveDefault(ksp);
  TRY(MatCreateVecs(A, &scale, NULL));
  Randomise(scale, 3);
  TRY(VecShift(scale, 2) || MatDiagonalScale(A, scale, scale) || PCSetType(ksp->pc, PCJACOBI) || KSPSetFromOptions(ksp));
  iterations[0] = SolveDefault(ksp).iterations;
  iterations[1] = SolveWith(A, "-packsell -ksp_type cg -pc_type packamg").iterations;
  CHECK(iterations[0] == iterations[1] && !ViewHas(ksp, "went on"), "%d for %d", (int)iterations[0], (int)iterations[1]);
  TRY(KSPDestroy(&ksp) || MatDestroy(&A) || VecDestroy(&scale));
}

static void splits_get_vectors_like_the_users(void)
{
  Mat A = Diffusion(42, 1, 1);
  Vec x;

  TRY(VecCreate(PETSC_COMM_WORLD, &x) || VecSetSizes(x, A->rmap->n, A->rmap->N) || VecSetBlockSize(x, 2) || VecSetType(x, VECSTANDARD));
  CHECK(SolveBy(A, A,
                "-pc_type packsell -packsell_pc_type fieldsplit -packsell_pc_fieldsplit_block_size 2 -packsell_pc_fieldsplit_type additive "
                "-packsell_fieldsplit_ksp_type cg -packsell_fieldsplit_ksp_rtol 1e-12",
                x)
            .reason > 0);
  TRY(VecDestroy(&x) || MatDestroy(&A));
}

static void a_triangle_keeps_its_option_for_rows(void)
{
  Mat A = Diffusion(40, 1, 1);

  TRY(MatSetOption(A, MAT_SYMMETRIC, PETSC_TRUE) || MatConvert(A, MATSBAIJ, MAT_INPLACE_MATRIX, &A));
  TRY(MatSetOption(A, MAT_GETROW_UPPERTRIANGULAR, PETSC_TRUE));
  CHECK(SolveWith(A, PACKED "-ksp_type cg -pc_type jacobi").reason > 0);
  CHECK(!MatGetRow(A, A->rmap->rstart, NULL, NULL, NULL) && !MatRestoreRow(A, A->rmap->rstart, NULL, NULL, NULL));
  TRY(MatDestroy(&A));
}

static void galerkin_products_take_a_subclass_of_aij(void)
{
  Mat A = Diffusion(24, 1, 1), P;

  TRY(MatCreateAIJ(PETSC_COMM_WORLD, A->rmap->n, A->rmap->n / 2, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0, NULL, &P));
  for (PetscInt i = 0; i < A->rmap->n; i++) TRY(MatSetValue(P, P->rmap->rstart + i, P->cmap->rstart + i / 2, 1, INSERT_VALUES));
  Assemble(P);
  TRY(MatConvert(P, MATAIJPERM, MAT_INPLACE_MATRIX, &P));
  SetOptions(PACKED "-pc_type mg -pc_mg_levels 2 -pc_mg_galerkin");
  KSP ksp = NewSolver(A);
  TRY(PCMGSetInterpolation(ksp->pc, 1, P));
  CHECK(SolveDefault(ksp).reason > 0);
  TRY(KSPDestroy(&ksp) || MatDestroy(&P) || MatDestroy(&A));
}

/* Only the rank that holds the coarsest level meets the zero pivot. */
static void a_failure_on_one_rank_ends_all(void)
{
  Mat A = Diffusion(100, 0, 0);

  const Solution stock = SolveWith(A, "-ksp_type cg -pc_type gamg -mg_coarse_sub_pc_type cholesky -mg_coarse_sub_pc_factor_zeropivot 1e-3");
  const Solution ours =
      SolveWith(A, PACKED "-ksp_type cg -pc_type gamg -mg_coarse_sub_pc_type cholesky -mg_coarse_sub_pc_factor_zeropivot 1e-3");
  CHECK(stock.reason == KSP_DIVERGED_PC_FAILED && ours.reason == stock.reason, "%d for %d", ours.reason, stock.reason);
  TRY(MatDestroy(&A));
}

static void the_type_keeps_an_earlier_preallocation(void)
{
  enum { ROWS = 200, WIDTH = 20 };
  PetscInt lengths[ROWS];
  MatInfo  info;
  Mat      A;

  for (int i = 0; i < ROWS; i++) lengths[i] = WIDTH;
  SetOptions("-late_mat_type packsell");
  TRY(MatCreateAIJ(PETSC_COMM_WORLD, ROWS, ROWS, PETSC_DETERMINE, PETSC_DETERMINE, 0, lengths, WIDTH, NULL, &A));
  TRY(MatSetOptionsPrefix(A, "late_") || MatSetFromOptions(A));
  for (PetscInt i = A->rmap->rstart; i < A->rmap->rend; i++) {
    for (PetscInt k = 0; k < WIDTH; k++) TRY(MatSetValue(A, i, (i + k) % A->cmap->N, 1, INSERT_VALUES));
  }
  Assemble(A);
  TRY(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  CHECK(strstr(((PetscObject)A)->type_name, MATPACKSELL) && info.mallocs == 0, "%g allocations", info.mallocs);
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(an_unpacked_solve_has_the_stock_bits_and_calls);
  RUN(a_shell_over_the_type_is_exact_only_if_it_is_linear);
  RUN(operators_that_cannot_be_read_are_left_alone);
  RUN(no_norm_is_left_on_the_users_vectors);
  RUN(a_gmres_monitor_sees_the_reason_and_can_set_it);
  RUN(inner_solvers_have_their_reasons_and_their_views);
  RUN(a_type_that_is_set_again_gets_a_new_copy);
  RUN(splits_get_vectors_like_the_users);
  RUN(a_triangle_keeps_its_option_for_rows);
  RUN(galerkin_products_take_a_subclass_of_aij);
  RUN(a_failure_on_one_rank_ends_all);
  RUN(the_type_keeps_an_earlier_preallocation);
  return Finish();
}
