/* Errors, device memory and copies. */
#include <stdio.h>
#include "kernels/cuda/common.cuh"

static char last_error[256];

PsStatus ps_cuda_status(cudaError_t error, const char *call)
{
  if (error == cudaSuccess) return PS_OK;
  (void)snprintf(last_error, sizeof(last_error), "%s() failed: %s", call, cudaGetErrorString(error));
  (void)cudaGetLastError(); /* or the caller's next check would find it again */
  return error == cudaErrorMemoryAllocation ? PS_NO_DEVICE_MEMORY : PS_DEVICE_FAILED;
}

const char *ps_cuda_last_error(void)
{
  return last_error;
}

PsStatus ps_cuda_probe(void)
{
  static bool found;
  int         count = 0;

  if (found) return PS_OK;
  cudaError_t error = cudaGetDeviceCount(&count);
  if (error == cudaSuccess && !count) error = cudaErrorNoDevice;
  const bool has_device = error == cudaSuccess;
  if (has_device) error = ps_cuda_find_code();
  found = ps_cuda_status(error, "the probe") == PS_OK;
  if (!found)
    (void)snprintf(last_error, sizeof(last_error), "%s (%s)",
                   has_device ? "this build has no code that the device can run; name its architecture in CUDA_ARCH"
                              : "no usable CUDA driver or device",
                   cudaGetErrorString(error));
  return found ? PS_OK : PS_DEVICE_FAILED;
}

PsStatus ps_cuda_allocate(PsQueue *queue, size_t bytes, void **memory)
{
  void *fresh = nullptr;

  *memory = nullptr;
  PS_CUDA_TRY(cudaMalloc, &fresh, bytes ? bytes : 1);
  const PsStatus status = ps_cuda_status(cudaMemsetAsync(fresh, 0, bytes, stream_of(queue)), "cudaMemsetAsync");
  if (status == PS_OK) *memory = fresh;
  else (void)cudaFree(fresh); /* the first error is the one to report */
  return status;
}

PsStatus ps_cuda_release(void *memory)
{
  if (memory) PS_CUDA_TRY(cudaFree, memory);
  return PS_OK;
}

bool ps_cuda_holds(const void *pointer)
{
  cudaPointerAttributes attributes;

  return ps_cuda_status(cudaPointerGetAttributes(&attributes, pointer), "cudaPointerGetAttributes") == PS_OK &&
         (attributes.type == cudaMemoryTypeDevice || attributes.type == cudaMemoryTypeManaged);
}

PsStatus ps_cuda_wait(PsQueue *queue)
{
  PS_CUDA_TRY(cudaStreamSynchronize, stream_of(queue));
  return PS_OK;
}

PsStatus ps_cuda_wait_for_all_streams(void)
{
  return ps_cuda_status(cudaDeviceSynchronize(), "cudaDeviceSynchronize");
}

PsStatus ps_cuda_upload(PsQueue *queue, void *to, const void *from, size_t bytes)
{
  if (bytes) PS_CUDA_TRY(cudaMemcpyAsync, to, from, bytes, cudaMemcpyHostToDevice, stream_of(queue));
  return bytes ? ps_cuda_wait(queue) : PS_OK;
}

PsStatus ps_cuda_download(PsQueue *queue, void *to, const void *from, size_t bytes)
{
  if (bytes) PS_CUDA_TRY(cudaMemcpyAsync, to, from, bytes, cudaMemcpyDeviceToHost, stream_of(queue));
  return ps_cuda_wait(queue);
}
