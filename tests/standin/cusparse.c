/* cuSPARSE's product on CSR and sliced ELL with 32-bit indices, for the benchmark's peers and for MATAIJCUSPARSE. */
#include <cusparse.h>
#include "internal.h"

struct cusparseContext {
  cudaStream_t          stream;
  cusparsePointerMode_t mode;
};

struct cusparseSpMatDescr {
  int64_t      rows, columns, slots, slice; /* the last is 0 for CSR */
  const void  *offsets, *indices, *values;
  cudaDataType type;
};

struct cusparseDnVecDescr {
  int64_t      length;
  const void  *values;
  cudaDataType type;
};

typedef struct {
  struct cusparseSpMatDescr A;
  struct cusparseDnVecDescr x, y, on_device[2]; /* alpha and beta, */
  double                    on_host[2];         /* or these */
  bool                      transposed;
} Product;

static void *reach(const void *values, int64_t count, cudaDataType type)
{
  return standin_reach(values, (size_t)count * (type == CUDA_R_64F ? 8 : (type == CUDA_R_16F ? 2 : 4)), false);
}

static double load(const void *values, int64_t i, cudaDataType type)
{
#if defined(__FLT16_MAX__)
  if (type == CUDA_R_16F) return ((const _Float16 *)values)[i];
#endif
  return type == CUDA_R_64F ? ((const double *)values)[i] : ((const float *)values)[i];
}

static void store(void *values, int64_t i, cudaDataType type, double value)
{
  if (type == CUDA_R_64F) ((double *)values)[i] = value;
  if (type == CUDA_R_32F) ((float *)values)[i] = (float)value;
#if defined(__FLT16_MAX__)
  if (type == CUDA_R_16F) ((_Float16 *)values)[i] = (_Float16)value;
#endif
}

static void multiply(void *argument)
{
  Product                        *p    = argument;
  const struct cusparseSpMatDescr A    = p->A;
  const int64_t                   step = A.slice ? A.slice : 1;
  const int  *offsets = reach(A.offsets, (A.rows + step - 1) / step + 1, CUDA_R_32I), *indices = reach(A.indices, A.slots, CUDA_R_32I);
  const void *values = reach(A.values, A.slots, A.type), *x = reach(p->x.values, p->x.length, p->x.type);
  void       *y    = reach(p->y.values, p->y.length, p->y.type);
  double     *sums = calloc((size_t)p->y.length + 1, sizeof(double)), *factor = p->on_host;

  if (!sums) standin_fault("no memory for a product");
  for (int i = 0; i < 2 && p->on_device[i].values; i++)
    factor[i] = load(reach(p->on_device[i].values, 1, p->on_device[i].type), 0, p->on_device[i].type);
  for (int64_t row = 0; row < A.rows; row++) {
    for (int64_t k = offsets[row / step] + row % step; k < offsets[row / step + 1]; k += step) {
      if (indices[k] >= 0)
        sums[p->transposed ? indices[k] : row] += load(values, k, A.type) * load(x, p->transposed ? row : indices[k], p->x.type);
    }
  }
  for (int64_t i = 0; i < p->y.length; i++)
    store(y, i, p->y.type, factor[0] * sums[i] + (factor[1] == 0 ? 0 : factor[1] * load(y, i, p->y.type)));
  free(sums);
}

static cusparseStatus_t create(void *handle, const void *contents, size_t bytes)
{
  void *fresh = malloc(bytes);

  *(void **)handle = fresh ? memcpy(fresh, contents, bytes) : NULL;
  return fresh ? CUSPARSE_STATUS_SUCCESS : CUSPARSE_STATUS_ALLOC_FAILED;
}

static cusparseStatus_t destroy(const void *handle)
{
  free((void *)handle);
  return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseCreate(cusparseHandle_t *handle)
{
  return create(handle, &(struct cusparseContext){0}, sizeof(**handle));
}

cusparseStatus_t cusparseDestroy(cusparseHandle_t handle)
{
  return destroy(handle);
}

cusparseStatus_t cusparseSetStream(cusparseHandle_t handle, cudaStream_t stream)
{
  handle->stream = stream;
  return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseSetPointerMode(cusparseHandle_t handle, cusparsePointerMode_t mode)
{
  handle->mode = mode;
  return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseCreateSlicedEll(cusparseSpMatDescr_t *matrix, int64_t rows, int64_t columns, int64_t nonzeros, int64_t slots,
                                         int64_t slice, void *offsets, void *indices, void *values, cusparseIndexType_t offset_type,
                                         cusparseIndexType_t index_type, cusparseIndexBase_t base, cudaDataType type)
{
  if (offset_type != CUSPARSE_INDEX_32I || index_type != CUSPARSE_INDEX_32I || base || nonzeros > slots)
    return CUSPARSE_STATUS_NOT_SUPPORTED;
  return create(matrix, &(struct cusparseSpMatDescr){rows, columns, slots, slice, offsets, indices, values, type}, sizeof(**matrix));
}

cusparseStatus_t cusparseCreateCsr(cusparseSpMatDescr_t *matrix, int64_t rows, int64_t columns, int64_t nonzeros, void *offsets,
                                   void *indices, void *values, cusparseIndexType_t offset_type, cusparseIndexType_t index_type,
                                   cusparseIndexBase_t base, cudaDataType type)
{
  return cusparseCreateSlicedEll(matrix, rows, columns, nonzeros, nonzeros, 0, offsets, indices, values, offset_type, index_type, base,
                                 type);
}

cusparseStatus_t cusparseDestroySpMat(cusparseConstSpMatDescr_t matrix)
{
  return destroy(matrix);
}

cusparseStatus_t cusparseCreateDnVec(cusparseDnVecDescr_t *vector, int64_t length, void *values, cudaDataType type)
{
  return create(vector, &(struct cusparseDnVecDescr){length, values, type}, sizeof(**vector));
}

cusparseStatus_t cusparseDnVecSetValues(cusparseDnVecDescr_t vector, void *values)
{
  vector->values = values;
  return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseDestroyDnVec(cusparseConstDnVecDescr_t vector)
{
  return destroy(vector);
}

#define SPMV_PARAMETERS                                                                                                                    \
  cusparseHandle_t handle, cusparseOperation_t operation, const void *alpha, cusparseConstSpMatDescr_t A, cusparseConstDnVecDescr_t x,     \
      const void *beta, cusparseDnVecDescr_t y, cudaDataType type, cusparseSpMVAlg_t algorithm

cusparseStatus_t cusparseSpMV_preprocess(SPMV_PARAMETERS, void *workspace)
{
  (void)algorithm, (void)workspace;
  const bool fits = operation ? x->length == A->rows && y->length == A->columns : x->length == A->columns && y->length == A->rows;

  return handle && alpha && beta && fits && (type == CUDA_R_64F) == (y->type == CUDA_R_64F) ? CUSPARSE_STATUS_SUCCESS
                                                                                            : CUSPARSE_STATUS_INVALID_VALUE;
}

cusparseStatus_t cusparseSpMV_bufferSize(SPMV_PARAMETERS, size_t *bytes)
{
  *bytes = 0;
  return cusparseSpMV_preprocess(handle, operation, alpha, A, x, beta, y, type, algorithm, NULL);
}

cusparseStatus_t cusparseSpMV(SPMV_PARAMETERS, void *workspace)
{
  const cusparseStatus_t status = cusparseSpMV_preprocess(handle, operation, alpha, A, x, beta, y, type, algorithm, workspace);
  Product                p      = {*A, *x, *y, .transposed = operation != CUSPARSE_OPERATION_NON_TRANSPOSE};

  if (status) return status;
  for (int i = 0; i < 2; i++) {
    if (handle->mode == CUSPARSE_POINTER_MODE_HOST) p.on_host[i] = load(i ? beta : alpha, 0, type);
    else p.on_device[i] = (struct cusparseDnVecDescr){1, i ? beta : alpha, type};
  }
  standin.launches++;
  return standin_enqueue(handle->stream, multiply, &p, sizeof(p)) ? CUSPARSE_STATUS_EXECUTION_FAILED : CUSPARSE_STATUS_SUCCESS;
}

/* PETSc's multigrid restricts with a stored transpose. */
typedef struct {
  struct cusparseSpMatDescr from, to;
} Transposition;

static void transpose(void *argument)
{
  const struct cusparseSpMatDescr A = ((Transposition *)argument)->from, T = ((Transposition *)argument)->to;
  const int                      *offsets = reach(A.offsets, A.rows + 1, CUDA_R_32I), *columns = reach(A.indices, A.slots, CUDA_R_32I);
  const void                     *values = reach(A.values, A.slots, A.type);
  int                            *starts = reach(T.offsets, T.rows + 1, CUDA_R_32I), *rows = reach(T.indices, T.slots, CUDA_R_32I);
  void                           *moved = reach(T.values, T.slots, T.type);

  memset(starts, 0, (size_t)(T.rows + 1) * sizeof(*starts));
  for (int64_t k = 0; k < A.slots; k++) starts[columns[k]]++;
  for (int64_t column = 0; column < T.rows; column++) starts[column + 1] += starts[column];
  for (int row = (int)A.rows - 1; row >= 0; row--) {
    for (int k = offsets[row]; k < offsets[row + 1]; k++) {
      rows[--starts[columns[k]]] = row;
      store(moved, starts[columns[k]], T.type, load(values, k, A.type));
    }
  }
}

#define CSR2CSC_PARAMETERS                                                                                                                 \
  cusparseHandle_t handle, int rows, int columns, int nonzeros, const void *values, const int *offsets, const int *indices,                \
      void *to_values, int *to_offsets, int *to_indices, cudaDataType type, cusparseAction_t action, cusparseIndexBase_t base,             \
      cusparseCsr2CscAlg_t algorithm

cusparseStatus_t cusparseCsr2cscEx2_bufferSize(CSR2CSC_PARAMETERS, size_t *bytes)
{
  (void)algorithm;
  *bytes = 0;
  const bool given =
      handle && values && offsets && indices && to_values && to_offsets && to_indices && rows >= 0 && columns >= 0 && nonzeros >= 0;
  return given && type == CUDA_R_64F && action == CUSPARSE_ACTION_NUMERIC && !base ? CUSPARSE_STATUS_SUCCESS
                                                                                   : CUSPARSE_STATUS_NOT_SUPPORTED;
}

cusparseStatus_t cusparseCsr2cscEx2(CSR2CSC_PARAMETERS, void *workspace)
{
  const Transposition t = {{rows, columns, nonzeros, 0, offsets, indices, values, type},
                           {columns, rows, nonzeros, 0, to_offsets, to_indices, to_values, type}};

  (void)action, (void)base, (void)algorithm, (void)workspace;
  standin.launches++;
  return standin_enqueue(handle->stream, transpose, &t, sizeof(t)) ? CUSPARSE_STATUS_EXECUTION_FAILED : CUSPARSE_STATUS_SUCCESS;
}
