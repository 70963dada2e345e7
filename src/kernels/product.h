/* The product, written once. Each instruction set includes this after defining the primitives that scalar/lanes.h documents. */
#pragma once

#include "kernels/slices.h"
#include "kernels/tiles.h"

PS_INLINE void multiply_as(Variant v, const PsPacked *packed, const void *x, const void *add, void *y)
{
  if (packed->tiles.bands) multiply_tiles(v, packed, x, add, y);
  else multiply_slices(v, packed, x, add, y);
}

PS_INLINE void multiply_in(PsPrecision precision, const PsPacked *packed, const void *x, const void *add, void *y)
{
  const bool wide = precision == PS_FP64, narrow = packed->shape.value_bytes == 2;

  switch (packed->shape.encoding) {
  case PS_ENCODING_FP32:
    if (narrow) multiply_as((Variant){PS_ENCODING_FP32, 2, precision, wide}, packed, x, add, y);
    else multiply_as((Variant){PS_ENCODING_FP32, 4, precision, wide}, packed, x, add, y);
    break;
  case PS_ENCODING_FP64:
    if (wide) multiply_as((Variant){PS_ENCODING_FP64, 8, precision, wide}, packed, x, add, y);
    break;
  case PS_ENCODING_FP16:
    multiply_as((Variant){PS_ENCODING_FP16, 2, precision, wide}, packed, x, add, y);
    break;
  case PS_ENCODING_FIXED:
    if (narrow) multiply_as((Variant){PS_ENCODING_FIXED, 2, precision, wide}, packed, x, add, y);
    else multiply_as((Variant){PS_ENCODING_FIXED, 4, precision, wide}, packed, x, add, y);
    break;
  }
}

static PsStatus multiply(PsQueue *queue, const PsMatrix *matrix, PsPrecision precision, const void *x, const void *add, void *y)
{
  const PsPacked *packed = &matrix->packed;

  (void)queue;
  if (packed->slices.count || packed->tiles.bands) {
    if (precision == PS_FP64) multiply_in(PS_FP64, packed, x, add, y);
    else if (precision == PS_FP32) multiply_in(PS_FP32, packed, x, add, y);
    else multiply_in(PS_FP16, packed, x, add, y);
  }
  ps_host_multiply_unsliced(packed, precision, x, add, y);
  return PS_OK;
}
