/* The product, written once. Each instruction set includes this after defining the primitives that scalar/lanes.h documents. */
#pragma once

#include "kernels/aligned.h"
#include "kernels/blocks.h"
#include "kernels/plain.h"
#include "kernels/tiles.h"

enum { LARGE_BYTES = 2 << 20 };

PS_LOOP void multiply_corrections(Variant v, const Walk *walk)
{
  const Walk w = *walk;

  for (int64_t row = w.rows.first, end = row + w.rows.count; row < end; row += LANES) {
    const int   count = (int)(end - row);
    const Reals sum   = reals_load_first(v.precision, v.wide, element_at(v.precision, w.y, row), count);

    store_consecutive(v, NULL, w.y, row, count, correct_consecutive(v, w.corrections, w.x, row, count, sum));
  }
}

/* The variants that get loops of their own: a name, the values' encoding and bytes, and the vectors' precision. */
#define EACH_VARIANT(DO)                                                                                                                   \
  DO(short_floats_by_fp32, PS_ENCODING_FP32, 2, PS_FP32)                                                                                   \
  DO(short_floats_by_fp64, PS_ENCODING_FP32, 2, PS_FP64)                                                                                   \
  DO(floats_by_fp32, PS_ENCODING_FP32, 4, PS_FP32)                                                                                         \
  DO(floats_by_fp64, PS_ENCODING_FP32, 4, PS_FP64)                                                                                         \
  DO(halves_by_fp16, PS_ENCODING_FP16, 2, PS_FP16)                                                                                         \
  DO(halves_by_fp32, PS_ENCODING_FP16, 2, PS_FP32)                                                                                         \
  DO(halves_by_fp64, PS_ENCODING_FP16, 2, PS_FP64)                                                                                         \
  DO(short_integers_by_fp64, PS_ENCODING_FIXED, 2, PS_FP64)                                                                                \
  DO(integers_by_fp64, PS_ENCODING_FIXED, 4, PS_FP64)                                                                                      \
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
  DEFINE_LOOP(block_slices, __VA_ARGS__)                                                                                                   \
  DEFINE_LOOP(other_slices, __VA_ARGS__)                                                                                                   \
  DEFINE_LOOP(tiles, __VA_ARGS__)                                                                                                          \
  DEFINE_LOOP(corrections, __VA_ARGS__)
#define LOOPS_OF(name)                                                                                                                     \
  {                                                                                                                                        \
    aligned_slices_of_##name, plain_slices_of_##name, block_slices_of_##name, other_slices_of_##name, tiles_of_##name,                     \
        corrections_of_##name                                                                                                              \
  }
#define LIST_LOOPS(name, encoding, bytes, precision) [encoding][(bytes) > 2][precision] = LOOPS_OF(name),

EACH_VARIANT(DEFINE_LOOPS)
DEFINE_LOOPS(any_variant, walk->shape.encoding, walk->shape.value_bytes, walk->precision)

static LoopFunction *const *loops_for(const Walk *walk)
{
  static LoopFunction *const own[][2][PS_FP64 + 1][LOOPS] = {EACH_VARIANT(LIST_LOOPS)}, *const general[LOOPS] = LOOPS_OF(any_variant);
  LoopFunction *const *loops = own[walk->shape.encoding][walk->shape.value_bytes > 2][walk->precision];

  return loops[0] ? loops : general;
}

static void walk_to(Walk *walk, LoopFunction *const *loops, size_t slices)
{
  walk->end = slices ? (const PsSlice *)walk->packed->slices.items + slices : walk->slice;
  while (walk->slice != walk->end) loops[loop_for(walk)](walk);
}

static PsStatus multiply(PsQueue *queue, const PsMatrix *matrix, PsPrecision precision, const void *x, const void *add, void *y)
{
  const PsPacked      *packed = &matrix->packed;
  const PsSpan         whole = {{0, packed->rows}, 0}, *spans = packed->slices.count ? packed->spans.items : &whole;
  const size_t         span_count = packed->slices.count ? packed->spans.count : 1;
  Walk                 walk       = {.packed      = packed,
                                     .shape       = packed->shape,
                                     .precision   = precision,
                                     .corrections = packed->corrections,
                                     .x           = x,
                                     .add         = add,
                                     .y           = y,
                                     .large       = packed->size.words > LARGE_BYTES,
                                     .by_pages    = packed->size.words > LARGE_BYTES && ps_host_prefetches_by_pages(),
                                     .streaming   = !add && packed->size.words > PS_STREAMING_BYTES,
                                     .picking     = LANES > 1 && !ps_host_gathers(queue),
                                     .slice       = packed->slices.items,
                                     .words       = packed->words,
                                     .side        = packed->side};
  LoopFunction *const *loops      = loops_for(&walk);

  if (packed->tiles.bands) loops[LOOP_TILES](&walk);
  ps_host_multiply_unsliced(packed, precision, x, add, y);
  for (size_t i = 0; packed->corrections && i < span_count; i++) {
    walk_to(&walk, loops, spans[i].slices);
    walk.rows = spans[i].rows;
    loops[LOOP_CORRECTIONS](&walk);
  }
  walk_to(&walk, loops, packed->slices.count);
  if (walk.streaming) stream_fence();
  return PS_OK;
}
