/* The product, written once. Each instruction set includes this after defining the primitives that scalar/lanes.h documents. */
#pragma once

#include "kernels/aligned.h"
#include "kernels/slices.h"
#include "kernels/tiles.h"

enum { LARGE_BYTES = 2 << 20 };

/* A name, the values' encoding and bytes, and the vectors' precision. */
#define EACH_PRECISION(DO, name, encoding, bytes)                                                                                          \
  DO(name##_by_fp16, encoding, bytes, PS_FP16)                                                                                             \
  DO(name##_by_fp32, encoding, bytes, PS_FP32)                                                                                             \
  DO(name##_by_fp64, encoding, bytes, PS_FP64)
#define EACH_VARIANT(DO)                                                                                                                   \
  EACH_PRECISION(DO, short_floats, PS_ENCODING_FP32, 2)                                                                                    \
  EACH_PRECISION(DO, floats, PS_ENCODING_FP32, 4)                                                                                          \
  EACH_PRECISION(DO, halves, PS_ENCODING_FP16, 2)                                                                                          \
  EACH_PRECISION(DO, short_integers, PS_ENCODING_FIXED, 2)                                                                                 \
  EACH_PRECISION(DO, integers, PS_ENCODING_FIXED, 4)                                                                                       \
  DO(doubles_by_fp64, PS_ENCODING_FP64, 8, PS_FP64)

/* Each loop of each variant is a function of its own. In a larger one, the compiler keeps the inner loops' variables in memory. */
#define DEFINE_LOOP(loop, name, encoding, bytes, precision)                                                                                \
  static void loop##_of_##name(Walk *walk)                                                                                                 \
  {                                                                                                                                        \
    multiply_##loop((Variant){encoding, bytes, precision, (precision) == PS_FP64}, walk);                                                  \
  }
#define DEFINE_LOOPS(...)                                                                                                                  \
  DEFINE_LOOP(aligned_slices, __VA_ARGS__)                                                                                                 \
  DEFINE_LOOP(plain_slices, __VA_ARGS__)                                                                                                   \
  DEFINE_LOOP(other_slices, __VA_ARGS__)                                                                                                   \
  DEFINE_LOOP(tiles, __VA_ARGS__)
#define LIST_LOOPS(name, encoding, bytes, precision)                                                                                       \
  [encoding][(bytes) > 2][precision] = {aligned_slices_of_##name, plain_slices_of_##name, other_slices_of_##name, tiles_of_##name},

EACH_VARIANT(DEFINE_LOOPS)

typedef void               LoopFunction(Walk *walk);
static LoopFunction *const all_loops[][2][PS_FP64 + 1][LOOPS] = {EACH_VARIANT(LIST_LOOPS)};

static PsStatus multiply(PsQueue *queue, const PsMatrix *matrix, PsPrecision precision, const void *x, const void *add, void *y)
{
  const PsPacked      *packed = &matrix->packed;
  const PsSlice       *slices = packed->slices.items;
  LoopFunction *const *loops  = all_loops[packed->shape.encoding][packed->shape.value_bytes > 2][precision];
  Walk                 walk   = {.packed    = packed,
                                 .shape     = packed->shape,
                                 .x         = x,
                                 .add       = add,
                                 .y         = y,
                                 .large     = packed->size.words > LARGE_BYTES,
                                 .streaming = !add && packed->size.words > PS_STREAMING_BYTES,
                                 .picking   = LANES > 1 && !ps_host_gathers(queue),
                                 .slice     = slices,
                                 .end       = slices ? slices + packed->slices.count : NULL,
                                 .words     = packed->words,
                                 .side      = packed->side};

  if (packed->tiles.bands) loops[LOOP_TILES](&walk);
  while (walk.slice != walk.end) loops[loop_for(walk.slice)](&walk);
  if (walk.streaming) stream_fence();
  ps_host_multiply_unsliced(packed, precision, x, add, y);
  return PS_OK;
}
