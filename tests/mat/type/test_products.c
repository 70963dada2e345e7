/* Products with other matrices, against AIJ's. */
#include "petsc_harness.h"

/* Dense blocks, with empty rows and explicit zeros. The last rank has no rows if `idle` is set. */
static Mat Blocky(PetscInt rows, PetscInt columns, int height, int width, bool idle)
{
  const bool resting = idle && PetscGlobalSize > 1;
  const int  ranks = PetscGlobalSize - resting, rank = PetscGlobalRank;
  Mat        A;

  TRY(MatCreate(PETSC_COMM_WORLD, &A));
  TRY(MatSetSizes(A, rank < ranks ? (rows + rank) / ranks * height : 0, rank < ranks ? (columns + rank) / ranks * width : 0, PETSC_DECIDE,
                  PETSC_DECIDE));
  TRY(MatSetBlockSizes(A, height, width));
  TRY(MatSetType(A, MATAIJ));
  TRY(MatSeqAIJSetPreallocation(A, 4 * width, NULL));
  TRY(MatMPIAIJSetPreallocation(A, 4 * width, NULL, 4 * width, NULL));
  for (PetscInt i = A->rmap->rstart; i < A->rmap->rend; i++) {
    for (int k = 0; k < 4 * width && i / height % 7 != 5; k++) {
      const PetscInt j = (PetscInt)(RandomBits(i / height, k / width) % (uint64_t)columns) * width + k % width;

      TRY(MatSetValue(A, i, j, (i + j) % 5 ? RandomValue(i, j) : 0, INSERT_VALUES));
    }
  }
  Assemble(A);
  return A;
}

static void Product(MatProductType type, Mat A, Mat B, MatReuse reuse, Mat *C)
{
  TRY((type == MATPRODUCT_AB ? MatMatMult : (type == MATPRODUCT_PtAP ? MatPtAP : MatRARt))(A, B, reuse, PETSC_DEFAULT, C));
}

static void CheckSame(Mat got, Mat expected, const char *what)
{
  bool same = got->rmap->n == expected->rmap->n && got->cmap->n == expected->cmap->n;

  for (PetscInt i = got->rmap->rstart; same && i < got->rmap->rend; i++) {
    const PetscInt    *columns[2];
    const PetscScalar *values[2];
    PetscInt           count[2];

    for (int m = 0; m < 2; m++) TRY(MatGetRow(m ? got : expected, i, &count[m], &columns[m], &values[m]));
    same = count[0] == count[1];
    for (PetscInt k = 0; same && k < count[0]; k++) same = columns[0][k] == columns[1][k] && fabs(values[0][k] - values[1][k]) < 1e-13;
    for (int m = 0; m < 2; m++) TRY(MatRestoreRow(m ? got : expected, i, &count[m], &columns[m], &values[m]));
  }
  CHECK(same, "%s", what);
}

static void CheckProduct(MatProductType type, int block, int width, bool idle, bool both_typed)
{
  Mat  A = Blocky(type == MATPRODUCT_AB ? 23 : 40, 40, block, block, idle), typed = Converted(A, MATPACKSELL), got, expected;
  Mat  B     = type == MATPRODUCT_RARt ? Blocky(17, 40, width, block, idle) : Blocky(40, 17, block, width, idle);
  Mat  other = Converted(B, both_typed ? MATPACKSELL : MATAIJ);
  char what[96];

  (void)snprintf(what, sizeof(what), "%s, blocks %d and %d, idle %d", MatProductTypes[type], block, width, idle);
  for (int round = 0; round < 2; round++) {
    Product(type, A, B, round ? MAT_REUSE_MATRIX : MAT_INITIAL_MATRIX, &expected);
    Product(type, typed, other, round ? MAT_REUSE_MATRIX : MAT_INITIAL_MATRIX, &got);
    CheckSame(got, expected, what);
    CHECK(MatIsPackSELL(got) && PetscAbsInt(got->cmap->bs) == width, "%s", what);
    CheckPacked(got, 20, what);
    for (int m = 0; m < 4; m++) TRY(MatScale((Mat[]){A, typed, B, other}[m], m < 2 ? 0.7 : 1.1));
  }
  for (int m = 0; m < 6; m++) TRY(MatDestroy(&(Mat[]){A, typed, B, other, got, expected}[m]));
}

static void sparse_products_have_aijs_pattern_and_values(void)
{
  static const int shapes[][2] = {{1, 1}, {3, 6}, {2, 3}, {6, 6}, {4, 1}, {9, 2}};

  for (int s = 0; s < COUNT(shapes); s++) {
    for (int variant = 0; variant < 2; variant++) {
      CheckProduct(MATPRODUCT_AB, shapes[s][0], shapes[s][1], variant, variant);
      CheckProduct(MATPRODUCT_PtAP, shapes[s][0], shapes[s][1], variant, variant);
      CheckProduct(MATPRODUCT_RARt, shapes[s][0], shapes[s][1], variant, variant);
    }
  }
}

static void a_large_galerkin_product_is_summed_over_its_bands(void)
{
  Mat A = Blocky(9000, 9000, 3, 3, false), typed = Converted(A, MATPACKSELL), P = Blocky(9000, 1500, 3, 3, false), got, expected;

  Product(MATPRODUCT_PtAP, A, P, MAT_INITIAL_MATRIX, &expected);
  Product(MATPRODUCT_PtAP, typed, P, MAT_INITIAL_MATRIX, &got);
  Product(MATPRODUCT_PtAP, typed, P, MAT_REUSE_MATRIX, &got);
  CheckSame(got, expected, "in bands");
  for (int m = 0; m < 5; m++) TRY(MatDestroy(&(Mat[]){A, typed, P, got, expected}[m]));
}

static void a_result_takes_new_entries_and_is_reused(void)
{
  Mat A = Blocky(40, 40, 2, 2, false), typed = Converted(A, MATPACKSELL), P = Blocky(40, 60, 2, 2, false), got, expected;

  Product(MATPRODUCT_PtAP, A, P, MAT_INITIAL_MATRIX, &expected);
  Product(MATPRODUCT_PtAP, typed, P, MAT_INITIAL_MATRIX, &got);
  for (PetscInt j = got->cmap->rstart; j < got->cmap->rend; j++) TRY(MatSetValue(got, got->rmap->rstart, j, 1, ADD_VALUES));
  Assemble(got);
  Product(MATPRODUCT_PtAP, typed, P, MAT_REUSE_MATRIX, &got);
  PetscReal error;
  TRY(MatAXPY(expected, -1, got, DIFFERENT_NONZERO_PATTERN));
  TRY(MatNorm(expected, NORM_INFINITY, &error));
  CHECK(error < 1e-13, "%g", error);
  for (int m = 0; m < 5; m++) TRY(MatDestroy(&(Mat[]){A, typed, P, got, expected}[m]));
}

static void a_named_algorithm_selects_petscs(void)
{
  Mat A = Blocky(40, 40, 2, 2, false), P = Blocky(40, 17, 2, 2, false), C;

  TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
  for (int named = 0; named < 2; named++) {
    bool ours;

    SetOptions(named ? "-matptap_via scalable" : "");
    TRY(MatProductCreate(A, P, NULL, &C));
    TRY(MatProductSetType(C, MATPRODUCT_PtAP));
    TRY(MatPackSELLChooseProduct(C, &ours));
    CHECK(ours == !named);
    TRY(MatDestroy(&C));
  }
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&P));
}

static void triple_products_take_a_dense_factor_anywhere(void)
{
  Mat A = Sample(MATAIJ, 12, 12), typed = Converted(A, MATPACKSELL), dense = Converted(A, MATDENSE), results[2];

  for (int place = 0; place < 3; place++) {
    PetscReal error;

    for (int m = 0; m < 2; m++) {
      Mat sparse = m ? typed : A;

      TRY(MatMatMatMult(place == 0 ? dense : sparse, place == 1 ? dense : sparse, place == 2 ? dense : sparse, MAT_INITIAL_MATRIX,
                        PETSC_DEFAULT, &results[m]));
    }
    TRY(MatAXPY(results[0], -1, results[1], SAME_NONZERO_PATTERN));
    TRY(MatNorm(results[0], NORM_INFINITY, &error));
    CHECK(error < 1e-9, "place %d: %g", place, error);
    for (int m = 0; m < 2; m++) TRY(MatDestroy(&results[m]));
  }
  for (int m = 0; m < 3; m++) TRY(MatDestroy(&(Mat[]){A, typed, dense}[m]));
}

static void a_reused_result_follows_a_new_pattern(void)
{
  Mat       A = Sample(MATPACKSELL, 120, 120), P = Sample(MATAIJ, 120, 40), results[2];
  PetscReal error;

  TRY(MatPtAP(A, P, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &results[0]));
  TRY(MatSetValue(A, A->rmap->rstart, (A->rmap->rstart + 77) % 120, 3, ADD_VALUES));
  Assemble(A);
  TRY(MatPtAP(A, P, MAT_REUSE_MATRIX, PETSC_DEFAULT, &results[0]));
  TRY(MatPtAP(A, P, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &results[1]));
  TRY(MatAXPY(results[1], -1, results[0], DIFFERENT_NONZERO_PATTERN));
  TRY(MatNorm(results[1], NORM_INFINITY, &error));
  CHECK(error < 1e-10, "%g", error);
  TRY(MatDestroy(&A) || MatDestroy(&P) || MatDestroy(&results[0]) || MatDestroy(&results[1]));
}

static void gamg_takes_the_iterations_that_it_takes_on_aij(void)
{
  for (int blocks = 0; blocks < 2; blocks++) {
    Mat            A = blocks ? Generated("elasticity", 7) : Generated("poisson", 12), typed = Converted(A, MATPACKSELL);
    const Solution stock  = SolveWith(A, "-ksp_type cg -pc_type gamg"),
                   packed = SolveWith(typed, "-ksp_type packcg -ksp_pack_precision double -pc_type gamg");

    CHECK(packed.reason > 0 && PetscAbsInt(packed.iterations - stock.iterations) <= 1, "%d for %d", (int)packed.iterations,
          (int)stock.iterations);
    TRY(MatDestroy(&A));
    TRY(MatDestroy(&typed));
  }
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(sparse_products_have_aijs_pattern_and_values);
  RUN(a_large_galerkin_product_is_summed_over_its_bands);
  RUN(a_result_takes_new_entries_and_is_reused);
  RUN(a_named_algorithm_selects_petscs);
  RUN(triple_products_take_a_dense_factor_anywhere);
  RUN(a_reused_result_follows_a_new_pattern);
  RUN(gamg_takes_the_iterations_that_it_takes_on_aij);
  return Finish();
}
