/* The type's own MatMatMult(), MatPtAP() and MatRARt() with a sparse matrix, which AIJ can borrow. They read the assembled FP64 values. */
#include "mat/copy/profile.h"
#include "mat/type/packsellimpl.h"
#include "mat/watch.h"
#include "sparse/product.h"

typedef struct {
  PsProductPlan plan;
  Watch         watches[2]; /* on the factors: PETSc can report a new pattern as the old one */
  /* In parallel: */
  IS               rows[2], columns[2];
  Mat             *gathered; /* P's rows for this rank's own columns of A, and for its ghosts */
  bool             fresh;    /* they were gathered for the symbolic phase, from P in this state */
  PetscObjectState state;
  PsCsr            share; /* the pattern of what this rank adds to the result, in global indices */
  PetscObjectState nonzero_state;
} Workspace;

/* The factors' arrays, while they are read. */
typedef struct {
  Blocks    left, right[2];
  PsCsr     transposed; /* R's */
  PsFactors factors;
  PsStatus  status;
} Open;

static PetscErrorCode ForgetGathered(Workspace *work)
{
  PetscFunctionBegin;
  if (work->gathered) PetscCall(MatDestroySubMatrices(2, &work->gathered));
  for (int i = 0; i < 2; i++) PetscCall(ISDestroy(&work->rows[i]));
  for (int i = 0; i < 2; i++) PetscCall(ISDestroy(&work->columns[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WorkspaceDestroy(void *data)
{
  Workspace *work = ProductDataGet(data);

  PetscFunctionBegin;
  if (!work) PetscFunctionReturn(PETSC_SUCCESS);
  ps_product_plan_free(&work->plan);
  ps_csr_free(&work->share);
  PetscCall(ForgetGathered(work));
  PetscCall(PetscFree(work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int BlockSize(PetscLayout layout)
{
  return (int)PetscMax(PetscAbsInt(layout->bs), 1);
}

static void ResultLayouts(const Mat_Product *product, PetscLayout *rows, PetscLayout *columns)
{
  *columns = product->type == MATPRODUCT_RARt ? product->B->rmap : product->B->cmap;
  *rows    = product->type == MATPRODUCT_AB ? product->A->rmap : *columns;
}

static PetscErrorCode OpenFactors(const Mat_Product *product, const Workspace *work, Open *open)
{
  PsFactors  *f = &open->factors;
  PetscLayout rows, columns;

  PetscFunctionBegin;
  *open = (Open){0};
  ResultLayouts(product, &rows, &columns);
  PetscCall(BlocksOf(product->A, &open->left));
  PetscCall(BlocksOpen(&open->left, &open->status));
  *f = (PsFactors){.terms    = open->left.count,
                   .height   = BlockSize(product->A->rmap),
                   .depth    = BlockSize(product->A->cmap),
                   .width    = BlockSize(columns),
                   .galerkin = product->type != MATPRODUCT_AB};
  for (int t = 0; t < f->terms; t++) {
    PsStatus status;

    PetscCall(BlocksOf(work->gathered ? work->gathered[t] : product->B, &open->right[t]));
    PetscCall(BlocksOpen(&open->right[t], &status));
    if (status) open->status = status;
    f->left[t]  = open->left.csr[t];
    f->right[t] = open->right[t].csr[0];
  }
  if (product->type == MATPRODUCT_RARt && !work->gathered && !open->status) {
    open->status = ps_csr_transpose(&f->right[0], &open->transposed);
    f->right[0]  = open->transposed;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. */
static PetscErrorCode CloseFactors(Mat C, Open *open)
{
  PetscFunctionBegin;
  ps_csr_free(&open->transposed);
  for (int t = 0; t < open->left.count; t++) PetscCall(BlocksClose(&open->right[t]));
  PetscCall(BlocksClose(&open->left));
  PetscCall(CheckStatus(PetscObjectComm((PetscObject)C), open->status));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Gather(const Mat_Product *product, Workspace *work)
{
  Mat    P = product->B;
  Blocks A;

  PetscFunctionBegin;
  if (product->type == MATPRODUCT_RARt) PetscCall(MatTranspose(product->B, MAT_INITIAL_MATRIX, &P));
  if (product->type == MATPRODUCT_RARt && work->gathered)
    PetscCall(MatDestroySubMatrices(2, &work->gathered)); /* they are tied to their P */
  if (!work->rows[0]) {
    PetscCall(BlocksOf(product->A, &A));
    PetscCall(ISCreateStride(PETSC_COMM_SELF, P->rmap->n, P->rmap->rstart, 1, &work->rows[0]));
    PetscCall(ISCreateGeneral(PETSC_COMM_SELF, A.mat[1]->cmap->n, A.ghost_columns, PETSC_COPY_VALUES, &work->rows[1]));
    for (int i = 0; i < 2; i++) PetscCall(ISCreateStride(PETSC_COMM_SELF, P->cmap->N, 0, 1, &work->columns[i]));
  }
  PetscCall(MatCreateSubMatrices(P, 2, work->rows, work->columns, work->gathered ? MAT_REUSE_MATRIX : MAT_INITIAL_MATRIX, &work->gathered));
  if (P != product->B) PetscCall(MatDestroy(&P));
  PetscCall(PetscObjectStateGet((PetscObject)product->B, &work->state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Like AIJ's results, ours take new entries. */
static PetscErrorCode AllowNewEntries(Mat C)
{
  PetscFunctionBegin;
  PetscCall(MatSetOption(C, MAT_NEW_NONZERO_LOCATIONS, PETSC_TRUE));
  PetscCall(MatSetOption(C, MAT_NO_OFF_PROC_ENTRIES, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ranks' shares are summed by PETSc's assembly from coordinates. */
static PetscErrorCode PreallocateShares(Mat C, Workspace *work)
{
  const PsCsr   *share   = &work->share;
  const size_t   count   = (size_t)ps_csr_nonzeros(share);
  PetscInt      *indices = ps_allocate(2 * count * sizeof(*indices));
  PetscErrorCode error   = CheckStatus(PetscObjectComm((PetscObject)C), indices ? PS_OK : PS_NO_MEMORY);

  PetscFunctionBegin;
  for (int32_t row = 0; indices && row < share->rows; row++) {
    for (PsIndex k = share->row_start[row]; k < share->row_start[row + 1]; k++)
      indices[k] = row, indices[count + (size_t)k] = share->column[k];
  }
  if (!error) error = MatSetPreallocationCOO(C, (PetscCount)count, indices, indices + count);
  ps_release(indices);
  PetscCall(error);
  PetscCall(AllowNewEntries(C));
  work->nonzero_state = C->nonzerostate;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a result that has taken new entries since. */
static PetscErrorCode AddShares(Mat C, const PsCsr *share, const double *values)
{
  PetscFunctionBegin;
  PetscCall(MatZeroEntries(C));
  for (PetscInt row = 0; row < share->rows; row++) {
    const PsIndex first = share->row_start[row];

    PetscCall(MatSetValues(C, 1, &row, (PetscInt)(share->row_start[row + 1] - first), (const PetscInt *)share->column + first,
                           values + first, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(C, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(C, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Plan(Mat C, Workspace *work)
{
  Open open;

  PetscFunctionBegin;
  PetscCall(ForgetGathered(work));
  if (MatIsParallelAIJ(C->product->A)) PetscCall(Gather(C->product, work));
  work->fresh = true;
  ps_csr_free(&work->share);
  PetscCall(OpenFactors(C->product, work, &open));
  if (!open.status) open.status = ps_product_pattern(&open.factors, &work->plan, &work->share);
  PetscCall(CloseFactors(C, &open));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PatternsChanged(Mat C, Workspace *work, bool *changed)
{
  PetscFunctionBegin;
  *changed = false;
  for (int i = 0; i < 2; i++) {
    PetscCall(WatchUpdate(&work->watches[i], i ? C->product->B : C->product->A));
    *changed |= work->watches[i].pending == CHANGE_PATTERN;
    work->watches[i].pending = CHANGE_NONE;
  }
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)C), changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NumericByShares(Mat C)
{
  Workspace       *work = C->product->data;
  PetscObjectState state;
  PetscErrorCode   error;
  double           flops = 0;
  Open             open;

  PetscFunctionBegin;
  PetscCall(PetscObjectStateGet((PetscObject)C->product->B, &state));
  bool stale[] = {!work->fresh || state != work->state, C->nonzerostate != work->nonzero_state};
  for (int i = 0; i < 2; i++) PetscCall(OnAnyRank(PetscObjectComm((PetscObject)C), &stale[i]));
  work->fresh = false;
  if (stale[0] && work->gathered) PetscCall(Gather(C->product, work));
  PetscCall(OpenFactors(C->product, work, &open));
  double *values = ps_allocate((size_t)ps_csr_nonzeros(&work->share) * sizeof(*values));
  if (!open.status) open.status = values ? ps_product_values(&open.factors, &work->plan, &work->share, values, &flops) : PS_NO_MEMORY;
  error = CloseFactors(C, &open);
  if (!error) error = stale[1] ? AddShares(C, &work->share, values) : MatSetValuesCOO(C, values, INSERT_VALUES);
  ps_release(values);
  PetscCall(error);
  if (!stale[1]) work->nonzero_state = C->nonzerostate;
  PetscCall(PetscLogFlops(flops));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NumericInPlace(Mat C)
{
  Workspace *work = C->product->data;
  double    *values, flops = 0;
  Blocks     result;
  PsStatus   status;
  Open       open;

  PetscFunctionBegin;
  PetscCall(OpenFactors(C->product, work, &open));
  PetscCall(BlocksOf(C, &result));
  PetscCall(BlocksOpen(&result, &status));
  const PsCsr pattern = result.csr[0];
  PetscCall(BlocksClose(&result));
  PetscCall(MatSeqAIJGetArray(C, &values));
  if (!open.status) open.status = status ? status : ps_product_values(&open.factors, &work->plan, &pattern, values, &flops);
  PetscCall(MatSeqAIJRestoreArray(C, &values));
  PetscCall(CloseFactors(C, &open));
  PetscCall(MatAssemblyBegin(C, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(C, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscLogFlops(flops));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Numeric(Mat C)
{
  Workspace *work = C->product->data;
  bool       changed;

  PetscFunctionBegin;
  PetscCall(PatternsChanged(C, work, &changed));
  if (changed) {
    PetscCall(Plan(C, work));
    work->nonzero_state = -1; /* the result grows to hold the new share */
  }
  PetscCall(changed || work->gathered ? NumericByShares(C) : NumericInPlace(C));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Symbolic(Mat C)
{
  Mat_Product *product  = C->product;
  const bool   parallel = MatIsParallelAIJ(product->A), packed = MatIsPackSELL(product->A) || MatIsPackSELL(product->B);
  PetscLayout  rows, columns;
  Workspace   *work;
  bool         unused;

  PetscFunctionBegin;
  ResultLayouts(product, &rows, &columns);
  PetscCall(MatSetSizes(C, rows->n, columns->n, rows->N, columns->N));
  if (BlockSize(rows) * BlockSize(columns) > 1) PetscCall(MatSetBlockSizes(C, BlockSize(rows), BlockSize(columns)));
  if (!((PetscObject)C)->type_name && packed) PetscCall(MatSetType(C, parallel ? MATMPIAIJPACKSELL : MATSEQAIJPACKSELL));
  else if (!((PetscObject)C)->type_name) PetscCall(MatSetType(C, parallel ? MATMPIAIJ : MATSEQAIJ));
  PetscCall(PetscNew(&work));
  product->data    = work;
  product->destroy = WorkspaceDestroy;
  PetscCall(PatternsChanged(C, work, &unused));
  PetscCall(Plan(C, work));
  if (parallel) {
    PetscCall(PreallocateShares(C, work));
  } else {
    PetscCall(MatSeqAIJSetPreallocationCSR(C, (const PetscInt *)work->share.row_start, (const PetscInt *)work->share.column, NULL));
    PetscCall(AllowNewEntries(C));
    ps_csr_free(&work->share);
  }
  C->ops->productnumeric = Numeric;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NamesAnAlgorithm(Mat C, bool *names)
{
  static const char *const options[] = {"-mat_product_algorithm", "-matmatmult_via", "-matptap_via", "-matrart_via"};
  const MatProductType     type      = C->product->type;
  PetscBool                general, own;

  PetscFunctionBegin;
  PetscCall(PetscOptionsHasName(((PetscObject)C)->options, ((PetscObject)C)->prefix, options[0], &general));
  PetscCall(PetscOptionsHasName(((PetscObject)C)->options, ((PetscObject)C)->prefix,
                                options[type == MATPRODUCT_AB ? 1 : (type == MATPRODUCT_PtAP ? 2 : 3)], &own));
  *names = general || own || (C->product->alg && strcmp(C->product->alg, MATPRODUCTALGORITHMDEFAULT) != 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool IsHostAIJ(Mat A, bool parallel)
{
  return (MatIsPackSELL(A) || HasType(A, parallel ? MATMPIAIJ : MATSEQAIJ)) && MatIsParallelAIJ(A) == parallel && !A->structure_only;
}

/* A rank's accumulator spans all of P's columns, which pays only while they are few beside its own rows. */
static bool PaysInParallel(const Mat_Product *product)
{
  PetscLayout fine = product->type == MATPRODUCT_RARt ? product->B->cmap : product->B->rmap, coarse;

  ResultLayouts(product, &(PetscLayout){NULL}, &coarse);
  return product->type != MATPRODUCT_AB && MatIsCongruent(product->A) &&
         memcmp(fine->range, product->A->cmap->range, ((size_t)fine->size + 1) * sizeof(*fine->range)) == 0 &&
         coarse->N <= PetscMax(fine->N / fine->size, 10000);
}

/* On the short, regular rows of a grid, PETSc's own product is the faster. */
static bool PaysAlone(const Mat_Product *product)
{
  const double fine = (double)product->A->rmap->n;

  return product->type == MATPRODUCT_RARt || BlockSize(product->A->rmap) > 1 || MatLocalNonzeros(product->A) > 9 * fine ||
         MatLocalNonzeros(product->B) > 3.4 * fine;
}

PetscErrorCode MatPackSELLChooseProduct(Mat C, bool *chosen)
{
  const Mat_Product *product  = C->product;
  const bool         parallel = MatIsParallelAIJ(product->A);
  bool               named    = false;

  PetscFunctionBegin;
  *chosen = (product->type == MATPRODUCT_AB || product->type == MATPRODUCT_PtAP || product->type == MATPRODUCT_RARt) &&
            IsHostAIJ(product->A, parallel) && IsHostAIJ(product->B, parallel) &&
            (!((PetscObject)C)->type_name || IsHostAIJ(C, parallel)) && !C->force_diagonals &&
            (parallel ? PaysInParallel : PaysAlone)(product);
  if (!*chosen) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(NamesAnAlgorithm(C, &named));
  *chosen = !named;
  if (*chosen) C->ops->productsymbolic = Symbolic;
  PetscFunctionReturn(PETSC_SUCCESS);
}
