/* What was set on a matrix survives conversion, and reaches no other matrix. */
#include <petscdmda.h>
#include "petsc_harness.h"

static PetscErrorCode OwnProduct(Mat A, Vec x, Vec y)
{
  (void)A, (void)x;
  return VecSet(y, -7);
}

static double SumOfProduct(Mat A)
{
  PetscScalar sum;
  Vec         x, y;

  TRY(MatCreateVecs(A, &x, &y));
  TRY(VecSet(x, 1));
  TRY(MatMult(A, x, y));
  TRY(VecSum(y, &sum));
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&y));
  return sum;
}

/* It runs first, when no matrix has had the type. */
static void a_users_operation_stays_with_its_matrix(void)
{
  Mat own = Diffusion(4, 0, 1), other = Diffusion(4, 0, 1);

  TRY(MatSetOperation(own, MATOP_MULT, (ShellOperation)(void (*)(void))OwnProduct));
  for (int back = 0; back < 2; back++) {
    TRY(MatConvert(own, back ? MATAIJ : MATPACKSELL, MAT_INPLACE_MATRIX, &own));
    TRY(MatConvert(other, back ? MATAIJ : MATPACKSELL, MAT_INPLACE_MATRIX, &other));
    CHECK(SumOfProduct(own) == -7 * 16 && SumOfProduct(other) == 4, "back %d", back);
  }
  TRY(MatDestroy(&own));
  TRY(MatDestroy(&other));
}

static void flags_null_spaces_and_the_prefix_survive(void)
{
  static const MatType route[] = {MATPACKSELL, MATSBAIJ, MATPACKSELL, MATBAIJ, MATPACKSELL, MATAIJ};

  for (int in_place = 0; in_place < 2; in_place++) {
    Mat          A         = Diffusion(6, 0, 0);
    MatNullSpace constants = A->nullsp;

    TRY(MatSetNearNullSpace(A, constants));
    TRY(MatSetOption(A, MAT_SPD, PETSC_TRUE));
    TRY(MatSetOptionsPrefix(A, "mine_"));
    for (int i = 0; i < COUNT(route); i++) {
      Mat B = A;

      TRY(MatConvert(A, route[i], in_place ? MAT_INPLACE_MATRIX : MAT_INITIAL_MATRIX, &B));
      if (!in_place) TRY(MatDestroy(&A));
      A = B;
      CHECK(A->nullsp == constants && A->transnullsp == constants && A->nearnullsp == constants && A->spd == PETSC_BOOL3_TRUE &&
                ((PetscObject)A)->prefix && strcmp(((PetscObject)A)->prefix, "mine_") == 0,
            "step %d, in place %d", i, in_place);
    }
    TRY(MatDestroy(&A));
  }
}

static Mat GridMatrix(MatType type)
{
  DM  grid;
  Mat A;

  TRY(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, 6, 2, PetscGlobalSize, 1, 1, 1, NULL, NULL,
                   &grid));
  TRY(DMSetUp(grid));
  TRY(DMSetMatType(grid, type));
  TRY(DMCreateMatrix(grid, &A));
  TRY(DMDestroy(&grid));
  for (PetscInt i = A->rmap->rstart; i < A->rmap->rend; i++) TRY(MatSetValue(A, i, i, (double)i + 1, INSERT_VALUES));
  Assemble(A);
  return A;
}

static const char *Rows(Mat A)
{
  const char *rows = strstr(Viewed(A, PETSC_VIEWER_DEFAULT), "row 0");

  return rows ? rows : "";
}

static void a_grids_matrix_is_viewed_in_the_grids_order_and_tells_its_format(void)
{
  Mat  plain = GridMatrix(MATAIJ), typed = GridMatrix(MATPACKSELL), back = Converted(typed, MATAIJ), copy;
  char expected[2048];

  (void)snprintf(expected, sizeof(expected), "%s", Rows(plain));
  TRY(MatConvert(plain, MATPACKSELL, MAT_INPLACE_MATRIX, &plain));
  TRY(MatDuplicate(typed, MAT_COPY_VALUES, &copy));
  for (int m = 0; m < 4; m++) {
    Mat A = (Mat[]){plain, typed, copy, back}[m];

    CHECK(strcmp(Rows(A), expected) == 0 && (PetscGlobalRank || expected[0]), "matrix %d", m);
    const char *info = Viewed(A, PETSC_VIEWER_ASCII_INFO);
    CHECK(PetscGlobalRank || !strstr(info, "bytes/nonzero") == (A == back), "matrix %d", m);
  }
  for (int m = 0; m < 4; m++) TRY(MatDestroy(&(Mat[]){plain, typed, copy, back}[m]));
}

static void a_getter_on_one_rank_leaves_the_ranks_together(void)
{
  SetOptions("-late_mat_packsell_kernel scalar -late_mat_packsell_D 5");
  Mat      A = Sample(MATPACKSELL, 30, 30);
  PetscInt D = 5;

  TRY(MatSetOptionsPrefix(A, "late_"));
  if (!PetscGlobalRank) TRY(MatPackSELLGetD(A, &D));
  CHECK(D == 5);
  CheckPacked(A, 17, "after the getter");
  TRY(MatDestroy(&A));
}

static void orderings_are_aijs(void)
{
  static const MatOrderingType types[] = {MATORDERINGRCM, MATORDERINGND, MATORDERINGNATURAL};
  Mat                          A = Sample(MATAIJ, 40, 40), typed = Converted(A, MATPACKSELL);

  for (int t = 0; t < COUNT(types); t++) {
    IS        orders[4];
    PetscBool same;

    TRY(MatGetOrdering(A, types[t], &orders[0], &orders[1]));
    TRY(MatGetOrdering(typed, types[t], &orders[2], &orders[3]));
    TRY(ISEqualUnsorted(orders[0], orders[2], &same));
    CHECK(same, "%s", types[t]);
    for (int i = 0; i < 4; i++) TRY(ISDestroy(&orders[i]));
  }
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&typed));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(a_users_operation_stays_with_its_matrix);
  RUN(flags_null_spaces_and_the_prefix_survive);
  RUN(a_grids_matrix_is_viewed_in_the_grids_order_and_tells_its_format);
  RUN(orderings_are_aijs);
  RUN(a_getter_on_one_rank_leaves_the_ranks_together);
  return Finish();
}
