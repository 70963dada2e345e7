/* Options, setters, the choice of a format from a tolerance, and what the matrix reports. */
#include <petscdmda.h>
#include "petsc_harness.h"

enum { N = 120 };

static void options_take_effect_however_the_type_was_set(void)
{
  Mat A;
  DM  grid;

  SetOptions("-mat_type packsell -dm_mat_type packsell -mat_packsell_D 7 -a_mat_packsell_D 9");
  TRY(MatCreate(PETSC_COMM_WORLD, &A));
  TRY(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, N, N));
  TRY(MatSetFromOptions(A));
  TRY(MatSetUp(A));
  FillSample(A);
  CheckPacked(A, 15, "-mat_type");
  TRY(MatSetOptionsPrefix(A, "a_"));
  CheckPacked(A, 13, "a prefix set later");
  TRY(MatConvert(A, MATAIJ, MAT_INPLACE_MATRIX, &A));
  Mat B = Converted(A, MATPACKSELL);
  CheckPacked(B, 13, "the prefix of the matrix converted from");
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&B));

  TRY(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, N, 1, 1, NULL, &grid));
  TRY(DMSetFromOptions(grid));
  TRY(DMSetUp(grid));
  TRY(DMCreateMatrix(grid, &A));
  TRY(MatSetRandom(A, NULL));
  CheckPacked(A, 15, "-dm_mat_type");
  TRY(MatDestroy(&A));
  TRY(DMDestroy(&grid));
}

static void setters_repack_and_getters_tell(void)
{
  Mat                  A = Sample(MATPACKSELL, N, N);
  PetscInt             D, W, C, sigma;
  PetscReal            rtol;
  MatPackSELLValueType value;
  MatPackSELLLayout    layout;
  MatPackSELLKernel    kernel;

  CheckPacked(A, 20, "the default");
  TRY(MatPackSELLSetW(A, 64));
  TRY(MatPackSELLSetD(A, 31));
  TRY(MatPackSELLSetLayout(A, MAT_PACKSELL_LAYOUT_DELTA));
  TRY(MatPackSELLSetC(A, 5));
  TRY(MatPackSELLSetSigma(A, 12));
  CheckPacked(A, 20, "E11M20");
  TRY(MatPackSELLSetKernel(A, MAT_PACKSELL_KERNEL_SCALAR));
  TRY(MatPackSELLSetFormat(A, MAT_PACKSELL_VALUE_FLOAT, 16, 1));
  CheckPacked(A, 5, "E8M5");
  CHECK(Info(A).kernel == MAT_PACKSELL_KERNEL_SCALAR && Info(A).C == 5);
  TRY(MatPackSELLSetFormat(A, MAT_PACKSELL_VALUE_FLOAT, 32, PETSC_DECIDE));
  TRY(MatPackSELLSetValueType(A, MAT_PACKSELL_VALUE_HALF));
  TRY(MatPackSELLGetD(A, &D));
  TRY(MatPackSELLGetW(A, &W));
  TRY(MatPackSELLGetC(A, &C));
  TRY(MatPackSELLGetSigma(A, &sigma));
  TRY(MatPackSELLGetRtol(A, &rtol));
  TRY(MatPackSELLGetValueType(A, &value));
  TRY(MatPackSELLGetLayout(A, &layout));
  TRY(MatPackSELLGetKernel(A, &kernel));
  CHECK(D == 15 && W == 32 && C == 5 && sigma == 15 && rtol == PETSC_DECIDE && value == MAT_PACKSELL_VALUE_HALF);
  CHECK(layout == MAT_PACKSELL_LAYOUT_DELTA && kernel == MAT_PACKSELL_KERNEL_SCALAR);
  TRY(MatDestroy(&A));
}

static void bad_settings_name_their_range_and_leave_the_matrix_usable(void)
{
  static const char *const bad[][2] = {
      {"-mat_packsell_D 22", "-mat_packsell_D 22 is out of range for float values at W=32: it must be from 1 to 21"},
      {"-mat_packsell_D 0", "from 1 to 21"},
      {"-mat_packsell_W 16 -mat_packsell_D 6", "from 1 to 5"},
      {"-mat_packsell_W 16 -mat_packsell_value half -mat_packsell_D 9", "from 1 to 8"},
      {"-mat_packsell_value int -mat_packsell_D 28", "from 1 to 27"},
      {"-mat_packsell_W 64 -mat_packsell_value half", "16 or 32"},
      {"-mat_packsell_W 24", "16, 32 or 64"},
      {"-mat_packsell_value posit", "-mat_packsell_value 'posit' is unknown: it must be one of float, half, int"},
      {"-mat_packsell_layout ell", "auto, delta"},
      {"-mat_packsell_C 0", "-mat_packsell_C 0 is out of range: it must be from 1 to 256"},
      {"-mat_packsell_sigma 100000", "from 1 to 65536"},
      {"-mat_packsell_rtol -0.5", "at least 0"},
      {"-mat_packsell_rtol 1e-3 -mat_packsell_D 2", "cannot be given with"},
  };
  Mat A = Sample(MATPACKSELL, N, N), plain = Sample(MATAIJ, N, N);

  for (int i = 0; i < COUNT(bad); i++) {
    SetOptions(bad[i][0]);
    CHECK_ERROR(bad[i][1], SettingsRead(PETSC_COMM_WORLD, (PetscObject)A, &((Mat_PackSELL *)A->spptr)->op.settings));
  }
  /* With a prefix, since PETSc leaks a matrix of its own when that one meets the error. */
  SetOptions("-bad_mat_packsell_D 22");
  TRY(MatSetOptionsPrefix(plain, "bad_"));
  CHECK_ERROR("from 1 to 21", MatConvert(plain, MATPACKSELL, MAT_INPLACE_MATRIX, &plain));
  SetOptions("");
  CHECK_ERROR("from 1 to 21", MatPackSELLSetD(A, 40));
  CHECK_ERROR("not packsell", MatPackSELLGetInfo(plain, &(MatPackSELLInfo){.W = 0}));
  for (int k = PS_KERNEL_AVX2; k <= PS_KERNEL_CUDA; k++) {
    const char *why = NULL;

    if (!ps_backend((PsKernel)k, &why)) CHECK_ERROR("cannot run", MatPackSELLSetKernel(A, (MatPackSELLKernel)k));
  }
  CheckPacked(A, 20, "after the errors");
  CheckPacked(plain, 52, "after a failed conversion");
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&plain));
}

static void a_tolerance_picks_the_smallest_format_again_after_each_change(void)
{
  Mat A = Generated("hpcg", 12);

  SetOptions("-mat_packsell_rtol 0");
  TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
  CheckPacked(A, 52, "small integers");
  CHECK(Info(A).error == 0 && Info(A).bytes < 4.6 * Info(A).nonzeros && Info(A).W <= 32, "%s", Viewed(A, PETSC_VIEWER_ASCII_INFO));

  /* One entry on the last rank decides for all. */
  if (PetscGlobalRank == PetscGlobalSize - 1) TRY(MatSetValue(A, 1727, 1727, 26 + 0x1p-30, INSERT_VALUES));
  Assemble(A);
  CheckPacked(A, 52, "one long mantissa");
  CHECK(strcmp(Info(A).format, "E11M34") == 0, "%s", Info(A).format);

  TRY(MatSetRandom(A, NULL));
  TRY(MatScale(A, 1 / 3.0));
  CheckPacked(A, 52, "full mantissas");
  CHECK(ViewHas(A, "format FP64 (no packed format is within the tolerance)"));

  for (int digits = 1; digits < 15; digits++) {
    TRY(MatPackSELLSetRtol(A, pow(10, -digits)));
    const MatPackSELLInfo info = Info(A);
    CHECK(info.error <= pow(10, -digits) && info.error > pow(10, -digits) / 20, "%s at 1e-%d: %g", info.format, digits, info.error);
  }
  TRY(MatDestroy(&A));
}

static void the_view_gives_the_figures_and_the_words(void)
{
  SetOptions("-mat_packsell_layout delta -mat_packsell_C 1");
  Mat A = NewMatrix(MATPACKSELL, 1, 10 * PetscGlobalSize);

  if (!PetscGlobalRank) TRY(MatSetValues(A, 1, (PetscInt[]){0}, 2, (PetscInt[]){2, 9}, (PetscScalar[]){0.5, 3 + 0x1p-30}, INSERT_VALUES));
  Assemble(A);
  const char *text = Viewed(A, PETSC_VIEWER_ASCII_INFO_DETAIL);
  CHECK(strstr(text, "format E8M20 (W=32, D=2), layout delta, kernel ") &&
            strstr(text, PetscGlobalSize > 1 ? "bytes/nonzero (AIJ: " : "14.00 bytes/nonzero (AIJ: "),
        "%s", text);
  CHECK(strstr(text, "33.3% dummy words, 0.0% padding") && strstr(text, "largest relative rounding error 3.1e-10"), "%s", text);
  CHECK(strstr(text, "row 0: 0x0000000e delta 7, dummy") && strstr(text, "row 0: 0x40400001 delta 0, column 9, value 3\n"), "%s", text);
  TRY(MatDestroy(&A));
}

static void flops_are_logged_as_for_aij(void)
{
  Mat    sorts[] = {Sample(MATAIJ, N, N), Sample(MATPACKSELL, N, N)};
  double flops[2], before;
  Vec    x, y;

  TRY(MatCreateVecs(sorts[1], &x, &y));
  for (int i = 0; i < 2; i++) {
    TRY(PetscGetFlops(&before));
    TRY(MatMult(sorts[i], x, y));
    TRY(MatMultAdd(sorts[i], x, y, y));
    TRY(PetscGetFlops(&flops[i]));
    flops[i] -= before;
    TRY(MatDestroy(&sorts[i]));
  }
  CHECK(flops[0] > 0 && flops[1] == flops[0], "%g, not %g", flops[1], flops[0]);
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&y));
}

/* The packed entries themselves, read off the products with unit vectors. */
static void a_symmetric_matrix_stays_exactly_symmetric(void)
{
  Mat       A = Sample(MATPACKSELL, 60, 60), T, entries;
  PetscReal asymmetry;

  TRY(MatTranspose(A, MAT_INITIAL_MATRIX, &T));
  TRY(MatAXPY(A, 1, T, DIFFERENT_NONZERO_PATTERN));
  TRY(MatDestroy(&T));
  TRY(MatPackSELLSetD(A, 15));
  TRY(MatComputeOperator(A, MATDENSE, &entries));
  TRY(MatTranspose(entries, MAT_INITIAL_MATRIX, &T));
  TRY(MatAXPY(T, -1, entries, SAME_NONZERO_PATTERN));
  TRY(MatNorm(T, NORM_FROBENIUS, &asymmetry));
  CHECK(asymmetry == 0 && Info(A).products >= 60 && Info(A).error > 1e-3);
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&T));
  TRY(MatDestroy(&entries));
}

static double BackwardError(Mat A, double norm)
{
  PetscReal size;
  Vec       x, y[2];

  TRY(MatCreateVecs(A, &x, &y[0]));
  TRY(VecDuplicate(y[0], &y[1]));
  Randomise(x, 1);
  TRY(MatMult(A, x, y[0]));
  TRY(MatPackSELLMultExact(A, x, y[1]));
  TRY(VecNorm(y[1], NORM_INFINITY, &size));
  const double error = Difference(y[0], y[1]) * size / norm / 0.5;
  for (int i = 0; i < 2; i++) TRY(VecDestroy(&y[i]));
  TRY(VecDestroy(&x));
  return error;
}

static void the_error_doubles_with_each_bit_of_delta(void)
{
  Mat       A = Generated("stencil27", 12);
  PetscReal norm;
  double    previous = 0;

  TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
  TRY(MatNorm(A, NORM_INFINITY, &norm));
  for (int D = 1; D <= 12; D++) {
    TRY(MatPackSELLSetD(A, D));
    const double error = BackwardError(A, norm);
    CHECK(D == 1 || (error > 1.3 * previous && error < 3 * previous), "D=%d: %g after %g", D, error, previous);
    previous = error;
  }
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(options_take_effect_however_the_type_was_set);
  RUN(setters_repack_and_getters_tell);
  RUN(a_tolerance_picks_the_smallest_format_again_after_each_change);
  RUN(the_view_gives_the_figures_and_the_words);
  RUN(flops_are_logged_as_for_aij);
  RUN(a_symmetric_matrix_stays_exactly_symmetric);
  RUN(the_error_doubles_with_each_bit_of_delta);
  RUN(bad_settings_name_their_range_and_leave_the_matrix_usable);
  return Finish();
}
