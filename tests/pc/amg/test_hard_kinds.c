/* packamg on systems whose usual relaxation diverges, or whose solves do not go smoothly. */
#include "petsc_harness.h"

#define GMRES "-ksp_type gmres -ksp_pc_side right -ksp_max_it 200 -pc_type packamg "
#define CG    "-packsell -ksp_pack_precision single -ksp_type cg -ksp_norm_type unpreconditioned -pc_type packamg "

enum { SIDE = 64, NODES = SIDE * SIDE };

static Mat Empty(int block)
{
  Mat A;

  TRY(MatCreate(PETSC_COMM_WORLD, &A) || MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, NODES * block, NODES * block));
  TRY(MatSetBlockSize(A, block) || MatSetType(A, MATAIJ));
  TRY(MatSeqAIJSetPreallocation(A, 5 * block, NULL) || MatMPIAIJSetPreallocation(A, 5 * block, NULL, 4 * block, NULL));
  return A;
}

/* To the left, right, below and above; -1 beyond the grid. */
static PetscInt Neighbour(PetscInt node, int k)
{
  const PetscInt others[] = {node % SIDE ? node - 1 : -1, (node + 1) % SIDE ? node + 1 : -1, node - SIDE,
                             node + SIDE < NODES ? node + SIDE : -1};

  return PetscMax(others[k], -1);
}

/* Central differences for a wind along the diagonal. */
static void Blow(Mat A, double wind)
{
  for (PetscInt node = A->rmap->rstart; node < A->rmap->rend; node++) {
    TRY(MatSetValue(A, node, node, 4, INSERT_VALUES));
    for (int k = 0; k < 4; k++) TRY(MatSetValue(A, node, Neighbour(node, k), k % 2 ? wind - 1 : -wind - 1, INSERT_VALUES));
  }
  Assemble(A);
}

/* An implicit step of two phases that flow to the right. Each phase has an equation, and a node's second unknown is the pressure. */
static Mat TwoPhases(void)
{
  Mat A = Empty(2);

  for (PetscInt row = A->rmap->rstart; row < A->rmap->rend; row++) {
    const PetscInt node = row / 2, water = row % 2;
    const double   mobility = water ? 0.3 : 1, slope = water ? 0.8 : -0.4, storage = water ? 0.5 : -0.5;

    for (int k = 0; k < 4; k++) {
      if (Neighbour(node, k) >= 0) TRY(MatSetValue(A, row, 2 * Neighbour(node, k) + 1, -mobility, ADD_VALUES));
      if (Neighbour(node, k) >= 0 || k < 2) TRY(MatSetValue(A, row, 2 * node + 1, mobility, ADD_VALUES));
    }
    TRY(MatSetValue(A, row, 2 * node, slope + storage, ADD_VALUES));
    if (Neighbour(node, 0) >= 0) TRY(MatSetValue(A, row, 2 * node - 2, -slope, ADD_VALUES));
  }
  Assemble(A);
  return A;
}

/* u . B v = v . B^T u */
static void CheckTranspose(KSP ksp)
{
  Vec         u, v, image;
  PetscScalar dots[2];

  TRY(MatCreateVecs(ksp->pc->mat, &u, &v) || VecDuplicate(u, &image));
  Randomise(u, 1), Randomise(v, 2);
  TRY(PCApply(ksp->pc, v, image) || VecDot(u, image, &dots[0]));
  TRY(PCApplyTranspose(ksp->pc, u, image) || VecDot(v, image, &dots[1]));
  CHECK(fabs(dots[0] - dots[1]) < 1e-3 * fabs(dots[0]), "%g and %g", dots[0], dots[1]);
  TRY(VecDestroy(&u) || VecDestroy(&v) || VecDestroy(&image));
}

static void CheckSolves(KSP ksp, PetscInt most, const char *view)
{
  const Solution s = SolveDefault(ksp);

  CHECK(s.reason > 0 && s.iterations <= most && s.residual < 3e-9, "reason %d, %d iterations, residual %g", s.reason, (int)s.iterations,
        s.residual);
  CHECK(ViewHas(ksp, view), "%s", Viewed(ksp, PETSC_VIEWER_DEFAULT));
}

static void a_rising_wind_gets_damped_sweeps(void)
{
  for (int switched = 0; switched < 2; switched++) {
    Mat A = Empty(1);

    Blow(A, 0);
    SetOptions(switched ? GMRES "-packsell" : GMRES);
    KSP ksp = NewSolver(A);
    CheckSolves(ksp, 20, "Gauss-Seidel");
    CHECK(!ViewHas(ksp, "damped"));
    Blow(A, 1.5);
    CheckSolves(ksp, 40, "damped");
    CheckTranspose(ksp);
    TRY(KSPDestroy(&ksp) || MatDestroy(&A));
  }
}

static void coupled_flow_gets_multigrid_on_its_pressure(void)
{
  for (int switched = 0; switched < 2; switched++) {
    Mat A = TwoPhases();

    SetOptions(switched ? GMRES "-packsell -ksp_pack_precision single" : GMRES);
    KSP ksp = NewSolver(A);
    CheckSolves(ksp, 30, "component 1 as the pressure");
    TRY(MatScale(A, 3));
    CheckSolves(ksp, 30, "as the pressure");
    CheckTranspose(ksp);
    TRY(KSPDestroy(&ksp) || MatDestroy(&A));
  }
}

/* On a plate in bending, CG's residual rises for dozens of iterations. */
static void a_rising_residual_is_no_stall(void)
{
  Mat L = Diffusion(150, 0, 1), A;
  Vec x, b;

  TRY(MatShift(L, 1e-3) || MatMatMult(L, L, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &A));
  TRY(MatCreateVecs(A, &x, &b) || VecSet(b, 1));
  SetOptions(CG "-ksp_rtol 1e-3");
  KSP ksp = NewSolver(A);
  CHECK(SolveFor(ksp, b, x).reason > 0 && !ViewHas(ksp, "stalled"), "%s", Viewed(ksp, PETSC_VIEWER_DEFAULT));
  TRY(KSPDestroy(&ksp) || MatDestroy(&A) || MatDestroy(&L) || VecDestroy(&x) || VecDestroy(&b));
}

/* Near the limit of FP64, stiff grains leave a true residual that differs from the recursive one by a tenth or more. */
static void a_small_gap_costs_no_new_attempt(void)
{
  Mat A = Empty(1);
  Vec x, b;
  int attempts = 0;

  for (PetscInt node = A->rmap->rstart; node < A->rmap->rend; node++) {
    for (int k = 0; k < 4; k++) {
      const PetscInt other  = Neighbour(node, k);
      const bool     inside = other >= 0 && node % 8 < 4 && other % 8 < 4 && node / SIDE % 8 < 4 && other / SIDE % 8 < 4;

      TRY(MatSetValue(A, node, node, inside ? 1e5 : 1, ADD_VALUES) || MatSetValue(A, node, other, inside ? -1e5 : -1, ADD_VALUES));
    }
  }
  Assemble(A);
  TRY(MatCreateVecs(A, &x, &b) || VecSet(b, 1));
  for (int step = 0; step < 12; step++) {
    SetOptions(CG);
    KSP ksp = NewSolver(A);
    TRY(KSPSetTolerances(ksp, 1e-6 / pow(1.4, step), 0, PETSC_DEFAULT, 100));
    CHECK(SolveFor(ksp, b, x).reason > 0);
    attempts += ViewHas(ksp, "drifted");
    TRY(KSPDestroy(&ksp));
  }
  CHECK(attempts == 0, "%d", attempts);
  TRY(MatDestroy(&A) || VecDestroy(&x) || VecDestroy(&b));
}

/* Such rows hide no mode, however large they are. */
static void a_penalty_costs_no_digits(void)
{
  Mat A = Diffusion(SIDE, 0, 1e30);

  SetOptions("-packsell -ksp_type cg -pc_type packamg");
  KSP ksp = NewSolver(A);
  CHECK(SolveDefault(ksp).reason > 0 && ViewHas(ksp, "Gauss-Seidel, 32-bit"), "%s", Viewed(ksp, PETSC_VIEWER_DEFAULT));
  TRY(KSPDestroy(&ksp) || MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(a_rising_wind_gets_damped_sweeps);
  RUN(coupled_flow_gets_multigrid_on_its_pressure);
  RUN(a_rising_residual_is_no_stall);
  RUN(a_small_gap_costs_no_new_attempt);
  RUN(a_penalty_costs_no_digits);
  return Finish();
}
