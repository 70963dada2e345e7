/* -packsell: whom it reaches, when it packs, and what it does when low precision does not hold. */
#include "petsc_harness.h"

static const char PACKED[] = "packed with";

static bool Packs(Mat A, const char *options, const char *prefix, int from_code)
{
  KSP ksp;

  SetOptions(options);
  TRY(KSPCreate(PETSC_COMM_WORLD, &ksp) || KSPSetOptionsPrefix(ksp, prefix) || KSPSetOperators(ksp, A, A));
  if (from_code >= 0) TRY(KSPSetPackSELL(ksp, (PetscBool)from_code));
  TRY(KSPSetType(ksp, KSPCG) || KSPSetFromOptions(ksp) || KSPPackSetPrecision(ksp, KSP_PACK_PRECISION_SINGLE));
  CHECK(SolveDefault(ksp).reason > 0 && HasType(ksp, KSPCG), "%s", options);
  const bool packs = ViewHas(ksp, PACKED);
  TRY(KSPDestroy(&ksp));
  return packs;
}

static void the_nearest_setting_decides(void)
{
  Mat A = Diffusion(16, 1, 1);

  CHECK(!Packs(A, "", NULL, -1) && Packs(A, "-packsell", NULL, -1) && Packs(A, "-packsell", "flow_", -1));
  CHECK(!Packs(A, "-packsell -flow_packsell false", "flow_", -1) && Packs(A, "-flow_packsell", "flow_", -1));
  CHECK(Packs(A, "-flow_packsell false", "flow_", 1) && !Packs(A, "-packsell", NULL, 0));
  TRY(MatDestroy(&A));
}

/* One iteration on each of many matrices never pays. Many on one matrix do. */
static void packing_follows_the_programs_habits(void)
{
  Mat A = Diffusion(100, 1, 1);

  SetOptions("-packsell -ksp_type gmres -ksp_max_it 1");
  KSP ksp = NewSolver(A);
  for (int step = 0; step < 20; step++) {
    TRY(MatScale(A, 1.01));
    (void)SolveDefault(ksp);
    CHECK(!ViewHas(ksp, PACKED), "step %d", step);
  }
  TRY(KSPSetTolerances(ksp, 1e-5, PETSC_DEFAULT, PETSC_DEFAULT, 2000));
  const Solution switched = SolveDefault(ksp), stock = SolveWith(A, "-ksp_type gmres -ksp_rtol 1e-5");
  CHECK(ViewHas(ksp, "turned out to be long") && switched.reason > 0 && switched.iterations <= stock.iterations * 11 / 10, "%d for %d",
        (int)switched.iterations, (int)stock.iterations);
  TRY(KSPDestroy(&ksp) || MatDestroy(&A));
}

static void a_limit_that_suffices_for_the_stock_method_suffices(void)
{
  Mat            A     = Diffusion(24, 3, 1e-3);
  const Solution stock = SolveWith(A, "-ksp_type gmres -ksp_gmres_restart 300 -ksp_gmres_modifiedgramschmidt");
  char           options[160];

  (void)snprintf(
      options, sizeof(options),
      "-packsell -ksp_pack_precision single -ksp_type gmres -ksp_gmres_restart 300 -ksp_gmres_modifiedgramschmidt -ksp_max_it %d",
      (int)stock.iterations + 1);
  SetOptions(options);
  KSP            ksp  = NewSolver(A);
  const Solution ours = SolveDefault(ksp);
  CHECK(stock.reason > 0 && ours.reason > 0 && ViewHas(ksp, "went on"), "%s: reason %d after %d", options, ours.reason,
        (int)ours.iterations);
  TRY(KSPDestroy(&ksp) || MatDestroy(&A));
}

static void singular_values_are_the_stock_methods(void)
{
  Mat A = Diffusion(12, 1, 1);

  for (int m = 0; m < 3; m++) {
    PetscReal values[2][2];

    for (int on = 0; on < 2; on++) {
      char options[160];

      (void)snprintf(options, sizeof(options), "-packsell %d -ksp_pack_precision single -pc_type jacobi -ksp_max_it 10 -ksp_type %s", on,
                     (const char *[]){KSPCG, KSPGMRES, KSPFGMRES}[m]);
      SetOptions(options);
      KSP ksp = NewSolver(A);
      TRY(KSPSetComputeSingularValues(ksp, PETSC_TRUE));
      (void)SolveDefault(ksp);
      TRY(KSPComputeExtremeSingularValues(ksp, &values[on][0], &values[on][1]));
      CHECK(ViewHas(ksp, PACKED) == on);
      TRY(KSPDestroy(&ksp));
    }
    for (int i = 0; i < 2; i++) CHECK(fabs(values[1][i] / values[0][i] - 1) < 1e-4, "method %d: %g for %g", m, values[1][i], values[0][i]);
  }
  TRY(MatDestroy(&A));
}

/* Each block would cost more to pack than it could save. */
static void many_small_blocks_are_left_alone(void)
{
  Mat A = Diffusion(60, 1, 1);

  SetOptions("-packsell -ksp_type cg -pc_type bjacobi -pc_bjacobi_local_blocks 300 -sub_pc_type icc");
  KSP ksp = NewSolver(A);
  CHECK(SolveDefault(ksp).reason > 0 && !ViewHas(ksp, PACKED));
  TRY(KSPDestroy(&ksp) || MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(the_nearest_setting_decides);
  RUN(packing_follows_the_programs_habits);
  RUN(a_limit_that_suffices_for_the_stock_method_suffices);
  RUN(singular_values_are_the_stock_methods);
  RUN(many_small_blocks_are_left_alone);
  return Finish();
}
