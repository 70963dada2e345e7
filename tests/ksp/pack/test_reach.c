/* What applications do: other methods, their own multigrid in code or behind a shell, and a new solver for each solve. */
#include "petsc_harness.h"

static void any_method_runs_on_a_packed_preconditioner(void)
{
  static const char *const METHODS[] = {"minres", "symmlq", "cr",    "groppcg", "pipecg", "pipecgrr", "pipeprcg",   "pipecr",  "pipefcg",
                                        "nash",   "stcg",   "gltr",  "lgmres",  "pgmres", "gcr",      "pipefgmres", "pipegcr", "bicg",
                                        "cgs",    "tfqmr",  "bcgsl", "fbcgs",   "fbcgsr", "pipebcgs", "qmrcgs"};
  Mat                      A         = Diffusion(50, 1, 1);

  for (int m = 0; m < COUNT(METHODS); m++) {
    Solution solutions[2];
    char     options[200];

    for (int on = 0; on < 2; on++) {
      (void)snprintf(options, sizeof(options),
                     "-packsell %d -ksp_pack_precision single -ksp_rtol 1e-7 -pc_type bjacobi -sub_pc_type icc -ksp_type %s", on,
                     METHODS[m]);
      SetOptions(options);
      KSP ksp       = NewSolver(A);
      solutions[on] = SolveDefault(ksp);
      CHECK(ViewHas(ksp, "icc: packed") == on, "%s", options);
      TRY(KSPDestroy(&ksp));
    }
    CHECK(solutions[1].reason == solutions[0].reason && solutions[1].iterations <= solutions[0].iterations * 13 / 10 &&
              solutions[1].residual <= 30 * solutions[0].residual + 1e-7,
          "%s: %d iterations for %d, residual %g for %g", METHODS[m], (int)solutions[1].iterations, (int)solutions[0].iterations,
          solutions[1].residual, solutions[0].residual);
  }
  TRY(MatDestroy(&A));
}

static void a_cycle_with_krylov_smoothers_is_packed_whole_under_a_flexible_method(void)
{
  static const char *const CASES[][2] = {
      {"fgmres", "gmres"}, {"fgmres", "fgmres"}, {"gcr", "gmres -mg_levels_ksp_pc_side right"}, {"fcg", "cg"}, {"gmres", "gmres"}};
  Mat A = Diffusion(60, 1, 1);

  for (int i = 0; i < COUNT(CASES); i++) {
    const bool is_flexible = strcmp(CASES[i][0], "gmres") != 0;
    Solution   solutions[2];
    char       options[256];

    for (int on = 0; on < 2; on++) {
      (void)snprintf(options, sizeof(options),
                     "-packsell %d -ksp_pack_precision single -pc_type gamg -mg_levels_ksp_max_it 3 -mg_levels_pc_type sor -ksp_type %s "
                     "-mg_levels_ksp_type %s",
                     on, CASES[i][0], CASES[i][1]);
      SetOptions(options);
      KSP ksp       = NewSolver(A);
      solutions[on] = SolveDefault(ksp);
      CHECK((ViewHas(ksp, "interpolation packed") && !ViewHas(ksp, "not packed, since an inner")) == (on && is_flexible), "%s", options);
      TRY(KSPDestroy(&ksp));
    }
    CHECK(solutions[1].reason > 0 && PetscAbsInt(solutions[1].iterations - solutions[0].iterations) <= 1 &&
              solutions[1].residual <= 10 * solutions[0].residual + 1e-9,
          "%s: %d iterations for %d", options, (int)solutions[1].iterations, (int)solutions[0].iterations);
  }
  TRY(MatDestroy(&A));
}

/* The second field is so small that the norm that MINRES names falls far less than the one that it tests. */
static void a_multigrid_in_a_split_of_nested_vectors_is_packed(void)
{
  Mat      blocks[4] = {Diffusion(60, 1, 1), NULL, NULL, Diffusion(20, 0, 1)}, A;
  Solution solutions[2];
  Vec      x[2], b, load;
  char     options[256];

  TRY(MatShift(blocks[3], 5) || MatScale(blocks[3], 1e-18) || MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, blocks, &A) ||
      MatNestSetVecType(A, VECNEST));
  TRY(MatCreateVecs(A, &x[0], &b) || VecDuplicate(b, &x[1]) || VecSet(b, 1));
  TRY(VecNestGetSubVec(b, 1, &load) || VecSet(load, 1e-17));
  for (int on = 0; on < 2; on++) {
    (void)snprintf(options, sizeof(options),
                   "-packsell %d -ksp_pack_precision single -ksp_type minres -pc_type fieldsplit "
                   "-pc_fieldsplit_type additive -fieldsplit_0_pc_type gamg -fieldsplit_1_pc_type jacobi",
                   on);
    SetOptions(options);
    KSP ksp       = NewSolver(A);
    solutions[on] = SolveFor(ksp, b, x[on]);
    CHECK(ViewHas(ksp, "interpolation packed") == on);
    TRY(KSPDestroy(&ksp));
  }
  double size, difference;
  TRY(VecAXPY(x[1], -1, x[0]) || VecNorm(x[0], NORM_2, &size) || VecNorm(x[1], NORM_2, &difference));
  CHECK(solutions[1].reason > 0 && solutions[1].iterations <= solutions[0].iterations + 2 && difference < 1e-5 * size);
  TRY(VecDestroy(&x[0]) || VecDestroy(&x[1]) || VecDestroy(&b) || MatDestroy(&A) || MatDestroy(&blocks[0]) || MatDestroy(&blocks[3]));
}

static bool IsReplaced(Mat A, const char *options, PCType type)
{
  PetscInt levels;

  SetOptions(options);
  KSP ksp = NewSolver(A);
  TRY(PCSetType(ksp->pc, type) || PCGAMGSetNSmooths(ksp->pc, 1) || PCSetOptionsPrefix(ksp->pc, "solid_"));
  const Solution s = SolveDefault(ksp);
  CHECK(s.reason > 0 && s.residual < 1e-5 && HasType(ksp->pc, type), "%s %s: reason %d, residual %g", options, type, s.reason, s.residual);
  if (!strcmp(type, PCGAMG)) CHECK(!PCMGGetLevels(ksp->pc, &levels) && levels > 0);
  const bool replaced = ViewHas(ksp, "packamg runs in its place");
  TRY(KSPDestroy(&ksp));
  return replaced;
}

static void packamg_takes_the_place_of_a_multigrid_set_in_code(void)
{
  Mat A = Diffusion(50, 1, 1);

  CHECK(IsReplaced(A, "-packsell_amg", PCGAMG) && !IsReplaced(A, "-packsell", PCGAMG));
  CHECK(!IsReplaced(A, "-packsell_amg -solid_packsell_amg false", PCGAMG));
  if (PetscDefined(HAVE_HYPRE)) CHECK(IsReplaced(A, "-packsell_amg", PCHYPRE));
  if (PetscDefined(HAVE_HYPRE)) CHECK(!IsReplaced(A, "-packsell_amg -pc_type hypre -pc_hypre_type parasails", PCHYPRE));
  TRY(MatDestroy(&A));
}

/* Gauss-Seidel diverges on it, so packamg would have no levels. */
static void the_programs_multigrid_runs_where_packamg_is_unfit(void)
{
  Mat A = Diffusion(50, 0, 1);

  TRY(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  for (PetscInt i = A->rmap->rstart + 1; i < A->rmap->rend; i++)
    TRY(MatSetValue(A, i, i - 1, -40, ADD_VALUES) || MatSetValue(A, i - 1, i, 40, ADD_VALUES));
  Assemble(A);
  SetOptions("-packsell_amg -pc_type gamg -mg_levels_pc_type jacobi -ksp_max_it 5");
  KSP ksp = NewSolver(A);
  (void)SolveDefault(ksp);
  CHECK(!ViewHas(ksp, "packamg runs in its place") && ViewHas(ksp, "GAMG specific options"));
  TRY(KSPDestroy(&ksp) || MatDestroy(&A));
}

static PetscErrorCode ApplyHidden(PC shell, Vec in, Vec out)
{
  PC hidden;

  return PCShellGetContext(shell, &hidden) || PCApply(hidden, in, out);
}

static void a_multigrid_behind_a_shell_is_packed(void)
{
  Mat      A = Diffusion(50, 1, 1);
  Solution solutions[2];
  PC       hidden;

  TRY(PCCreate(PETSC_COMM_WORLD, &hidden) || PCSetType(hidden, PCGAMG) || PCSetOperators(hidden, A, A));
  for (int on = 0; on < 2; on++) {
    SetOptions(on ? "-packsell -ksp_pack_precision single -pc_type shell" : "-pc_type shell");
    KSP ksp = NewSolver(A);
    TRY(PCShellSetContext(ksp->pc, hidden) || PCShellSetApply(ksp->pc, ApplyHidden));
    solutions[on] = SolveDefault(ksp);
    CHECK(ViewHas(ksp, "interpolation packed") == on);
    TRY(KSPDestroy(&ksp));
  }
  CHECK(solutions[1].iterations == solutions[0].iterations && solutions[1].residual < 2 * solutions[0].residual);
  TRY(PCDestroy(&hidden) || MatDestroy(&A));
}

static int Packings(void)
{
  PetscEventPerfInfo info;
  PetscLogEvent      event;

  TRY(PetscLogEventGetId("MatPackSELLPack", &event) || PetscLogEventGetPerfInfo(0, event, &info));
  return info.count;
}

static void a_new_solver_finds_the_operators_copy(void)
{
  const char options[] = "-packsell -ksp_pack_precision single -ksp_type cg -pc_type jacobi";
  Mat        A         = Diffusion(50, 1, 1);

  CHECK(SolveWith(A, options).reason > 0);
  const int before = Packings();
  CHECK(SolveWith(A, options).residual < 1e-6 && Packings() == before && before > 0);
  TRY(MatShift(A, 1));
  CHECK(SolveWith(A, options).residual < 1e-6 && Packings() == before + 1);
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  TRY(PetscLogDefaultBegin());
  RUN(any_method_runs_on_a_packed_preconditioner);
  RUN(a_cycle_with_krylov_smoothers_is_packed_whole_under_a_flexible_method);
  RUN(a_multigrid_in_a_split_of_nested_vectors_is_packed);
  RUN(packamg_takes_the_place_of_a_multigrid_set_in_code);
  RUN(the_programs_multigrid_runs_where_packamg_is_unfit);
  RUN(a_multigrid_behind_a_shell_is_packed);
  RUN(a_new_solver_finds_the_operators_copy);
  return Finish();
}
