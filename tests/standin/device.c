/* The one device, an sm_80, and its errors. */
#include <cuda.h>
#include "internal.h"

Standin            standin;
static cudaError_t last_error;

/* For programs that do not know of the stand-in. */
__attribute__((destructor)) static void report(void)
{
  if (getenv("STANDIN_REPORT") && standin.launches)
    (void)fprintf(stderr, "stand-in: %ld launches, %ld bytes across the bus\n", standin.launches,
                  standin.uploaded_bytes + standin.downloaded_bytes);
}

cudaError_t standin_fail(cudaError_t error)
{
  if (error) last_error = error;
  return error;
}

cudaError_t cudaPeekAtLastError(void)
{
  return last_error;
}

cudaError_t cudaGetLastError(void)
{
  const cudaError_t error = last_error;

  last_error = cudaSuccess;
  return error;
}

const char *cudaGetErrorString(cudaError_t error)
{
  if (error == cudaErrorLaunchFailure) return "injected failure";
  if (error == cudaErrorIllegalAddress) return "the device faulted";
  if (error == cudaErrorMemoryAllocation) return "out of memory";
  return error ? "invalid argument" : "no error";
}

const char *cudaGetErrorName(cudaError_t error)
{
  return cudaGetErrorString(error);
}

CUresult cuInit(unsigned flags)
{
  return flags ? CUDA_ERROR_INVALID_VALUE : CUDA_SUCCESS;
}

cudaError_t cudaGetDeviceCount(int *count)
{
  *count = 1;
  return cudaSuccess;
}

cudaError_t cudaGetDevice(int *device)
{
  *device = 0;
  return cudaSuccess;
}

cudaError_t cudaSetDevice(int device)
{
  REQUIRE(device == 0);
  return cudaSuccess;
}

cudaError_t cudaSetDeviceFlags(unsigned flags)
{
  REQUIRE(flags <= cudaDeviceMask);
  return cudaSuccess;
}

static const struct cudaDeviceProp PROPERTIES = {.name                        = "stand-in (no GPU)",
                                                 .major                       = 8,
                                                 .warpSize                    = WARP,
                                                 .multiProcessorCount         = 2,
                                                 .maxThreadsPerBlock          = 1024,
                                                 .maxThreadsPerMultiProcessor = 2048,
                                                 .maxThreadsDim               = {1024, 1024, 64},
                                                 .maxGridSize                 = {INT32_MAX, 65535, 65535},
                                                 .sharedMemPerBlock           = 48 << 10};

cudaError_t cudaGetDeviceProperties(struct cudaDeviceProp *properties, int device)
{
  *properties = PROPERTIES;
  return cudaSetDevice(device);
}

cudaError_t cudaDeviceGetAttribute(int *value, enum cudaDeviceAttr attribute, int device)
{
  const int values[cudaDevAttrMax] = {[cudaDevAttrComputeCapabilityMajor]      = PROPERTIES.major,
                                      [cudaDevAttrWarpSize]                    = PROPERTIES.warpSize,
                                      [cudaDevAttrMultiProcessorCount]         = PROPERTIES.multiProcessorCount,
                                      [cudaDevAttrMaxThreadsPerBlock]          = PROPERTIES.maxThreadsPerBlock,
                                      [cudaDevAttrMaxThreadsPerMultiProcessor] = PROPERTIES.maxThreadsPerMultiProcessor,
                                      [cudaDevAttrMaxGridDimX]                 = PROPERTIES.maxGridSize[0],
                                      [cudaDevAttrMaxSharedMemoryPerBlock]     = (int)PROPERTIES.sharedMemPerBlock};

  *value = values[attribute];
  return cudaSetDevice(device);
}

cudaError_t cudaFuncGetAttributes(struct cudaFuncAttributes *attributes, const void *function)
{
  REQUIRE(function);
  if (standin.lacks_code) return standin_fail(cudaErrorNoKernelImageForDevice);
  *attributes = (struct cudaFuncAttributes){.ptxVersion = 80, .binaryVersion = 80, .maxThreadsPerBlock = PROPERTIES.maxThreadsPerBlock};
  return cudaSuccess;
}

cudaError_t cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(int *blocks, const void *function, int threads, size_t shared,
                                                                   unsigned flags)
{
  (void)function, (void)shared, (void)flags;
  *blocks = PROPERTIES.maxThreadsPerMultiProcessor / threads;
  return cudaSuccess;
}
