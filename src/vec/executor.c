#include "vec/executor.h"

#include <petsc/private/vecimpl.h>

PetscErrorCode CheckStatus(MPI_Comm comm, PsStatus status)
{
  int worst = (int)status;

  PetscFunctionBegin;
  if (comm != PETSC_COMM_SELF) PetscCall(ReduceInPlace(comm, &worst, 1, MPI_INT, MPI_MAX));
  if (worst == PS_OK) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscErrorCode codes[] = {[PS_NO_MEMORY]        = PETSC_ERR_MEM,
                                  [PS_TOO_LARGE]        = PETSC_ERR_ARG_SIZ,
                                  [PS_UNSORTED_COLUMNS] = PETSC_ERR_ARG_WRONG,
                                  [PS_NO_DEVICE_MEMORY] = PETSC_ERR_GPU_RESOURCE,
                                  [PS_DEVICE_FAILED]    = PETSC_ERR_GPU};
  const bool           mine    = worst == (int)status;
  SETERRQ(comm, codes[worst], "PackSELL%s: %s", mine ? "" : ", on another rank",
          mine || worst != PS_DEVICE_FAILED ? ps_status_text((PsStatus)worst) : "a CUDA call failed");
}

/* Host vectors, and device vectors that are bound to the CPU, lack the method or answer with host memory. */
PetscErrorCode VecLivesOnDevice(Vec vector, bool *on_device)
{
  PetscMemType       type = PETSC_MEMTYPE_HOST;
  const PetscScalar *array;

  PetscBool bound;

  PetscFunctionBegin;
  if (vector && VecTypeIsCUDA(((PetscObject)vector)->type_name)) {
    /* Asking for its array would send its values up, even if they are about to be overwritten. */
    PetscCall(VecBoundToCPU(vector, &bound));
    if (!bound) type = PETSC_MEMTYPE_CUDA;
  } else if (vector && (vector->ops->getarrayreadandmemtype || vector->ops->getarrayandmemtype)) {
    PetscCall(VecGetArrayReadAndMemType(vector, &array, &type));
    PetscCall(VecRestoreArrayReadAndMemType(vector, &array));
  }
  *on_device = type == PETSC_MEMTYPE_CUDA;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void VecKeepDotsOnDevice(Vec vector)
{
  if (VecTypeIsCUDA(((PetscObject)vector)->type_name)) vector->ops->mtdot = vector->ops->mdot;
}

static PetscErrorCode WarnOfHost(const char *why)
{
  static bool has_warned;

  PetscFunctionBegin;
  if (!has_warned && !PetscGlobalRank)
    PetscCall(PetscFPrintf(PETSC_COMM_SELF, PETSC_STDERR, "PackSELL copies device vectors to the CPU's kernels: %s.\n", why));
  has_warned = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExecutorSelect(Executor *executor, MatPackSELLKernel kernel, Vec x)
{
  const PsBackend *backend   = NULL;
  const char      *why       = NULL;
  bool             on_device = false;

  PetscFunctionBegin;
  if (kernel == MAT_PACKSELL_KERNEL_AUTO) PetscCall(VecLivesOnDevice(x, &on_device));
  if (on_device) backend = ps_backend(PS_KERNEL_CUDA, &why);
  if (on_device && !backend) PetscCall(WarnOfHost(why));
  if (!backend) backend = ps_backend((PsKernel)kernel, &why);
  PetscCheck(backend, PETSC_COMM_SELF, PETSC_ERR_SUP_SYS, "-mat_packsell_kernel %s cannot run: %s", MatPackSELLKernels[kernel], why);
  executor->backend = backend;
  if (backend->on_device) {
    executor->device = backend;
    PetscCall(CurrentStream(&executor->queue.stream));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExecutorReset(Executor *executor)
{
  PetscFunctionBegin;
  if (executor->device) {
    CallBackend(executor->device->release_queue(&executor->queue));
    for (int slot = 0; slot < EXECUTOR_VECTORS; slot++) CallBackend(executor->device->release(executor->staging[slot].array));
  }
  *executor = (Executor){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static size_t LocalBytes(Vec vector)
{
  return (size_t)vector->map->n * sizeof(PetscScalar);
}

static PsStatus GrowStaging(Executor *executor, int slot, size_t bytes)
{
  void *old = executor->staging[slot].array;

  if (old && executor->staging[slot].bytes >= bytes) return PS_OK;
  executor->staging[slot].array = NULL;
  executor->staging[slot].bytes = bytes;
  PS_TRY(executor->backend->release(old));
  return executor->backend->allocate(&executor->queue, bytes, &executor->staging[slot].array);
}

PetscErrorCode ExecutorReserve(Executor *executor, int slot, Vec vector, PsStatus *status)
{
  bool on_device;

  PetscFunctionBegin;
  if (!executor->backend->on_device || *status != PS_OK) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecLivesOnDevice(vector, &on_device));
  if (!on_device) *status = GrowStaging(executor, slot, LocalBytes(vector));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's arrays come in six flavours; CPU kernels take the ones that bring a device vector to the host. */
static PetscErrorCode GetArray(OpenVector *open, PetscMemType *type)
{
  const PetscScalar **readable = (const PetscScalar **)&open->owned;

  if (!open->with_memtype) {
    if (open->access == ACCESS_READ) return VecGetArrayRead(open->vector, readable);
    return open->access == ACCESS_WRITE ? VecGetArrayWrite(open->vector, &open->owned) : VecGetArray(open->vector, &open->owned);
  }
  if (open->access == ACCESS_READ) return VecGetArrayReadAndMemType(open->vector, readable, type);
  if (open->access == ACCESS_WRITE) return VecGetArrayWriteAndMemType(open->vector, &open->owned, type);
  return VecGetArrayAndMemType(open->vector, &open->owned, type);
}

static PetscErrorCode RestoreArray(OpenVector *open)
{
  const PetscScalar **readable = (const PetscScalar **)&open->owned;

  if (!open->with_memtype) {
    if (open->access == ACCESS_READ) return VecRestoreArrayRead(open->vector, readable);
    return open->access == ACCESS_WRITE ? VecRestoreArrayWrite(open->vector, &open->owned) : VecRestoreArray(open->vector, &open->owned);
  }
  if (open->access == ACCESS_READ) return VecRestoreArrayReadAndMemType(open->vector, readable);
  if (open->access == ACCESS_WRITE) return VecRestoreArrayWriteAndMemType(open->vector, &open->owned);
  return VecRestoreArrayAndMemType(open->vector, &open->owned);
}

PetscErrorCode ExecutorOpen(Executor *executor, int slot, Vec vector, Access access, OpenVector *open)
{
  const PsBackend *backend = executor->backend;
  PetscMemType     type    = PETSC_MEMTYPE_HOST;
  PsStatus         status  = PS_OK;

  PetscFunctionBegin;
  *open = (OpenVector){.vector = vector, .access = access, .with_memtype = backend->on_device};
  PetscCall(GetArray(open, &type));
  open->array = open->owned;
  if (!backend->on_device || type == PETSC_MEMTYPE_CUDA) PetscFunctionReturn(PETSC_SUCCESS);
  status      = GrowStaging(executor, slot, LocalBytes(vector));
  open->array = executor->staging[slot].array;
  if (status == PS_OK && access != ACCESS_WRITE) {
    status = backend->upload(&executor->queue, open->array, open->owned, LocalBytes(vector));
    PetscCall(LogTransfer(true, LocalBytes(vector)));
  }
  if (status != PS_OK) PetscCall(ExecutorClose(executor, open, false));
  CallBackend(status);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExecutorClose(Executor *executor, OpenVector *open, bool keep)
{
  PsStatus status = PS_OK;

  PetscFunctionBegin;
  if (!open->vector) PetscFunctionReturn(PETSC_SUCCESS);
  if (keep && open->array != open->owned && open->access != ACCESS_READ) {
    status = executor->backend->download(&executor->queue, open->owned, open->array, LocalBytes(open->vector));
    PetscCall(LogTransfer(false, LocalBytes(open->vector)));
  }
  PetscCall(RestoreArray(open));
  open->vector = NULL;
  CallBackend(status);
  PetscFunctionReturn(PETSC_SUCCESS);
}
