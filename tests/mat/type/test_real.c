/* The real matrices, unscaled, through every kernel that this machine has. */
#include "petsc_harness.h"

/* Every row's error must be within the bound times the sum of its terms' magnitudes, or for a scaled format of its largest entry's. */
static void CheckRows(Mat A, Vec x, Vec got, Vec exact, double bound, bool scaled, const char *name)
{
  const PetscScalar *all, *y, *expected, *values;
  const PetscInt    *columns;
  PetscInt           count;
  VecScatter         scatter;
  Vec                whole;

  TRY(VecScatterCreateToAll(x, &scatter, &whole));
  TRY(VecScatterBegin(scatter, x, whole, INSERT_VALUES, SCATTER_FORWARD));
  TRY(VecScatterEnd(scatter, x, whole, INSERT_VALUES, SCATTER_FORWARD));
  TRY(VecGetArrayRead(whole, &all));
  TRY(VecGetArrayRead(got, &y));
  TRY(VecGetArrayRead(exact, &expected));
  for (PetscInt i = 0; i < A->rmap->n; i++) {
    double terms = 0, largest = 0, x_sum = 0;

    TRY(MatGetRow(A, A->rmap->rstart + i, &count, &columns, &values));
    for (PetscInt k = 0; k < count; k++) {
      terms += fabs(values[k] * all[columns[k]]);
      largest = fmax(largest, fabs(values[k]));
      x_sum += fabs(all[columns[k]]);
    }
    CHECK(fabs(y[i] - expected[i]) <= bound * (scaled ? largest * x_sum : terms) + (double)count * 0x1p-51 * terms, "%s, row %d", name,
          (int)i);
    TRY(MatRestoreRow(A, A->rmap->rstart + i, &count, &columns, &values));
  }
  TRY(VecRestoreArrayRead(whole, &all));
  TRY(VecRestoreArrayRead(got, &y));
  TRY(VecRestoreArrayRead(exact, &expected));
  TRY(VecScatterDestroy(&scatter));
  TRY(VecDestroy(&whole));
}

static void CheckMatrix(Mat A, const char *name)
{
  static const struct {
    MatPackSELLValueType value;
    int                  W, D;
    double               bound;
  } formats[] = {{MAT_PACKSELL_VALUE_FLOAT, 32, 2, 0x1p-21},
                 {MAT_PACKSELL_VALUE_FLOAT, 64, 8, 0x1p-44},
                 {MAT_PACKSELL_VALUE_HALF, 32, 15, 0x1p-11},
                 {MAT_PACKSELL_VALUE_INT, 16, 3, 0x1p-10}};
  Vec x, y, exact;

  TRY(MatCreateVecs(A, &x, &y));
  TRY(VecDuplicate(y, &exact));
  Randomise(x, 1);
  TRY(MatMult(A, x, exact));
  TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
  for (int k = PS_KERNEL_SCALAR; k <= PS_KERNEL_CUDA; k++) {
    const char *why;

    if (!ps_backend((PsKernel)k, &why)) continue;
    TRY(MatPackSELLSetKernel(A, (MatPackSELLKernel)k));
    for (int turn = 0; turn < 2 * COUNT(formats); turn++) {
      const int f = turn / 2;

      TRY(MatPackSELLSetFormat(A, formats[f].value, formats[f].W, formats[f].D));
      TRY(MatPackSELLSetLayout(A, (MatPackSELLLayout)(turn % 2)));
      TRY(MatMult(A, x, y));
      CheckRows(A, x, y, exact, formats[f].bound, formats[f].value != MAT_PACKSELL_VALUE_FLOAT, name);
    }
    CHECK(Info(A).kernel == (MatPackSELLKernel)k);
  }
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&y));
  TRY(VecDestroy(&exact));
}

static void every_real_matrix_keeps_the_bound_with_every_kernel(void)
{
  for (int i = 0; i < COUNT(REAL_MATRICES); i++) {
    Mat A = Real(REAL_MATRICES[i]);

    if (A) CheckMatrix(A, REAL_MATRICES[i]);
    TRY(MatDestroy(&A));
  }
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(every_real_matrix_keeps_the_bound_with_every_kernel);
  return Finish();
}
