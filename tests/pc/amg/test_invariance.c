/* packamg's iterations do not depend on the partition, on units, signs and origins, or on a few odd rows; and a poor cycle does not stay. */
#include "petsc_harness.h"

#define CG "-packsell -ksp_type cg -ksp_norm_type unpreconditioned -ksp_rtol 1e-7 -ksp_max_it 400 -pc_type packamg "

enum { SIDE = 64, NODES = SIDE * SIDE };

/* Diffusion on a grid, with so many unknowns a node. */
typedef struct {
  int    block;
  double across;          /* the couplings between grid lines, beside 1 along them */
  double second;          /* the second component's factor */
  int    step;            /* node i has the number i * step, modulo their count */
  int    idle, empty_row; /* further nodes with rows of the identity; and optionally one node with nothing */
} Grid;

static Mat Make(Grid g)
{
  const PetscInt rows = (PetscInt)(NODES + g.idle) * g.block;
  Mat            A;

  TRY(MatCreate(PETSC_COMM_WORLD, &A) || MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, rows, rows) || MatSetBlockSize(A, g.block));
  TRY(MatSetType(A, MATAIJ) || MatSeqAIJSetPreallocation(A, 5, NULL) || MatMPIAIJSetPreallocation(A, 5, NULL, 4, NULL));
  for (PetscInt i = 0; i < rows; i++) {
    const PetscInt node = i / g.block, part = i % g.block, row = node < NODES ? node * g.step % NODES * g.block + part : i;
    const PetscInt others[] = {node % SIDE ? node - 1 : -1, (node + 1) % SIDE ? node + 1 : -1, node - SIDE,
                               node + SIDE < NODES ? node + SIDE : -1};

    if (row < A->rmap->rstart || row >= A->rmap->rend || (g.empty_row && node == g.empty_row)) continue;
    if (node >= NODES) TRY(MatSetValue(A, row, row, 1, ADD_VALUES));
    for (int k = 0; k < 4 && node < NODES; k++) {
      const double weight = (k < 2 ? 1 : g.across) * (part ? g.second : 1);

      TRY(MatSetValue(A, row, row, weight, ADD_VALUES));
      if (others[k] >= 0 && (!g.empty_row || others[k] != g.empty_row))
        TRY(MatSetValue(A, row, others[k] * g.step % NODES * g.block + part, -weight, ADD_VALUES));
    }
  }
  Assemble(A);
  return A;
}

static const Grid PLAIN = {.block = 1, .across = 1, .second = 1, .step = 1};

/* It destroys the matrix. */
static PetscInt Iterations(Mat A, const char *options)
{
  const Solution s = SolveWith(A, options);

  CHECK(s.reason > 0, "%s: reason %d", options, s.reason);
  TRY(MatDestroy(&A));
  return s.iterations;
}

static void CheckAsPlain(Mat A, const char *options, const char *what)
{
  const PetscInt iterations = Iterations(A, options);

  CHECK(iterations <= 17, "%s: %d iterations", what, (int)iterations); /* one rank takes 12 on the plain grid */
}

/* The ranks hold whole grid lines, so their borders cut the strong direction. */
static void the_partition_does_not_show(void)
{
  Grid g = PLAIN;

  g.across = 1e4;
  CheckAsPlain(Make(g), CG, "stretched");
  g.block = 2;
  CheckAsPlain(Make(g), CG, "stretched, with modes");
  g      = PLAIN;
  g.step = 1237;
  CHECK(Iterations(Make(g), CG) <= 22, "in no order");
}

static void small_levels_move_to_one_rank(void)
{
  Mat A = Make(PLAIN);

  SetOptions(CG);
  KSP ksp = NewSolver(A);
  CHECK(SolveDefault(ksp).reason > 0 && ViewHas(ksp, "     1           0  coarse solve"));
  TRY(KSPDestroy(&ksp) || MatDestroy(&A));
}

static void a_components_scale_and_sign_do_not_show(void)
{
  static const double FACTORS[] = {1e-6, 1e6, -1};

  for (int i = 0; i < COUNT(FACTORS); i++) {
    Grid g = PLAIN;

    g.block  = 2;
    g.second = FACTORS[i];
    CheckAsPlain(Make(g), "-packsell -ksp_type gmres -ksp_rtol 1e-7 -pc_type packamg", "scaled");
  }
}

static void a_given_mode_undoes_a_scaling(void)
{
  Mat          A = Make(PLAIN);
  MatNullSpace modes;
  Vec          scale;

  TRY(MatCreateVecs(A, &scale, NULL));
  for (PetscInt i = A->rmap->rstart; i < A->rmap->rend; i++)
    TRY(VecSetValue(scale, i, (double)(1 + i * 7 % 5) * (i % 3 ? 1 : -1), INSERT_VALUES));
  TRY(VecAssemblyBegin(scale) || VecAssemblyEnd(scale) || MatDiagonalScale(A, scale, scale) || VecReciprocal(scale) ||
      VecNormalize(scale, NULL));
  TRY(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 1, &scale, &modes) || MatSetNearNullSpace(A, modes));
  CheckAsPlain(A, CG, "D A D");
  TRY(MatNullSpaceDestroy(&modes) || VecDestroy(&scale));
}

static void the_origin_does_not_show(void)
{
  Grid     g = PLAIN;
  double   points[NODES][2];
  Solution solutions[2];

  g.block = 2;
  Mat A   = Make(g);
  for (int far = 0; far < 2; far++) {
    for (PetscInt i = 0, node = A->rmap->rstart / 2; node < A->rmap->rend / 2; i++, node++)
      points[i][0] = (double)(node % SIDE) + far * 0x1p30, points[i][1] = floor((double)node / SIDE);
    SetOptions(CG);
    KSP ksp = NewSolver(A);
    TRY(PCSetCoordinates(ksp->pc, 2, A->rmap->n / 2, *points));
    solutions[far] = SolveDefault(ksp);
    TRY(KSPDestroy(&ksp));
  }
  CHECK(fabs(solutions[1].residual / solutions[0].residual - 1) < 0.01, "%g for %g", solutions[1].residual, solutions[0].residual);
  TRY(MatDestroy(&A));
}

static void odd_rows_do_not_decide(void)
{
  Grid g = PLAIN;

  g.idle = 120 * NODES;
  CheckAsPlain(Make(g), CG, "99% idle");
  g           = PLAIN;
  g.empty_row = 77;
  Mat A       = Make(g);
  Vec x, b;
  SetOptions(CG);
  KSP ksp = NewSolver(A);
  TRY(MatCreateVecs(A, &x, &b));
  Randomise(x, 1);
  TRY(MatMult(A, x, b));
  const Solution s = SolveFor(ksp, b, x);
  CHECK(s.reason > 0 && s.iterations <= 17, "reason %d after %d", s.reason, (int)s.iterations);
  TRY(KSPDestroy(&ksp) || MatDestroy(&A) || VecDestroy(&x) || VecDestroy(&b));
}

/* A shift deep into the spectrum leaves neither sweeps nor factors anything to gain. */
static void a_solve_that_stands_still_climbs_to_the_peer(void)
{
  Mat A = Make(PLAIN);

  TRY(MatShift(A, -3.3));
  SetOptions("-packsell -ksp_type gmres -ksp_gmres_restart 2 -ksp_pc_side right -ksp_max_it 140 -pc_type packamg");
  KSP ksp = NewSolver(A);
  (void)SolveDefault(ksp);
  CHECK(ViewHas(ksp, ": hypre's levels") || ViewHas(ksp, ": GAMG's levels"));
  TRY(KSPDestroy(&ksp) || MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(the_partition_does_not_show);
  RUN(small_levels_move_to_one_rank);
  RUN(a_components_scale_and_sign_do_not_show);
  RUN(a_given_mode_undoes_a_scaling);
  RUN(the_origin_does_not_show);
  RUN(odd_rows_do_not_decide);
  RUN(a_solve_that_stands_still_climbs_to_the_peer);
  return Finish();
}
