#include "format/strips/strips.h"

#include <fenv.h>
#include <float.h>
#include <math.h>
#include "format/memory.h"
#include "format/slices/slice.h"

enum { LANES = PS_STRIP_LANES, HALF_LANES = LANES / 2, STRIPS_AHEAD = 2 };

typedef double   Doubles __attribute__((vector_size(8 * HALF_LANES)));
typedef float    Floats __attribute__((vector_size(4 * HALF_LANES)));
typedef int32_t  Integers __attribute__((vector_size(4 * HALF_LANES)));
typedef uint16_t Shorts __attribute__((vector_size(2 * HALF_LANES)));

/* One strip on its way from the source, in the layout that it will have. */
typedef struct {
  int32_t  steps;
  int32_t *columns; /* -1 in padding; NULL if they are in place already */
  double  *values;
  double   diagonal[PS_MAX_BLOCK * PS_MAX_BLOCK][LANES], largest[LANES];
} Staged;

/* The entries of a node's row that go into steps: [first, end) but for `skipped`, and then its ghosts. */
typedef struct {
  int32_t node;
  PsIndex first, end, diagonal, skipped, count;
} Lane;

PS_INLINE int32_t node_at(const PsStripSource *source, int block, int64_t strip, int lane)
{
  const int32_t row = source->rows->row[strip * LANES * block + lane];

  return row < 0 ? -1 : row / block;
}

PS_INLINE Lane lane_of(const PsStripSource *source, int32_t node)
{
  const PsCsr *graph = &source->matrix.graph;
  Lane         lane  = {node, 0, 0, -1, -1, 0};

  if (node < 0) return lane;
  lane.first = graph->row_start[node];
  lane.end   = graph->row_start[node + 1];
  if (source->part != PS_PART_ALL) lane.diagonal = ps_csr_find(graph, node, node);
  if (source->part == PS_PART_SQUARE) lane.skipped = lane.diagonal;
  else if (source->part == PS_PART_LOWER) lane.end = lane.diagonal;
  else if (source->part != PS_PART_ALL) lane.first = source->part == PS_PART_UPPER ? lane.diagonal + 1 : lane.end;
  lane.count =
      lane.end - lane.first - (lane.skipped >= 0) + (source->ghosts.height ? (PsIndex)ps_csr_length(&source->ghosts.graph, node) : 0);
  return lane;
}

/* Rows come in no order that the hardware could foresee. */
PS_INLINE void fetch_strip(const PsStripSource *source, int block, int64_t strip, int64_t count)
{
  const PsCsr *graph = &source->matrix.graph;

  for (int l = 0; strip >= 0 && strip < count && l < LANES; l++) {
    const int32_t node = node_at(source, block, strip, l);

    for (int64_t k = node < 0 ? 0 : graph->row_start[node], end = node < 0 ? 0 : graph->row_start[node + 1]; k < end; k += 16) {
      __builtin_prefetch(graph->column + k);
      for (int line = 0; line < 3 * block * block; line++) __builtin_prefetch(graph->values + k * block * block + 8 * line);
    }
  }
}

/* Stages the blocks [first, end) of a row from `step` on, and returns the next step. Without `place`, the columns are ghosts. */
PS_INLINE int32_t stage_entries(int block, const PsStripSource *source, const PsCsr *graph, const int32_t *place, int32_t node,
                                PsIndex first, PsIndex end, int l, int32_t step, Staged *staged)
{
  const PsBlockRow row     = ps_block_row(graph, block, block, node);
  const double    *values  = graph->values + row.first + (size_t)(first - graph->row_start[node]) * (size_t)block;
  double          *to      = staged->values + (size_t)step * (size_t)(block * block * LANES) + l;
  int32_t         *columns = staged->columns ? staged->columns + (size_t)step * LANES + l : NULL;
  double           largest = staged->largest[l];

  for (PsIndex k = first; k < end; k++, values += block) {
#pragma GCC unroll 9
    for (int e = 0; e < block * block; e++, to += LANES) {
      *to     = values[(size_t)(e / block) * row.pitch + (size_t)(e % block)];
      largest = fabs(*to) > largest ? fabs(*to) : largest;
    }
    if (!columns) continue;
    *columns = place ? place[graph->column[k] * block] : source->columns->length + (int32_t)ps_node_place(graph->column[k], block);
    columns += LANES;
  }
  staged->largest[l] = largest;
  return step + (int32_t)(end - first);
}

PS_INLINE void stage_strip(int block, const PsStripSource *source, int64_t strip, Staged *staged, int64_t *nonzeros)
{
  const PsCsr *graph = &source->matrix.graph, *ghosts = &source->ghosts.graph;
  Lane         lanes[LANES];

  staged->steps = 0;
  for (int l = 0; l < LANES; l++) {
    lanes[l]      = lane_of(source, node_at(source, block, strip, l));
    staged->steps = lanes[l].count > staged->steps ? (int32_t)lanes[l].count : staged->steps;
  }
  memset(staged->values, 0, (size_t)staged->steps * (size_t)(block * block * LANES) * sizeof(double));
  if (staged->columns) memset(staged->columns, 0xff, (size_t)staged->steps * LANES * sizeof(int32_t));
  for (int l = 0; l < LANES; l++) {
    const Lane    lane   = lanes[l];
    const PsIndex middle = lane.skipped < 0 ? lane.end : lane.skipped;
    const bool    apart  = lane.diagonal >= 0 && source->part != PS_PART_LOWER;

    staged->largest[l] = 0;
    for (int e = 0; e < block * block; e++) staged->diagonal[e][l] = 0;
    if (lane.node < 0) continue;
    int32_t step = stage_entries(block, source, graph, source->columns->place, lane.node, lane.first, middle, l, 0, staged);
    if (middle < lane.end)
      step = stage_entries(block, source, graph, source->columns->place, lane.node, middle + 1, lane.end, l, step, staged);
    if (step < lane.count)
      stage_entries(block, source, ghosts, NULL, lane.node, ghosts->row_start[lane.node], ghosts->row_start[lane.node + 1], l, step,
                    staged);

    const PsBlockRow row = ps_block_row(graph, block, block, lane.node);
    for (int e = 0; apart && e < block * block; e++) {
      const size_t column = (size_t)(lane.diagonal - graph->row_start[lane.node]) * (size_t)block + (size_t)(e % block);

      staged->diagonal[e][l] = graph->values[row.first + (size_t)(e / block) * row.pitch + column];
    }
    *nonzeros += (int64_t)(lane.count + apart) * block * block;
  }
}

PS_INLINE PsStrip write_columns(const Staged *staged, uint8_t *to)
{
  uint32_t low[LANES], base = UINT32_MAX;
  int32_t  high[LANES] = {0}, highest = 0;

  for (int l = 0; l < LANES; l++) low[l] = UINT32_MAX;
  for (const int32_t *step = staged->columns, *end = step + (size_t)staged->steps * LANES; step < end; step += LANES) {
    for (int l = 0; l < LANES; l++) low[l] = (uint32_t)step[l] < low[l] ? (uint32_t)step[l] : low[l];
    for (int l = 0; l < LANES; l++) high[l] = step[l] > high[l] ? step[l] : high[l];
  }
  for (int l = 0; l < LANES; l++) base = low[l] < base ? low[l] : base, highest = high[l] > highest ? high[l] : highest;
  const PsStrip strip = {(uint32_t)staged->steps & INT32_MAX, staged->steps && (uint32_t)highest - base > UINT16_MAX,
                         staged->steps ? (int32_t)base : 0};

  for (size_t step = 0; step < strip.steps; step++) {
    int32_t  offsets[LANES];
    uint16_t near[LANES];

    for (int l = 0; l < LANES; l++) offsets[l] = staged->columns[step * LANES + (size_t)l] - strip.base;
    for (int l = 0; l < LANES; l++) offsets[l] = offsets[l] < 0 ? 0 : offsets[l];
    for (int l = 0; l < LANES; l++) near[l] = (uint16_t)offsets[l];
    if (strip.far) memcpy(to + step * sizeof(offsets), offsets, sizeof(offsets));
    else memcpy(to + step * sizeof(near), near, sizeof(near));
  }
  return strip;
}

/* Stores values that are at most 2^15 or 2^31 in size, and leaves what they were rounded to. FP16's subnormals become zero. */
PS_INLINE void encode(PsStripValues kind, int block, Doubles *values, uint8_t *to)
{
  if (kind == PS_STRIP_SINGLE && block == 1) {
    const Floats floats = __builtin_convertvector(*values, Floats);

    *values = __builtin_convertvector(floats, Doubles);
    memcpy(to, &floats, sizeof(floats));
  } else if (kind == PS_STRIP_SINGLE) {
    *values                 = (*values + 0x1.8p52) - 0x1.8p52;
    const Integers integers = __builtin_convertvector(*values, Integers);
    memcpy(to, &integers, sizeof(integers));
  } else if (kind == PS_STRIP_HALF) {
    const Integers bits = (Integers) __builtin_convertvector(*values, Floats), size = bits & 0x7fffffff;
    const Integers normal = (size >= 113 << 23) & (size <= 142 << 23), rounded = ((size & normal) + 0xfff + (size >> 13 & 1)) & ~0x1fff;
    const Shorts   halves = __builtin_convertvector(((bits >> 16 & 0x8000) | ((rounded >> 13) - (112 << 10))) & normal, Shorts);

    *values = __builtin_convertvector((Floats)(rounded | (bits ^ size)), Doubles);
    memcpy(to, &halves, sizeof(halves));
  } else {
    memcpy(to, values, sizeof(*values));
  }
}

/* Returns false if a scale or a value lies outside the range. */
PS_INLINE bool write_values(PsStripValues kind, int block, const PsStrips *strips, PsStripPart part, Staged *staged, uint8_t *to)
{
  const size_t bytes = ps_strip_value_bytes(kind), size = (size_t)block * (size_t)block;
  const double sign = part == PS_PART_UPPER ? -1 : 1;
  double       scales[LANES], inverses[LANES];
  bool         fits = true;

  for (int l = 0; l < LANES; l++) {
    const int top      = kind == PS_STRIP_HALF ? 14 : 30; /* the margin below lets the largest entry round up */
    int       exponent = (int)(ps_bits_from_double(staged->largest[l] * (1 + 0x1p-20)) >> 52) - 1023 - top;

    if (kind == PS_STRIP_DOUBLE || staged->largest[l] == 0) exponent = 0;
    fits &= exponent <= 96;
    exponent    = exponent < -126 ? -126 : (exponent > 96 ? 96 : exponent); /* smaller rows lose digits, as FP32's would */
    scales[l]   = sign * ps_double_from_bits((uint64_t)(1023 + exponent) << 52);
    inverses[l] = sign * ps_double_from_bits((uint64_t)(1023 - exponent) << 52);
    if (kind != PS_STRIP_DOUBLE) ((uint16_t *)to)[l] = (uint16_t)((127 + exponent) << 7);
  }
  if (kind != PS_STRIP_DOUBLE) to += LANES * sizeof(uint16_t);
  for (size_t half = 0; fits && half < LANES; half += HALF_LANES) {
    Doubles scale, inverse;

    memcpy(&scale, scales + half, sizeof(scale));
    memcpy(&inverse, inverses + half, sizeof(inverse));
    for (size_t e = 0; e < size; e++) {
      Doubles error = {0}, exact, value;

      for (size_t slot = e * LANES + half, end = (size_t)staged->steps * size * LANES; slot < end; slot += size * LANES) {
        memcpy(&exact, staged->values + slot, sizeof(exact));
        value = exact * inverse;
        encode(kind, block, &value, to + slot * bytes);
        error += exact - value * scale;
      }
      for (size_t l = 0; kind != PS_STRIP_DOUBLE && l < HALF_LANES; l++) {
        fits &= error[l] - error[l] == 0; /* no NaN */
        if (part == PS_PART_SQUARE) staged->diagonal[e][half + l] += error[l];
      }
    }
  }
  to += (size_t)staged->steps * size * LANES * bytes;
  for (size_t e = 0; strips->has_diagonal && e < size; e++) {
    for (size_t l = 0; !strips->wide && l < LANES; l++) {
      fits &= fabs(staged->diagonal[e][l]) <= (double)FLT_MAX;
      ((float *)to)[e * LANES + l] = (float)staged->diagonal[e][l];
    }
    if (strips->wide) memcpy(to + e * sizeof(staged->diagonal[e]), staged->diagonal[e], sizeof(staged->diagonal[e]));
  }
  return fits;
}

static size_t word_bytes(const PsStrips *strips, size_t count, size_t steps)
{
  const size_t scales = strips->values == PS_STRIP_DOUBLE ? 0 : LANES * sizeof(uint16_t);

  return count * (scales + ps_strip_diagonal_bytes(strips)) +
         steps * (size_t)(strips->block * strips->block * LANES) * ps_strip_value_bytes(strips->values);
}

PS_INLINE bool write_strips_of(int block, PsStrips *strips, const PsStripSource *source, Staged *staged)
{
  const int64_t direction = strips->backward ? -1 : 1;
  uint8_t      *words = strips->words, *columns = strips->columns;
  bool          fits = true;

  strips->nonzeros = strips->slots = 0;
  for (int64_t i = 0, strip = strips->backward ? strips->count - 1 : 0; i < strips->count; i++, strip += direction) {
    fetch_strip(source, block, strip + STRIPS_AHEAD * direction, strips->count);
    stage_strip(block, source, strip, staged, &strips->nonzeros);
    if (staged->columns) strips->strips[i] = write_columns(staged, columns);
    if (strips->values == PS_STRIP_HALF) fits &= write_values(PS_STRIP_HALF, block, strips, source->part, staged, words);
    else if (strips->values == PS_STRIP_SINGLE) fits &= write_values(PS_STRIP_SINGLE, block, strips, source->part, staged, words);
    else fits &= write_values(PS_STRIP_DOUBLE, block, strips, source->part, staged, words);
    columns += (size_t)staged->steps * LANES * (strips->strips[i].far ? 4 : 2);
    words += word_bytes(strips, 1, (size_t)staged->steps);
    strips->slots += (int64_t)staged->steps * LANES * block * block;
  }
  strips->bytes = (size_t)(words - strips->words) + (size_t)(columns - strips->columns) + (size_t)strips->count * sizeof(PsStrip);
  return fits;
}

static PS_CLONED bool write_strips(PsStrips *strips, const PsStripSource *source, Staged *staged)
{
  return strips->block == 1 ? write_strips_of(1, strips, source, staged) : write_strips_of(strips->block, strips, source, staged);
}

/* Bounds from whole rows, which need no search. What is never written takes no memory. */
static void bound_steps(const PsStripSource *source, const PsStrips *strips, size_t *total, size_t *most)
{
  *total = *most = 0;
  for (int64_t strip = 0; strip < strips->count; strip++) {
    size_t steps = 0;

    for (int l = 0; l < LANES; l++) {
      const int32_t node = strips->block == 1 ? node_at(source, 1, strip, l) : node_at(source, strips->block, strip, l);

      if (node < 0) continue;
      const size_t length =
          (size_t)(ps_csr_length(&source->matrix.graph, node) + (source->ghosts.height ? ps_csr_length(&source->ghosts.graph, node) : 0));
      steps = length > steps ? length : steps;
    }
    *total += steps;
    *most = steps > *most ? steps : *most;
  }
}

static PsStatus pack(PsStrips *strips, const PsStripSource *source, bool *fits)
{
  const int  block = source->matrix.height;
  const bool fresh = !strips->strips, resized = strips->values != source->values || strips->wide != source->wide;
  size_t     total, most;

  strips->block        = block;
  strips->values       = source->values;
  strips->wide         = source->wide;
  strips->has_diagonal = source->part != PS_PART_ALL && source->part != PS_PART_LOWER;
  strips->backward     = source->part == PS_PART_UPPER;
  strips->count        = source->rows->length / (LANES * block);
  bound_steps(source, strips, &total, &most);
  if (most > INT32_MAX) return PS_TOO_LARGE;
  if (fresh) {
    strips->strips  = ps_allocate((size_t)strips->count * sizeof(PsStrip));
    strips->columns = ps_allocate(total * LANES * sizeof(int32_t) + PS_SLACK);
  }
  if (fresh || resized) {
    ps_release(strips->words);
    strips->words = ps_allocate(word_bytes(strips, (size_t)strips->count, total) + PS_SLACK);
  }
  Staged     staged    = {.columns = fresh ? ps_allocate(most * LANES * sizeof(int32_t)) : NULL,
                          .values  = ps_allocate(most * (size_t)(block * block * LANES) * sizeof(double))};
  const bool allocated = strips->strips && strips->columns && strips->words && staged.values && (staged.columns || !fresh);
  if (allocated) *fits = write_strips(strips, source, &staged);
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
