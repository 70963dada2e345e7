/* The packed copy is never stale, and survives whatever PETSc does to a matrix's operations. D=12 makes rounding unmistakable. */
#include "petsc_harness.h"

enum { N = 150, BITS = 10 };

static Mat Packed(void)
{
  SetOptions("-mat_packsell_D 12");
  Mat A = Sample(MATPACKSELL, N, N);
  SetOptions(""); /* so that a matrix that lost its settings shows */
  CheckPacked(A, BITS, "fresh");
  return A;
}

static void WriteToArray(Mat A, bool on_all_ranks)
{
  Blocks       blocks;
  PetscScalar *values;

  TRY(BlocksOf(A, &blocks));
  if (!on_all_ranks && PetscGlobalRank) return;
  TRY(MatSeqAIJGetArray(blocks.mat[blocks.count - 1], &values));
  values[0] += 3.3;
  TRY(MatSeqAIJRestoreArray(blocks.mat[blocks.count - 1], &values));
}

static void ChangeValuesInTurn(Mat A)
{
  const PetscInt rows[] = {3, N - 2};
  Mat            other;
  Vec            left, right;

  TRY(MatCreateVecs(A, &right, &left));
  Randomise(left, 3);
  Randomise(right, 4);
#define AFTER(...)                                                                                                                         \
  TRY(__VA_ARGS__);                                                                                                                        \
  CheckPacked(A, BITS, #__VA_ARGS__)
  AFTER(MatScale(A, 1.7));
  AFTER(MatShift(A, 0.3));
  AFTER(MatDiagonalScale(A, left, right));
  AFTER(MatDiagonalSet(A, left, ADD_VALUES));
  TRY(MatDuplicate(A, MAT_COPY_VALUES, &other));
  AFTER(MatAXPY(A, 0.7, other, SAME_NONZERO_PATTERN));
  AFTER(MatCopy(other, A, SAME_NONZERO_PATTERN));
  AFTER(MatSetRandom(A, NULL));
  AFTER(MatZeroRowsColumns(A, 1, rows, 2.1, NULL, NULL));
  AFTER(MatZeroRows(A, 2, rows, 1.3, NULL, NULL));
  WriteToArray(A, true);
  CheckPacked(A, BITS, "a write to the array");
  WriteToArray(A, false);
  CheckPacked(A, BITS, "a write on one rank");

  TRY(MatSetOption(A, MAT_NEW_NONZERO_LOCATIONS, PETSC_FALSE));
  TRY(MatStoreValues(A));
  AFTER(MatZeroEntries(A));
  AFTER(MatRetrieveValues(A));
  TRY(MatDestroy(&other));
  TRY(VecDestroy(&left));
  TRY(VecDestroy(&right));
}

static void each_change_of_values_reaches_the_next_product(void)
{
  Mat A = Packed();

  ChangeValuesInTurn(A);
  TRY(MatDestroy(&A));
}

static void the_same_holds_for_aij_with_packed_blocks(void)
{
  SetOptions("-mat_seqaij_type seqaijpacksell -mat_packsell_D 12");
  Mat A = Sample(MATAIJ, N, N);

  ChangeValuesInTurn(A);
  TRY(MatDestroy(&A));
}

static void an_unchanged_matrix_is_packed_once(void)
{
  Mat                   A      = Packed();
  const MatPackSELLInfo before = Info(A);

  CheckPacked(A, BITS, "again");
  const MatPackSELLInfo after = Info(A);
  CHECK(before.packs == 2 && after.packs == 2 && after.products == before.products + 6, "%g packs, %g products", after.packs,
        after.products);
  TRY(MatDestroy(&A));
}

static void new_entries_on_and_off_the_process_are_seen(void)
{
  Mat A = Packed();

  for (int column = 3; column < N; column += 70) {
    if (!PetscGlobalRank) TRY(MatSetValue(A, 1, column, 0.123456789, ADD_VALUES));
    Assemble(A);
    CheckPacked(A, BITS, "a new entry");
  }
  TRY(MatDestroy(&A));
}

static void coo_values_and_patterns_are_seen(void)
{
  Mat A = Packed();

  for (int pattern = 1; pattern <= 2; pattern++) {
    PetscInt    rows[N], columns[N];
    PetscScalar values[N];

    for (int k = 0; k < N; k++) {
      rows[k]    = k;
      columns[k] = (k * 7 + pattern * 40) % N;
    }
    TRY(MatSetPreallocationCOO(A, N, rows, columns));
    for (int round = 0; round < 2; round++) {
      for (int k = 0; k < N; k++) values[k] = RandomValue(k, round);
      TRY(MatSetValuesCOO(A, values, INSERT_VALUES));
      CheckPacked(A, BITS, "COO");
    }
  }
  TRY(MatDestroy(&A));
}

static void operations_in_place_keep_the_type_and_the_settings(void)
{
  Mat A = Packed(), other = NewMatrix(MATPACKSELL, N, N), plain;

  for (PetscInt row = A->rmap->rstart; row < A->rmap->rend; row++) TRY(MatSetValue(other, row, N - 1 - row, 0.1, INSERT_VALUES));
  Assemble(other);
  plain = Converted(other, MATAIJ);
  AFTER(MatAXPY(A, 0.7, other, DIFFERENT_NONZERO_PATTERN));
  TRY(MatTranspose(plain, MAT_INPLACE_MATRIX, &plain));
  TRY(MatAXPY(A, 0.7, plain, DIFFERENT_NONZERO_PATTERN));
  AFTER(MatTranspose(A, MAT_INPLACE_MATRIX, &A));
  AFTER(MatBindToCPU(A, PETSC_TRUE));
  AFTER(MatBindToCPU(A, PETSC_FALSE));
  TRY(MatPackSELLSetD(other, 12));
  AFTER(MatHeaderReplace(A, &other));
  TRY(MatAXPY(A, 0.7, plain, DIFFERENT_NONZERO_PATTERN)); /* and destroyed before any use */
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&plain));
}

static void a_reused_triple_product_follows_its_factors(void)
{
  Mat A = Packed(), P = Sample(MATPACKSELL, N, N / 2), C;

  TRY(MatPtAP(A, P, MAT_INITIAL_MATRIX, 2, &C));
  CHECK(MatIsPackSELL(C));
  CheckPacked(C, BITS, "PtAP");
  TRY(MatScale(A, 3.3));
  TRY(MatPtAP(A, P, MAT_REUSE_MATRIX, 2, &C));
  CheckPacked(C, BITS, "PtAP reused");
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&P));
  TRY(MatDestroy(&C));
}

static void matrices_with_inodes_are_packed_too(void)
{
  Mat A = Generated("block3", 4);

  TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
  CHECK(ViewHas(A, "using I-node") && !ViewHas(A, "not using I-node"));
  Assemble(A);
  CheckPacked(A, 20, "inodes");
  TRY(MatDestroy(&A));
}

static void edges_of_shape_work_with_traps_on(void)
{
  static const int shapes[][2] = {{0, 0},   {0, 5},   {5, 0},   {1, 1},   {2, 2},   {15, 15},
                                  {17, 17}, {31, 31}, {32, 32}, {33, 33}, {300, 3}, {3, 300}};

  for (int i = 0; i < 2 * COUNT(shapes); i++) {
    SetOptions(i % 2 ? "-mat_packsell_layout delta" : "");
    Mat A = Sample(MATPACKSELL, shapes[i / 2][0], shapes[i / 2][1]);

    TRY(PetscFPTrapPush(PETSC_FP_TRAP_ON));
    CheckPacked(A, 20, "an edge");
    CHECK(ViewHas(A, "format E8M20"));
    TRY(PetscFPTrapPop());
    TRY(MatDestroy(&A));
  }
}

/* The first row, whole slices and, in parallel, the off-diagonal block. */
static void empty_parts_still_get_their_result(void)
{
  Mat A = NewMatrix(MATPACKSELL, 400, 400);

  for (PetscInt row = A->rmap->rstart; row < A->rmap->rend; row++) {
    if (row % 200 > 100) TRY(MatSetValue(A, row, row, RandomValue(row, 0), INSERT_VALUES));
  }
  Assemble(A);
  CheckPacked(A, 20, "empty rows");
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(each_change_of_values_reaches_the_next_product);
  RUN(the_same_holds_for_aij_with_packed_blocks);
  RUN(an_unchanged_matrix_is_packed_once);
  RUN(new_entries_on_and_off_the_process_are_seen);
  RUN(coo_values_and_patterns_are_seen);
  RUN(operations_in_place_keep_the_type_and_the_settings);
  RUN(a_reused_triple_product_follows_its_factors);
  RUN(matrices_with_inodes_are_packed_too);
  RUN(edges_of_shape_work_with_traps_on);
  RUN(empty_parts_still_get_their_result);
  return Finish();
}
