/* COO assembly from arrays on a GPU. AIJ assembles on the host, so they are fetched first. */
#include "mat/type/packsellimpl.h"

static const char STOCK_PREALLOCATION[] = "MatPackSELLStockSetPreallocationCOO_C", STOCK_VALUES[] = "MatPackSELLStockSetValuesCOO_C";

/* Leaves `copy` NULL for an array of the host's. Managed memory is fetched too, which waits for the kernel that fills it.
   A program that shows no sign of using a GPU is not made to start CUDA. */
static PetscErrorCode Fetch(const Mat_PackSELL *context, const void *array, size_t bytes, void **copy)
{
  Executor executor = {0};

  PetscFunctionBegin;
  *copy = NULL;
  if (!array || !bytes || !(context->op.settings.kernel == MAT_PACKSELL_KERNEL_CUDA || PetscUsesCUDA())) PetscFunctionReturn(PETSC_SUCCESS);
  const PsBackend *cuda = ps_backend(PS_KERNEL_CUDA, &(const char *){NULL});
  if (!cuda || !cuda->holds(array)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ExecutorSelect(&executor, MAT_PACKSELL_KERNEL_CUDA, NULL));
  PetscCall(PetscMalloc(bytes, copy));
  const PsStatus status = cuda->download(&executor.queue, *copy, array, bytes);
  if (status != PS_OK) PetscCall(PetscFree(*copy));
  CallBackend(status);
  PetscCall(LogTransfer(false, bytes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatSetPreallocationCOO_PackSELL(Mat A, PetscCount count, PetscInt rows[], PetscInt columns[])
{
  Mat_PackSELL *context;
  void         *fetched_rows, *fetched_columns;

  PetscFunctionBegin;
  PetscCall(MatPackSELLContext(PetscObjectComm((PetscObject)A), A, &context));
  PetscCall(Fetch(context, rows, (size_t)count * sizeof(*rows), &fetched_rows));
  PetscCall(Fetch(context, columns, (size_t)count * sizeof(*columns), &fetched_columns));
  PetscUseMethod(A, STOCK_PREALLOCATION, (Mat, PetscCount, PetscInt *, PetscInt *),
                 (A, count, fetched_rows ? fetched_rows : rows, fetched_columns ? fetched_columns : columns));
  PetscCall(PetscFree(fetched_rows));
  PetscCall(PetscFree(fetched_columns));
  PetscCall(MatPackSELLContext(PetscObjectComm((PetscObject)A), A, &context));
  context->coo_count = count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatSetValuesCOO_PackSELL(Mat A, const PetscScalar values[], InsertMode mode)
{
  Mat_PackSELL *context;
  void         *fetched;

  PetscFunctionBegin;
  PetscCall(MatPackSELLContext(PetscObjectComm((PetscObject)A), A, &context));
  PetscCall(Fetch(context, values, (size_t)(context->coo_count < 0 ? 1 : context->coo_count) * sizeof(*values), &fetched));
  const bool unknown = fetched && context->coo_count < 0;
  if (!unknown) PetscUseMethod(A, STOCK_VALUES, (Mat, const PetscScalar *, InsertMode), (A, fetched ? fetched : values, mode));
  PetscCall(PetscFree(fetched));
  PetscCheck(!unknown, PETSC_COMM_SELF, PETSC_ERR_ORDER,
             "For values on a GPU, call MatSetPreallocationCOO() after the type is set to packsell");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Interpose(Mat A, const char *name, const char *stock_name, ShellOperation ours)
{
  ShellOperation stock;

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction((PetscObject)A, ours ? name : stock_name, &stock));
  if (!stock || stock == ours) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectComposeFunction((PetscObject)A, stock_name, ours ? stock : NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)A, name, ours ? ours : stock));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLComposeCOO(Mat A, bool install)
{
  PetscFunctionBegin;
  PetscCall(Interpose(A, "MatSetPreallocationCOO_C", STOCK_PREALLOCATION,
                      install ? (ShellOperation)(void (*)(void))MatSetPreallocationCOO_PackSELL : NULL));
  PetscCall(Interpose(A, "MatSetValuesCOO_C", STOCK_VALUES, install ? (ShellOperation)(void (*)(void))MatSetValuesCOO_PackSELL : NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
