/* The sweeps of a multigrid smoother. */
#include <math.h>
#include "format/memory.h"
#include "sparse/factor/sweeps.h"

typedef struct {
  PsSweeps     *sweeps;
  const PsRows *square, *ghosts;
  bool          damped;
  float        *errors; /* of L's rounding, until U's are known */
} Smoother;

static double row_size(const PsRows *rows, int32_t node, int r)
{
  double sum = 0;

  for (PsIndex k = rows->start[node]; k < rows->end[node]; k++) {
    for (int c = 0; c < rows->block; c++) sum += fabs(ps_rows_entry(rows, node, k, r, c));
  }
  return sum;
}

/* Ghosts need no weight while they stay well below the diagonal. */
static double extra_diagonal(const Smoother *s, int32_t node, int r, double diagonal)
{
  const double ghosts = s->ghosts ? row_size(s->ghosts, node, r) : 0, size = fabs(diagonal);
  double       extra = ghosts > size * 2 / 3 ? ghosts / 2 : 0;

  if (s->damped) extra = fmax(extra, row_size(s->square, node, r) + ghosts - 2 * size);
  return copysign(extra, diagonal);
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

        if (r == c && node >= 0 && (s->ghosts || s->damped)) blocks->entries[e][l] += extras[r][l] = extra_diagonal(s, node, r, entry);
        blocks->entries[e][l] += entry + (double)kept[e * PS_STRIP_LANES + l];
      }
    }
  }
  ps_sweeps_set_inverses(s->sweeps, PS_FORWARD, blocks, 1);
  for (int e = 0; (s->ghosts || s->damped) && e < block * block; e++) {
    for (int l = 0; l < PS_STRIP_LANES; l++) blocks->entries[e][l] = e % (block + 1) ? 0 : -extras[e / block][l];
  }
}

PsStatus ps_sweeps_of_smoother(PsSweeps *sweeps, const PsRows *square, const PsRows *ghosts, bool damped)
{
  Smoother      s = {sweeps, square, ghosts, damped, ps_allocate((size_t)sweeps->order->length * (size_t)square->block * sizeof(float))};
  PsStripSource upper  = {.matrix = ps_rows_upper(*square), .has_diagonal = ghosts || damped, .finish = invert_diagonal, .context = &s};
  PsStatus      status = s.errors ? ps_sweeps_need_blocks(sweeps, PS_FORWARD) : PS_NO_MEMORY;

  sweeps->fits = true;
  if (ghosts) upper.ghosts = *ghosts;
  if (status == PS_OK)
    status = ps_sweeps_pack(sweeps, PS_FORWARD, (PsStripSource){.matrix = ps_rows_lower(*square), .finish = keep_errors, .context = &s});
  if (status == PS_OK) status = ps_sweeps_pack(sweeps, PS_BACKWARD, upper);
  ps_release(s.errors);
  return status;
}
