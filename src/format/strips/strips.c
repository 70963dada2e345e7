#include "format/strips/strips.h"

#include <fenv.h>
#include <float.h>
#include <math.h>
#include "format/memory.h"
#include "format/slices/slice.h"
#include "format/strips/stage.h"

enum { STRIPS_AHEAD = 3, MOST_STEPS = (1 << 30) - 1 };

typedef float    Floats __attribute__((vector_size(4 * HALF_LANES)));
typedef int32_t  Integers __attribute__((vector_size(4 * HALF_LANES)));
typedef float    AllFloats __attribute__((vector_size(4 * LANES)));
typedef int32_t  AllIntegers __attribute__((vector_size(4 * LANES)));
typedef uint32_t AllWords __attribute__((vector_size(4 * LANES)));
typedef uint16_t AllShorts __attribute__((vector_size(2 * LANES)));

typedef struct {
  int32_t *columns; /* NULL if they are in place already */
  double  *values;
} Staged;

PS_INLINE void write_columns(int block, const int32_t *staged, PsStrip *strip, uint8_t *to)
{
  const AllIntegers *steps = (const AllIntegers *)staged, ramp = {0, 1, 2, 3, 4, 5, 6, 7};
  const size_t       count = strip->steps;
  uint32_t           low[LANES], base = UINT32_MAX;
  int32_t            high[LANES] = {0}, highest = 0, broken = block > 1;
  AllIntegers        breaks = {0};

  for (int l = 0; l < LANES; l++) low[l] = UINT32_MAX;
  for (const int32_t *step = staged; step < staged + count * LANES; step += LANES) {
    for (int l = 0; l < LANES; l++) low[l] = (uint32_t)step[l] < low[l] ? (uint32_t)step[l] : low[l];
    for (int l = 0; l < LANES; l++) high[l] = step[l] > high[l] ? step[l] : high[l];
    breaks |= (*(const AllIntegers *)step ^ (step[0] + ramp)) | step[0] >> 31;
  }
  for (int l = 0; l < LANES; l++)
    base = low[l] < base ? low[l] : base, highest = high[l] > highest ? high[l] : highest, broken |= breaks[l];
  strip->base  = count ? (int32_t)base : 0;
  strip->reach = !broken ? PS_STRIP_RUN : (count && (uint32_t)highest - base > UINT16_MAX ? PS_STRIP_FAR : PS_STRIP_NEAR);
  for (size_t step = 0; step < count; step++) {
    const AllIntegers offsets = (steps[step] - strip->base) & ~(steps[step] >> 31);
    const AllShorts   near    = __builtin_convertvector(offsets, AllShorts);

    if (strip->reach == PS_STRIP_NEAR) memcpy(to + step * sizeof(near), &near, sizeof(near));
    else if (strip->reach == PS_STRIP_FAR) memcpy(to + step * sizeof(offsets), &offsets, sizeof(offsets));
    else memcpy(to + step * sizeof(int32_t), &offsets, sizeof(int32_t));
  }
}

/* These two store one entry of every step, times `inverse`, and sum what the rounding took from it. */

/* Values are at most 2^15 in size. FP16's subnormals become zero. */
PS_INLINE void encode_halves(const Doubles *from, size_t steps, size_t pitch, const Doubles inverse[2], uint8_t *to, Doubles error[2])
{
  AllFloats lost = {0};

  for (size_t step = 0; step < steps; step++, from += 2 * pitch, to += pitch * sizeof(AllShorts)) {
    const Floats      a = __builtin_convertvector(from[0] * inverse[0], Floats), b = __builtin_convertvector(from[1] * inverse[1], Floats);
    const AllFloats   exact = {a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]};
    const AllIntegers bits = (AllIntegers)exact, size = bits & 0x7fffffff, normal = size >= 113 << 23;
    const AllIntegers whole  = (AllIntegers)((AllWords)(size & normal) + 0xfff + (AllWords)(size >> 13 & 1)) & ~0x1fff;
    const AllShorts   halves = __builtin_convertvector(((bits >> 16 & 0x8000) | ((whole >> 13) - (112 << 10))) & normal, AllShorts);

    lost += exact - (AllFloats)(whole | (bits ^ size));
    memcpy(to, &halves, sizeof(halves));
  }
  error[0] = (Doubles){lost[0], lost[1], lost[2], lost[3]};
  error[1] = (Doubles){lost[4], lost[5], lost[6], lost[7]};
}

/* Singles are at most 2^31 in size. */
PS_INLINE void encode_words(PsStripValues kind, int block, const Doubles *from, size_t steps, size_t pitch, const Doubles inverse[2],
                            uint8_t *to, Doubles error[2])
{
  const size_t bytes = HALF_LANES * ps_strip_value_bytes(kind);

  error[0] = error[1] = (Doubles){0};
  for (size_t step = 0; step < steps; step++, from += 2 * pitch, to += 2 * pitch * bytes) {
#pragma GCC unroll 2
    for (size_t half = 0; half < 2; half++) {
      const Doubles exact = from[half] * inverse[half];

      if (kind == PS_STRIP_DOUBLE) {
        memcpy(to + half * bytes, &exact, bytes);
      } else if (block == 1) {
        const Floats floats = __builtin_convertvector(exact, Floats);

        error[half] += exact - (Doubles){floats[0], floats[1], floats[2], floats[3]};
        memcpy(to + half * bytes, &floats, sizeof(floats));
      } else {
        const Doubles  rounded  = (exact + 0x1.8p52) - 0x1.8p52;
        const Integers integers = __builtin_convertvector((Doubles)((Longs)rounded & (rounded * 0 == 0)), Integers);

        error[half] += exact - rounded;
        memcpy(to + half * bytes, &integers, sizeof(integers));
      }
    }
  }
}

/* The exponent of each lane's scale. Smaller rows than the range allows lose digits, as FP32's would; larger ones do not fit. */
PS_INLINE bool find_exponents(PsStripValues kind, const Doubles *values, size_t count, Longs exponents[2])
{
  Longs beyond = {0};

#pragma GCC unroll 2
  for (size_t half = 0; half < 2; half++) {
    Doubles largest = {0};

    for (size_t i = 0; i < count; i++) {
      const Doubles size   = (Doubles)((Longs)values[2 * i + half] & INT64_MAX);
      const Longs   larger = size > largest;

      largest = (Doubles)(((Longs)size & larger) | ((Longs)largest & ~larger));
    }
    /* The margin lets the largest entry round up. */
    const Longs exponent = (((Longs)(largest * (1 + 0x1p-20)) >> 52) - 1023 - (kind == PS_STRIP_HALF ? 14 : 30)) & (largest > 0);
    const Longs small    = exponent < -126;

    beyond |= exponent > 96;
    exponents[half] = (exponent & ~small) | (-126 & small);
  }
  return !(beyond[0] | beyond[1] | beyond[2] | beyond[3]);
}

/* Writes the scales and the steps, and leaves the rounding errors in `errors`. False if a value lies outside the range. */
PS_INLINE bool write_steps(PsStripValues kind, int block, bool negated, const double *staged, size_t steps, uint8_t *to,
                           PsStripBlocks *errors)
{
  const Doubles *values       = (const Doubles *)staged;
  const size_t   size         = (size_t)block * (size_t)block;
  const double   sign         = negated ? -1 : 1;
  Longs          exponents[2] = {{0}};
  Doubles        scale[2], inverse[2], error[2], not_finite = {0};

  if (kind != PS_STRIP_DOUBLE && !find_exponents(kind, values, steps * size, exponents)) return false;
  for (size_t half = 0; half < 2; half++) {
    scale[half]   = sign * (Doubles)((1023 + exponents[half]) << 52);
    inverse[half] = sign * (Doubles)((1023 - exponents[half]) << 52);
    for (size_t l = 0; kind != PS_STRIP_DOUBLE && l < HALF_LANES; l++)
      ((uint16_t *)to)[half * HALF_LANES + l] = (uint16_t)((127 + exponents[half][l]) << 7);
  }
  if (kind != PS_STRIP_DOUBLE) to += LANES * sizeof(uint16_t);
  for (size_t e = 0; e < size; e++, to += LANES * ps_strip_value_bytes(kind)) {
    if (kind == PS_STRIP_HALF) encode_halves(values + 2 * e, steps, size, inverse, to, error);
    else encode_words(kind, block, values + 2 * e, steps, size, inverse, to, error);
    error[0] *= scale[0];
    error[1] *= scale[1];
    not_finite += (error[0] + error[1]) * 0;
    memcpy(errors->entries[e], error, sizeof(error));
  }
  return not_finite[0] + not_finite[1] + not_finite[2] + not_finite[3] == 0;
}

PS_INLINE bool write_diagonal(int block, const PsStripSource *source, PsStripBlocks *diagonal, uint8_t *to)
{
  PsRows rows = source->matrix;
  bool   fits = true;

  rows.block = block;
  if (source->finish) source->finish(source->context, diagonal);
  if (!source->has_diagonal) return true;
  for (int l = 0; !source->finish && rows.skipped && l < LANES; l++) {
    const int32_t node = diagonal->nodes[l];

    if (node < 0 || rows.skipped[node] < 0) continue;
    for (int e = 0; e < block * block; e++) diagonal->entries[e][l] += ps_rows_entry(&rows, node, rows.skipped[node], e / block, e % block);
  }
  if (source->wide) memcpy(to, diagonal->entries, (size_t)(block * block) * sizeof(diagonal->entries[0]));
  for (int e = 0; !source->wide && e < block * block; e++) {
    for (int l = 0; l < LANES; l++) fits &= fabs(diagonal->entries[e][l]) <= (double)FLT_MAX;
    for (int l = 0; l < LANES; l++) ((float *)to)[e * LANES + l] = (float)diagonal->entries[e][l];
  }
  return fits;
}

static size_t word_bytes(const PsStrips *strips, size_t count, size_t steps)
{
  const size_t scales = strips->values == PS_STRIP_DOUBLE ? 0 : LANES * sizeof(uint16_t);

  return count * (scales + ps_strip_diagonal_bytes(strips)) +
         steps * (size_t)(strips->block * strips->block * LANES) * ps_strip_value_bytes(strips->values);
}

PS_INLINE bool write_strips_of(int block, PsStrips *strips, const PsStripSource *source, Staged staged)
{
  const int64_t direction = strips->backward ? -1 : 1;
  uint8_t      *words = strips->words, *columns = strips->columns;
  bool          fits   = true;
  PsStripBlocks blocks = {.strip = strips->backward ? strips->count - 1 : 0};
  Lanes         own, others, *ghosts = source->ghosts.block ? &others : NULL;

  for (PsStrip *head = strips->strips, *end = head + strips->count; head < end; head++, blocks.strip += direction) {
    const int32_t steps = head->steps;

    if (end - head > 2 * STRIPS_AHEAD) fetch_bounds(source, block, blocks.strip + direction * 2 * STRIPS_AHEAD);
    if (end - head > STRIPS_AHEAD)
      fetch_strip(source, block, blocks.strip + STRIPS_AHEAD * direction, head[STRIPS_AHEAD].steps, staged.columns != NULL);
    for (int l = 0; l < LANES; l++) blocks.nodes[l] = node_at(source->rows, block, blocks.strip, l);
    find_lanes(&source->matrix, blocks.nodes, &own);
    if (ghosts) find_lanes(&source->ghosts, blocks.nodes, ghosts);
    if (staged.columns) stage_columns(block, source, &own, ghosts, steps, staged.columns);
    stage_values(block, source, blocks.nodes, &own, ghosts, steps, staged.values);
    if (staged.columns) write_columns(block, staged.columns, head, columns);
    if (strips->values == PS_STRIP_HALF)
      fits &= write_steps(PS_STRIP_HALF, block, source->negated, staged.values, head->steps, words, &blocks);
    else if (strips->values == PS_STRIP_SINGLE)
      fits &= write_steps(PS_STRIP_SINGLE, block, source->negated, staged.values, head->steps, words, &blocks);
    else fits &= write_steps(PS_STRIP_DOUBLE, block, source->negated, staged.values, head->steps, words, &blocks);
    columns += head->steps * ps_strip_step_bytes(head->reach);
    words += word_bytes(strips, 1, head->steps);
    fits &= write_diagonal(block, source, &blocks, words - ps_strip_diagonal_bytes(strips));
  }
  strips->bytes = (size_t)(words - strips->words) + (size_t)(columns - strips->columns) + (size_t)strips->count * sizeof(PsStrip);
  return fits;
}

static PS_CLONED bool write_strips(PsStrips *strips, const PsStripSource *source, Staged staged)
{
  switch (strips->block) {
  case 1:
    return write_strips_of(1, strips, source, staged);
  case 2:
    return write_strips_of(2, strips, source, staged);
  case 3:
    return write_strips_of(3, strips, source, staged);
  default:
    return write_strips_of(PS_MAX_BLOCK, strips, source, staged);
  }
}

static PsStatus lay_out(PsStrips *strips, const PsStripSource *source)
{
  const int block  = source->matrix.block;
  int64_t   blocks = source->has_diagonal ? source->matrix.nodes : 0;

  *strips        = (PsStrips){.block = block, .has_diagonal = source->has_diagonal, .backward = source->backward};
  strips->count  = source->rows->length / (LANES * block);
  strips->strips = ps_allocate((size_t)strips->count * sizeof(PsStrip));
  if (!strips->strips) return PS_NO_MEMORY;
  for (int32_t strip = 0; strip < strips->count; strip++) {
    int32_t steps = 0;

    for (int l = 0; l < LANES; l++) {
      const int32_t node = block == 1 ? node_at(source->rows, 1, strip, l) : node_at(source->rows, block, strip, l);

      if (node < 0) continue;
      const int32_t length = ps_rows_length(&source->matrix, node) + (source->ghosts.block ? ps_rows_length(&source->ghosts, node) : 0);
      steps                = length > steps ? length : steps;
      blocks += length;
    }
    if (steps > MOST_STEPS / (PS_MAX_BLOCK * 2)) return PS_TOO_LARGE;
    strips->strips[source->backward ? strips->count - 1 - strip : strip].steps = (uint32_t)steps & MOST_STEPS;
    strips->most_steps                                                         = steps > strips->most_steps ? steps : strips->most_steps;
    strips->steps += steps;
  }
  strips->nonzeros = blocks * block * block;
  /* What is never written takes no memory. */
  strips->columns = ps_allocate((size_t)strips->steps * ps_strip_step_bytes(PS_STRIP_FAR) + PS_SLACK);
  return strips->columns ? PS_OK : PS_NO_MEMORY;
}

static PsStatus pack(PsStrips *strips, const PsStripSource *source, bool *fits)
{
  const bool fresh = !strips->strips;

  if (fresh) PS_TRY(lay_out(strips, source));
  if (fresh || strips->values != source->values || strips->wide != source->wide) {
    strips->values = source->values;
    strips->wide   = source->wide;
    ps_release(strips->words);
    strips->words = ps_allocate(word_bytes(strips, (size_t)strips->count, (size_t)strips->steps) + PS_SLACK);
  }
  const size_t slots  = ((size_t)strips->most_steps + HALF_LANES) * LANES;
  const Staged staged = {fresh ? ps_allocate(slots * sizeof(int32_t)) : NULL,
                         ps_allocate(slots * (size_t)(strips->block * strips->block) * sizeof(double))};
  const bool allocated = strips->words && staged.values && (staged.columns || !fresh);
  if (allocated) *fits &= write_strips(strips, source, staged);
  ps_release(staged.columns);
  ps_release(staged.values);
  return allocated ? PS_OK : PS_NO_MEMORY;
}

PsStatus ps_strips_pack(PsStrips *strips, const PsStripSource *source, bool *fits)
{
  fenv_t environment; /* a value that does not fit must raise no trap */

  (void)feholdexcept(&environment);
  const PsStatus status = pack(strips, source, fits);
  (void)fesetenv(&environment);
  if (status != PS_OK) ps_strips_free(strips);
  return status;
}

void ps_strips_free(PsStrips *strips)
{
  ps_release(strips->strips);
  ps_release(strips->columns);
  ps_release(strips->words);
  *strips = (PsStrips){0};
}
