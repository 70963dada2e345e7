/* The cuBLAS calls behind PETSc's vectors. As in cuBLAS, one whose result goes to the host waits for it. */
#include <cublas_v2.h>
#include <math.h>
#include "internal.h"

struct cublasContext {
  cudaStream_t        stream;
  cublasPointerMode_t mode;
};

typedef enum { AXPY, SCAL, SWAP, DOT, NRM2, ASUM, AMAX, GEMV, GEMV_TRANSPOSED } Operation;

/* A scalar is read at the call if it is on the host, and otherwise when the work runs. */
typedef struct {
  const double *on_device;
  double        value;
} Scalar;

typedef struct {
  Operation     operation;
  int           n, columns, pitch;
  Scalar        alpha, beta;
  const double *x, *y, *matrix;
  void         *result;
  bool          result_on_host;
} Call;

static Scalar scalar(cublasHandle_t handle, const double *pointer)
{
  return handle->mode == CUBLAS_POINTER_MODE_HOST ? (Scalar){NULL, *pointer} : (Scalar){pointer, 0};
}

static double *array(const double *pointer, int count)
{
  return standin_reach(pointer, (size_t)count * sizeof(double), false);
}

static double value_of(Scalar s)
{
  return s.on_device ? *array(s.on_device, 1) : s.value;
}

static void run_gemv(const Call *c)
{
  const bool    transposed = c->operation == GEMV_TRANSPOSED;
  const int     outputs = transposed ? c->columns : c->n, inputs = transposed ? c->n : c->columns;
  const double *matrix = array(c->matrix, (c->columns - 1) * c->pitch + c->n), *x = array(c->x, inputs), beta = value_of(c->beta);
  double       *y = array(c->y, outputs);

  for (int i = 0; i < outputs; i++) {
    double sum = 0;

    for (int k = 0; k < inputs; k++) sum += matrix[transposed ? i * c->pitch + k : k * c->pitch + i] * x[k];
    y[i] = value_of(c->alpha) * sum + (beta == 0 ? 0 : beta * y[i]);
  }
}

static void run(void *argument)
{
  const Call *c = argument;

  if (c->matrix) return run_gemv(c);
  double      *x = array(c->x, c->n), *y = c->y ? array(c->y, c->n) : x, sum = 0;
  const double alpha   = value_of(c->alpha);
  int          largest = 0;
  for (int i = 0; i < c->n; i++) {
    const double old = x[i];

    if (c->operation == AXPY) y[i] += alpha * old;
    else if (c->operation == SCAL) x[i] *= alpha;
    else if (c->operation == SWAP) x[i] = y[i], y[i] = old;
    else if (c->operation == AMAX) largest = fabs(old) > fabs(x[largest]) ? i : largest;
    else sum += c->operation == ASUM ? fabs(old) : old * y[i];
  }
  if (!c->result) return;
  const size_t bytes  = c->operation == AMAX ? sizeof(int) : sizeof(double);
  void        *result = c->result_on_host ? c->result : standin_reach(c->result, bytes, true);
  if (c->result_on_host) standin.downloaded_bytes += (long)bytes;
  if (c->operation == AMAX) *(int *)result = largest + 1;
  else *(double *)result = c->operation == NRM2 ? sqrt(sum) : sum;
}

static cublasStatus_t call(cublasHandle_t handle, int x_step, int y_step, Call c)
{
  if (x_step != 1 || y_step != 1) return CUBLAS_STATUS_NOT_SUPPORTED;
  c.result_on_host = c.result && handle->mode == CUBLAS_POINTER_MODE_HOST;
  standin.launches++;
  if (standin_enqueue(handle->stream, run, &c, sizeof(c))) return CUBLAS_STATUS_EXECUTION_FAILED;
  return c.result_on_host && standin_wait(handle->stream) ? CUBLAS_STATUS_EXECUTION_FAILED : CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasCreate(cublasHandle_t *handle)
{
  *handle = calloc(1, sizeof(**handle));
  return *handle ? CUBLAS_STATUS_SUCCESS : CUBLAS_STATUS_ALLOC_FAILED;
}

cublasStatus_t cublasDestroy(cublasHandle_t handle)
{
  free(handle);
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t stream)
{
  handle->stream = stream;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasGetPointerMode(cublasHandle_t handle, cublasPointerMode_t *mode)
{
  *mode = handle->mode;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetPointerMode(cublasHandle_t handle, cublasPointerMode_t mode)
{
  handle->mode = mode;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDaxpy(cublasHandle_t handle, int n, const double *alpha, const double *x, int incx, double *y, int incy)
{
  return call(handle, incx, incy, (Call){AXPY, n, .alpha = scalar(handle, alpha), .x = x, .y = y});
}

cublasStatus_t cublasDscal(cublasHandle_t handle, int n, const double *alpha, double *x, int incx)
{
  return call(handle, incx, 1, (Call){SCAL, n, .alpha = scalar(handle, alpha), .x = x});
}

cublasStatus_t cublasDswap(cublasHandle_t handle, int n, double *x, int incx, double *y, int incy)
{
  return call(handle, incx, incy, (Call){SWAP, n, .x = x, .y = y});
}

cublasStatus_t cublasDdot(cublasHandle_t handle, int n, const double *x, int incx, const double *y, int incy, double *result)
{
  return call(handle, incx, incy, (Call){DOT, n, .x = x, .y = y, .result = result});
}

cublasStatus_t cublasDnrm2(cublasHandle_t handle, int n, const double *x, int incx, double *result)
{
  return call(handle, incx, 1, (Call){NRM2, n, .x = x, .result = result});
}

cublasStatus_t cublasDasum(cublasHandle_t handle, int n, const double *x, int incx, double *result)
{
  return call(handle, incx, 1, (Call){ASUM, n, .x = x, .result = result});
}

cublasStatus_t cublasIdamax(cublasHandle_t handle, int n, const double *x, int incx, int *result)
{
  return call(handle, incx, 1, (Call){AMAX, n, .x = x, .result = result});
}

cublasStatus_t cublasDgemv(cublasHandle_t handle, cublasOperation_t trans, int m, int n, const double *alpha, const double *A, int lda,
                           const double *x, int incx, const double *beta, double *y, int incy)
{
  const Operation operation = trans == CUBLAS_OP_N ? GEMV : GEMV_TRANSPOSED;

  return call(handle, incx, incy, (Call){operation, m, n, lda, scalar(handle, alpha), scalar(handle, beta), x, y, .matrix = A});
}
