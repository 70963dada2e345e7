#include "kernels/backend.h"

#include "kernels/host.h"
#if defined(PS_HAVE_CUDA)
  #include "kernels/cuda/device.h"
#endif

#if defined(PS_HAVE_CUDA)
static const PsBackend cuda_backend = {.name                 = "cuda",
                                       .on_device            = true,
                                       .allocate             = ps_cuda_allocate,
                                       .release              = ps_cuda_release,
                                       .upload               = ps_cuda_upload,
                                       .download             = ps_cuda_download,
                                       .release_queue        = ps_cuda_release_queue,
                                       .holds                = ps_cuda_holds,
                                       .wait                 = ps_cuda_wait,
                                       .measure_step         = ps_cuda_measure_step,
                                       .take_step            = ps_cuda_take_step,
                                       .upload_matrix        = ps_cuda_upload_matrix,
                                       .renew_matrix         = ps_cuda_renew_matrix,
                                       .wait_for_all_streams = ps_cuda_wait_for_all_streams,
                                       .multiply_fused       = ps_cuda_multiply_fused,
                                       .release_matrix       = ps_cuda_release_matrix,
                                       .multiply             = ps_cuda_multiply,
                                       .combine              = ps_cuda_combine,
                                       .dots                 = ps_cuda_dots,
                                       .select               = ps_cuda_select,
                                       .add_at               = ps_cuda_add_at};
#endif

static const PsBackend *cpu_backend(PsKernel kernel)
{
#if defined(__x86_64__)
  /* F16C, which both need, came before AVX2 on every CPU. */
  const bool avx2   = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  const bool avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq");

  if (avx512 && (kernel == PS_KERNEL_AUTO || kernel == PS_KERNEL_AVX512)) return &ps_backend_avx512;
  if (avx2 && (kernel == PS_KERNEL_AUTO || kernel == PS_KERNEL_AVX2)) return &ps_backend_avx2;
#elif defined(__aarch64__)
  if (kernel == PS_KERNEL_AUTO || kernel == PS_KERNEL_NEON) return &ps_backend_neon;
#endif
  return kernel == PS_KERNEL_AUTO || kernel == PS_KERNEL_SCALAR ? &ps_backend_scalar : NULL;
}

const PsBackend *ps_backend(PsKernel kernel, const char **why)
{
  if (kernel != PS_KERNEL_CUDA) {
    *why = "this CPU lacks its instructions";
    return cpu_backend(kernel);
  }
#if defined(PS_HAVE_CUDA)
  if (ps_cuda_probe() == PS_OK) return &cuda_backend;
  *why = ps_cuda_last_error();
#else
  *why = "PackSELL was built without CUDA";
#endif
  return NULL;
}

const char *ps_status_text(PsStatus status)
{
  switch (status) {
  case PS_OK:
    return "no error";
  case PS_NO_MEMORY:
    return "out of memory";
  case PS_TOO_LARGE:
    return "a rank's part is too large (the limits are 2^31 - 1 rows and columns, 2^29 entries a row, 2^32 entries outside the format's "
           "range)";
  case PS_UNSORTED_COLUMNS:
    return "a row's column indices are not ascending, or lie outside the matrix";
  case PS_NO_DEVICE_MEMORY:
    return "out of GPU memory";
  default:
#if defined(PS_HAVE_CUDA)
    return ps_cuda_last_error();
#else
    return "a GPU call failed";
#endif
  }
}
