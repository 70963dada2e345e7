#include "pc/amg/galerkin.h"

/* Each row of P travels as a record of fixed length, with -1 for the columns that it lacks. */
static PetscErrorCode Exchange(Mat A, const Blocks *blocks, const Galerkin *g, int length, PetscInt *columns, double *values)
{
  const PetscInt count = blocks->mat[1]->cmap->n;
  const PsCsr   *P     = &g->own;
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
      own_columns[at] = k < P->row_start[row + 1] ? g->columns[P->column[k]] : -1;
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

/* Turns the records' global columns into this rank's. Aggregates that only ghosts reach get the next numbers. */
static PetscErrorCode Localise(Galerkin *g, const Aggregates *aggregates, PetscInt size, PetscInt *records)
{
  PetscInt count = 0, next = aggregates->count, at = 0, *nodes, *places;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(size / g->width + 1, &nodes, size / g->width + 1, &places));
  for (PetscInt i = 0; i < size; i += g->width) {
    if (records[i] >= 0) places[count] = -1, nodes[count++] = records[i] / g->width;
  }
  PetscCall(PetscSortRemoveDupsInt(&count, nodes));
  for (int32_t i = 0; i < aggregates->count; i++) {
    PetscCall(PetscFindInt(aggregates->globals[i], count, nodes, &at));
    if (at >= 0) places[at] = i;
  }
  for (PetscInt i = 0; i < size && count; i++) {
    const PetscInt global = records[i];

    if (global < 0) continue;
    if (i % g->width == 0) PetscCall(PetscFindInt(global / g->width, count, nodes, &at));
    if (places[at] < 0) places[at] = next++;
    records[i]             = places[at] * g->width + global % g->width;
    g->columns[records[i]] = global;
  }
  g->ghosts.columns = g->own.columns = (int32_t)(next * g->width);
  PetscCall(PetscFree2(nodes, places));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FetchGhostRows(Galerkin *g, Mat A, const Blocks *blocks, const Aggregates *aggregates)
{
  const int      length = PS_MOST_PARENTS * g->width;
  const PetscInt rows   = blocks->mat[1]->cmap->n;
  PetscInt      *records;
  PsIndex *start = ps_allocate(((size_t)rows + 1) * sizeof(*start)), *column = ps_allocate((size_t)rows * (size_t)length * sizeof(*column));
  double  *values = ps_allocate((size_t)rows * (size_t)length * sizeof(*values));

  PetscFunctionBegin;
  g->ghosts = (PsCsr){(int32_t)rows, 0, start, column, values};
  PetscCall(CheckStatus(PetscObjectComm((PetscObject)A), start && column && values ? PS_OK : PS_NO_MEMORY));
  PetscCall(PetscMalloc1(rows * length, &records));
  PetscCall(PetscMalloc1(g->own.columns + rows * length + 1, &g->columns));
  for (PetscInt i = 0; i < g->own.columns; i++) g->columns[i] = aggregates->globals[i / g->width] * g->width + i % g->width;
  PetscCall(Exchange(A, blocks, g, length, records, values));
  PetscCall(Localise(g, aggregates, rows * length, records));
  for (PetscInt row = 0, at = 0; row < rows; start[++row] = at) {
    for (PetscInt i = row * length; i < (row + 1) * length && records[i] >= 0; i++, at++) column[at] = records[i], values[at] = values[i];
  }
  PetscCall(PetscFree(records));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* This rank's rows of P give a part of each coarse row that they reach. */
static PetscErrorCode Multiply(Galerkin *g, Mat A)
{
  double   flops = 0;
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  const PsFactors factors = {blocks.count, {blocks.csr[0], blocks.csr[1]}, {g->own, g->ghosts}, g->height, g->height, g->width, true};
  if (status == PS_OK && !g->result.row_start) status = ps_product(&factors, &g->plan, &g->result, &flops);
  else if (status == PS_OK) status = ps_product_values(&factors, &g->plan, &g->result, (double *)g->result.values, &flops);
  PetscCall(BlocksClose(&blocks));
  PetscCall(CheckStatus(PetscObjectComm((PetscObject)A), status));
  PetscCall(PetscLogFlops(flops));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool IsOwn(Mat coarse, PetscInt index)
{
  return index >= coarse->rmap->rstart && index < coarse->rmap->rend;
}

/* The sum of all parts of rows that were computed on other ranks than their own. */
static PetscErrorCode CollectForeign(const Galerkin *g, Mat coarse, Mat *foreign)
{
  const PsCsr *result = &g->result;
  PetscCount   count  = 0;
  PetscInt    *rows, *columns;
  double      *values;

  PetscFunctionBegin;
  for (int32_t row = 0; row < result->rows; row++) count += IsOwn(coarse, g->columns[row]) ? 0 : ps_csr_length(result, row);
  PetscCall(PetscMalloc3(count, &rows, count, &columns, count, &values));
  count = 0;
  for (int32_t row = 0; row < result->rows; row++) {
    for (PsIndex k = result->row_start[row]; k < result->row_start[row + 1] && !IsOwn(coarse, g->columns[row]); k++, count++)
      rows[count] = g->columns[row], columns[count] = g->columns[result->column[k]], values[count] = result->values[k];
  }
  PetscCall(MatCreate(PetscObjectComm((PetscObject)coarse), foreign));
  PetscCall(MatSetSizes(*foreign, coarse->rmap->n, coarse->rmap->n, coarse->rmap->N, coarse->rmap->N));
  PetscCall(MatSetType(*foreign, MATMPIAIJ));
  PetscCall(MatSetPreallocationCOO(*foreign, count, rows, columns));
  PetscCall(MatSetValuesCOO(*foreign, values, INSERT_VALUES));
  PetscCall(PetscFree3(rows, columns, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Entries that both this rank and others have are counted twice. */
static PetscErrorCode Preallocate(const Galerkin *g, Mat foreign, Mat coarse)
{
  const PetscInt  own = coarse->rmap->n, first = coarse->rmap->rstart;
  const PetscInt *columns;
  PetscInt       *counts[2], length;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(own, &counts[0], own, &counts[1]));
  for (int32_t row = 0; row < g->result.rows; row++) {
    for (PsIndex k = g->result.row_start[row]; k < g->result.row_start[row + 1] && IsOwn(coarse, g->columns[row]); k++)
      counts[!IsOwn(coarse, g->columns[g->result.column[k]])][g->columns[row] - first]++;
  }
  for (PetscInt i = 0; i < own; i++) {
    PetscCall(MatGetRow(foreign, first + i, &length, &columns, NULL));
    for (PetscInt k = 0; k < length; k++) counts[!IsOwn(coarse, columns[k])][i]++;
    PetscCall(MatRestoreRow(foreign, first + i, &length, &columns, NULL));
    counts[0][i] = PetscMin(counts[0][i], own);
    counts[1][i] = PetscMin(counts[1][i], coarse->rmap->N - own);
  }
  PetscCall(MatMPIAIJSetPreallocation(coarse, 0, counts[0], 0, counts[1]));
  PetscCall(MatSetOption(coarse, MAT_NO_OFF_PROC_ENTRIES, PETSC_TRUE));
  PetscCall(PetscFree2(counts[0], counts[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Distribute(const Galerkin *g, Mat coarse)
{
  const PsCsr    *result = &g->result;
  const PetscInt *columns;
  const double   *values;
  PetscInt       *indices, length;
  Mat             foreign;

  PetscFunctionBegin;
  PetscCall(CollectForeign(g, coarse, &foreign));
  PetscCall(coarse->preallocated ? MatZeroEntries(coarse) : Preallocate(g, foreign, coarse));
  PetscCall(PetscMalloc1(result->columns, &indices));
  for (int32_t row = 0; row < result->rows; row++) {
    const PsIndex first = result->row_start[row];

    length = IsOwn(coarse, g->columns[row]) ? (PetscInt)ps_csr_length(result, row) : 0;
    for (PetscInt k = 0; k < length; k++) indices[k] = g->columns[result->column[first + k]];
    if (length) PetscCall(MatSetValues(coarse, 1, &g->columns[row], length, indices, result->values + first, ADD_VALUES));
  }
  for (PetscInt row = coarse->rmap->rstart; row < coarse->rmap->rend; row++) {
    PetscCall(MatGetRow(foreign, row, &length, &columns, &values));
    if (length) PetscCall(MatSetValues(coarse, 1, &row, length, columns, values, ADD_VALUES));
    PetscCall(MatRestoreRow(foreign, row, &length, &columns, &values));
  }
  PetscCall(PetscFree(indices));
  PetscCall(MatDestroy(&foreign));
  PetscCall(MatAssemblyBegin(coarse, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(coarse, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each coarse unknown, about the largest term of its diagonal entry. */
static PetscErrorCode FindTerms(const Galerkin *g, Mat A, Vec terms)
{
  const PsCsr *P = &g->own;
  double      *sizes;
  int32_t     *rows;
  Blocks       blocks;
  PsStatus     status;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(P->columns, &sizes, P->columns, &rows));
  for (int32_t row = 0; row < P->rows; row++) {
    for (PsIndex k = P->row_start[row]; k < P->row_start[row + 1]; k++) {
      if (fabs(P->values[k]) > sizes[P->column[k]]) sizes[P->column[k]] = fabs(P->values[k]), rows[P->column[k]] = row;
    }
  }
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  for (int32_t i = 0; status == PS_OK && i < P->columns; i++) {
    const PsIndex at = sizes[i] > 0 ? ps_csr_find(&blocks.csr[0], rows[i], rows[i]) : -1;

    if (at >= 0) PetscCall(VecSetValue(terms, g->columns ? g->columns[i] : i, sizes[i] * sizes[i] * blocks.csr[0].values[at], ADD_VALUES));
  }
  PetscCall(BlocksClose(&blocks));
  PetscCall(PetscFree2(sizes, rows));
  PetscCall(VecAssemblyBegin(terms));
  PetscCall(VecAssemblyEnd(terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A coarse unknown that stands for nothing, or for a null vector of a part that hangs on nothing, has no diagonal but rounding errors. It is
   coupled to nothing either, so it can take one of the usual size. */
static PetscErrorCode MendDiagonal(const Galerkin *g, Mat A, Mat coarse)
{
  static const double NOISE = 1e-13;
  const double       *term;
  double             *values;
  Blocks              blocks;
  PsStatus            status;
  Vec                 terms;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(coarse, &terms, NULL));
  PetscCall(FindTerms(g, A, terms));
  PetscCall(VecGetArrayRead(terms, &term));
  PetscCall(BlocksOf(coarse, &blocks));
  PetscCall(MatSeqAIJGetArray(blocks.mat[0], &values));
  PetscCall(BlocksOpen(&blocks, &status));
  for (int32_t row = 0; status == PS_OK && row < blocks.csr[0].rows; row++) {
    const PsIndex at = ps_csr_find(&blocks.csr[0], row, row);

    if (at >= 0 && fabs(values[at]) <= NOISE * fabs(term[row])) values[at] = term[row] != 0 ? term[row] : 1;
  }
  PetscCall(BlocksClose(&blocks));
  PetscCall(MatSeqAIJRestoreArray(blocks.mat[0], &values));
  PetscCall(VecRestoreArrayRead(terms, &term));
  PetscCall(VecDestroy(&terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateCoarse(Galerkin *g, MPI_Comm comm, Mat *coarse)
{
  PetscFunctionBegin;
  if (!g->columns) {
    PetscCall(MatCreateSeqAIJWithArrays(comm, g->held, g->held, (PetscInt *)g->result.row_start, (PetscInt *)g->result.column,
                                        (double *)g->result.values, coarse));
    PetscCall(MatSetBlockSize(*coarse, g->width));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatCreate(comm, coarse));
  PetscCall(MatSetSizes(*coarse, g->held, g->held, g->total, g->total));
  PetscCall(MatSetBlockSize(*coarse, g->width));
  PetscCall(MatSetType(*coarse, MATMPIAIJ));
  PetscCall(PetscLayoutSetUp((*coarse)->rmap));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GalerkinMultiply(Galerkin *g, Mat A, Mat *coarse)
{
  const bool is_first = !g->products++;

  PetscFunctionBegin;
  PetscCall(Multiply(g, A));
  if (is_first) ps_product_plan_free(&g->plan);
  if (!*coarse) PetscCall(CreateCoarse(g, PetscObjectComm((PetscObject)A), coarse));
  if (g->columns) PetscCall(Distribute(g, *coarse));
  if (g->columns && is_first) ps_csr_free(&g->result);
  PetscCall(MendDiagonal(g, A, *coarse)); /* which tells a sequential matrix that its values are new */
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GalerkinCreate(Galerkin *g, Mat A, PsCsr P, int height, int width, const Aggregates *aggregates, Mat *coarse)
{
  Blocks blocks;

  PetscFunctionBegin;
  *g      = (Galerkin){.own = P, .height = height, .width = width, .held = aggregates->held * width, .total = aggregates->total * width};
  *coarse = NULL;
  PetscCall(BlocksOf(A, &blocks));
  if (blocks.count > 1) PetscCall(FetchGhostRows(g, A, &blocks, aggregates));
  g->reach = g->own.columns;
  PetscCall(GalerkinMultiply(g, A, coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void GalerkinSetProlongator(Galerkin *g, PsCsr P)
{
  g->own         = P;
  g->own.columns = g->reach;
}

PetscErrorCode GalerkinGetProlongator(const Galerkin *g, MPI_Comm comm, Mat *P)
{
  const PsCsr *own = &g->own;
  PetscInt    *columns;

  PetscFunctionBegin;
  if (!g->columns) {
    PetscCall(MatCreateSeqAIJWithArrays(comm, own->rows, own->columns, (PetscInt *)own->row_start, (PetscInt *)own->column,
                                        (double *)own->values, P));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscMalloc1(ps_csr_nonzeros(own) + 1, &columns));
  for (int64_t k = 0; k < ps_csr_nonzeros(own); k++) columns[k] = g->columns[own->column[k]];
  PetscCall(MatCreateMPIAIJWithArrays(comm, own->rows, g->held, PETSC_DETERMINE, g->total, (const PetscInt *)own->row_start, columns,
                                      own->values, P));
  PetscCall(PetscFree(columns));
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
