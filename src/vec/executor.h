/* Picks the back end for a piece of work, and hands it PETSc's vectors as plain arrays in its own memory. */
#pragma once

#include "kernels/backend.h"
#include "vec/objects.h"

enum { EXECUTOR_VECTORS = 3 }; /* open at one time */

typedef struct {
  const PsBackend *backend;
  PsQueue          queue;
  const PsBackend *device; /* once one was used: it owns the queue's scratch and the staging arrays */
  struct {
    void  *array;
    size_t bytes;
  } staging[EXECUTOR_VECTORS]; /* device copies of host vectors */
} Executor;

typedef enum { ACCESS_READ, ACCESS_WRITE, ACCESS_UPDATE } Access;

typedef struct {
  Vec          vector; /* NULL once closed */
  Access       access;
  PetscScalar *owned; /* PETSc's array */
  void        *array; /* the back end's: the same, or a staging copy */
  bool         with_memtype;
} OpenVector;

/* Turns a status into a PETSc error. With a communicator of several ranks it is collective, and all of them fail if one does. */
PetscErrorCode CheckStatus(MPI_Comm comm, PsStatus status);
#define CallBackend(...) PetscCall(CheckStatus(PETSC_COMM_SELF, __VA_ARGS__))

/* Calls one of the back end's kernels, and logs a GPU's time. */
#define CallKernel(executor, kernel, ...)                                                                                                  \
  do {                                                                                                                                     \
    PetscCall(LogGpuTime((executor)->backend->on_device, true));                                                                           \
    const PsStatus status_ = (executor)->backend->kernel(&(executor)->queue, __VA_ARGS__);                                                 \
    PetscCall(LogGpuTime((executor)->backend->on_device, false));                                                                          \
    CallBackend(status_);                                                                                                                  \
  } while (0)

PetscErrorCode VecLivesOnDevice(Vec vector, bool *on_device);

/* For the result of a preconditioner. FCG calls VecMTDot() on it, which PETSc runs on the host, though for reals it is VecMDot(). */
void VecKeepDotsOnDevice(Vec vector);
/* Kernel auto follows x, which may be NULL. */
PetscErrorCode ExecutorSelect(Executor *executor, MatPackSELLKernel kernel, Vec x);
PetscErrorCode ExecutorReset(Executor *executor);

/* Makes sure that ExecutorOpen() needs no allocation for this vector in this slot. */
PetscErrorCode ExecutorReserve(Executor *executor, int slot, Vec vector, PsStatus *status);
PetscErrorCode ExecutorOpen(Executor *executor, int slot, Vec vector, Access access, OpenVector *open);
/* With `keep` false, after a failure, a staging copy is not written back. Closing twice is harmless. */
PetscErrorCode ExecutorClose(Executor *executor, OpenVector *open, bool keep);
