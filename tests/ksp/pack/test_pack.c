/* packcg, packgmres and packbcgs, each against its stock twin. */
#include "petsc_harness.h"

static const char *const METHODS[] = {"cg", "gmres", "bcgs"}, *const PRECISIONS[] = {"single", "double"};
static const char PACKED[] = "operator packed", STOCK[] = "nothing packed: ran stock";

typedef struct {
  Mat    A, P; /* P is optional */
  double b_factor;
  bool   guess, from_solution;
  void (*configure)(KSP ksp);
  const char *view; /* words that the packed solver's view must have */
} Case;

static Solution Solve(Case c, const char *type, const char *options, Vec x, bool check_view)
{
  char all[512];
  Vec  b;

  (void)snprintf(all, sizeof(all), "-ksp_type %s %s", type, options);
  SetOptions(all);
  KSP ksp = NewSolver(c.A);
  if (c.P) TRY(KSPSetOperators(ksp, c.A, c.P));
  if (c.configure) c.configure(ksp);
  TRY(VecDuplicate(x, &b));
  Randomise(c.from_solution ? x : b, 3);
  if (c.from_solution) TRY(MatMult(c.A, x, b));
  if (c.A->transnullsp) TRY(MatNullSpaceRemove(c.A->transnullsp, b));
  if (c.b_factor != 0) TRY(VecScale(b, c.b_factor));
  Randomise(x, 4);
  TRY(KSPSetInitialGuessNonzero(ksp, (PetscBool)c.guess));
  const Solution solution = SolveFor(ksp, b, x);
  if (check_view && c.view) CHECK(ViewHas(ksp, c.view), "%s", all);
  TRY(KSPDestroy(&ksp));
  TRY(VecDestroy(&b));
  return solution;
}

/* The same reason, the same x, and about the same iterations; BiCGStab's vary with any rounding, and FP32 delays small systems most. */
static void CheckMethod(Case c, const char *method, const char *options)
{
  char type[64];
  Vec  x, expected;

  TRY(MatCreateVecs(c.A, &x, &expected));
  const Solution stock = Solve(c, method, options, expected, false);
  for (int p = 0; p < COUNT(PRECISIONS); p++) {
    (void)snprintf(type, sizeof(type), "pack%s -ksp_pack_precision %s", method, PRECISIONS[p]);
    const Solution packed = Solve(c, type, options, x, true);
    const double   most   = (p && strcmp(method, "bcgs") != 0 ? 1.1 : 1.4) * (double)stock.iterations + 5;

    CHECK(packed.reason == stock.reason && (double)packed.iterations <= most, "%s %s: reason %d for %d, %d iterations for %d", type,
          options, packed.reason, stock.reason, (int)packed.iterations, (int)stock.iterations);
    if (stock.reason > 0) CHECK(Difference(x, expected) < 1e-5, "%s %s: x differs by %g", type, options, Difference(x, expected));
  }
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&expected));
}

static void CheckMethods(Case c, const char *options)
{
  for (int m = 0; m < COUNT(METHODS); m++) CheckMethod(c, METHODS[m], options);
}

static void norms_sides_and_guesses_are_the_twins(void)
{
  Case c = {.A = Diffusion(20, 1, 1), .view = PACKED};

  for (int guess = 0; guess < 2; guess++) {
    c.guess = guess;
    CheckMethods(c, "");
    CheckMethods(c, "-ksp_norm_type unpreconditioned");
    CheckMethod(c, "cg", "-ksp_norm_type natural -pc_type jacobi");
    CheckMethod(c, "cg", "-ksp_norm_type none -ksp_max_it 150 -pc_type sor");
    CheckMethod(c, "gmres", "-ksp_pc_side right -ksp_gmres_restart 12");
    CheckMethod(c, "gmres", "-ksp_gmres_modifiedgramschmidt");
  }
  CheckMethods(c, "-ksp_max_it 3");
  CheckMethods(c, "-ksp_atol 1e-8 -ksp_rtol 1e-20");
  CheckMethods(c, "-ksp_diagonal_scale -ksp_diagonal_scale_fix");
  TRY(MatDestroy(&c.A));
}

static void finite_element_systems_take_the_twins_iterations(void)
{
  Case c = {.A = Generated("poisson", 9), .view = PACKED};

  CheckMethod(c, "cg", "-pc_type bjacobi -sub_pc_type icc");
  CheckMethod(c, "cg", "-pc_type gamg");
  TRY(MatDestroy(&c.A));
  c.A = Generated("convection", 9);
  CheckMethod(c, "gmres", "");
  CheckMethod(c, "bcgs", "-pc_type asm");
  TRY(MatDestroy(&c.A));
  c.A             = Generated("elasticity", 6);
  c.from_solution = true; /* a random load would move the clamped rows ten decades further than the steel */
  CheckMethod(c, "cg", "-pc_type gamg -mg_levels_pc_type jacobi");
  TRY(MatDestroy(&c.A));
}

/* Large enough that the default precision rounds the operator. */
static void a_large_system_is_rounded_and_takes_no_more_iterations(void)
{
  Mat A = Generated("poisson", 36);

  for (int icc = 0; icc < 2; icc++) {
    const Solution stock = SolveWith(A, icc ? "-ksp_type cg -pc_type icc -ksp_rtol 1e-8" : "-ksp_type cg -pc_type sor");

    SetOptions(icc ? "-ksp_type packcg -pc_type icc -ksp_rtol 1e-8" : "-ksp_type packcg -pc_type sor");
    KSP            ksp    = NewSolver(A);
    const Solution packed = SolveDefault(ksp);
    CHECK(packed.reason > 0 && packed.iterations <= stock.iterations * 11 / 10 && packed.residual <= 2 * stock.residual,
          "icc %d: %d iterations for %d", icc, (int)packed.iterations, (int)stock.iterations);
    CHECK(ViewHas(ksp, "operator packed with 32-bit") && ViewHas(ksp, "packed with 16-bit") && !ViewHas(ksp, "went on"), "icc %d", icc);
    TRY(KSPDestroy(&ksp));
  }
  TRY(MatDestroy(&A));
}

static void null_spaces_are_removed(void)
{
  Case c = {.A = Diffusion(20, 1, 0), .view = PACKED};

  CheckMethods(c, "-pc_type sor");
  CheckMethod(c, "cg", "-pc_type gamg -mg_coarse_pc_type svd");
  TRY(MatDestroy(&c.A));
}

static void values_beyond_fp32_are_solved(void)
{
  Case c = {.A = Diffusion(16, 1, 1), .b_factor = 1e-40};

  CheckMethods(c, "-ksp_atol 1e-300");
  c.b_factor = 1e60;
  CheckMethods(c, "");
  TRY(MatScale(c.A, 1e60));
  CheckMethods(c, "");
  TRY(MatDestroy(&c.A));
  c = (Case){.A = Diffusion(16, 1, 1e30)};
  CheckMethods(c, "");
  TRY(MatDestroy(&c.A));
}

static void a_tolerance_below_fp64_ends_as_the_twin_does(void)
{
  Mat A = Diffusion(16, 2, 1e-3);

  for (int m = 0; m < COUNT(METHODS); m += 2) {
    char options[128];

    (void)snprintf(options, sizeof(options), "-ksp_type pack%s -ksp_pack_precision single -ksp_rtol 1e-18", METHODS[m]);
    const Solution s = SolveWith(A, options);
    CHECK(s.reason == KSP_CONVERGED_RTOL && s.residual < 1e-9, "%s: reason %d, residual %g", options, s.reason, s.residual);
  }
  TRY(MatDestroy(&A));
}

static void a_packsell_operator_gives_the_assembled_systems_answer(void)
{
  SetOptions("-mat_packsell_D 14");
  Mat A = Diffusion(20, 1, 1);

  TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
  for (int m = 0; m < COUNT(METHODS); m++) {
    for (int stock = 0; stock < 2; stock++) {
      char options[160];

      (void)snprintf(options, sizeof(options), "-ksp_type pack%s -ksp_norm_type unpreconditioned %s", METHODS[m],
                     stock ? "-ksp_lag_norm" : "-ksp_pack_precision single");
      CHECK(SolveWith(A, options).residual <= 2e-9, "%s", options);
    }
  }
  TRY(MatDestroy(&A));
}

static void other_operators_and_preconditioners_work(void)
{
  Mat  A = Diffusion(16, 1, 1), shell = Converted(A, MATSHELL);
  Case c = {.A = A, .P = Diffusion(16, 0.5, 1), .view = PACKED};

  CheckMethods(c, "");
  c.view = STOCK;
  CheckMethod(c, "gmres", "-pc_type fieldsplit -pc_fieldsplit_block_size 2 -fieldsplit_ksp_type cg -fieldsplit_ksp_rtol 1e-12");
  c.A    = shell;
  c.view = "the operator is PETSc's own";
  CheckMethods(c, "");
  TRY(MatDestroy(&c.P));
  TRY(MatDestroy(&shell));
  TRY(MatDestroy(&A));
}

static void Restart(KSP ksp)
{
  TRY(KSPGMRESSetRestart(ksp, 3));
}

static void WantEigenvalues(KSP ksp)
{
  TRY(KSPSetComputeEigenvalues(ksp, PETSC_TRUE));
}

static void the_twins_setters_are_heard(void)
{
  Case c = {.A = Diffusion(12, 1, 1), .configure = Restart, .view = "restart=3"};

  CheckMethod(c, "gmres", "");
  c = (Case){.A = c.A, .configure = WantEigenvalues, .view = PACKED};
  CheckMethod(c, "cg", "");
  c = (Case){.A = c.A, .view = STOCK};
  CheckMethod(c, "cg", "-ksp_cg_single_reduction");
  TRY(MatDestroy(&c.A));
}

static void failures_have_the_twins_reasons(void)
{
  Case c = {.A = Diffusion(16, 1, 1)};

  TRY(MatShift(c.A, -2));
  CheckMethod(c, "cg", "-pc_type none");
  TRY(MatSetOption(c.A, MAT_KEEP_NONZERO_PATTERN, PETSC_TRUE));
  TRY(MatZeroRows(c.A, 1, (PetscInt[]){0}, 0, NULL, NULL));
  CheckMethod(c, "gmres", "");
  TRY(MatDestroy(&c.A));
}

static PetscErrorCode CompareWithBuiltResidual(KSP ksp, PetscInt iteration, PetscReal norm, void *calls)
{
  PetscReal built;
  Vec       r;

  PetscCall(KSPBuildResidual(ksp, NULL, NULL, &r));
  PetscCall(VecNorm(r, NORM_2, &built));
  PetscCall(VecDestroy(&r));
  CHECK(iteration == (*(PetscInt *)calls)++ && fabs(built - norm) <= 0.01 * norm + 5e-4, "iteration %d: %g, built %g", (int)iteration, norm,
        built);
  return PETSC_SUCCESS;
}

static void monitors_see_each_iteration_once_with_its_solution(void)
{
  Mat A = Diffusion(16, 1, 1);

  for (int m = 0; m < COUNT(METHODS); m++) {
    PetscInt calls = 0;
    char     options[128];

    (void)snprintf(options, sizeof(options), "-ksp_type pack%s -ksp_pack_precision single -ksp_norm_type unpreconditioned", METHODS[m]);
    SetOptions(options);
    KSP ksp = NewSolver(A);
    TRY(KSPMonitorSet(ksp, CompareWithBuiltResidual, &calls, NULL));
    const Solution s = SolveDefault(ksp);
    CHECK(s.reason > 0 && calls == s.iterations + 1, "%s", options);
    TRY(KSPDestroy(&ksp));
  }
  TRY(MatDestroy(&A));
}

static void a_transposed_system_is_solved(void)
{
  Mat A = Generated("convection", 7);
  Vec x, b, back;

  SetOptions("-ksp_type packgmres -ksp_pack_precision single");
  KSP ksp = NewSolver(A);
  TRY(MatCreateVecs(A, &x, &b));
  TRY(VecDuplicate(b, &back));
  Randomise(b, 1);
  CHECK(SolveFor(ksp, b, x).residual < 1e-7);
  TRY(KSPSolveTranspose(ksp, b, x));
  TRY(MatMultTranspose(A, x, back));
  CHECK(Difference(back, b) < 1e-6);
  TRY(KSPDestroy(&ksp));
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&b));
  TRY(VecDestroy(&back));
  TRY(MatDestroy(&A));
}

/* Step 1 has new values, step 2 a new pattern, step 3 retrieved values, and step 4 reuses the preconditioner. */
static void Change(KSP ksp, Mat A, int step)
{
  if (step == 1) TRY(MatShift(A, 0.5));
  if (step == 2) {
    TRY(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
    TRY(MatSetValue(A, A->rmap->rstart, A->rmap->rstart + 7, -0.1, ADD_VALUES));
    TRY(MatSetValue(A, A->rmap->rstart + 7, A->rmap->rstart, -0.1, ADD_VALUES));
    Assemble(A);
    TRY(MatSetOption(A, MAT_NEW_NONZERO_LOCATIONS, PETSC_FALSE));
    TRY(MatStoreValues(A));
    TRY(MatShift(A, 1));
  }
  if (step == 3) TRY(MatRetrieveValues(A));
  if (step == 4) {
    TRY(KSPSetReusePreconditioner(ksp, PETSC_TRUE));
    TRY(MatShift(A, 3));
  }
}

static void changes_between_solves_are_followed(void)
{
  static const char *const choices[] = {"", "-pc_type sor", "-pc_type jacobi", "-pc_type asm -pc_asm_type basic", "-pc_type gamg"};

  for (int i = 0; i < COUNT(choices); i++) {
    PetscInt stock[5];

    for (int packed = 0; packed < 2; packed++) {
      Mat  A = Diffusion(20, 1, 1);
      char options[160];

      (void)snprintf(options, sizeof(options), "-ksp_norm_type unpreconditioned %s -ksp_type %s", choices[i],
                     packed ? "packcg -ksp_pack_precision single" : "cg");
      SetOptions(options);
      KSP ksp = NewSolver(A);
      for (int step = 0; step < COUNT(stock); step++) {
        Change(ksp, A, step);
        const Solution s = SolveDefault(ksp);

        if (!packed) stock[step] = s.iterations;
        else
          CHECK(s.residual <= 1.1e-9 && s.iterations <= stock[step] * 13 / 10 + 2 && !ViewHas(ksp, "went on"),
                "%s, step %d: residual %g, %d iterations for %d", options, step, s.residual, (int)s.iterations, (int)stock[step]);
      }
      TRY(KSPDestroy(&ksp));
      TRY(MatDestroy(&A));
    }
  }
}

/* So many unknowns a node, each coupled to the others. */
static Mat WithFields(Mat scalar, int fields, MatType type)
{
  double block[81];
  Mat    product, A;

  for (int e = 0; e < fields * fields; e++) block[e] = e % (fields + 1) ? 0.1 : 1;
  TRY(MatCreateKAIJ(scalar, fields, fields, NULL, block, &product) || MatConvert(product, MATAIJ, MAT_INITIAL_MATRIX, &A) ||
      MatDestroy(&product));
  TRY(MatSetBlockSize(A, fields) || MatConvert(A, type, MAT_INPLACE_MATRIX, &A) || MatDestroy(&scalar));
  return A;
}

static void large_blocks_and_triangles_are_packed(void)
{
  for (int fields = 5; fields <= 8; fields++) {
    char words[64];
    Case c = {.A = WithFields(Diffusion(14, 1, 1), fields, MATBAIJ), .view = words};

    (void)snprintf(words, sizeof(words), "ilu: packed with 32-bit values in %d x %d", fields, fields);
    CheckMethod(c, "gmres", "");
    (void)snprintf(words, sizeof(words), "sor: packed with 32-bit values in %d x %d", fields, fields);
    CheckMethod(c, "cg", "-pc_type sor");
    TRY(MatDestroy(&c.A));
  }
  Case c = {.A = Diffusion(20, 1, 1), .view = "sor: packed"};
  TRY(MatSetOption(c.A, MAT_SYMMETRIC, PETSC_TRUE) || MatConvert(c.A, MATSBAIJ, MAT_INPLACE_MATRIX, &c.A));
  CheckMethod(c, "cg", "-pc_type bjacobi -sub_pc_type sor");
  TRY(MatDestroy(&c.A));
}

static void fieldsplit_is_packed_with_the_blocks_between_its_splits(void)
{
  static const char *const KINDS[] = {"multiplicative", "symmetric_multiplicative", "schur", "schur -pc_fieldsplit_schur_fact_type lower",
                                      "schur -pc_fieldsplit_schur_fact_type upper"};
  Case                     c       = {.A = WithFields(Diffusion(16, 1, 1), 2, MATAIJ), .view = "between the splits packed"};
  char                     options[200];

  for (int k = 0; k < COUNT(KINDS); k++) {
    (void)snprintf(options, sizeof(options), "-pc_type fieldsplit -fieldsplit_ksp_type preonly -pc_fieldsplit_type %s", KINDS[k]);
    CheckMethod(c, "gmres", options);
  }
  TRY(MatDestroy(&c.A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(norms_sides_and_guesses_are_the_twins);
  RUN(finite_element_systems_take_the_twins_iterations);
  if (PetscGlobalSize == 1) RUN(a_large_system_is_rounded_and_takes_no_more_iterations);
  RUN(null_spaces_are_removed);
  RUN(values_beyond_fp32_are_solved);
  RUN(a_tolerance_below_fp64_ends_as_the_twin_does);
  RUN(a_packsell_operator_gives_the_assembled_systems_answer);
  RUN(other_operators_and_preconditioners_work);
  RUN(the_twins_setters_are_heard);
  RUN(failures_have_the_twins_reasons);
  RUN(monitors_see_each_iteration_once_with_its_solution);
  RUN(a_transposed_system_is_solved);
  RUN(changes_between_solves_are_followed);
  RUN(large_blocks_and_triangles_are_packed);
  RUN(fieldsplit_is_packed_with_the_blocks_between_its_splits);
  return Finish();
}
