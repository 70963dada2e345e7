/* cuSPARSE's CSR and sliced ELL as peers, preprocessed and with beta = 0, on one rank. */
#include <cusparse.h>
#include "tools/bench/bench.h"

#define CallCuSPARSE(...)                                                                                                                  \
  do {                                                                                                                                     \
    const cusparseStatus_t status_ = (__VA_ARGS__);                                                                                        \
    PetscCheck(status_ == CUSPARSE_STATUS_SUCCESS, PETSC_COMM_SELF, PETSC_ERR_GPU, "cuSPARSE failed: %s",                                  \
               cusparseGetErrorString(status_));                                                                                           \
  } while (0)

enum { SLICE = 32, MOST_PADDING_FACTOR = 20 };
enum { OFFSETS, COLUMNS, VALUES, X, Y, WORKSPACE, ARRAYS };

typedef struct {
  PeerArrays           host;
  Executor             executor;
  void                *device[ARRAYS];
  cusparseHandle_t     handle;
  cusparseSpMatDescr_t matrix;
  cusparseDnVecDescr_t x, y;
  PetscInt            *row_at; /* in sliced ELL */
  cudaDataType         type, compute_type;
  const void          *one, *zero;
} Peer;

static PetscErrorCode Multiply(const Bench *bench, Candidate *candidate)
{
  const Peer *p = candidate->data;

  PetscFunctionBegin;
  (void)bench;
  CallCuSPARSE(cusparseSpMV(p->handle, CUSPARSE_OPERATION_NON_TRANSPOSE, p->one, p->matrix, p->x, p->zero, p->y, p->compute_type,
                            CUSPARSE_SPMV_ALG_DEFAULT, p->device[WORKSPACE]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Fetch(const Bench *bench, Candidate *candidate)
{
  Peer *p = candidate->data;

  PetscFunctionBegin;
  CallBackend(p->executor.backend->download(&p->executor.queue, p->host.y, p->device[Y],
                                            (size_t)p->host.rows * ps_precision_bytes(p->host.vectors)));
  PetscCall(PeerArraysFetch(bench, &p->host, p->row_at));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(Candidate *candidate)
{
  Peer *p = candidate->data;

  PetscFunctionBegin;
  if (p->matrix) CallCuSPARSE(cusparseDestroySpMat(p->matrix));
  CallCuSPARSE(cusparseDestroyDnVec(p->x));
  CallCuSPARSE(cusparseDestroyDnVec(p->y));
  CallCuSPARSE(cusparseDestroy(p->handle));
  for (int i = 0; i < ARRAYS; i++) CallBackend(p->executor.backend->release(p->device[i]));
  PetscCall(PeerArraysDestroy(&p->host));
  PetscCall(PetscFree(p->row_at));
  PetscCall(PetscFree(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Upload(Peer *p, int array, const void *from, size_t bytes)
{
  PetscFunctionBegin;
  CallBackend(p->executor.backend->allocate(&p->executor.queue, bytes, &p->device[array]));
  if (from) CallBackend(p->executor.backend->upload(&p->executor.queue, p->device[array], from, bytes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UploadMatrix(Peer *p, const int *offsets, int offset_count, const int *columns, const void *values, size_t slots)
{
  PetscFunctionBegin;
  PetscCall(Upload(p, OFFSETS, offsets, (size_t)offset_count * sizeof(int)));
  PetscCall(Upload(p, COLUMNS, columns, slots * sizeof(int)));
  PetscCall(Upload(p, VALUES, values, slots * ps_precision_bytes(p->host.matrix)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateCSR(Peer *p)
{
  const PeerArrays a = p->host;

  PetscFunctionBegin;
  PetscCall(UploadMatrix(p, a.row_start, a.rows + 1, a.column, a.values, (size_t)a.nonzeros));
  CallCuSPARSE(cusparseCreateCsr(&p->matrix, a.rows, a.columns, a.nonzeros, p->device[OFFSETS], p->device[COLUMNS], p->device[VALUES],
                                 CUSPARSE_INDEX_32I, CUSPARSE_INDEX_32I, CUSPARSE_INDEX_BASE_ZERO, p->type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By length, within windows as long as PackSELL's. Putting y back in order is not timed, as if the whole system had been permuted. */
static PetscErrorCode SortRows(Peer *p, int window)
{
  const PeerArrays a = p->host;
  PetscInt        *keys;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(a.rows, &p->row_at));
  PetscCall(PetscMalloc1(a.rows, &keys));
  for (int row = 0; row < a.rows; row++) {
    p->row_at[row] = row;
    keys[row]      = a.row_start[row] - a.row_start[row + 1];
  }
  for (PetscInt64 first = 0; first < a.rows; first += window) {
    const PetscInt count = (PetscInt)PetscMin(window, a.rows - first);

    PetscCall(PetscSortIntWithArray(count, keys + first, p->row_at + first));
    for (PetscInt64 at = first; at < first + count; at += SLICE)
      PetscCall(PetscSortInt((PetscInt)PetscMin(SLICE, first + count - at), p->row_at + at));
  }
  PetscCall(PetscFree(keys));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Slices are stored by columns, and padding has column -1. A matrix that would be nearly all padding is left out. */
static PetscErrorCode CreateSlicedELL(const Bench *bench, Peer *p, double *bytes)
{
  const PeerArrays a      = p->host;
  const int        slices = (a.rows + SLICE - 1) / SLICE;
  const size_t     size   = ps_precision_bytes(a.matrix);
  int64_t          slots  = 0;
  int             *offsets, *columns;
  char            *values;

  PetscFunctionBegin;
  PetscCall(SortRows(p, (SettingsPackOptions(&bench->settings, ps_format_exact, true).sigma + SLICE - 1) / SLICE * SLICE));
  PetscCall(PetscCalloc1(slices + 1, &offsets));
  for (int s = 0; s < slices; s++) {
    int longest = 0;

    for (int at = s * SLICE; at < PetscMin(a.rows, (s + 1) * SLICE); at++)
      longest = PetscMax(longest, a.row_start[p->row_at[at] + 1] - a.row_start[p->row_at[at]]);
    slots += (int64_t)longest * SLICE;
    offsets[s + 1] = (int)PetscMin(slots, INT32_MAX);
  }
  if (slots < INT32_MAX && slots <= (int64_t)MOST_PADDING_FACTOR * a.nonzeros) {
    PetscCall(PetscCalloc2((size_t)slots, &columns, (size_t)slots * size, &values));
    for (int64_t k = 0; k < slots; k++) columns[k] = -1;
    for (int at = 0; at < a.rows; at++) {
      const PetscInt row = p->row_at[at];

      for (int k = a.row_start[row]; k < a.row_start[row + 1]; k++) {
        const int slot = offsets[at / SLICE] + (k - a.row_start[row]) * SLICE + at % SLICE;

        columns[slot] = a.column[k];
        memcpy(values + (size_t)slot * size, (const char *)a.values + (size_t)k * size, size);
      }
    }
    PetscCall(UploadMatrix(p, offsets, slices + 1, columns, values, (size_t)slots));
    PetscCall(PetscFree2(columns, values));
    CallCuSPARSE(cusparseCreateSlicedEll(&p->matrix, a.rows, a.columns, a.nonzeros, slots, SLICE, p->device[OFFSETS], p->device[COLUMNS],
                                         p->device[VALUES], CUSPARSE_INDEX_32I, CUSPARSE_INDEX_32I, CUSPARSE_INDEX_BASE_ZERO, p->type));
    *bytes = (double)slots * (double)(size + 4) + 4.0 * slices;
  }
  PetscCall(PetscFree(offsets));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreatePeer(const Bench *bench, PsPrecision matrix, PsPrecision vectors, Peer **result)
{
  static const double       doubles[] = {0, 1};
  static const float        floats[]  = {0, 1};
  static const cudaDataType types[]   = {[PS_FP16] = CUDA_R_16F, [PS_FP32] = CUDA_R_32F, [PS_FP64] = CUDA_R_64F};
  const bool                wide      = vectors == PS_FP64;
  Peer                     *p;

  PetscFunctionBegin;
  PetscCall(PetscNew(&p));
  p->type         = types[matrix];
  p->compute_type = wide ? CUDA_R_64F : CUDA_R_32F;
  p->zero         = wide ? (const void *)&doubles[0] : &floats[0];
  p->one          = wide ? (const void *)&doubles[1] : &floats[1];
  PetscCall(PeerArraysCreate(bench, matrix, vectors, &p->host));
  PetscCall(ExecutorSelect(&p->executor, MAT_PACKSELL_KERNEL_CUDA, NULL));
  PetscCall(Upload(p, X, p->host.x, (size_t)p->host.columns * ps_precision_bytes(vectors)));
  PetscCall(Upload(p, Y, NULL, (size_t)p->host.rows * ps_precision_bytes(vectors)));
  CallCuSPARSE(cusparseCreate(&p->handle));
  CallCuSPARSE(cusparseSetStream(p->handle, p->executor.queue.stream));
  CallCuSPARSE(cusparseCreateDnVec(&p->x, p->host.columns, p->device[X], types[vectors]));
  CallCuSPARSE(cusparseCreateDnVec(&p->y, p->host.rows, p->device[Y], types[vectors]));
  *result = p;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddOne(Bench *bench, bool sliced, PsPrecision matrix, PsPrecision vectors)
{
  Candidate *candidate = BenchAddPeer(bench, sliced ? "cuSPARSE sliced ELL" : "cuSPARSE CSR", matrix);
  size_t     workspace = 0;
  Peer      *p         = NULL;

  PetscFunctionBegin;
  PetscCall(CreatePeer(bench, matrix, vectors, &p));
  candidate->vectors   = vectors;
  candidate->rounding  = matrix == vectors ? 0 : 0x1p-24;
  candidate->on_device = true;
  candidate->data      = p;
  candidate->multiply  = Multiply;
  candidate->fetch     = Fetch;
  candidate->destroy   = Destroy;
  PetscCall(sliced ? CreateSlicedELL(bench, p, &candidate->bytes) : CreateCSR(p));
  const cusparseStatus_t sized = !p->matrix
                                     ? CUSPARSE_STATUS_NOT_SUPPORTED
                                     : cusparseSpMV_bufferSize(p->handle, CUSPARSE_OPERATION_NON_TRANSPOSE, p->one, p->matrix, p->x,
                                                               p->zero, p->y, p->compute_type, CUSPARSE_SPMV_ALG_DEFAULT, &workspace);
  if (sized == CUSPARSE_STATUS_NOT_SUPPORTED) {
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s in %s on %s vectors does not take this matrix\n", candidate->name, candidate->format,
                          PRECISION_NAMES[vectors]));
    PetscCall(BenchDropFrom(bench, bench->count - 1));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  CallCuSPARSE(sized);
  PetscCall(Upload(p, WORKSPACE, NULL, workspace));
  const cusparseStatus_t preprocessed =
      cusparseSpMV_preprocess(p->handle, CUSPARSE_OPERATION_NON_TRANSPOSE, p->one, p->matrix, p->x, p->zero, p->y, p->compute_type,
                              CUSPARSE_SPMV_ALG_DEFAULT, p->device[WORKSPACE]);
  if (preprocessed != CUSPARSE_STATUS_NOT_SUPPORTED) CallCuSPARSE(preprocessed);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AddCuSPARSE(Bench *bench)
{
  /* Of the matrix and the vectors. The second pair is what PackSELL's default does. */
  static const PsPrecision precisions[4][2] = {{PS_FP64, PS_FP64}, {PS_FP32, PS_FP64}, {PS_FP32, PS_FP32}, {PS_FP16, PS_FP16}};

  PetscFunctionBegin;
  if (bench->settings.kernel != MAT_PACKSELL_KERNEL_CUDA || PetscGlobalSize > 1) PetscFunctionReturn(PETSC_SUCCESS);
  for (int i = 0; i < 8; i++) PetscCall(AddOne(bench, i % 2, precisions[i / 2][0], precisions[i / 2][1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
