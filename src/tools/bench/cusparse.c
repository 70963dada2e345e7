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
  cusparseOperation_t  operation;
  cudaDataType         type, compute_type;
  const void          *one, *zero;
} Peer;

static PetscErrorCode Multiply(const Bench *bench, Candidate *candidate)
{
  const Peer *p = candidate->data;

  PetscFunctionBegin;
  (void)bench;
  CallCuSPARSE(cusparseSpMV(p->handle, p->operation, p->one, p->matrix, p->x, p->zero, p->y, p->compute_type, CUSPARSE_SPMV_ALG_DEFAULT,
                            p->device[WORKSPACE]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Fetch(const Bench *bench, Candidate *candidate)
{
  Peer *p = candidate->data;

  PetscFunctionBegin;
  CallBackend(p->executor.backend->download(&p->executor.queue, p->host.y, p->device[Y],
                                            (size_t)p->host.y_length * ps_precision_bytes(p->host.precision)));
  PetscCall(PeerArraysFetch(bench, &p->host));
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
  PetscCall(Upload(p, VALUES, values, slots * ps_precision_bytes(p->host.precision)));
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

/* Slices are stored by columns, and padding has column -1. A matrix that would be nearly all padding is left out. */
static PetscErrorCode CreateSlicedELL(Peer *p, double *bytes)
{
  const PeerArrays a      = p->host;
  const int        slices = (a.rows + SLICE - 1) / SLICE;
  const size_t     size   = ps_precision_bytes(a.precision);
  int64_t          slots  = 0;
  int             *offsets, *columns;
  char            *values;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(slices + 1, &offsets));
  for (int s = 0; s < slices; s++) {
    int longest = 0;

    for (int row = s * SLICE; row < PetscMin(a.rows, (s + 1) * SLICE); row++)
      longest = PetscMax(longest, a.row_start[row + 1] - a.row_start[row]);
    slots += (int64_t)longest * SLICE;
    offsets[s + 1] = (int)PetscMin(slots, INT32_MAX);
  }
  if (slots < INT32_MAX && slots <= (int64_t)MOST_PADDING_FACTOR * a.nonzeros) {
    PetscCall(PetscCalloc2((size_t)slots, &columns, (size_t)slots * size, &values));
    for (int64_t k = 0; k < slots; k++) columns[k] = -1;
    for (int row = 0; row < a.rows; row++) {
      for (int k = a.row_start[row]; k < a.row_start[row + 1]; k++) {
        const int slot = offsets[row / SLICE] + (k - a.row_start[row]) * SLICE + row % SLICE;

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

static PetscErrorCode CreatePeer(const Bench *bench, PsPrecision precision, Peer **result)
{
  static const double       doubles[] = {0, 1};
  static const float        floats[]  = {0, 1};
  static const cudaDataType types[]   = {[PS_FP16] = CUDA_R_16F, [PS_FP32] = CUDA_R_32F, [PS_FP64] = CUDA_R_64F};
  const bool                wide      = precision == PS_FP64;
  Peer                     *p;

  PetscFunctionBegin;
  PetscCall(PetscNew(&p));
  p->operation    = bench->transposed ? CUSPARSE_OPERATION_TRANSPOSE : CUSPARSE_OPERATION_NON_TRANSPOSE;
  p->type         = types[precision];
  p->compute_type = wide ? CUDA_R_64F : CUDA_R_32F;
  p->zero         = wide ? (const void *)&doubles[0] : &floats[0];
  p->one          = wide ? (const void *)&doubles[1] : &floats[1];
  PetscCall(PeerArraysCreate(bench, precision, &p->host));
  PetscCall(ExecutorSelect(&p->executor, MAT_PACKSELL_KERNEL_CUDA, NULL));
  PetscCall(Upload(p, X, p->host.x, (size_t)p->host.x_length * ps_precision_bytes(precision)));
  PetscCall(Upload(p, Y, NULL, (size_t)p->host.y_length * ps_precision_bytes(precision)));
  CallCuSPARSE(cusparseCreate(&p->handle));
  CallCuSPARSE(cusparseSetStream(p->handle, p->executor.queue.stream));
  CallCuSPARSE(cusparseCreateDnVec(&p->x, p->host.x_length, p->device[X], p->type));
  CallCuSPARSE(cusparseCreateDnVec(&p->y, p->host.y_length, p->device[Y], p->type));
  *result = p;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddOne(Bench *bench, bool sliced, PsPrecision precision)
{
  Candidate *candidate = BenchAddPeer(bench, sliced ? "cuSPARSE sliced ELL" : "cuSPARSE CSR", precision);
  size_t     workspace = 0;
  Peer      *p         = NULL;

  PetscFunctionBegin;
  PetscCall(CreatePeer(bench, precision, &p));
  candidate->on_device = true;
  candidate->data      = p;
  candidate->multiply  = Multiply;
  candidate->fetch     = Fetch;
  candidate->destroy   = Destroy;
  PetscCall(sliced ? CreateSlicedELL(p, &candidate->bytes) : CreateCSR(p));
  const cusparseStatus_t sized = !p->matrix ? CUSPARSE_STATUS_NOT_SUPPORTED
                                            : cusparseSpMV_bufferSize(p->handle, p->operation, p->one, p->matrix, p->x, p->zero, p->y,
                                                                      p->compute_type, CUSPARSE_SPMV_ALG_DEFAULT, &workspace);
  if (sized == CUSPARSE_STATUS_NOT_SUPPORTED) {
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s in %s does not take this matrix\n", candidate->name, candidate->format));
    PetscCall(BenchDropFrom(bench, bench->count - 1));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  CallCuSPARSE(sized);
  PetscCall(Upload(p, WORKSPACE, NULL, workspace));
  const cusparseStatus_t preprocessed = cusparseSpMV_preprocess(p->handle, p->operation, p->one, p->matrix, p->x, p->zero, p->y,
                                                                p->compute_type, CUSPARSE_SPMV_ALG_DEFAULT, p->device[WORKSPACE]);
  if (preprocessed != CUSPARSE_STATUS_NOT_SUPPORTED) CallCuSPARSE(preprocessed);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AddCuSPARSE(Bench *bench)
{
  PetscFunctionBegin;
  if (bench->settings.kernel != MAT_PACKSELL_KERNEL_CUDA || PetscGlobalSize > 1) PetscFunctionReturn(PETSC_SUCCESS);
  for (int precision = PS_FP64; precision >= PS_FP16; precision--) {
    PetscCall(AddOne(bench, false, (PsPrecision)precision));
    PetscCall(AddOne(bench, true, (PsPrecision)precision));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
