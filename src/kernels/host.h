/* What the CPU's back ends share. */
#pragma once

#include <math.h>
#include "format/codec.h"
#include "kernels/backend.h"

/* A matrix this large pushes y out of the caches anyway, so y is written without first being read into them. */
enum { PS_STREAMING_BYTES = 48 << 20 };

extern const PsBackend ps_backend_scalar, ps_backend_avx2, ps_backend_avx512, ps_backend_neon;

double ps_scalar_multiply_strips(const PsStripProduct *product);
double ps_neon_multiply_strips(const PsStripProduct *product);
double ps_avx2_multiply_strips(const PsStripProduct *product);
double ps_avx512_multiply_strips(const PsStripProduct *product);

PsStatus ps_host_allocate(PsQueue *queue, size_t bytes, void **memory);
PsStatus ps_host_release(void *memory);
PsStatus ps_host_copy(PsQueue *queue, void *to, const void *from, size_t bytes);
PsStatus ps_host_select(PsQueue *queue, PsPrecision precision, const void *x, const int32_t *indices, int32_t count, void *out);
PsStatus ps_host_add_at(PsQueue *queue, const double *values, const int32_t *indices, int32_t count, double *y);
/* Whether products use gather instructions, or plain loads in their place. */
bool ps_host_gathers(const PsQueue *queue);
/* The product's rows that no slice holds: the empty ones and the remainder. */
void ps_host_multiply_unsliced(const PsPacked *packed, PsPrecision precision, const void *x, const void *add, void *y);

/* The table of one instruction set, from the loops in product.h and vector.h. */
#define PS_HOST_BACKEND(isa, strips)                                                                                                       \
  {                                                                                                                                        \
    .name = (isa), .allocate = ps_host_allocate, .release = ps_host_release, .upload = ps_host_copy, .download = ps_host_copy,             \
    .multiply = multiply, .multiply_strips = (strips), .combine = combine, .dots = dots, .select = ps_host_select,                         \
    .add_at = ps_host_add_at                                                                                                               \
  }

PS_INLINE double ps_element(PsPrecision precision, const void *vector, int64_t i)
{
  if (precision == PS_FP16) return ps_float_from_half(((const uint16_t *)vector)[i]);
  return precision == PS_FP32 ? ((const float *)vector)[i] : ((const double *)vector)[i];
}

PS_INLINE void ps_set_element(PsPrecision precision, void *vector, int64_t i, double value)
{
  if (precision == PS_FP16) ((uint16_t *)vector)[i] = ps_half_from_double(value);
  else if (precision == PS_FP32) ((float *)vector)[i] = (float)value;
  else ((double *)vector)[i] = value;
}
