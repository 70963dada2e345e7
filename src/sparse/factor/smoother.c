/* The sweeps of a multigrid smoother. */
#include <math.h>
#include "format/strips/lanes.h"
#include "sparse/factor/sweeps.h"

typedef struct {
  PsSweeps     *sweeps;
  const PsRows *square;
  const double *extras;
  PsStripBlocks errors[PS_STRIP_BATCH]; /* of L's rounding, until U's are known */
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
  Smoother *s = context;

  memcpy(s->errors[errors->strip % PS_STRIP_BATCH].entries, errors->entries,
         (size_t)(s->square->block * s->square->block) * sizeof(errors->entries[0]));
}

PS_INLINE void invert_diagonal_of(int block, const Smoother *s, PsStripBlocks *blocks)
{
  const Doubles *kept                        = (const Doubles *)s->errors[blocks->strip % PS_STRIP_BATCH].entries;
  double         extras[PS_MAX_BLOCK][LANES] = {{0}};
  PsStripBlocks  own;

  gather_blocks(block, s->square, s->square->skipped, blocks->nodes, own.entries);
  for (int i = 0; i < 2 * block * block; i++) ((Doubles *)blocks->entries)[i] += ((const Doubles *)own.entries)[i] + kept[i];
  for (int r = 0; s->extras && r < block; r++) {
    for (int l = 0; l < LANES; l++) {
      if (blocks->nodes[l] >= 0) blocks->entries[r * block + r][l] += extras[r][l] = s->extras[blocks->nodes[l] * block + r];
    }
  }
  ps_sweeps_set_inverses(s->sweeps, PS_FORWARD, blocks, 1);
  for (int e = 0; s->extras && e < block * block; e++) {
    for (int l = 0; l < LANES; l++) blocks->entries[e][l] = e % (block + 1) ? 0 : -extras[e / block][l];
  }
}

static PS_CLONED void invert_diagonal(void *context, PsStripBlocks *blocks)
{
  const Smoother *s = context;

  WITH_BLOCK(s->square->block, invert_diagonal_of, s, blocks);
}

PsStatus ps_sweeps_of_smoother(PsSweeps *sweeps, const PsRows *square, const PsRows *ghosts, const double *extras)
{
  Smoother      s                      = {.sweeps = sweeps, .square = square, .extras = extras};
  PsStripSource sources[PS_GROUPS + 1] = {
      {.matrix = ps_rows_lower(*square), .finish = keep_errors, .context = &s},
      {.matrix = ps_rows_upper(*square), .has_diagonal = extras != NULL, .finish = invert_diagonal, .context = &s}};

  sweeps->fits = true;
  if (ghosts) sources[PS_BACKWARD].ghosts = *ghosts;
  PS_TRY(ps_sweeps_need_blocks(sweeps, PS_FORWARD));
  return ps_sweeps_pack(sweeps, sources);
}
