/* -packsell: whom it reaches, when it packs, and what it does when low precision does not hold. */
#include "pc/multigrid/lent.h"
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

static PetscErrorCode Multiply(void *A, Vec x, Vec y)
{
  return MatMult(A, x, y);
}

static Mat Differenced(Mat A)
{
  Mat J;
  Vec base;

  TRY(MatCreateMFFD(PETSC_COMM_WORLD, A->rmap->n, A->cmap->n, A->rmap->N, A->cmap->N, &J) || MatCreateVecs(A, &base, NULL));
  TRY(MatMFFDSetFunction(J, Multiply, A) || MatMFFDSetBase(J, base, NULL) || VecDestroy(&base));
  Assemble(J);
  return J;
}

/* Through new values, and a matrix-free operator. */
static void a_level_is_packed_once_for_its_estimate_and_the_cycle(void)
{
  for (int variant = 0; variant < 2; variant++) {
    PetscReal largest[2][2];
    PetscInt  iterations[2];

    for (int on = 0; on < 2; on++) {
      Mat A = Diffusion(40, 1, 1), J = variant ? Differenced(A) : NULL;
      KSP smoother, estimator;

      SetOptions("-ksp_pack_precision single -ksp_type gmres -ksp_rtol 1e-5 -pc_type gamg -mg_levels_pc_type sor -pc_use_amat");
      KSP ksp = NewSolver(A);
      TRY(PackSELLSetEnabled((PetscBool)on) || KSPSetOperators(ksp, J ? J : A, A) || KSPSetFromOptions(ksp));
      for (int round = 0; round < 2; round++) {
        PetscInt levels;

        TRY(MatShift(A, 0.01));
        iterations[on] = SolveDefault(ksp).iterations;
        TRY(PCMGGetLevels(ksp->pc, &levels) || PCMGGetSmoother(ksp->pc, levels - 1, &smoother));
        TRY(KSPChebyshevEstEigGetKSP(smoother, &estimator) ||
            KSPComputeExtremeSingularValues(estimator, &largest[on][round], &(PetscReal){0}));
        CHECK(on ? LentLevelOf(smoother->pc) && LentLevelOf(smoother->pc)->references == 2 : !LentLevelOf(smoother->pc), "variant %d",
              variant);
      }
      TRY(KSPDestroy(&ksp) || MatDestroy(&A) || MatDestroy(&J) || PackSELLSetEnabled(PETSC_FALSE));
    }
    for (int round = 0; round < 2; round++) CHECK(fabs(largest[1][round] / largest[0][round] - 1) < 1e-4, "variant %d", variant);
    CHECK(iterations[1] == iterations[0], "variant %d: %d iterations for %d", variant, (int)iterations[1], (int)iterations[0]);
  }
}

/* FP32 would cost this badly scaled system half as many iterations again. */
static void a_cycle_that_loses_its_gain_is_the_last_rounded_one(void)
{
  Mat A = PetscGlobalSize == 1 ? Real("wang4") : NULL;

  if (!A) return;
  const Solution stock = SolveWith(A, "-ksp_type gmres -ksp_rtol 1e-8"), ours = SolveWith(A, "-ksp_type gmres -ksp_rtol 1e-8 -packsell");
  CHECK(ours.reason > 0 && ours.iterations <= stock.iterations * 11 / 10, "%d for %d", (int)ours.iterations, (int)stock.iterations);
  TRY(MatDestroy(&A));
}

static void an_exact_preconditioner_gives_all_its_digits(void)
{
  Mat A = Diffusion(12, 1, 1);

  if (PetscGlobalSize == 1) {
    const Solution ours = SolveWith(A, "-packsell -ksp_pack_precision single -ksp_rtol 1e-4 -pc_type ilu -pc_factor_levels 99");

    CHECK(ours.iterations == 1 && ours.residual < 1e-12, "%g after %d", ours.residual, (int)ours.iterations);
  }
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(the_nearest_setting_decides);
  RUN(packing_follows_the_programs_habits);
  RUN(a_limit_that_suffices_for_the_stock_method_suffices);
  RUN(singular_values_are_the_stock_methods);
  RUN(many_small_blocks_are_left_alone);
  RUN(a_cycle_that_loses_its_gain_is_the_last_rounded_one);
  RUN(an_exact_preconditioner_gives_all_its_digits);
  RUN(a_level_is_packed_once_for_its_estimate_and_the_cycle); /* last, since it sets the switch from code */
  return Finish();
}
