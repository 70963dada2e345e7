/* The GPU's name, and timing on it. */
#include "tools/bench/bench.h"

#if defined(PS_HAVE_CUDA)
  #include <cuda_runtime_api.h>

  #define CallCUDA(...)                                                                                                                    \
    do {                                                                                                                                   \
      const cudaError_t error_ = (__VA_ARGS__);                                                                                            \
      PetscCheck(error_ == cudaSuccess, PETSC_COMM_SELF, PETSC_ERR_GPU, "A CUDA call failed: %s", cudaGetErrorString(error_));             \
    } while (0)

PetscErrorCode ReportDevice(void)
{
  struct cudaDeviceProp properties;
  int                   device;

  PetscFunctionBegin;
  CallCUDA(cudaGetDevice(&device));
  CallCUDA(cudaGetDeviceProperties(&properties, device));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "device: %s\n", properties.name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TimeOnDevice(const Bench *bench, Candidate *candidate, int repeats, double *seconds)
{
  cudaEvent_t start, stop;
  float       milliseconds = 0;
  void       *stream       = NULL;

  PetscFunctionBegin;
  PetscCall(CurrentStream(&stream));
  CallCUDA(cudaEventCreate(&start));
  CallCUDA(cudaEventCreate(&stop));
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  CallCUDA(cudaEventRecord(start, stream));
  for (int i = 0; i < repeats; i++) PetscCall(candidate->multiply(bench, candidate));
  CallCUDA(cudaEventRecord(stop, stream));
  CallCUDA(cudaEventSynchronize(stop));
  CallCUDA(cudaEventElapsedTime(&milliseconds, start, stop));
  CallCUDA(cudaEventDestroy(start));
  CallCUDA(cudaEventDestroy(stop));
  *seconds = PetscMax((double)milliseconds / 1e3, 1e-9);
  PetscCall(ReduceInPlace(PETSC_COMM_WORLD, seconds, 1, MPI_DOUBLE, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}
#else
PetscErrorCode ReportDevice(void)
{
  return PETSC_SUCCESS;
}

PetscErrorCode TimeOnDevice(const Bench *bench, Candidate *candidate, int repeats, double *seconds)
{
  (void)bench, (void)repeats;
  *seconds = 0;
  SETERRQ(PETSC_COMM_WORLD, PETSC_ERR_SUP, "%s runs on a GPU, but this build has no CUDA", candidate->name);
}
#endif
