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
static PetscErrorCode ReadOnRoot(const char *path, PsWanted wanted, PsCsr *whole, bool *has_system)
{
  char message[PS_MESSAGE_SIZE] = "";

  PetscFunctionBegin;
  *whole = (PsCsr){0};
  if (!PetscGlobalRank) (void)ps_read(path, wanted, whole, has_system, message);
  PetscCall(ShareOutcome(message, PETSC_ERR_FILE_UNEXPECTED));
  PetscCallMPI(MPI_Bcast(has_system, 1, MPI_C_BOOL, 0, PETSC_COMM_WORLD));
  PetscCallMPI(MPI_Bcast(&whole->rows, 1, MPI_INT32_T, 0, PETSC_COMM_WORLD));
  PetscCallMPI(MPI_Bcast(&whole->columns, 1, MPI_INT32_T, 0, PETSC_COMM_WORLD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Distribute(const PsCsr *whole, PetscInt block_size, Mat *A)
{
  const int   ranks = PetscGlobalSize;
  PetscLayout rows;
  PetscInt   *start, *column;
  double     *values;
  int        *counts, *offsets;

  PetscFunctionBegin;
  PetscCall(PetscLayoutCreateFromSizes(PETSC_COMM_WORLD, PETSC_DECIDE, whole->rows, block_size, &rows));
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
  PetscCall(MatFromRows(&(PsCsr){(int32_t)rows->n, whole->columns, (PsIndex *)start, (PsIndex *)column, values}, block_size, A));
  PetscCall(PetscFree2(column, values));
  PetscCall(PetscFree3(start, counts, offsets));
  PetscCall(PetscLayoutDestroy(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc writes a matrix's block size into FILE.info. */
static PetscErrorCode ReadBlockSize(const char *path, const PsCsr *whole, PetscInt *block_size)
{
  char  name[PETSC_MAX_PATH_LEN + 8], word[64], message[PS_MESSAGE_SIZE] = "";
  long  size = 1;
  FILE *file;

  PetscFunctionBegin;
  (void)snprintf(name, sizeof(name), "%s.info", path);
  file = PetscGlobalRank ? NULL : fopen(name, "r");
  while (file && fscanf(file, "%63s", word) == 1) {
    if (strcmp(word, "-matload_block_size") != 0) continue;
    size = fscanf(file, "%63s", word) == 1 ? strtol(word, NULL, 10) : 0;
    break;
  }
  if (file) (void)fclose(file);
  if (size < 1 || whole->rows % size)
    (void)snprintf(message, sizeof(message), "%.900s: the block size does not divide the matrix's %d rows", name, whole->rows);
  PetscCall(ShareOutcome(message, PETSC_ERR_FILE_UNEXPECTED));
  PetscCallMPI(MPI_Bcast(&size, 1, MPI_LONG, 0, PETSC_COMM_WORLD));
  *block_size = size < 1 || whole->columns % size ? 1 : (PetscInt)size;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FileReadMatrix(const char *path, Mat *A, bool *has_system)
{
  PetscInt block_size = 1;
  PsCsr    whole;

  PetscFunctionBegin;
  PetscCall(ReadOnRoot(path, PS_WANT_MATRIX, &whole, has_system));
  PetscErrorCode error = ReadBlockSize(path, &whole, &block_size);
  if (!error) error = PetscGlobalSize == 1 ? MatFromRows(&whole, block_size, A) : Distribute(&whole, block_size, A);
  ps_csr_free(&whole);
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From one column of the matrix on rank 0, or with -1 from its only row. */
static PetscErrorCode SetFromColumn(Vec vector, const PsCsr *whole, PsIndex column)
{
  PetscFunctionBegin;
  PetscCall(VecZeroEntries(vector));
  for (int32_t row = 0; whole->row_start && row < whole->rows; row++) {
    for (PsIndex k = whole->row_start[row]; k < whole->row_start[row + 1]; k++) {
      if (column < 0 || whole->column[k] == column)
        PetscCall(VecSetValue(vector, column < 0 ? whole->column[k] : row, whole->values[k], INSERT_VALUES));
    }
  }
  PetscCall(VecAssemblyBegin(vector));
  PetscCall(VecAssemblyEnd(vector));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FileReadVector(const char *path, Vec vector)
{
  bool     has_system = false;
  PsCsr    whole;
  PetscInt size;

  PetscFunctionBegin;
  PetscCall(VecGetSize(vector, &size));
  PetscCall(ReadOnRoot(path, PS_WANT_VECTORS, &whole, &has_system));
  const int  rows = whole.rows, columns = whole.columns;
  const bool is_column = rows == size && (columns == 1 || (columns > 1 && has_system)), fits = is_column || (rows == 1 && columns == size);
  if (fits) PetscCall(SetFromColumn(vector, &whole, is_column ? 0 : -1));
  ps_csr_free(&whole);
  PetscCheck(fits, PETSC_COMM_WORLD, PETSC_ERR_ARG_SIZ, "%s: the size is %d x %d, but the matrix needs a vector of %" PetscInt_FMT, path,
             rows, columns, size);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FileReadNearNullSpace(const char *path, Mat A, Vec weights)
{
  enum { MOST_MODES = 64 };
  bool  has_system = false;
  Vec   modes[MOST_MODES];
  PsCsr whole;

  PetscFunctionBegin;
  PetscCall(ReadOnRoot(path, PS_WANT_VECTORS, &whole, &has_system));
  const int  rows = whole.rows, count = whole.columns - has_system;
  const bool fits = rows == A->rmap->N && count >= 1 && count <= MOST_MODES;
  for (int i = 0; fits && i < count; i++) {
    PetscCall(MatCreateVecs(A, &modes[i], NULL));
    PetscCall(SetFromColumn(modes[i], &whole, i + has_system));
    if (weights) PetscCall(VecPointwiseDivide(modes[i], modes[i], weights));
  }
  ps_csr_free(&whole);
  PetscCheck(fits, PETSC_COMM_WORLD, PETSC_ERR_ARG_SIZ,
             "%s: it has %d vectors of %d%s, but a near null space needs 1 to %d of %" PetscInt_FMT, path, count, rows,
             has_system ? " after b" : "", MOST_MODES, A->rmap->N);
  PetscCall(SetNearNullSpace(A, count, modes));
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
