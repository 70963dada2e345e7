#include "mat/blocks.h"

#include "format/strips/order.h"

static_assert(sizeof(PsIndex) == sizeof(PetscInt), "the build sets PS_INDEX_64 to match PETSc");

bool MatIsCongruent(Mat A)
{
  int ranks = 1;

  (void)MPI_Comm_size(PetscObjectComm((PetscObject)A), &ranks);
  return A->rmap->range && A->cmap->range && memcmp(A->rmap->range, A->cmap->range, ((size_t)ranks + 1) * sizeof(PetscInt)) == 0;
}

PetscErrorCode MatIsAIJ(Mat A, PetscBool *is_aij)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)A, is_aij, MATSEQAIJ, MATMPIAIJ, ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool IsBAIJ(Mat A)
{
  return HasType(A, MATSEQBAIJ) || HasType(A, MATMPIBAIJ);
}

static bool LendsValues(Mat A)
{
  return IsBAIJ(A) || HasType(A, MATSEQSBAIJ);
}

bool MatHasBlocks(Mat A)
{
  PetscBool is_aij = PETSC_FALSE;

  (void)MatIsAIJ(A, &is_aij);
  return A->assembled && !A->factortype && (is_aij || (IsBAIJ(A) && A->rmap->bs <= PS_MAX_BLOCK));
}

// NOLINTNEXTLINE(misc-no-recursion): nests nest
PetscErrorCode MatHasEntries(Mat A, bool *has)
{
  PetscBool is_nest, is_aij, convertible;
  PetscInt  rows = 0, columns = 0;
  Mat     **parts;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATNEST, &is_nest));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &convertible, MATIS, MATSEQMAIJ, MATMPIMAIJ, ""));
  PetscCall(MatIsAIJ(A, &is_aij));
  *has = !A->factortype && (is_nest || is_aij || convertible || A->ops->getrow);
  if (is_nest) PetscCall(MatNestGetSubMats(A, &rows, &columns, &parts));
  for (PetscInt i = 0; *has && i < rows * columns; i++) {
    Mat part = parts[i / columns][i % columns];

    if (part && HasType(part, MATNEST)) *has = false; /* PETSc cannot convert a nest of nests */
    else if (part) PetscCall(MatHasEntries(part, has));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Multigrid's transfers on a DMDA. PETSc's own conversion takes as long as forty products. */
static PetscErrorCode ExpandSeqMAIJ(Mat A, Mat *aij)
{
  PetscInt *start, *column;
  double   *values;
  Blocks    blocks;
  PsStatus  status;
  Mat       scalar;

  PetscFunctionBegin;
  PetscCall(MatMAIJGetAIJ(A, &scalar));
  PetscCall(BlocksOf(scalar, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  const PsCsr   *csr    = &blocks.csr[0];
  const PetscInt fields = A->rmap->n / PetscMax(scalar->rmap->n, 1), count = (PetscInt)ps_csr_nonzeros(csr) * fields;
  PetscCall(PetscMalloc3(A->rmap->n + 1, &start, count, &column, count, &values));
  start[0] = 0;
  for (PetscInt row = 0, at = 0; row < A->rmap->n; start[++row] = at) {
    for (PsIndex k = csr->row_start[row / fields]; k < csr->row_start[row / fields + 1]; k++, at++)
      column[at] = (PetscInt)csr->column[k] * fields + row % fields, values[at] = csr->values[k];
  }
  PetscCall(BlocksClose(&blocks));
  PetscCall(MatCreateSeqAIJWithArrays(PetscObjectComm((PetscObject)A), A->rmap->n, A->cmap->n, start, column, values, &scalar));
  PetscCall(MatDuplicate(scalar, MAT_COPY_VALUES, aij));
  PetscCall(MatDestroy(&scalar));
  PetscCall(PetscFree3(start, column, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's would clear a triangle's MAT_GETROW_UPPERTRIANGULAR, and assemble MPIBAIJ again, which its PC takes for new values. */
// NOLINTNEXTLINE(misc-no-recursion): nests nest
static bool SuffersFromConversion(Mat A)
{
  PetscInt rows = 0, columns = 0;
  Mat    **parts;
  bool     holds = A && (HasType(A, MATMPISBAIJ) || HasType(A, MATSEQSBAIJ) || HasType(A, MATMPIBAIJ));

  if (A && HasType(A, MATNEST)) (void)MatNestGetSubMats(A, &rows, &columns, &parts);
  for (PetscInt i = 0; i < rows * columns; i++) holds |= SuffersFromConversion(parts[i / columns][i % columns]);
  return holds;
}

PetscErrorCode MatGetAIJ(Mat A, Mat *aij)
{
  PetscBool is_aij;
  bool      has_entries;

  PetscFunctionBegin;
  *aij = NULL;
  PetscCall(MatIsAIJ(A, &is_aij));
  PetscCall(MatHasEntries(A, &has_entries));
  if (has_entries && is_aij) {
    PetscCall(PetscObjectReference((PetscObject)A));
    *aij = A;
  } else if (HasType(A, MATSEQMAIJ)) {
    PetscCall(ExpandSeqMAIJ(A, aij));
  } else if (has_entries && SuffersFromConversion(A)) {
    Mat duplicate;

    PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &duplicate));
    PetscCall(MatConvert(duplicate, MATAIJ, MAT_INITIAL_MATRIX, aij));
    PetscCall(MatDestroy(&duplicate));
  } else if (has_entries) {
    PetscCall(MatConvert(A, MATAIJ, MAT_INITIAL_MATRIX, aij));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

Blocks BlocksOfStored(Mat A)
{
  return (Blocks){.count = 1, .size = LendsValues(A) ? (int)PetscAbsInt(A->rmap->bs) : 1, .mat = {A}, .first_column = A->cmap->rstart};
}

PetscErrorCode BlocksOf(Mat A, Blocks *blocks)
{
  PetscBool parallel;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)A, &parallel, MATMPIAIJ, MATMPIBAIJ, ""));
  *blocks = BlocksOfStored(A);
  blocks->count += parallel;
  if (parallel)
    PetscCall((IsBAIJ(A) ? MatMPIBAIJGetSeqBAIJ : MatMPIAIJGetSeqAIJ)(A, &blocks->mat[0], &blocks->mat[1], &blocks->ghost_columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* BAIJ and SBAIJ lend their values for writing only, which some releases count as a change. */
static PetscErrorCode BorrowValues(Mat A, const double **values)
{
  const PetscObjectState state = ((PetscObject)A)->state;
  const bool             baij  = IsBAIJ(A);
  double                *array;

  PetscFunctionBegin;
  PetscCall((baij ? MatSeqBAIJGetArray : MatSeqSBAIJGetArray)(A, &array));
  *values = array;
  PetscCall((baij ? MatSeqBAIJRestoreArray : MatSeqSBAIJRestoreArray)(A, &array));
  ((PetscObject)A)->state = state;
  PetscFunctionReturn(PETSC_SUCCESS);
}

int32_t BlocksLeftGhosts(const Blocks *blocks)
{
  const PetscInt ghosts = blocks->count > 1 ? blocks->mat[1]->cmap->n / blocks->size : 0;
  int32_t        left   = 0;

  while (left < ghosts && blocks->ghost_columns[left] < blocks->first_column) left++;
  return left;
}

PetscErrorCode BlocksOpen(Blocks *blocks, PsStatus *status)
{
  PetscFunctionBegin;
  *status = PS_OK;
  for (int b = 0; b < blocks->count; b++) {
    const PetscInt  *row_start, *column;
    PetscInt         rows;
    const PetscInt64 columns = blocks->mat[b]->cmap->n / blocks->size;
    PetscBool        done;

    PetscCall(MatGetRowIJ(blocks->mat[b], 0, PETSC_FALSE, (PetscBool)LendsValues(blocks->mat[b]), &rows, &row_start, &column, &done));
    if (!done && HasType(blocks->mat[b], MATSEQAIJ)) { /* factors with inodes */
      PetscCall(MatSeqAIJGetCSRAndMemType(blocks->mat[b], &row_start, &column, NULL, NULL));
      rows = blocks->mat[b]->rmap->n;
      done = PETSC_TRUE;
    }
    PetscCheck(done, PETSC_COMM_SELF, PETSC_ERR_SUP, "Matrix type %s does not show its rows", ((PetscObject)blocks->mat[b])->type_name);
    if (!blocks->pattern_only)
      PetscCall((LendsValues(blocks->mat[b]) ? BorrowValues : MatSeqAIJGetArrayRead)(blocks->mat[b], &blocks->values[b]));
    blocks->csr[b] = (PsCsr){(int32_t)rows, (int32_t)columns, (const PsIndex *)row_start, (const PsIndex *)column, blocks->values[b]};
    if (PetscMax(rows, columns) > INT32_MAX / blocks->size) *status = PS_TOO_LARGE;
  }
  blocks->left_ghosts = BlocksLeftGhosts(blocks);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PsStatus ScaleValues(Blocks *blocks, const double *scale, const double *ghost_scale)
{
  for (int b = 0; b < blocks->count; b++) {
    PsCsr        *csr          = &blocks->csr[b];
    const double *column_scale = b ? ghost_scale : scale;
    double       *scaled       = ps_allocate((size_t)ps_csr_nonzeros(csr) * sizeof(*scaled));

    if (!scaled) return PS_NO_MEMORY;
    for (int32_t row = 0; row < csr->rows; row++) {
      /* The scales are multiplied first, so that a symmetric matrix stays exactly so. */
      for (PsIndex k = csr->row_start[row]; k < csr->row_start[row + 1]; k++) {
        scaled[k] = csr->values[k] * (scale[row] * column_scale[csr->column[k]]);
      }
    }
    csr->values = scaled;
  }
  return PS_OK;
}

PetscErrorCode BlocksScale(Blocks *blocks, const double *scale, const Halo *halo, PsStatus *status)
{
  double *ghost_scale = NULL;

  PetscFunctionBegin;
  if (blocks->count > 1) {
    PetscCall(PetscMalloc1(halo->ghost_count, &ghost_scale));
    PetscCall(PetscSFBcastBegin(halo->from_vector, MPIU_REAL, scale, ghost_scale, MPI_REPLACE));
    PetscCall(PetscSFBcastEnd(halo->from_vector, MPIU_REAL, scale, ghost_scale, MPI_REPLACE));
  }
  if (*status == PS_OK) *status = ScaleValues(blocks, scale, ghost_scale);
  PetscCall(PetscFree(ghost_scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlocksClose(Blocks *blocks)
{
  PetscFunctionBegin;
  for (int b = 0; b < blocks->count; b++) {
    const PetscInt *row_start = (const PetscInt *)blocks->csr[b].row_start, *column = (const PetscInt *)blocks->csr[b].column;
    PetscInt        rows = blocks->csr[b].rows;
    PetscBool       done;

    if (blocks->csr[b].values != blocks->values[b]) ps_release((void *)blocks->csr[b].values);
    if (!blocks->pattern_only && !LendsValues(blocks->mat[b])) PetscCall(MatSeqAIJRestoreArrayRead(blocks->mat[b], &blocks->values[b]));
    if (blocks->mat[b]->ops->getrowij)
      PetscCall(MatRestoreRowIJ(blocks->mat[b], 0, PETSC_FALSE, (PetscBool)LendsValues(blocks->mat[b]), &rows, &row_start, &column, &done));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PredictBytes(MPI_Comm comm, const Blocks *blocks, PsSurvey *surveys, PsFormat format, bool by_pattern, double *total)
{
  PsStatus status = PS_OK;

  PetscFunctionBegin;
  *total = 0;
  for (int b = 0; b < blocks->count && status == PS_OK; b++) {
    size_t bytes = 0;

    status = ps_survey_bytes(&surveys[b], &blocks->csr[b], format, by_pattern, &bytes);
    *total += (double)bytes;
  }
  /* A format that fails here loses; if they all do, packing reports why. */
  if (status != PS_OK) *total = PETSC_INFINITY / 1e9;
  PetscCall(ReduceInPlace(comm, total, 1, MPI_DOUBLE, MPI_SUM));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlocksChooseFormat(MPI_Comm comm, const Blocks *blocks, PsSurvey *surveys, double rtol, PsFormat *format)
{
  double nonzeros = 0, fewest_bytes = PETSC_INFINITY;

  PetscFunctionBegin;
  for (int b = 0; b < blocks->count; b++) nonzeros += (double)ps_csr_nonzeros(&blocks->csr[b]);
  PetscCall(ReduceInPlace(comm, &nonzeros, 1, MPI_DOUBLE, MPI_SUM));
  *format = ps_format_exact;
  /* Within a family, the largest D that is accurate enough has the fewest dummies and the narrowest values. */
  for (const PsFamily *family = ps_families; family < ps_families + PS_FAMILY_COUNT; family++) {
    PsFormat candidate = {family, family->max_delta_bits};
    double   bytes     = 0;

    /* Measuring the error is the dear part, so a family that could not win at its best is dropped first. */
    if (fewest_bytes <= nonzeros * ps_format_value_bytes(candidate)) continue;
    if (!ps_format_is_exact(*format)) PetscCall(PredictBytes(comm, blocks, surveys, candidate, true, &bytes));
    if (fewest_bytes <= bytes) continue;
    for (int b = 0; b < blocks->count; b++) {
      candidate.delta_bits = ps_survey_delta_bits(&surveys[b], &blocks->csr[b], candidate, rtol);
    }
    PetscCall(ReduceInPlace(comm, &candidate.delta_bits, 1, MPI_INT, MPI_MIN));
    if (candidate.delta_bits < family->min_delta_bits || fewest_bytes <= nonzeros * ps_format_value_bytes(candidate)) continue;
    PetscCall(PredictBytes(comm, blocks, surveys, candidate, false, &bytes));
    if (bytes < fewest_bytes) {
      fewest_bytes = bytes;
      *format      = candidate;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
