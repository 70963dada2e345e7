/* The product, written once. Each instruction set includes this after defining the primitives that scalar/lanes.h documents. */
#pragma once

#include "kernels/slices.h"
#include "kernels/tiles.h"

PS_INLINE void multiply_as(Variant v, const PsPacked *packed, const void *x, const void *add, void *y)
{
  if (packed->tiles.bands) multiply_tiles(v, packed, x, add, y);
  else multiply_slices(v, packed, x, add, y);
}

PS_INLINE void multiply_values(PsEncoding encoding, int bytes, const PsPacked *packed, PsPrecision precision, const void *x,
                               const void *add, void *y)
{
  if (precision == PS_FP64) multiply_as((Variant){encoding, bytes, PS_FP64, true}, packed, x, add, y);
  else if (precision == PS_FP32 && bytes < 8) multiply_as((Variant){encoding, bytes, PS_FP32, false}, packed, x, add, y);
  else if (precision == PS_FP16 && bytes < 8) multiply_as((Variant){encoding, bytes, PS_FP16, false}, packed, x, add, y);
}

typedef void Product(const PsPacked *packed, PsPrecision precision, const void *x, const void *add, void *y);

/* A function for each kind of value: with all of them in one, the compiler keeps the inner loops' variables in memory. */
#define DEFINE_PRODUCT(name, encoding, bytes)                                                                                              \
  static void name(const PsPacked *packed, PsPrecision precision, const void *x, const void *add, void *y)                                 \
  {                                                                                                                                        \
    multiply_values(encoding, bytes, packed, precision, x, add, y);                                                                        \
  }

DEFINE_PRODUCT(multiply_short_floats, PS_ENCODING_FP32, 2)
DEFINE_PRODUCT(multiply_floats, PS_ENCODING_FP32, 4)
DEFINE_PRODUCT(multiply_doubles, PS_ENCODING_FP64, 8)
DEFINE_PRODUCT(multiply_halves, PS_ENCODING_FP16, 2)
DEFINE_PRODUCT(multiply_short_integers, PS_ENCODING_FIXED, 2)
DEFINE_PRODUCT(multiply_integers, PS_ENCODING_FIXED, 4)

static PsStatus multiply(PsQueue *queue, const PsMatrix *matrix, PsPrecision precision, const void *x, const void *add, void *y)
{
  /* By encoding, and by whether a value takes more than two bytes. */
  static Product *const products[][2] = {
      [PS_ENCODING_FP32]  = {multiply_short_floats, multiply_floats},
      [PS_ENCODING_FP64]  = {NULL, multiply_doubles},
      [PS_ENCODING_FP16]  = {multiply_halves, NULL},
      [PS_ENCODING_FIXED] = {multiply_short_integers, multiply_integers},
  };
  const PsPacked *packed = &matrix->packed;

  (void)queue;
  if (packed->slices.count || packed->tiles.bands)
    products[packed->shape.encoding][packed->shape.value_bytes > 2](packed, precision, x, add, y);
  ps_host_multiply_unsliced(packed, precision, x, add, y);
  return PS_OK;
}
