/* Everything but the products is AIJ's, and exact. run.sh also runs this with -malloc_dump. */
#include "petsc_harness.h"

enum { N = 90 };

static void CheckEqual(Mat A, Mat B, const char *what)
{
  Mat       dense[] = {Converted(A, MATDENSE), Converted(B, MATDENSE)};
  PetscReal difference, size;

  TRY(MatAXPY(dense[0], -1, dense[1], SAME_NONZERO_PATTERN));
  TRY(MatNorm(dense[0], NORM_FROBENIUS, &difference));
  TRY(MatNorm(dense[1], NORM_FROBENIUS, &size));
  CHECK(size > 0 && difference <= 1e-15 * size, "%s: off by %g", what, difference / size);
  for (int i = 0; i < 2; i++) TRY(MatDestroy(&dense[i]));
}

static bool IsPlain(Mat A)
{
  return strcmp(((PetscObject)A)->type_name, PetscGlobalSize > 1 ? MATMPIAIJ : MATSEQAIJ) == 0;
}

static void CheckBitForBit(Mat A, Mat plain)
{
  PetscBool equal;

  TRY(MatEqual(A, plain, &equal));
  CHECK(equal);
}

static void conversions_go_both_ways_in_all_three_modes(void)
{
  Mat plain = Sample(MATAIJ, N, N), A = Converted(plain, MATPACKSELL), back = Converted(A, MATAIJ);

  CHECK(strcmp(((PetscObject)A)->type_name, PetscGlobalSize > 1 ? MATMPIAIJPACKSELL : MATSEQAIJPACKSELL) == 0 && IsPlain(back) &&
        IsPlain(plain));
  CheckPacked(A, 20, "converted");
  CheckBitForBit(back, plain);
  TRY(MatScale(plain, 1.1));
  TRY(MatConvert(plain, MATPACKSELL, MAT_REUSE_MATRIX, &A));
  CheckPacked(A, 20, "reused");
  TRY(MatConvert(A, MATAIJ, MAT_REUSE_MATRIX, &back));
  CheckBitForBit(back, plain);
  TRY(MatConvert(A, MATAIJ, MAT_INPLACE_MATRIX, &A));
  CHECK(IsPlain(A));
  CheckSameProducts(A, plain, "back in place");
  TRY(MatSetType(A, PetscGlobalSize > 1 ? MATMPIAIJPACKSELL : MATSEQAIJPACKSELL));
  CheckBitForBit(A, plain);
  CheckPacked(A, 20, "typed after assembly");
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&back));
  TRY(MatDestroy(&plain));
}

static void other_types_convert_through_aij(void)
{
  /* PETSc 3.24 garbles the columns when it converts MPIAIJ to SELL. */
  const MatType types[] = {MATDENSE, MATBAIJ, PetscGlobalSize > 1 ? MATBAIJ : MATSELL, MATAIJPERM};
  Mat           A       = Sample(MATPACKSELL, N, N);

  for (int t = 0; t < COUNT(types); t++) {
    Mat other = Converted(A, types[t]), again = Converted(other, MATPACKSELL);

    CHECK(strstr(((PetscObject)other)->type_name, types[t]) && MatIsPackSELL(again), "%s", types[t]);
    CheckEqual(again, A, types[t]);
    TRY(MatConvert(other, MATPACKSELL, MAT_INPLACE_MATRIX, &other));
    CheckPacked(other, 20, types[t]);
    TRY(MatConvert(again, types[t], MAT_INPLACE_MATRIX, &again));
    CHECK(strstr(((PetscObject)again)->type_name, types[t]), "%s in place", types[t]);
    TRY(MatDestroy(&other));
    TRY(MatDestroy(&again));
  }
  TRY(MatDestroy(&A));
}

static Mat Loaded(MatType type)
{
  PetscViewer viewer;
  Mat         A;

  TRY(PetscViewerBinaryOpen(PETSC_COMM_WORLD, ScratchFile(), FILE_MODE_READ, &viewer));
  TRY(MatCreate(PETSC_COMM_WORLD, &A));
  TRY(MatSetType(A, type));
  TRY(MatLoad(A, viewer));
  TRY(PetscViewerDestroy(&viewer));
  return A;
}

static void binary_files_are_plain_aij(void)
{
  Mat         A = Sample(MATPACKSELL, N, N + 7), loaded[3];
  PetscViewer viewer;

  TRY(PetscViewerBinaryOpen(PETSC_COMM_WORLD, ScratchFile(), FILE_MODE_WRITE, &viewer));
  TRY(MatView(A, viewer));
  TRY(PetscViewerDestroy(&viewer));
  SetOptions("-mat_packsell_D 9");
  loaded[0] = Loaded(MATAIJ);
  loaded[1] = Loaded(MATPACKSELL);
  TRY(FileReadMatrix(ScratchFile(), &loaded[2], &(bool){false}));
  for (int i = 0; i < 3; i++) {
    CheckBitForBit(loaded[i], A);
    if (i != 1) TRY(MatConvert(loaded[i], MATPACKSELL, MAT_INPLACE_MATRIX, &loaded[i]));
    CheckPacked(loaded[i], 13, "loaded");
    TRY(MatDestroy(&loaded[i]));
  }
  TRY(MatDestroy(&A));
}

static void derived_matrices_inherit_the_settings_and_outlive_the_original(void)
{
  Mat A = Sample(MATPACKSELL, N, N), derived[5], *local;
  IS  own, half;

  TRY(MatPackSELLSetD(A, 11));
  CheckPacked(A, 11, "the original");
  TRY(ISCreateStride(PETSC_COMM_WORLD, A->rmap->n, A->rmap->rend - 1, -1, &own));
  TRY(ISSetPermutation(own));
  TRY(ISCreateStride(PETSC_COMM_WORLD, A->rmap->n / 2, A->rmap->rstart, 2, &half));
  TRY(MatDuplicate(A, MAT_COPY_VALUES, &derived[0]));
  TRY(MatTranspose(A, MAT_INITIAL_MATRIX, &derived[1]));
  TRY(MatCreateSubMatrix(A, half, half, MAT_INITIAL_MATRIX, &derived[2]));
  TRY(MatMatMult(A, A, MAT_INITIAL_MATRIX, 2, &derived[3]));
  TRY(MatProductClear(derived[3]));
  TRY(MatPermute(A, own, own, &derived[4]));
  TRY(MatCreateSubMatrices(A, 1, &half, &half, MAT_INITIAL_MATRIX, &local));
  TRY(MatDestroy(&A));
  for (int i = 0; i < COUNT(derived); i++) {
    /* PETSc itself makes a parallel permutation plain AIJ. */
    CHECK(MatIsPackSELL(derived[i]) || (i == 4 && PetscGlobalSize > 1), "matrix %d", i);
    if (MatIsPackSELL(derived[i])) CheckPacked(derived[i], 11, "derived");
    TRY(MatDestroy(&derived[i]));
  }
  if (MatIsPackSELL(local[0])) CHECK(Info(local[0]).D == 11);
  TRY(MatDestroySubMatrices(1, &local));
  TRY(ISDestroy(&own));
  TRY(ISDestroy(&half));
}

static void matrix_products_are_exact_with_any_partner(void)
{
  Mat plain = Sample(MATAIJ, N, N), sorts[] = {Converted(plain, MATPACKSELL), plain, Converted(plain, MATDENSE)};

  for (int pair = 0; pair < 9; pair++) {
    Mat left = sorts[pair / 3], right = sorts[pair % 3], got, expected;

    if (left != sorts[0] && right != sorts[0]) continue;
    for (int transposed = 0; transposed < (left == sorts[2] ? 1 : 2); transposed++) {
      TRY((transposed ? MatTransposeMatMult : MatMatMult)(left, right, MAT_INITIAL_MATRIX, 2, &got));
      TRY((transposed ? MatTransposeMatMult : MatMatMult)(plain, plain, MAT_INITIAL_MATRIX, 2, &expected));
      CheckEqual(got, expected, "a product");
      TRY(MatDestroy(&got));
      TRY(MatDestroy(&expected));
    }
  }
  for (int i = 0; i < 3; i++) TRY(MatDestroy(&sorts[i]));
}

static void a_nest_multiplies_packed_and_exactly_on_request(void)
{
  Mat A = Sample(MATPACKSELL, N, N), sorts[] = {A, Rounded(A, 20), Converted(A, MATAIJ)}, nests[3], flat;
  Vec x, y[2];

  for (int i = 0; i < 3; i++)
    TRY(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, (Mat[]){sorts[i], sorts[i], NULL, sorts[i]}, &nests[i]));
  CheckSameProducts(nests[0], nests[1], "a nest");
  TRY(MatCreateVecs(nests[0], &x, &y[0]));
  TRY(VecDuplicate(y[0], &y[1]));
  Randomise(x, 1);
  TRY(MatPackSELLMultExact(nests[0], x, y[0]));
  TRY(MatMult(nests[2], x, y[1]));
  CHECK(Difference(y[0], y[1]) < 1e-15);
  flat = Converted(nests[0], MATAIJ);
  CheckSameProducts(flat, nests[2], "a flattened nest");
  for (int i = 0; i < 3; i++) TRY(MatDestroy(&nests[i]));
  for (int i = 0; i < 3; i++) TRY(MatDestroy(&sorts[i]));
  for (int i = 0; i < 2; i++) TRY(VecDestroy(&y[i]));
  TRY(VecDestroy(&x));
  TRY(MatDestroy(&flat));
}

static void stock_preconditioners_take_as_many_iterations_as_on_aij(void)
{
  const char *const choices[] = {
    PetscGlobalSize > 1 ? "sor" : "eisenstat", /* which fails in parallel on AIJ itself in PETSc 3.18 */

    "none",
    "jacobi",
    "pbjacobi",
    "sor",

    "bjacobi",
    "bjacobi -sub_pc_type icc",
    "bjacobi -sub_pc_type lu -sub_pc_factor_mat_ordering_type rcm",
    "bjacobi -sub_pc_type cholesky -sub_pc_factor_mat_ordering_type nd",
    "bjacobi -sub_pc_factor_levels 1 -sub_pc_factor_mat_ordering_type qmd",
    "asm",
    "gasm",
    "redundant",
    "gamg",
    "ksp",
    "kaczmarz",
    "svd",
    PetscGlobalSize > 1 ? "none" : "deflation", /* which needs a parallel LU */

    "redistribute",
    "telescope",
    "composite -pc_composite_pcs jacobi,sor",
    "fieldsplit -pc_fieldsplit_block_size 2",
    "fieldsplit -pc_fieldsplit_block_size 2 -pc_fieldsplit_type schur -pc_fieldsplit_schur_precondition selfp",
#if defined(PETSC_HAVE_HYPRE)
    "hypre",
#endif
#if defined(PETSC_HAVE_MUMPS)
    "lu -pc_factor_mat_solver_type mumps",
    "cholesky -pc_factor_mat_solver_type mumps",
#endif
#if defined(PETSC_HAVE_SUPERLU_DIST)
    "lu -pc_factor_mat_solver_type superlu_dist",
#endif
  };

  for (int i = 0; i < COUNT(choices); i++) {
    Mat  plain = Generated("hpcg", 6), A = Converted(plain, MATPACKSELL);
    char options[256];

    (void)snprintf(options, sizeof(options), "-ksp_type gmres -ksp_rtol 1e-6 -pc_type %s", choices[i]);
    const Solution expected = SolveWith(plain, options), got = SolveWith(A, options);
    CHECK(got.reason > 0 && PetscAbsInt(got.iterations - expected.iterations) <= 1 + expected.iterations / 10, "%s: %d iterations, not %d",
          choices[i], (int)got.iterations, (int)expected.iterations);
    TRY(MatDestroy(&plain));
    TRY(MatDestroy(&A));
  }
}

static void factoring_in_place_leaves_a_matrix_that_solves(void)
{
  Mat           A = Sample(MATPACKSELL, N, N), plain = Converted(A, MATAIJ);
  MatFactorInfo info;
  IS            rows, columns;
  Vec           x, b;
  double        residual;

  CheckPacked(A, 20, "before");
  TRY(MatCreateVecs(plain, &x, &b));
  Randomise(b, 1);
  TRY(MatFactorInfoInitialize(&info));
  info.fill = 5;
  TRY(MatGetOrdering(A, MATORDERINGRCM, &rows, &columns));
  TRY(MatLUFactor(A, rows, columns, &info));
  TRY(MatSolve(A, b, x));
  TRY(RelativeResidual(MatMult, plain, b, x, &residual));
  CHECK(residual < 1e-14, "%g", residual);
  TRY(ISDestroy(&rows));
  TRY(ISDestroy(&columns));
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&b));
  TRY(MatDestroy(&plain));
  TRY(MatDestroy(&A));
}

static void options_may_set_the_type_after_set_up(void)
{
  Mat A;

  SetOptions("-mat_type packsell");
  TRY(MatCreate(PETSC_COMM_WORLD, &A) || MatSetSizes(A, 4, 4, PETSC_DECIDE, PETSC_DECIDE) || MatSetUp(A) || MatSetFromOptions(A));
  TRY(MatSetValue(A, A->rmap->rstart, 0, 2, INSERT_VALUES));
  Assemble(A);
  CheckPacked(A, 20, "after MatSetUp()");
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(conversions_go_both_ways_in_all_three_modes);
  RUN(other_types_convert_through_aij);
  RUN(binary_files_are_plain_aij);
  RUN(derived_matrices_inherit_the_settings_and_outlive_the_original);
  RUN(matrix_products_are_exact_with_any_partner);
  RUN(a_nest_multiplies_packed_and_exactly_on_request);
  RUN(stock_preconditioners_take_as_many_iterations_as_on_aij);
  if (PetscGlobalSize == 1) RUN(factoring_in_place_leaves_a_matrix_that_solves);
  RUN(options_may_set_the_type_after_set_up);
  return Finish();
}
