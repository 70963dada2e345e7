/* Errors, device memory, and the copy of a packed matrix on the device. */
#include <stdio.h>
#include <stdlib.h>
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
  found = ps_cuda_status(error, "cudaGetDeviceCount") == PS_OK;
  if (!found) (void)snprintf(last_error, sizeof(last_error), "no usable CUDA driver or device (%s)", cudaGetErrorString(error));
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

PsStatus ps_cuda_upload(PsQueue *queue, void *to, const void *from, size_t bytes)
{
  if (bytes) PS_CUDA_TRY(cudaMemcpyAsync, to, from, bytes, cudaMemcpyHostToDevice, stream_of(queue));
  return PS_OK;
}

PsStatus ps_cuda_download(PsQueue *queue, void *to, const void *from, size_t bytes)
{
  if (bytes) PS_CUDA_TRY(cudaMemcpyAsync, to, from, bytes, cudaMemcpyDeviceToHost, stream_of(queue));
  PS_CUDA_TRY(cudaStreamSynchronize, stream_of(queue));
  return PS_OK;
}

namespace
{
/* One array of a device matrix. */
struct Part {
  void       *field; /* the pointer in PsDeviceMatrix that is to point at it */
  const void *source;
  size_t      bytes;

  size_t padded_bytes() const
  {
    return (bytes + 255) / 256 * 256;
  }
};
} // namespace

static int32_t locate_slices(const PsPacked *packed, DeviceSlice *located, int32_t *long_rows)
{
  const auto *slices     = static_cast<const PsSlice *>(packed->slices.items);
  PsCursor    at         = {0, 0};
  int32_t     long_count = 0;

  for (size_t s = 0; s < packed->slices.count; at = ps_cursor_after(at, packed->shape, slices[s++])) {
    located[s] = {slices[s], at.words, static_cast<uint32_t>(at.side / 4), long_count};
    if (slices[s].rows == PS_ROWS_SPLIT) long_rows[long_count++] = slices[s].first_row;
  }
  return long_count;
}

static PsStatus upload_parts(PsQueue *queue, const PsPacked *packed, PsDeviceMatrix *device, DeviceSlice *located, int32_t *long_rows)
{
  const PsRemainder remainder = packed->remainder;
  const auto        rows      = static_cast<size_t>(remainder.count);
  const size_t      entries   = rows ? remainder.start[rows] : 0;

  device->long_count      = locate_slices(packed, located, long_rows);
  device->remainder.count = remainder.count;
  const auto long_count   = static_cast<size_t>(device->long_count);
  const Part parts[]      = {
           {&device->words, packed->words, packed->size.words},
           {&device->side, packed->side, packed->size.side},
           {&device->slices, located, packed->slices.count * sizeof(*located)},
           {&device->corrections, packed->corrections, packed->corrections ? static_cast<size_t>(packed->rows) * sizeof(float) : 0},
           {&device->long_rows, long_rows, long_count * sizeof(*long_rows)},
           {&device->partial_sums, nullptr, long_count * static_cast<size_t>(packed->shape.lanes) * sizeof(double)},
           {&device->remainder.row, remainder.row, remainder.row ? rows * sizeof(*remainder.row) : 0},
           {&device->remainder.start, remainder.start, rows ? (rows + 1) * sizeof(*remainder.start) : 0},
           {&device->remainder.column, remainder.column, entries * sizeof(*remainder.column)},
           {&device->remainder.values, remainder.values, entries * sizeof(*remainder.values)},
  };
  size_t bytes = 0;

  for (const Part &part : parts) bytes += part.padded_bytes();
  if (bytes != device->bytes) {
    void *old = device->memory;

    device->memory = nullptr;
    PS_TRY(ps_cuda_release(old));
    PS_TRY(ps_cuda_allocate(queue, bytes, &device->memory));
    device->bytes = bytes;
  }
  auto *next = static_cast<uint8_t *>(device->memory);
  for (const Part &part : parts) {
    void *place = part.bytes ? next : nullptr;

    memcpy(part.field, &place, sizeof(place));
    if (part.source) PS_TRY(ps_cuda_upload(queue, place, part.source, part.bytes));
    next += part.padded_bytes();
  }
  PS_CUDA_TRY(cudaStreamSynchronize, stream_of(queue));
  return PS_OK;
}

PsStatus ps_cuda_upload_matrix(PsQueue *queue, PsMatrix *matrix)
{
  const PsPacked *packed = &matrix->packed;

  if (packed->size.side / 4 > UINT32_MAX || packed->slices.count * static_cast<size_t>(packed->shape.lanes) > UINT32_MAX - BLOCK_THREADS) {
    return PS_TOO_LARGE;
  }
  if (!matrix->device) matrix->device = static_cast<PsDeviceMatrix *>(calloc(1, sizeof(PsDeviceMatrix)));
  auto *located   = static_cast<DeviceSlice *>(ps_allocate(packed->slices.count * sizeof(DeviceSlice)));
  auto *long_rows = static_cast<int32_t *>(ps_allocate(packed->slices.count * sizeof(int32_t)));

  const PsStatus status =
      matrix->device && located && long_rows ? upload_parts(queue, packed, matrix->device, located, long_rows) : PS_NO_MEMORY;
  ps_release(located);
  ps_release(long_rows);
  if (status != PS_OK) (void)ps_cuda_release_matrix(matrix);
  return status;
}

PsStatus ps_cuda_release_matrix(PsMatrix *matrix)
{
  const PsStatus status = matrix->device ? ps_cuda_release(matrix->device->memory) : PS_OK;

  free(matrix->device);
  matrix->device = nullptr;
  return status;
}
