/* Files in and out. Rank 0 does the work, and every rank learns how it went. */
#include <errno.h>
#include "tools/io/reader.h"
#include "tools/tool.h"

/* `message` is rank 0's, and empty after a success. */
static PetscErrorCode ShareOutcome(char message[PS_MESSAGE_SIZE], PetscErrorCode error)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Bcast(message, PS_MESSAGE_SIZE, MPI_CHAR, 0, PETSC_COMM_WORLD));
  PetscCheck(!message[0], PETSC_COMM_WORLD, error, "%s", message);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FileOpenForWriting(const char *path, FILE **file)
{
  char message[PS_MESSAGE_SIZE] = "";

  *file = PetscGlobalRank ? NULL : fopen(path, "w");
  if (!PetscGlobalRank && !*file) (void)snprintf(message, sizeof(message), "%.900s: %s", path, strerror(errno));
  return ShareOutcome(message, PETSC_ERR_FILE_OPEN);
}

PetscErrorCode FileClose(const char *path, FILE **file)
{
  char message[PS_MESSAGE_SIZE] = "";

  if (*file) {
    const int earlier = ferror(*file);

    if (fclose(*file) != 0 || earlier) (void)snprintf(message, sizeof(message), "%.900s: writing failed: %s", path, strerror(errno));
  }
  *file = NULL;
  return ShareOutcome(message, PETSC_ERR_FILE_WRITE);
}

PetscErrorCode MatFromRows(const PsCsr *local, PetscInt block_size, Mat *A)
{
  const PetscInt *row_start = (const PetscInt *)local->row_start, *column = (const PetscInt *)local->column;

  PetscFunctionBegin;
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, local->rows, PETSC_DECIDE, PETSC_DETERMINE, local->columns));
  PetscCall(MatSetBlockSize(*A, block_size));
  PetscCall(MatSetType(*A, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocationCSR(*A, row_start, column, local->values));
  PetscCall(MatMPIAIJSetPreallocationCSR(*A, row_start, column, local->values));
  PetscCall(MatSetOption(*A, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix is empty on the other ranks, but for its size. */
static PetscErrorCode ReadOnRoot(const char *path, PsCsr *whole)
{
  char message[PS_MESSAGE_SIZE] = "";

  PetscFunctionBegin;
  *whole = (PsCsr){0};
  if (!PetscGlobalRank) (void)ps_read_matrix(path, whole, message);
  PetscCall(ShareOutcome(message, PETSC_ERR_FILE_UNEXPECTED));
  PetscCallMPI(MPI_Bcast(&whole->rows, 1, MPI_INT32_T, 0, PETSC_COMM_WORLD));
  PetscCallMPI(MPI_Bcast(&whole->columns, 1, MPI_INT32_T, 0, PETSC_COMM_WORLD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Distribute(const PsCsr *whole, Mat *A)
{
  const int   ranks = PetscGlobalSize;
  PetscLayout rows;
  PetscInt   *start, *column;
  double     *values;
  int        *counts, *offsets;

  PetscFunctionBegin;
  PetscCall(PetscLayoutCreateFromSizes(PETSC_COMM_WORLD, PETSC_DECIDE, whole->rows, 1, &rows));
  PetscCall(PetscCalloc3(rows->n + 1, &start, ranks, &counts, ranks, &offsets));
  for (int r = 0; r < ranks; r++) {
    offsets[r] = (int)rows->range[r];
    counts[r]  = (int)(rows->range[r + 1] - rows->range[r]);
  }
  PetscCallMPI(MPI_Scatterv(whole->row_start ? whole->row_start + 1 : NULL, counts, offsets, MPIU_INT, start + 1, (int)rows->n, MPIU_INT, 0,
                            PETSC_COMM_WORLD));
  for (int r = 0; whole->row_start && r < ranks; r++) {
    offsets[r] = (int)whole->row_start[rows->range[r]];
    counts[r]  = (int)whole->row_start[rows->range[r + 1]] - offsets[r];
  }
  int first = 0;
  PetscCallMPI(MPI_Scatter(offsets, 1, MPI_INT, &first, 1, MPI_INT, 0, PETSC_COMM_WORLD));
  for (PetscInt i = 1; i <= rows->n; i++) start[i] -= first;
  const int count = (int)start[rows->n];
  PetscCall(PetscMalloc2(count + 1, &column, count + 1, &values));
  PetscCallMPI(MPI_Scatterv(whole->column, counts, offsets, MPIU_INT, column, count, MPIU_INT, 0, PETSC_COMM_WORLD));
  PetscCallMPI(MPI_Scatterv(whole->values, counts, offsets, MPI_DOUBLE, values, count, MPI_DOUBLE, 0, PETSC_COMM_WORLD));
  PetscCall(MatFromRows(&(PsCsr){(int32_t)rows->n, whole->columns, (PsIndex *)start, (PsIndex *)column, values}, 1, A));
  PetscCall(PetscFree2(column, values));
  PetscCall(PetscFree3(start, counts, offsets));
  PetscCall(PetscLayoutDestroy(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FileReadMatrix(const char *path, Mat *A)
{
  PsCsr whole;

  PetscFunctionBegin;
  PetscCall(ReadOnRoot(path, &whole));
  PetscCall(PetscGlobalSize == 1 ? MatFromRows(&whole, 1, A) : Distribute(&whole, A));
  ps_csr_free(&whole);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FileReadVector(const char *path, Vec vector)
{
  PsCsr    whole;
  PetscInt size;

  PetscFunctionBegin;
  PetscCall(VecGetSize(vector, &size));
  PetscCall(ReadOnRoot(path, &whole));
  const int  rows = whole.rows, columns = whole.columns;
  const bool fits = (rows == size && columns == 1) || (rows == 1 && columns == size);
  if (!fits) ps_csr_free(&whole);
  PetscCheck(fits, PETSC_COMM_WORLD, PETSC_ERR_ARG_SIZ, "%s: the size is %d x %d, but the matrix needs a vector of %" PetscInt_FMT, path,
             rows, columns, size);
  PetscCall(VecZeroEntries(vector));
  for (int32_t row = 0; whole.row_start && row < rows; row++) {
    for (PsIndex k = whole.row_start[row]; k < whole.row_start[row + 1]; k++) {
      PetscCall(VecSetValue(vector, row + whole.column[k], whole.values[k], INSERT_VALUES));
    }
  }
  ps_csr_free(&whole);
  PetscCall(VecAssemblyBegin(vector));
  PetscCall(VecAssemblyEnd(vector));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FileWriteVector(const char *path, Vec vector)
{
  const PetscScalar *values;
  VecScatter         to_root;
  Vec                whole;
  PetscInt           size;
  FILE              *file;

  PetscFunctionBegin;
  PetscCall(FileOpenForWriting(path, &file));
  PetscCall(VecScatterCreateToZero(vector, &to_root, &whole));
  PetscCall(VecScatterBegin(to_root, vector, whole, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(to_root, vector, whole, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGetLocalSize(whole, &size));
  PetscCall(VecGetArrayRead(whole, &values));
  if (file) (void)fprintf(file, "%%%%MatrixMarket matrix array real general\n%" PetscInt_FMT " 1\n", size);
  for (PetscInt i = 0; file && i < size; i++) (void)fprintf(file, "%.17g\n", values[i]);
  PetscCall(VecRestoreArrayRead(whole, &values));
  PetscCall(VecScatterDestroy(&to_root));
  PetscCall(VecDestroy(&whole));
  PetscCall(FileClose(path, &file));
  PetscFunctionReturn(PETSC_SUCCESS);
}
