#include "pc/amg/hierarchy.h"

/* Each row of P travels as a record of fixed length, with -1 for the columns that it lacks. */
static PetscErrorCode Exchange(Mat A, const Blocks *blocks, const PsCsr *P, PetscInt first, int length, PetscInt *columns, double *values)
{
  const PetscInt count = blocks->mat[1]->cmap->n;
  Halo           halo  = {0};
  PetscInt      *own_columns;
  double        *own_values;
  MPI_Datatype   types[2];

  PetscFunctionBegin;
  PetscCall(HaloUpdate(&halo, A->cmap, count, blocks->ghost_columns));
  PetscCall(
      PetscMalloc2((size_t)halo.border_count * (size_t)length, &own_columns, (size_t)halo.border_count * (size_t)length, &own_values));
  for (size_t i = 0, at = 0; i < (size_t)halo.border_count; i++) {
    const int32_t row = halo.border_indices[i];

    for (PsIndex k = P->row_start[row]; k < P->row_start[row] + length; k++, at++) {
      own_columns[at] = k < P->row_start[row + 1] ? first + (PetscInt)P->column[k] : -1;
      own_values[at]  = k < P->row_start[row + 1] ? P->values[k] : 0;
    }
  }
  for (int t = 0; t < 2; t++) {
    PetscCallMPI(MPI_Type_contiguous(length, t ? MPIU_REAL : MPIU_INT, &types[t]));
    PetscCallMPI(MPI_Type_commit(&types[t]));
    PetscCall(
        PetscSFBcastBegin(halo.from_border, types[t], t ? (void *)own_values : own_columns, t ? (void *)values : columns, MPI_REPLACE));
    PetscCall(PetscSFBcastEnd(halo.from_border, types[t], t ? (void *)own_values : own_columns, t ? (void *)values : columns, MPI_REPLACE));
  }
  PetscCall(HaloReset(&halo));
  for (int t = 0; t < 2; t++) PetscCallMPI(MPI_Type_free(&types[t]));
  PetscCall(PetscFree2(own_columns, own_values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FetchGhostRows(Galerkin *g, Mat A, const Blocks *blocks, int width)
{
  MPI_Comm       comm   = PetscObjectComm((PetscObject)A);
  const int      length = PS_MOST_PARENTS * width;
  const PetscInt rows = blocks->mat[1]->cmap->n, own = g->own.columns;
  PetscInt       first = 0, count = 0, *records;
  PsIndex *start = ps_allocate(((size_t)rows + 1) * sizeof(*start)), *column = ps_allocate((size_t)rows * (size_t)length * sizeof(*column));
  double  *values = ps_allocate((size_t)rows * (size_t)length * sizeof(*values));

  PetscFunctionBegin;
  g->ghosts = (PsCsr){(int32_t)rows, 0, start, column, values};
  PetscCall(CheckStatus(comm, start && column && values ? PS_OK : PS_NO_MEMORY));
  PetscCallMPI(MPI_Scan(&own, &first, 1, MPIU_INT, MPI_SUM, comm));
  first -= own;
  PetscCall(PetscMalloc1(rows * length, &records));
  PetscCall(PetscMalloc1(own + rows * length, &g->columns));
  PetscCall(Exchange(A, blocks, &g->own, first, length, records, values));
  for (PetscInt i = 0; i < own; i++) g->columns[i] = first + i;
  for (PetscInt i = 0; i < rows * length; i++) {
    if (records[i] >= 0) g->columns[own + count++] = records[i];
  }
  PetscCall(PetscSortRemoveDupsInt(&count, g->columns + own));
  for (PetscInt row = 0, at = 0, place; row < rows; start[++row] = at) {
    for (PetscInt i = row * length; i < (row + 1) * length && records[i] >= 0; i++) {
      PetscCall(PetscFindInt(records[i], count, g->columns + own, &place));
      column[at]   = own + place;
      values[at++] = values[i];
    }
  }
  g->ghosts.columns = (int32_t)(own + count);
  PetscCall(PetscFree(records));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A coarse unknown that stands for nothing, or for a null vector of a part that hangs on nothing, gets a row of the identity. */
static void FillEmptyDiagonal(const PsCsr *result, int32_t rows)
{
  for (int32_t row = 0; row < rows; row++) {
    const PsIndex at = ps_csr_find(result, row, row);

    if (at >= 0 && result->values[at] == 0) ((double *)result->values)[at] = 1;
  }
}

static PetscErrorCode Multiply(Galerkin *g, Mat A, int height, int width)
{
  double   flops = 0;
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  PsFactors factors = {blocks.count, {blocks.csr[0], blocks.csr[1]}, {g->own, g->ghosts}, height, height, width, true};
  if (blocks.count > 1) factors.right[0].columns = g->ghosts.columns;
  if (status == PS_OK && !g->result.row_start) status = ps_product(&factors, &g->plan, &g->result, &flops);
  else if (status == PS_OK) status = ps_product_values(&factors, &g->plan, &g->result, (double *)g->result.values, &flops);
  PetscCall(BlocksClose(&blocks));
  PetscCall(CheckStatus(PetscObjectComm((PetscObject)A), status));
  FillEmptyDiagonal(&g->result, g->own.columns);
  PetscCall(PetscLogFlops(flops));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Distribute(const Galerkin *g, Mat coarse)
{
  const PsCsr   *result = &g->result;
  const PetscInt own    = g->own.columns;
  PetscInt      *indices, *counts;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(result->columns, &indices, 2 * own, &counts));
  for (int32_t row = 0; row < own; row++) {
    counts[row]       = (PetscInt)(ps_csr_lower_bound(result, row, own) - result->row_start[row]);
    counts[own + row] = (PetscInt)ps_csr_length(result, row) - counts[row];
  }
  if (!coarse->preallocated) PetscCall(MatMPIAIJSetPreallocation(coarse, 0, counts, 0, counts + own));
  PetscCall(MatSetOption(coarse, MAT_NO_OFF_PROC_ENTRIES, PETSC_TRUE));
  for (int32_t row = 0; row < own; row++) {
    const PsIndex  first  = result->row_start[row];
    const PetscInt length = (PetscInt)ps_csr_length(result, row);

    for (PetscInt k = 0; k < length; k++) indices[k] = g->columns[result->column[first + k]];
    PetscCall(MatSetValues(coarse, 1, &g->columns[row], length, indices, result->values + first, INSERT_VALUES));
  }
  PetscCall(PetscFree2(indices, counts));
  PetscCall(MatAssemblyBegin(coarse, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(coarse, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GalerkinCreate(Galerkin *g, Mat A, PsCsr P, int height, int width, Mat *coarse)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)A);
  Blocks   blocks;

  PetscFunctionBegin;
  g->own = P;
  PetscCall(BlocksOf(A, &blocks));
  if (blocks.count > 1) PetscCall(FetchGhostRows(g, A, &blocks, width));
  PetscCall(Multiply(g, A, height, width));
  if (blocks.count == 1) {
    PetscCall(MatCreateSeqAIJWithArrays(comm, P.columns, P.columns, (PetscInt *)g->result.row_start, (PetscInt *)g->result.column,
                                        (double *)g->result.values, coarse));
    PetscCall(MatSetBlockSize(*coarse, width));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatCreate(comm, coarse));
  PetscCall(MatSetSizes(*coarse, P.columns, P.columns, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetBlockSize(*coarse, width));
  PetscCall(MatSetType(*coarse, MATMPIAIJ));
  PetscCall(Distribute(g, *coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GalerkinRefresh(Galerkin *g, Mat A, int height, Mat coarse)
{
  double *values;

  PetscFunctionBegin;
  if (HasType(coarse, MATSEQAIJ)) PetscCall(MatSeqAIJGetArray(coarse, &values)); /* they are the result's */
  PetscCall(Multiply(g, A, height, (int)PetscAbsInt(coarse->rmap->bs)));
  PetscCall(HasType(coarse, MATSEQAIJ) ? MatSeqAIJRestoreArray(coarse, &values) : Distribute(g, coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GalerkinReset(Galerkin *g)
{
  ps_csr_free(&g->own);
  ps_csr_free(&g->ghosts);
  ps_csr_free(&g->result);
  ps_product_plan_free(&g->plan);
  return PetscFree(g->columns);
}
