/* The differences between the PETSc releases that PackSELL supports. Code elsewhere is written for the newest. */
#pragma once

#include <petsc/private/matimpl.h>
#include <petsc/private/pcimpl.h>
#include <petscsf.h>
#include <stdbool.h>
#include "packsell.h"

#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
#endif

#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *OptionItems;
#else
typedef PetscOptionItems  OptionItems;
#endif

#if PETSC_VERSION_LT(3, 24, 0)
typedef void (*ShellOperation)(void);
#else
typedef PetscErrorCodeFn *ShellOperation;
#endif

/* What a product's destructor is given. */
#if PETSC_VERSION_LT(3, 25, 0)
  #define ProductDataGet(data) (data)
#else
  #define ProductDataGet(data) (*(void **)(data))
#endif

/* What a container's destructor is given, and how it is set. */
#if PETSC_VERSION_LT(3, 23, 0)
typedef void *ContainerContext;
  #define ContainerContextGet(context) (context)
  #define PetscContainerSetCtxDestroy  PetscContainerSetUserDestroy
#elif PETSC_VERSION_LT(3, 25, 0)
typedef void            **ContainerContext;
  #define ContainerContextGet(context) (*(context))
#else
typedef void *ContainerContext;
  #define ContainerContextGet(context) (*(void **)(context))
#endif

/* MatInodeGetInodeSizes() gives sizes or, in newer releases, offsets from zero. */
static inline PetscInt InodeSize(const PetscInt *sizes, PetscInt node)
{
  return sizes[0] ? sizes[node] : sizes[node + 1] - sizes[node];
}

/* Whether MatSetUp() has swapped the matrix's operations for those of assembly without preallocation. */
static inline PetscBool MatIsHashing(Mat A)
{
#if PETSC_VERSION_LT(3, 19, 0)
  (void)A;
  return PETSC_FALSE;
#else
  return A->hash_active;
#endif
}

enum { FCG_CHECKS_CURVATURE = PETSC_VERSION_GE(3, 21, 0) };

/* MPIAIJ leaves the mark on a matrix that changes its type. */
static inline void MatForgetHashing(Mat A)
{
#if PETSC_VERSION_LT(3, 19, 0)
  (void)A;
#else
  A->hash_active = PETSC_FALSE;
#endif
}

#if defined(PETSC_HAVE_CUDA) && PETSC_VERSION_LT(3, 22, 0)
  #include <petscdevice_cuda.h>
#elif defined(PETSC_HAVE_CUDA)
  #include <petscdevice.h>
#endif

/* The cudaStream_t that PETSc works on; the default stream in a PETSc without CUDA. */
static inline PetscErrorCode CurrentStream(void **stream)
{
  PetscFunctionBegin;
#if !defined(PETSC_HAVE_CUDA)
  *stream = NULL;
#elif PETSC_VERSION_LT(3, 22, 0)
  PetscCall(PetscDeviceInitialize(PETSC_DEVICE_CUDA));
  *stream = PetscDefaultCudaStream;
#else
  PetscDeviceContext context;
  void              *handle; /* points at the stream */

  PetscCall(PetscDeviceInitialize(PETSC_DEVICE_CUDA));
  PetscCall(PetscDeviceContextGetCurrentContext(&context));
  PetscCall(PetscDeviceContextGetStreamHandle(context, &handle));
  *stream = handle ? *(void **)handle : NULL;
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline bool PetscUsesCUDA(void)
{
#if defined(PETSC_HAVE_CUDA)
  return PetscDeviceInitialized(PETSC_DEVICE_CUDA);
#else
  return false;
#endif
}

static inline bool VecTypeIsCUDA(VecType type)
{
  return type && strstr(type, VECCUDA);
}

/* PETSc logs a GPU's work only if it was built for one. */
static inline PetscErrorCode LogFlops(bool on_device, double flops)
{
#if defined(PETSC_HAVE_DEVICE)
  if (on_device) return PetscLogGpuFlops(flops);
#endif
  (void)on_device;
  return PetscLogFlops(flops);
}

static inline PetscErrorCode LogGpuTime(bool on_device, bool begins)
{
#if defined(PETSC_HAVE_CUDA)
  if (on_device) return begins ? PetscLogGpuTimeBegin() : PetscLogGpuTimeEnd();
#endif
  (void)on_device, (void)begins;
  return PETSC_SUCCESS;
}

static inline PetscErrorCode LogTransfer(bool to_device, size_t bytes)
{
#if defined(PETSC_HAVE_DEVICE)
  return to_device ? PetscLogCpuToGpu((PetscLogDouble)bytes) : PetscLogGpuToCpu((PetscLogDouble)bytes);
#else
  (void)to_device;
  (void)bytes;
  return PETSC_SUCCESS;
#endif
}

/* MPIU_Allreduce() changed its return type, and MPIU_BOOL its meaning, so reductions go through MPI itself. */
static inline PetscErrorCode ReduceInPlace(MPI_Comm comm, void *values, int count, MPI_Datatype type, MPI_Op op)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values, count, type, op, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCSetPreSolve()'s function, which PETSc calls only for a type that has none of its own. */
static inline PetscErrorCode PCCallUserPreSolve(PC pc, KSP ksp)
{
#if PETSC_VERSION_LT(3, 23, 0)
  if (pc->presolve) return pc->presolve(pc, ksp);
#endif
  (void)pc, (void)ksp;
  return PETSC_SUCCESS;
}

/* Whether PETSc scales the system, which newer releases cannot. */
#if PETSC_VERSION_LT(3, 26, 0)
  #define KSPScalesSystem(ksp) ((ksp)->dscale)
  #define PCScalesSystem(pc)   ((pc)->diagonalscale)
  #define PCSetUpState(pc)     ((pc)->matstate)
#else
  #define KSPScalesSystem(ksp) false
  #define PCScalesSystem(pc)   false
  #define PCSetUpState(pc)     ((pc)->matstate.state)
#endif

/* Convergence on negative curvature, or only after so many iterations. */
#if PETSC_VERSION_LT(3, 19, 0)
  #define KSPHasNewerEndings(ksp) false
#elif PETSC_VERSION_LT(3, 20, 0)
  #define KSPHasNewerEndings(ksp) ((ksp)->converged_neg_curve)
#else
  #define KSPHasNewerEndings(ksp) ((ksp)->converged_neg_curve || (ksp)->min_it > 0)
#endif

#if PETSC_VERSION_LT(3, 26, 0)
typedef PetscErrorCode KSPOrthogonalizationFn(KSP, PetscInt);
  #define KSPOrthogonalizationCGSRefinementType    KSPGMRESCGSRefinementType
  #define KSP_ORTHOGONALIZATION_CGS_REFINE_NEVER   KSP_GMRES_CGS_REFINE_NEVER
  #define KSPOrthogonalizationGet                  KSPGMRESGetOrthogonalization
  #define KSPOrthogonalizationGetCGSRefinementType KSPGMRESGetCGSRefinementType
  #define KSPOrthogonalizationClassicalGramSchmidt KSPGMRESClassicalGramSchmidtOrthogonalization
  #define KSPOrthogonalizationModifiedGramSchmidt  KSPGMRESModifiedGramSchmidtOrthogonalization
#endif
