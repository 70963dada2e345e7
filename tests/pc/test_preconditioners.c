/* sdainv and the wrapping preconditioner. */
#include "petsc_harness.h"

static PC PCOf(KSP ksp)
{
  PC pc;

  TRY(KSPGetPC(ksp, &pc));
  return pc;
}

/* Without dropping, the factors of a full block are those of its inverse. */
static void sdainv_without_dropping_inverts_a_dense_block_and_its_transpose(void)
{
  SetOptions("-pc_type sdainv -pc_sdainv_drop_tol 0 -pc_sdainv_diagonal_factor 1 -mat_packsell_W 64");
  Mat A = NewMatrix(MATAIJ, 40, 40);
  Vec x, b, back;

  for (PetscInt i = A->rmap->rstart; i < A->rmap->rend; i++) {
    for (PetscInt j = A->rmap->rstart; j < A->rmap->rend; j++)
      TRY(MatSetValue(A, i, j, RandomValue(i, j) + (i == j ? 9 + (double)i : 0), INSERT_VALUES));
  }
  Assemble(A);
  KSP ksp = NewSolver(A);
  TRY(MatCreateVecs(A, &x, &b));
  TRY(VecDuplicate(x, &back));
  Randomise(x, 1);
  for (int transposed = 0; transposed < 2; transposed++) {
    TRY((transposed ? MatMultTranspose : MatMult)(A, x, b));
    TRY((transposed ? PCApplyTranspose : PCApply)(PCOf(ksp), b, back));
    CHECK(Difference(back, x) < 1e-13, "transposed %d", transposed);
  }
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&b));
  TRY(VecDestroy(&back));
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
}

static void sdainv_reports_a_nan_with_its_row_and_recovers(void)
{
  Mat A = Sample(MATAIJ, 50, 50);

  TRY(MatZeroRows(A, 1, (PetscInt[]){43}, NAN, NULL, NULL));
  SetOptions("-pc_type sdainv");
  KSP ksp = NewSolver(A), strict = NewSolver(A);
  CHECK(SolveDefault(ksp).reason == KSP_DIVERGED_PC_FAILED && ViewHas(ksp, "in row 43"));
  TRY(KSPSetErrorIfNotConverged(strict, PETSC_TRUE));
  CHECK_ERROR("in row 43", KSPSetUp(strict));
  CHECK_ERROR("at least 0", PCSDAINVSetDropTolerance(PCOf(ksp), -2));
  CHECK_ERROR("must be positive", PCSDAINVSetDiagonalFactor(PCOf(ksp), 0));
  FillSample(A);
  TRY(KSPSetOperators(ksp, A, A));
  const Solution mended = SolveDefault(ksp);
  CHECK(mended.reason > 0, "reason %d", mended.reason);
  TRY(KSPDestroy(&ksp));
  TRY(KSPDestroy(&strict));
  TRY(MatDestroy(&A));
}

#define GAMG(prefix) "-" prefix "pc_type gamg -" prefix "mg_levels_ksp_type chebyshev -" prefix "mg_levels_pc_type jacobi"
#define CG           "-ksp_type cg -ksp_norm_type unpreconditioned "

static int CountPackedOperators(KSP ksp)
{
  const char *text  = Viewed(ksp, PETSC_VIEWER_DEFAULT);
  int         count = 0;

  for (; (text = strstr(text, "operator packed ")); text++) count++;
  return count;
}

static void wrapped_multigrid_is_packed_on_every_level_and_solves_the_assembled_system(void)
{
  for (int typed = 0; typed < 2; typed++) {
    Mat      A = Generated("hpcg", 16);
    PetscInt levels;
    PC       inner;

    TRY(MatScale(A, 1 / 3.0));
    const Solution plain = SolveWith(A, CG GAMG(""));
    SetOptions(CG "-pc_type packsell " GAMG("packsell_"));
    if (typed) TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
    KSP ksp = NewSolver(A);
    for (int round = 0; round < 2; round++) {
      const PetscObjectState state = ((PetscObject)A)->state;
      const Solution         s     = SolveDefault(ksp);

      CHECK(s.residual <= 1e-9 && s.iterations <= plain.iterations + 1, "%d iterations, residual %g", (int)s.iterations, s.residual);
      CHECK(((PetscObject)A)->state == state && (int)MatIsPackSELL(A) == typed);
      CheckPacked(A, typed ? 20 : 52, "the user's matrix afterwards");
      TRY(MatScale(A, 1e3));
    }
    TRY(PCPackSELLGetPC(PCOf(ksp), &inner));
    TRY(PCMGGetLevels(inner, &levels));
    CHECK(levels > 1 && CountPackedOperators(ksp) == levels - 1);
    TRY(KSPDestroy(&ksp));
    TRY(MatDestroy(&A));
  }
}

/* Two Richardson steps without a preconditioner give 2 b - A b, which shows which A was used. */
static void the_wrapper_rounds_the_products_of_a_nested_solver(void)
{
  SetOptions("-pc_type packsell -packsell_pc_type ksp -packsell_ksp_ksp_type richardson -packsell_ksp_ksp_max_it 2 "
             "-packsell_ksp_ksp_norm_type none "
             "-packsell_ksp_pc_type none -mat_packsell_D 14");
  Mat A = Sample(MATAIJ, 80, 80), rounded = Rounded(A, 8);
  KSP ksp = NewSolver(A);
  Vec b, got, expected;

  TRY(MatCreateVecs(A, &b, &got));
  TRY(VecDuplicate(got, &expected));
  Randomise(b, 1);
  TRY(PCApply(PCOf(ksp), b, got));
  TRY(MatMult(rounded, b, expected));
  TRY(VecAXPBY(expected, 2, -1, b));
  CHECK(Difference(got, expected) < 1e-14);
  TRY(VecDestroy(&b));
  TRY(VecDestroy(&got));
  TRY(VecDestroy(&expected));
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&rounded));
}

static void the_wrapper_takes_any_preconditioner(void)
{
  static const char *const choices[] = {
      "",
      "-packsell_pc_type asm -packsell_sub_pc_type gamg",
      "-packsell_pc_type sdainv",
      "-packsell_pc_type packsell",
      "-packsell_pc_type composite -packsell_pc_composite_type multiplicative -packsell_pc_composite_pcs jacobi,sor",
      "-packsell_pc_type fieldsplit -packsell_pc_fieldsplit_block_size 2",
      "-packsell_pc_type fieldsplit -packsell_pc_fieldsplit_block_size 2 -packsell_pc_fieldsplit_type schur"};
  Mat  A = Generated("hpgmp", 6);
  char options[256];

  TRY(MatScale(A, 1 / 3.0));
  TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
  for (int i = 0; i < COUNT(choices); i++) {
    (void)snprintf(options, sizeof(options), "-ksp_type fgmres -pc_type packsell %s", choices[i]);
    CHECK(SolveWith(A, options).residual <= 1.01e-9, "%s", choices[i]);
  }
  CheckPacked(A, 20, "afterwards");
  TRY(MatDestroy(&A));
}

static PetscErrorCode FailingMonitor(KSP ksp, PetscInt iteration, PetscReal norm, void *fails)
{
  (void)norm;
  PetscCheck(!iteration || !*(bool *)fails, PetscObjectComm((PetscObject)ksp), PETSC_ERR_USER, "the monitor gives up");
  return PETSC_SUCCESS;
}

static void an_error_in_a_solve_leaves_products_packed_and_the_solver_usable(void)
{
  static const char *const choices[] = {"-ksp_type cg -pc_type packsell -packsell_pc_type jacobi", "-ksp_type iocg -pc_type jacobi",
                                        "-ksp_type f3r -pc_type sdainv"};

  for (int i = 0; i < COUNT(choices); i++) {
    Mat  A     = Generated("hpcg", 6);
    bool fails = true;
    Vec  x, b;

    SetOptions(choices[i]);
    TRY(MatScale(A, 1 / 3.0));
    TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
    TRY(MatCreateVecs(A, &x, &b));
    Randomise(b, 1);
    KSP ksp = NewSolver(A);
    TRY(KSPMonitorSet(ksp, FailingMonitor, &fails, NULL));
    CHECK_ERROR("gives up", KSPSolve(ksp, b, x));
    CheckPacked(A, 20, choices[i]);
    fails = false;
    CHECK(SolveDefault(ksp).residual <= 2e-9, "%s", choices[i]);
    TRY(KSPDestroy(&ksp));
    TRY(VecDestroy(&x));
    TRY(VecDestroy(&b));
    TRY(MatDestroy(&A));
  }
}

/* A saddle point in miniature: every fifth row has no diagonal entry. */
static void sdainv_copes_with_zero_diagonals(void)
{
  Mat A = Diffusion(8, 0, 1);

  for (PetscInt i = A->rmap->rstart; i < A->rmap->rend; i++) {
    if (i % 5 == 0) TRY(MatSetValue(A, i, i, 0, INSERT_VALUES));
  }
  Assemble(A);
  CHECK(SolveWith(A, "-ksp_type fgmres -ksp_gmres_restart 100 -pc_type sdainv").residual <= 1.1e-9);
  TRY(MatDestroy(&A));
}

static void the_wrapper_passes_on_setters_and_sides(void)
{
  static const char *const choices[][2] = {{"-ksp_type gmres -ksp_pc_side symmetric", "jacobi"}, {"-ksp_type minres", "sor"}};
  Mat                      A            = Diffusion(12, 1, 1);
  char                     options[200];
  IS                       half;

  for (int i = 0; i < COUNT(choices); i++) {
    (void)snprintf(options, sizeof(options), "%s -pc_type %s", choices[i][0], choices[i][1]);
    const Solution plain = SolveWith(A, options);
    (void)snprintf(options, sizeof(options), "%s -pc_type packsell -packsell_pc_type %s", choices[i][0], choices[i][1]);
    const Solution wrapped = SolveWith(A, options);
    CHECK(wrapped.residual < 1e-6 && wrapped.iterations <= plain.iterations + 2, "%s: residual %g", options, wrapped.residual);
  }
  SetOptions("-pc_type packsell -packsell_pc_type fieldsplit");
  KSP ksp = NewSolver(A);
  TRY(ISCreateStride(PETSC_COMM_WORLD, A->rmap->n / 2, A->rmap->rstart, 1, &half));
  TRY(PCFieldSplitSetIS(PCOf(ksp), "lower", half));
  CHECK(SolveDefault(ksp).residual < 1e-6 && ViewHas(ksp, "fieldsplit_lower_"));
  TRY(ISDestroy(&half));
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
}

static void wrapped_multigrid_solves_a_neumann_problem(void)
{
  Mat            A     = Diffusion(24, 1, 0);
  const Solution plain = SolveWith(A, CG GAMG("")), wrapped = SolveWith(A, CG "-pc_type packsell " GAMG("packsell_"));

  CHECK(wrapped.residual <= 1.1e-9 && wrapped.iterations <= plain.iterations + 2, "%d iterations for %d", (int)wrapped.iterations,
        (int)plain.iterations);
  TRY(MatDestroy(&A));
}

/* Here and not with the other tests of the pack methods, since this program also runs with the CUDA kernels. */
static void packcg_runs_on_any_back_end(void)
{
  static const char *const choices[] = {"-pc_type jacobi", "-pc_type sdainv", "-pc_type bjacobi", GAMG("")};
  Mat                      A         = Diffusion(12, 0.5, 1);
  char                     options[256];

  for (int i = 0; i < COUNT(choices); i++) {
    (void)snprintf(options, sizeof(options), "-ksp_type packcg -ksp_pack_precision single -ksp_norm_type unpreconditioned %s", choices[i]);
    SetOptions(options);
    KSP ksp = NewSolver(A);
    CHECK(SolveDefault(ksp).residual <= 1.1e-9 && ViewHas(ksp, "operator packed") && !ViewHas(ksp, "went on"), "%s", choices[i]);
    TRY(KSPDestroy(&ksp));
  }
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(sdainv_without_dropping_inverts_a_dense_block_and_its_transpose);
  RUN(wrapped_multigrid_is_packed_on_every_level_and_solves_the_assembled_system);
  RUN(the_wrapper_rounds_the_products_of_a_nested_solver);
  RUN(the_wrapper_takes_any_preconditioner);
  RUN(the_wrapper_passes_on_setters_and_sides);
  RUN(wrapped_multigrid_solves_a_neumann_problem);
  RUN(packcg_runs_on_any_back_end);
  RUN(sdainv_copes_with_zero_diagonals);
  RUN(an_error_in_a_solve_leaves_products_packed_and_the_solver_usable);
  RUN(sdainv_reports_a_nan_with_its_row_and_recovers);
  return Finish();
}
