/* The product, written once. Each instruction set includes this after defining the primitives that scalar/lanes.h documents. */
#pragma once

#include "kernels/aligned.h"
#include "kernels/blocks.h"
#include "kernels/plain.h"
#include "kernels/tiles.h"

enum { LARGE_BYTES = 2 << 20, SAMPLED_SLICES = 13 };

PS_LOOP void multiply_corrections(Variant v, Walk *walk)
{
  Walk w = *walk;

  correct_rows(v, &w, w.uncorrected.count);
  suspend(walk, w);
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
#define LIST_LOOPS(name, encoding, bytes, precision)                                                                                       \
  [encoding][(bytes) > 2][precision] = {aligned_slices_of_##name, plain_slices_of_##name, block_slices_of_##name,                          \
                                        other_slices_of_##name,   tiles_of_##name,        corrections_of_##name},

EACH_VARIANT(DEFINE_LOOPS)

/* The rare variants share one set, where the loop for other slices takes plain ones and blocks too. */
#define DEFINE_GENERAL_LOOP(loop) DEFINE_LOOP(loop, any_variant, walk->shape.encoding, walk->shape.value_bytes, walk->precision)
DEFINE_GENERAL_LOOP(aligned_slices)
DEFINE_GENERAL_LOOP(other_slices)
DEFINE_GENERAL_LOOP(tiles)
DEFINE_GENERAL_LOOP(corrections)

static LoopFunction *const *loops_for(const Walk *walk)
{
  static LoopFunction *const own[][2][PS_FP64 + 1][LOOPS] = {EACH_VARIANT(LIST_LOOPS)};
  static LoopFunction *const general[LOOPS] = {aligned_slices_of_any_variant, other_slices_of_any_variant, other_slices_of_any_variant,
                                               other_slices_of_any_variant,   tiles_of_any_variant,        corrections_of_any_variant};
  LoopFunction *const       *loops          = own[walk->shape.encoding][walk->shape.value_bytes > 2][walk->precision];

  return loops[0] ? loops : general;
}

/* Without gathers, 512-bit instructions gain these loops nothing. They also close a vector port and lower the clock. */
static bool prefers_avx2(const Walk *walk, Loop loop)
{
  return LANES > 8 && walk->picking && (loop == LOOP_PLAIN || loop == LOOP_BLOCKS || loop == LOOP_TILES);
}

/* The clock stays low long after the last such instruction, so the few other slices of such a matrix must do without them too. */
static bool mostly_prefers_avx2(Walk walk)
{
  const PsList *slices = &walk.packed->slices;
  int           votes  = 0;

  if (!slices->count || LANES <= 8) return false;
  for (size_t i = 0; i < SAMPLED_SLICES; i++) {
    walk.slice = (const PsSlice *)slices->items + i * slices->count / SAMPLED_SLICES;
    votes += prefers_avx2(&walk, loop_for(&walk));
  }
  return 2 * votes > SAMPLED_SLICES;
}

static void run_loop(Walk *walk, LoopFunction *const *loops, Loop loop)
{
  if (LANES > 8 && (walk->narrow || prefers_avx2(walk, loop))) ps_avx2_run_loop(loop, walk);
  else loops[loop](walk);
}

static void walk_to(Walk *walk, LoopFunction *const *loops, size_t slices)
{
  walk->end = slices ? (const PsSlice *)walk->packed->slices.items + slices : walk->slice;
  while (walk->slice != walk->end) run_loop(walk, loops, loop_for(walk));
  if (walk->uncorrected.count) run_loop(walk, loops, LOOP_CORRECTIONS);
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
                                     .streaming   = !add && packed->size.words > PS_STREAMING_BYTES,
                                     .picking     = !ps_host_gathers(queue),
                                     .slice       = packed->slices.items,
                                     .words       = packed->words,
                                     .side        = packed->side};
  LoopFunction *const *loops      = loops_for(&walk);

  walk.narrow = mostly_prefers_avx2(walk);
  if (packed->tiles.bands) run_loop(&walk, loops, LOOP_TILES);
  ps_host_multiply_unsliced(packed, precision, x, add, y);
  for (size_t i = 0; packed->corrections && i < span_count; i++) {
    walk_to(&walk, loops, spans[i].slices);
    walk.uncorrected = spans[i].rows;
  }
  walk_to(&walk, loops, packed->slices.count);
  if (walk.streaming) stream_fence();
  return PS_OK;
}
