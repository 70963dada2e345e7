#include "format/strips/strips.h"

#include <fenv.h>
#include "format/memory.h"
#include "format/slices/slice.h"
#include "format/strips/encode.h"

/* Strips are packed in batches. The rows of the next are found and fetched meanwhile. */
enum { BATCH = PS_STRIP_BATCH, AHEAD = 4096, CACHED_VALUES = 1 << 15, MOST_STEPS = (1 << 29) - 1 };

typedef struct {
  PsStrips            *strips;
  const PsStripSource *source;
  uint8_t             *words, *columns; /* of the next strip; backward, its end */
  double (*staged_values)[LANES];
  int32_t (*staged_columns)[LANES]; /* NULL if the columns are in place already */
  Lanes lanes[2][BATCH];
} Writer;

PS_INLINE size_t word_bytes(const PsStrips *strips, size_t count, size_t steps)
{
  const size_t scales = strips->values == PS_STRIP_DOUBLE ? 0 : LANES * sizeof(uint16_t);

  return count * (scales + ps_strip_diagonal_bytes(strips)) +
         steps * (size_t)(strips->block * strips->block * LANES) * ps_strip_value_bytes(strips->values);
}

PS_INLINE PsStrip *head_of(const PsStrips *strips, int64_t strip)
{
  return strips->strips + (strips->backward ? strips->count - 1 - strip : strip);
}

PS_INLINE uint8_t *advance(uint8_t **cursor, size_t bytes, bool backward)
{
  *cursor += backward ? -(ptrdiff_t)bytes : (ptrdiff_t)bytes;
  return backward ? *cursor : *cursor - bytes;
}

/* Ghosts follow a lane's own blocks, and then count as such. */
PS_INLINE void append_ghosts(int block, const Writer *w, int64_t strip, Lanes *lanes, Staged staged)
{
  const PsStripSource *source = w->source;
  Lanes                ghosts = {0};

  find_lanes(block, &source->ghosts, source->rows, strip, &ghosts);
  for (int l = 0; l < LANES; l++) {
    const int32_t at = lanes->count[l] + (lanes->skip[l] != NO_SKIP);

    stage_lane(block, &source->ghosts, &ghosts, l, at, staged);
    for (int32_t k = 0; w->staged_columns && k < ghosts.count[l]; k++)
      w->staged_columns[at + k][l] = source->columns->length + (int32_t)ps_node_place(source->ghosts.column[ghosts.first[l] + k], block);
    lanes->count[l] += ghosts.count[l];
  }
}

PS_INLINE void keep_skipped(int block, const Lanes *lanes, Staged staged, double skipped[][LANES])
{
#pragma GCC unroll 8
  for (int l = 0; l < LANES; l++) {
    const int32_t step = lanes->skip[l];

#pragma GCC unroll 16
    for (int e = 0; e < block * block; e++) skipped[e][l] = step == NO_SKIP ? 0 : staged_entry(staged, step, e / block, e % block)[l];
  }
}

/* Between points, the own x may be of another field and size than the others. It does no harm where it counts as much anyway. */
PS_INLINE bool may_centre(int block, const Longs largest[2], const double diagonal[LANES])
{
  const Doubles *own = (const Doubles *)diagonal;

  return block > 1 || !ANY_LANE((largest[0] > SIZE_BITS(8 * own[0])) | (largest[1] > SIZE_BITS(8 * own[1])));
}

PS_INLINE void sum_values(int block, Staged staged, int32_t steps, double sums[][LANES])
{
  for (int e = 0; e < block * block; e++) {
    Doubles low = {0}, high = {0};

    for (int32_t step = 0; step < steps; step++) {
      const Doubles *entry = (const Doubles *)staged_entry(staged, step, e / block, e % block);

      low += entry[0], high += entry[1];
    }
    ((Doubles *)sums[e])[0] = low, ((Doubles *)sums[e])[1] = high;
  }
}

PS_INLINE bool write_strip(int block, Writer *w, int64_t strip, Lanes *lanes)
{
  const PsStripSource *source = w->source;
  const PsStrips      *strips = w->strips;
  PsStrip             *head   = head_of(strips, strip);
  const int32_t        steps  = head->steps;
  const size_t         bytes  = word_bytes(strips, 1, head->steps);
  const bool           gaps   = has_gaps(&source->matrix);
  uint8_t             *words  = advance(&w->words, bytes, strips->backward);
  PsStripBlocks        blocks, skipped;
  Longs                largest[2];
  bool                 fits;

  for (size_t at = 0; at < bytes; at += 64) __builtin_prefetch(words + at + (strips->backward ? -AHEAD : AHEAD), 1, 2);
  const Staged staged = stage_values(block, &source->matrix, lanes, steps, w->staged_values);
  if (w->staged_columns) stage_columns(block, &source->matrix, source->columns->place, lanes, steps, w->staged_columns);
  if (source->ghosts.block) append_ghosts(block, w, strip, lanes, staged);
  if (gaps) keep_skipped(block, lanes, staged, skipped.entries);
  if (gaps) trim_values(block, true, lanes, steps, staged, largest);
  else trim_values(block, false, lanes, steps, staged, largest);
  if (strips->values == PS_STRIP_HALF)
    fits = encode_values(PS_STRIP_HALF, block, source->negated, staged, head->steps, largest, words, blocks.entries);
  else if (strips->values == PS_STRIP_SINGLE)
    fits = encode_values(PS_STRIP_SINGLE, block, source->negated, staged, head->steps, largest, words, blocks.entries);
  else fits = encode_values(PS_STRIP_DOUBLE, block, source->negated, staged, head->steps, largest, words, blocks.entries);
  if (w->staged_columns) {
    PsStrip found = *head;

    trim_columns(lanes, steps, w->staged_columns);
    survey_columns(block, (const int32_t(*)[LANES])w->staged_columns, &found);
    encode_columns((const int32_t(*)[LANES])w->staged_columns, found,
                   advance(&w->columns, found.steps * ps_strip_step_bytes(found.reach), strips->backward));
    *head = found;
  }
  if (!fits) return false;
  blocks.strip = strip;
  blocks.nodes = lanes->nodes;
  if (source->finish) source->finish(source->context, &blocks);
  if (!strips->has_diagonal) return true;
  head->centred = source->centres && gaps && may_centre(block, largest, skipped.entries[0]);
  if (head->centred) sum_values(block, staged, steps, blocks.entries);
  for (int i = 0; gaps && !source->finish && i < 2 * block * block; i++) ((Doubles *)blocks.entries)[i] += ((Doubles *)skipped.entries)[i];
  return store_entries(block * block, (const double(*)[LANES])blocks.entries, strips->wide,
                       words + bytes - ps_strip_diagonal_bytes(strips)) ||
         strips->values == PS_STRIP_DOUBLE;
}

/* The batch before the first only looks ahead. */
PS_INLINE bool write_batch_of(int block, Writer *w, int64_t first)
{
  const PsRows  rows  = w->source->matrix;
  const int64_t count = w->strips->count;
  Lanes        *now = w->lanes[first / BATCH & 1], *next = w->lanes[~(first / BATCH) & 1];
  bool          fits = true;

  for (int64_t i = 0; i < BATCH && first + BATCH + i < count; i++) find_lanes(block, &rows, w->source->rows, first + BATCH + i, &next[i]);
  for (int64_t i = 0, strip = first; i < BATCH && strip < count; i++, strip++) {
    if (rows.stored > CACHED_VALUES && strip + BATCH < count)
      fetch_rows(block, &rows, &next[i], head_of(w->strips, strip + BATCH)->steps, w->staged_columns != NULL);
    if (strip >= 0) fits &= write_strip(block, w, strip, &now[i]);
  }
  return fits;
}

static PS_CLONED bool write_batch(Writer *w, int64_t first)
{
  return WITH_BLOCK(w->strips->block, write_batch_of, w, first);
}

PS_INLINE int64_t count_steps(int block, PsStrips *strips, const PsStripSource *source)
{
  const PsRows rows = source->matrix, ghosts = source->ghosts;
  int64_t      blocks = 0;

  /* In the rows' own order, and with the bases as room. */
  for (int32_t node = 0; node < rows.nodes; node++) {
    const int32_t length = ps_rows_length(&rows, node) + (ghosts.block ? ps_rows_length(&ghosts, node) : 0);
    int32_t      *steps  = &head_of(strips, (uint32_t)source->rows->place[node * block] / (uint32_t)(LANES * block))->base;

    *steps = length > *steps ? length : *steps;
    blocks += length;
  }
  return blocks;
}

static PsStatus lay_out(PsStrips *strips, const PsStripSource *source)
{
  const int block = source->matrix.block;

  *strips        = (PsStrips){.block = block, .has_diagonal = source->has_diagonal, .backward = source->backward};
  strips->count  = source->rows->length / (LANES * block);
  strips->strips = ps_allocate((size_t)strips->count * sizeof(PsStrip));
  if (!strips->strips) return PS_NO_MEMORY;
  strips->nonzeros = (WITH_BLOCK(block, count_steps, strips, source) + (source->has_diagonal ? source->matrix.nodes : 0)) * block * block;
  for (PsStrip *head = strips->strips; head < strips->strips + strips->count; head++) {
    if (head->base > MOST_STEPS / (PS_MAX_BLOCK * PS_MAX_BLOCK)) return PS_TOO_LARGE;
    head->steps        = (uint32_t)head->base & MOST_STEPS;
    strips->most_steps = head->base > strips->most_steps ? head->base : strips->most_steps;
    strips->steps += head->base;
  }
  /* What is never written takes no memory. */
  strips->column_room = ps_allocate_uncleared((size_t)strips->steps * ps_strip_step_bytes(PS_STRIP_FAR) + PS_SLACK);
  return strips->column_room ? PS_OK : PS_NO_MEMORY;
}

static PsStatus begin(Writer *w, PsStrips *strips, const PsStripSource *source)
{
  const bool fresh = !strips->strips;

  w->strips = strips;
  w->source = source;
  if (fresh) PS_TRY(lay_out(strips, source));
  const bool new_words = fresh || strips->values != source->values || strips->wide != source->wide;
  strips->values       = source->values;
  strips->wide         = source->wide;
  const size_t bytes = word_bytes(strips, (size_t)strips->count, (size_t)strips->steps), steps = (size_t)strips->most_steps + 2;
  if (new_words) {
    ps_release(strips->words);
    strips->words = ps_allocate_uncleared(bytes + PS_SLACK);
  }
  w->staged_values  = ps_allocate(steps * (size_t)(strips->block * strips->block) * sizeof(*w->staged_values));
  w->staged_columns = fresh ? ps_allocate(steps * sizeof(*w->staged_columns)) : NULL;
  if (!strips->words || !w->staged_values || (fresh && !w->staged_columns)) return PS_NO_MEMORY;
  w->words   = strips->words + (strips->backward ? bytes : 0);
  w->columns = strips->columns =
      fresh ? strips->column_room + (strips->backward ? (size_t)strips->steps * ps_strip_step_bytes(PS_STRIP_FAR) : 0) : strips->columns;
  return PS_OK;
}

static void end(Writer *w)
{
  PsStrips *strips = w->strips;

  if (w->staged_columns) strips->column_bytes = (size_t)(strips->backward ? strips->columns - w->columns : w->columns - strips->columns);
  if (strips->backward) strips->columns = w->columns;
  strips->bytes =
      word_bytes(strips, (size_t)strips->count, (size_t)strips->steps) + strips->column_bytes + (size_t)strips->count * sizeof(PsStrip);
}

PsStatus ps_strips_pack_together(int count, PsStrips *const *strips, const PsStripSource *sources, bool *fits)
{
  Writer   writers[PS_MOST_TOGETHER] = {0};
  PsStatus status                    = PS_OK;
  fenv_t   environment; /* a value that does not fit must raise no trap */

  (void)feholdexcept(&environment);
  for (int i = 0; i < count && status == PS_OK; i++) status = begin(&writers[i], strips[i], &sources[i]);
  for (int64_t first = -BATCH; status == PS_OK && count && first < strips[0]->count; first += BATCH) {
    for (int i = 0; i < count; i++) *fits &= write_batch(&writers[i], first);
  }
  (void)fesetenv(&environment);
  for (int i = 0; i < count; i++) {
    if (status == PS_OK) end(&writers[i]);
    else ps_strips_free(strips[i]);
    ps_release(writers[i].staged_values);
    ps_release(writers[i].staged_columns);
  }
  return status;
}

void ps_strips_free(PsStrips *strips)
{
  ps_release(strips->strips);
  ps_release(strips->column_room);
  ps_release(strips->words);
  *strips = (PsStrips){0};
}
