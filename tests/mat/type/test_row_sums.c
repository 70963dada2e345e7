/* The type's row sums, as a user meets them. */
#include "petsc_harness.h"

static Mat Packed(Mat A)
{
  TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
  return A;
}

static double LargestRowSum(Mat A)
{
  PetscReal largest;
  Vec       ones, sums;

  TRY(MatCreateVecs(A, &ones, &sums));
  TRY(VecSet(ones, 1));
  TRY(MatMult(A, ones, sums));
  TRY(VecNorm(sums, NORM_INFINITY, &largest));
  TRY(VecDestroy(&ones));
  TRY(VecDestroy(&sums));
  return largest;
}

static void the_setting_switches_the_rounding_and_shows_in_the_view(void)
{
  Mat       A = Packed(Diffusion(12, 0.2, 0));
  PetscBool keeps;

  CHECK(ViewHas(A, "row sums kept") && Info(A).error <= 0x1p-21);
  CheckPacked(A, 20, "kept");
  const double bytes = Info(A).bytes, kept = LargestRowSum(A);
  TRY(MatPackSELLSetRowSums(A, PETSC_FALSE));
  TRY(MatPackSELLGetRowSums(A, &keeps));
  CHECK(!keeps && ViewHas(A, "row sums not kept") && Info(A).bytes == bytes - 4 * 12 * 12 && kept < LargestRowSum(A) / 2);
  CheckPacked(A, 20, "not kept");
  TRY(MatDestroy(&A));
  SetOptions("-mat_packsell_row_sums false");
  A = Packed(Diffusion(12, 0.2, 0));
  CHECK(ViewHas(A, "row sums not kept"));
  TRY(MatDestroy(&A));
}

static void a_tolerance_limits_the_diagonal_too(void)
{
  SetOptions("-mat_packsell_rtol 3e-7");
  Mat A = Packed(Sample(MATAIJ, 90, 90));

  CHECK(Info(A).error > 0 && Info(A).error <= 3e-7, "%g", Info(A).error);
  TRY(MatDestroy(&A));
}

static void stock_cg_solves_a_pure_neumann_problem(void)
{
  static const char *const choices[] = {"-ksp_type cg -ksp_rtol 1e-8 -pc_type jacobi", "-ksp_type cg -ksp_rtol 1e-8 -pc_type gamg"};
  Mat                      A         = Packed(Diffusion(24, 4, 0));

  for (int i = 0; i < COUNT(choices); i++) {
    const Solution s = SolveWith(A, choices[i]);

    CHECK(s.reason > 0 && s.residual < 1e-3, "%s: reason %d, residual %g", choices[i], s.reason, s.residual);
  }
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(the_setting_switches_the_rounding_and_shows_in_the_view);
  RUN(a_tolerance_limits_the_diagonal_too);
  RUN(stock_cg_solves_a_pure_neumann_problem);
  return Finish();
}
