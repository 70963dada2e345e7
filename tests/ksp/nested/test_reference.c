/* The solvers on real matrices, and against the counts of the F3R authors' published code (FP64, one rank, unit diagonal, rtol 1e-9). */
#include "petsc_harness.h"

typedef struct {
  const char *name;
  double      diagonal_factor, z, w;
  int         cg, f3r; /* 0 where there is no count */
} Reference;

static const Reference GENERATED[] = {{"hpcg", 1, 32768, 32768, 67, 2}, {"hpgmp", 1, 32768, 32768, 0, 2}};
static const Reference REAL[]      = {{"apache1", 1, 251696, 251696, 443, 10}, {"shallow_water1", 1, 178481, 178481, 11, 1},
                                      {"1138_bus", 1, 3086, 3086, 168, 11},    {"bcsstk14", 1.3, 5544, 5544, 222, 6},
                                      {"bcsstk16", 1, 18373, 18373, 122, 4},   {"bcsstk27", 1.3, 4325, 4325, 114, 4},
                                      {"bcsstk27", 1, 34114, 34114, 0, 0},     {"wang4", 1, 74836, 144808, 0, 5},
                                      {"sherman5", 1, 13174, 6716, 0, 2},      {"sherman3", 1, 12844, 12844, 0, 7},
                                      {"cage11", 1, 45481, 39439, 0, 1}};

static void CheckReference(Mat A, Reference reference)
{
  double z, w;
  Vec    scale;
  PC     pc;

  if (!A) return;
  TRY(MatCreateVecs(A, &scale, NULL));
  TRY(ScaleToUnitDiagonal(A, scale));
  SetOptions("-ksp_type cg -ksp_norm_type unpreconditioned -pc_type sdainv");
  KSP ksp = NewSolver(A);
  TRY(KSPGetPC(ksp, &pc));
  TRY(PCSDAINVSetDiagonalFactor(pc, reference.diagonal_factor));
  TRY(KSPSetUp(ksp));
  TRY(PCSDAINVGetNonzeros(pc, &z, &w));
  CHECK(z == reference.z && w == reference.w, "%s: %g and %g", reference.name, z, w);
  if (reference.cg) CHECK(fabs((double)SolveDefault(ksp).iterations - reference.cg) <= 0.05 * reference.cg, "%s", reference.name);
  TRY(KSPSetType(ksp, KSPF3R));
  TRY(KSPSetPCSide(ksp, PC_RIGHT));
  TRY(KSPF3RSetPrecision(ksp, KSP_F3R_PRECISION_DOUBLE));
  if (reference.f3r) CHECK(fabs((double)SolveDefault(ksp).iterations - reference.f3r) <= 2, "%s", reference.name);
  TRY(KSPDestroy(&ksp));
  TRY(VecDestroy(&scale));
  TRY(MatDestroy(&A));
}

static void generated_problems_match_the_reference(void)
{
  for (int i = 0; i < COUNT(GENERATED); i++) CheckReference(Generated(GENERATED[i].name, 32), GENERATED[i]);
}

static void real_matrices_match_the_reference(void)
{
  for (int i = 0; i < COUNT(REAL); i++) CheckReference(Real(REAL[i].name), REAL[i]);
}

static void a_workable_diagonal_factor_is_found(void)
{
  Mat       A = Real("bcsstk27");
  PetscReal factor;
  PC        pc;

  if (!A) return;
  SetOptions("-ksp_type cg -pc_type sdainv");
  KSP            ksp = NewSolver(A);
  const Solution s   = SolveDefault(ksp);
  TRY(KSPGetPC(ksp, &pc));
  TRY(PCSDAINVGetDiagonalFactor(pc, &factor));
  CHECK(s.reason > 0 && s.iterations < 130 && factor > 1 && factor <= 1.6, "%d iterations at %g", (int)s.iterations, factor);
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
}

/* ex15 and nos7 are left out, since FP64 CG does not reach 1e-9 on them either. */
static void real_matrices_are_solved_unscaled_with_default_options(void)
{
  static const char *const names[] = {"apache1",  "shallow_water1", "cvxbqp1", "bcsstk14", "bcsstk16", "bcsstk27", "nasa4704",
                                      "mhd4800b", "1138_bus",       "wang4",   "sherman3", "sherman5", "cage11"};
  enum { DEFINITE = 9 };

  for (int i = 0; i < COUNT(names); i++) {
    Mat A = Real(names[i]);

    for (int f3r = i >= DEFINITE; A && f3r < 2; f3r++) {
      const Solution s = SolveWith(A, f3r ? "-ksp_type f3r" : "-ksp_type iocg");

      CHECK(s.reason > 0 && s.residual <= 1e-9, "%s, f3r %d: reason %d, residual %g", names[i], f3r, s.reason, s.residual);
    }
    TRY(MatDestroy(&A));
  }
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  if (PetscGlobalSize == 1) RUN(generated_problems_match_the_reference);
  if (PetscGlobalSize == 1) RUN(real_matrices_match_the_reference);
  RUN(a_workable_diagonal_factor_is_found);
  RUN(real_matrices_are_solved_unscaled_with_default_options);
  return Finish();
}
