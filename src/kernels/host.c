#include "kernels/host.h"

#if defined(__x86_64__)
  #include <cpuid.h>
#endif

PsStatus ps_host_allocate(PsQueue *queue, size_t bytes, void **memory)
{
  (void)queue;
  *memory = ps_allocate(bytes);
  return *memory ? PS_OK : PS_NO_MEMORY;
}

PsStatus ps_host_release(void *memory)
{
  ps_release(memory);
  return PS_OK;
}

PsStatus ps_host_copy(PsQueue *queue, void *to, const void *from, size_t bytes)
{
  (void)queue;
  if (bytes) memcpy(to, from, bytes);
  return PS_OK;
}

PsStatus ps_host_select(PsQueue *queue, PsPrecision precision, const void *x, const int32_t *indices, int32_t count, void *out)
{
  const size_t bytes = ps_precision_bytes(precision);

  (void)queue;
  for (int32_t i = 0; i < count; i++) {
    char       *to   = (char *)out + (size_t)i * bytes;
    const char *from = (const char *)x + (size_t)indices[i] * bytes;

    /* Constant sizes make these plain moves. */
    if (precision == PS_FP16) memcpy(to, from, 2);
    else if (precision == PS_FP32) memcpy(to, from, 4);
    else memcpy(to, from, 8);
  }
  return PS_OK;
}

PsStatus ps_host_add_at(PsQueue *queue, const double *values, const int32_t *indices, int32_t count, double *y)
{
  (void)queue;
  for (int32_t i = 0; i < count; i++) y[indices[i]] += values[i];
  return PS_OK;
}

/* Gathers lose to plain loads on AMD, and on older Intel cores under the microcode against Gather Data Sampling.
   AVX512-FP16 marks the Xeons from Sapphire Rapids on. */
static PsGathers gathers_for_this_cpu(void)
{
#if defined(__x86_64__)
  enum { AVX512_FP16 = 1 << 23 };
  unsigned a, b, c, d;

  if (__builtin_cpu_is("intel") && __get_cpuid_count(7, 0, &a, &b, &c, &d) && d & AVX512_FP16) return PS_GATHERS_ALWAYS;
#endif
  return PS_GATHERS_AVOIDED;
}

bool ps_host_gathers(const PsQueue *queue)
{
  static _Atomic PsGathers found; /* asking takes microseconds in a virtual machine */

  if (found == PS_GATHERS_IF_FAST) found = gathers_for_this_cpu();
  return (queue->gathers == PS_GATHERS_IF_FAST ? found : queue->gathers) == PS_GATHERS_ALWAYS;
}

PS_INLINE void multiply_unsliced(const PsPacked *packed, PsPrecision precision, const void *x, const void *add, void *y)
{
  const PsRemainder remainder = packed->remainder;
  const PsRowRange *empty     = packed->empty_rows.items;

  for (size_t r = 0; add != y && r < packed->empty_rows.count; r++) {
    for (int32_t row = empty[r].first; row < empty[r].first + empty[r].count; row++) {
      ps_set_element(precision, y, row, add ? ps_element(precision, add, row) : 0);
    }
  }
  for (int32_t i = 0; i < remainder.count; i++) {
    const int32_t row = ps_remainder_row(&remainder, i);
    double        sum = add ? ps_element(precision, add, row) : 0;

    for (uint32_t k = remainder.start[i]; k < remainder.start[i + 1]; k++) {
      sum += remainder.values[k] * ps_element(precision, x, remainder.column[k]);
    }
    ps_set_element(precision, y, row, sum);
  }
}

void ps_host_multiply_unsliced(const PsPacked *packed, PsPrecision precision, const void *x, const void *add, void *y)
{
  if (precision == PS_FP64) multiply_unsliced(packed, PS_FP64, x, add, y);
  else multiply_unsliced(packed, precision, x, add, y);
}
