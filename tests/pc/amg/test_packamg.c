/* packamg as a whole. */
#include "pc/amg/amg.h"
#include "petsc_harness.h"

#define AMG "-ksp_norm_type unpreconditioned -pc_type packamg "

static void CheckSolves(Mat A, const char *options, PetscInt most, const char *view)
{
  for (int switched = 0; switched < 2; switched++) {
    char all[256];

    (void)snprintf(all, sizeof(all), AMG "%s -packsell %d", options, switched);
    SetOptions(all);
    KSP            ksp = NewSolver(A);
    const Solution s   = SolveDefault(ksp);
    CHECK(s.reason > 0 && s.iterations <= most && s.residual < 3e-9, "%s: reason %d, %d iterations, residual %g", all, s.reason,
          (int)s.iterations, s.residual);
    CHECK(ViewHas(ksp, view), "%s", all);
    TRY(KSPDestroy(&ksp));
  }
}

static void scalar_problems_need_no_option(void)
{
  Mat A = Generated("poisson", 16);

  CheckSolves(A, "-ksp_type cg", 22, "Gauss-Seidel");
  CheckSolves(A, "-ksp_type cg -pc_packamg_smoother chebyshev", 25, "Chebyshev");
  TRY(MatScale(A, -1e50));
  CheckSolves(A, "-ksp_type cg", 22, "coarse solve");
  TRY(MatDestroy(&A));
  A = Generated("convection", 16);
  CheckSolves(A, "-ksp_type gmres", 30, "complexity");
  TRY(MatDestroy(&A));
  for (int anchor = 0; anchor < 2; anchor++) {
    A = Diffusion(60, 2, anchor);
    CheckSolves(A, "-ksp_type cg", 30, "Gauss-Seidel");
    TRY(MatDestroy(&A));
  }
}

static void a_dominant_diagonal_gets_one_level(void)
{
  Mat A = Diffusion(60, 0, 1);

  TRY(MatShift(A, 4));
  CheckSolves(A, "-ksp_type cg", 12, "grid 1.00");
  TRY(MatDestroy(&A));
}

static void rigid_modes_are_kept(void)
{
  Mat A = Generated("elasticity", 10);

  CheckSolves(A, "-ksp_type cg", 40, "32-bit");
  Mat blocks = Converted(A, MATBAIJ);
  TRY(MatSetNearNullSpace(blocks, A->nearnullsp));
  CheckSolves(blocks, "-ksp_type cg", 40, "32-bit");
  TRY(MatSetNearNullSpace(A, NULL));
  CheckSolves(A, "-ksp_type cg", 150, "rigid-body modes");
  TRY(MatDestroy(&blocks));
  TRY(MatDestroy(&A));
}

/* u . B v = v . B^T u, and for a symmetric matrix B^T = B. */
static void the_transposed_cycle_is_the_transpose(void)
{
  for (int symmetric = 0; symmetric < 2; symmetric++) {
    Mat         A = Generated(symmetric ? "poisson" : "convection", 14);
    Vec         u, v, image;
    PetscScalar dots[2];
    PC          pc;

    TRY(PCCreate(PETSC_COMM_WORLD, &pc));
    TRY(PCSetType(pc, PCPACKAMG));
    TRY(PCSetOperators(pc, A, A));
    TRY(MatCreateVecs(A, &u, &v));
    TRY(VecDuplicate(u, &image));
    Randomise(u, 1), Randomise(v, 2);
    TRY(PCApply(pc, v, image) || VecDot(u, image, &dots[0]));
    TRY((symmetric ? PCApply : PCApplyTranspose)(pc, u, image) || VecDot(v, image, &dots[1]));
    CHECK(fabs(dots[0] - dots[1]) < 1e-4 * fabs(dots[0]), "%g and %g", dots[0], dots[1]);
    TRY(PCDestroy(&pc) || VecDestroy(&u) || VecDestroy(&v) || VecDestroy(&image) || MatDestroy(&A));
  }
}

static void new_values_keep_the_aggregates_while_they_fit(void)
{
  Mat A = Diffusion(60, 0.3, 1), similar = Diffusion(60, 0.4, 1), other = Diffusion(60, 6, 1);

  SetOptions(AMG "-ksp_type cg -packsell");
  KSP            ksp   = NewSolver(A);
  const Solution first = SolveDefault(ksp);
  TRY(MatCopy(similar, A, SAME_NONZERO_PATTERN));
  const Solution second = SolveDefault(ksp);
  CHECK(second.residual < 2e-9 && second.iterations <= first.iterations + 4 && ViewHas(ksp, "built 1 times in 2"));
  TRY(MatCopy(other, A, SAME_NONZERO_PATTERN));
  (void)SolveDefault(ksp);
  TRY(MatScale(A, 2));
  const Solution rebuilt = SolveDefault(ksp);
  CHECK(rebuilt.reason > 0 && rebuilt.iterations <= SolveWith(A, AMG "-ksp_type cg -packsell").iterations * 3 / 2);
  TRY(KSPDestroy(&ksp) || MatDestroy(&A) || MatDestroy(&similar) || MatDestroy(&other));
}

static int ShedLevels(KSP ksp)
{
  const Hierarchy *h    = &((const PC_PackAMG *)ksp->pc->data)->hierarchy;
  int              shed = 0;

  for (int i = 0; i < h->count - 1; i++) shed += !h->levels[i].A + !h->levels[i].galerkin.own.row_start;
  return shed;
}

/* The same matrix again, as new values, must give the same cycle from the levels that were computed again. */
static void packed_levels_are_freed_until_they_are_needed_again(void)
{
  for (int modes = 0; modes < 2; modes++) {
    Mat A = modes ? Generated("elasticity", 16) : Diffusion(120, 1, 1);
    Vec b, x[2];

    SetOptions(AMG "-ksp_type cg -packsell");
    KSP ksp = NewSolver(A);
    TRY(MatCreateVecs(A, &x[0], &b) || VecDuplicate(b, &x[1]) || SetDefaultRightHandSide(b));
    const Solution first = SolveFor(ksp, b, x[0]);
    CHECK(ShedLevels(ksp) >= (PetscGlobalSize == 1 ? 3 : 2), "%d parts", ShedLevels(ksp));
    TRY(PetscObjectStateIncrease((PetscObject)A));
    CHECK(SolveFor(ksp, b, x[1]).iterations == first.iterations && Difference(x[0], x[1]) < 1e-10 && !ShedLevels(ksp));
    CHECK(ViewHas(ksp, "built 1 times in 2"));
    TRY(KSPDestroy(&ksp) || VecDestroy(&b) || VecDestroy(&x[0]) || VecDestroy(&x[1]) || MatDestroy(&A));
  }
}

static void a_reused_pc_restores_its_levels_under_a_new_pattern(void)
{
  Mat A = Diffusion(120, 1, 1);
  Vec b, x;

  SetOptions(AMG "-ksp_type gmres -packsell");
  KSP            ksp   = NewSolver(A);
  const Solution first = SolveDefault(ksp);
  TRY(KSPSetReusePreconditioner(ksp, PETSC_TRUE) || MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  TRY(MatSetValue(A, 7, A->cmap->N - 5, -1e-3, INSERT_VALUES));
  Assemble(A);
  TRY(MatCreateVecs(A, &x, &b) || SetDefaultRightHandSide(b) || KSPSolveTranspose(ksp, b, x));
  CHECK(ksp->reason > 0 && ksp->its <= 2 * first.iterations && SolveDefault(ksp).residual < 2e-9);
  TRY(KSPDestroy(&ksp) || VecDestroy(&b) || VecDestroy(&x) || MatDestroy(&A));
}

static void empty_ranks_take_part(void)
{
  Mat A = Diffusion(50, 1, 1), gathered;
  IS  all;

  TRY(ISCreateStride(PETSC_COMM_WORLD, PetscGlobalRank ? 0 : A->rmap->N, 0, 1, &all));
  TRY(MatCreateSubMatrix(A, all, all, MAT_INITIAL_MATRIX, &gathered));
  CheckSolves(gathered, "-ksp_type cg", 25, "Gauss-Seidel");
  TRY(ISDestroy(&all) || MatDestroy(&gathered) || MatDestroy(&A));
}

static void bad_input_names_its_cause(void)
{
  Mat A = Diffusion(40, 1, 1), shell = Converted(A, MATSHELL);

  SetOptions(AMG "-ksp_type cg -packsell");
  KSP ksp = NewSolver(shell);
  CHECK_ERROR("has none to read", KSPSetUp(ksp));
  TRY(KSPDestroy(&ksp));
  TRY(MatSetValue(A, 77, 77, NAN, INSERT_VALUES));
  Assemble(A);
  ksp = NewSolver(A);
  CHECK(SolveDefault(ksp).reason == KSP_DIVERGED_PC_FAILED && ViewHas(ksp, "row 77 holds Inf or NaN"));
  TRY(KSPDestroy(&ksp) || MatDestroy(&shell) || MatDestroy(&A));
}

static void a_reused_hierarchy_outlives_the_null_space(void)
{
  Mat A = Diffusion(50, 1, 0);

  SetOptions("-packsell -ksp_type gmres -pc_type packamg -ksp_max_it 300");
  KSP ksp = NewSolver(A);
  TRY(KSPSetUp(ksp) || KSPSetReusePreconditioner(ksp, PETSC_TRUE));
  TRY(MatShift(A, 1e-3) || MatSetNullSpace(A, NULL) || MatSetTransposeNullSpace(A, NULL));
  const Solution solution = SolveDefault(ksp);
  CHECK(solution.reason < 0 || solution.residual < 1e-5, "reason %d with a residual of %g", solution.reason, solution.residual);
  TRY(KSPDestroy(&ksp) || MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(scalar_problems_need_no_option);
  RUN(a_dominant_diagonal_gets_one_level);
  RUN(rigid_modes_are_kept);
  RUN(the_transposed_cycle_is_the_transpose);
  RUN(new_values_keep_the_aggregates_while_they_fit);
  RUN(packed_levels_are_freed_until_they_are_needed_again);
  RUN(a_reused_pc_restores_its_levels_under_a_new_pattern);
  RUN(empty_ranks_take_part);
  RUN(bad_input_names_its_cause);
  RUN(a_reused_hierarchy_outlives_the_null_space);
  return Finish();
}
