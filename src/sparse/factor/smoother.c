/* The sweeps of a multigrid smoother. */
#include <math.h>
#include "format/memory.h"
#include "sparse/factor/sweeps.h"

typedef struct {
  PsSweeps     *sweeps;
  const PsRows *square;
  const double *extras;
  float        *errors; /* of L's rounding, until U's are known */
} Smoother;

static double row_size(const PsCsr *csr, int32_t row)
{
  double sum = 0;

  for (PsIndex k = csr->row_start[row]; k < csr->row_start[row + 1]; k++) sum += fabs(csr->values[k]);
  return sum;
}

void ps_smoother_extras(const PsCsr *matrix, const PsCsr *ghosts, double *extras)
{
  for (int32_t row = 0; row < matrix->rows; row++) {
    const double  outside  = row_size(ghosts, row);
    const PsIndex at       = outside > 0 ? ps_csr_find(matrix, row, row) : -1;
    const double  diagonal = at < 0 ? 0 : matrix->values[at];

    extras[row] = outside > fabs(diagonal) * 2 / 3 ? copysign(outside / 2, diagonal) : 0; /* light ghosts need none */
  }
}

static void keep_errors(void *context, PsStripBlocks *errors)
{
  const Smoother *s    = context;
  const int       size = s->square->block * s->square->block;
  float          *to   = s->errors + errors->strip * size * PS_STRIP_LANES;

  for (int e = 0; e < size; e++) {
    for (int l = 0; l < PS_STRIP_LANES; l++) to[e * PS_STRIP_LANES + l] = (float)errors->entries[e][l];
  }
}

static void invert_diagonal(void *context, PsStripBlocks *blocks)
{
  const Smoother *s                                    = context;
  const PsRows   *rows                                 = s->square;
  const int       block                                = rows->block;
  const float    *kept                                 = s->errors + blocks->strip * block * block * PS_STRIP_LANES;
  double          extras[PS_MAX_BLOCK][PS_STRIP_LANES] = {{0}};

  for (int r = 0, e = 0; r < block; r++) {
    for (int c = 0; c < block; c++, e++) {
      for (int l = 0; l < PS_STRIP_LANES; l++) {
        const int32_t node  = blocks->nodes[l];
        const double  entry = node < 0 ? 0 : ps_rows_entry(rows, node, rows->skipped[node], r, c);

        if (r == c && node >= 0 && s->extras) blocks->entries[e][l] += extras[r][l] = s->extras[node * block + r];
        blocks->entries[e][l] += entry + (double)kept[e * PS_STRIP_LANES + l];
      }
    }
  }
  ps_sweeps_set_inverses(s->sweeps, PS_FORWARD, blocks, 1);
  for (int e = 0; s->extras && e < block * block; e++) {
    for (int l = 0; l < PS_STRIP_LANES; l++) blocks->entries[e][l] = e % (block + 1) ? 0 : -extras[e / block][l];
  }
}

PsStatus ps_sweeps_of_smoother(PsSweeps *sweeps, const PsRows *square, const PsRows *ghosts, const double *extras)
{
  Smoother      s      = {sweeps, square, extras, ps_allocate((size_t)sweeps->order->length * (size_t)square->block * sizeof(float))};
  PsStripSource upper  = {.matrix = ps_rows_upper(*square), .has_diagonal = extras != NULL, .finish = invert_diagonal, .context = &s};
  PsStatus      status = s.errors ? ps_sweeps_need_blocks(sweeps, PS_FORWARD) : PS_NO_MEMORY;

  sweeps->fits = true;
  if (ghosts) upper.ghosts = *ghosts;
  if (status == PS_OK)
    status = ps_sweeps_pack(sweeps, PS_FORWARD, (PsStripSource){.matrix = ps_rows_lower(*square), .finish = keep_errors, .context = &s});
  if (status == PS_OK) status = ps_sweeps_pack(sweeps, PS_BACKWARD, upper);
  ps_release(s.errors);
  return status;
}
