#include "sparse/factor/sweeps.h"

#include <float.h>
#include "format/memory.h"
#include "sparse/dense.h"
#include "sparse/factor/schedule.h"

PsStatus ps_sweeps_schedule(PsSweeps *sweeps, const PsRows *lower, const PsRows *upper, bool mirrored)
{
  if (!sweeps->order) PS_TRY(ps_schedule(lower, upper, mirrored, &sweeps->order));
  if (!sweeps->order) sweeps->obstacle = "too few of its rows can be solved at a time";
  return PS_OK;
}

void ps_sweeps_need_diagonal(PsSweeps *sweeps, const PsRows *square)
{
  bool missing = false;

  for (int32_t node = 0; !sweeps->order && node < square->nodes; node++) missing |= square->skipped[node] < 0;
  if (missing) sweeps->obstacle = "a diagonal entry is missing";
}

PsStatus ps_sweeps_pack(PsSweeps *sweeps, int which, PsStripSource source)
{
  source.rows = source.columns = sweeps->order;
  source.values                = sweeps->values;
  source.wide                  = sweeps->values == PS_STRIP_DOUBLE;
  source.backward              = which == PS_BACKWARD;
  return ps_strips_pack(&sweeps->strips[which], &source, &sweeps->fits);
}

PsStatus ps_sweeps_need_blocks(PsSweeps *sweeps, int which)
{
  const size_t count = (size_t)sweeps->order->length * (size_t)sweeps->order->block;

  if (!sweeps->blocks[which]) sweeps->blocks[which] = ps_allocate(count * (sweeps->wide_blocks ? sizeof(double) : sizeof(float)));
  return sweeps->blocks[which] ? PS_OK : PS_NO_MEMORY;
}

void ps_sweeps_set_blocks(PsSweeps *sweeps, int which, const PsStripBlocks *blocks)
{
  const size_t size = (size_t)sweeps->order->block * (size_t)sweeps->order->block, first = (size_t)blocks->strip * size * PS_STRIP_LANES;
  const double most = sweeps->wide_blocks ? DBL_MAX : (double)FLT_MAX;
  bool         fits = true;

  for (size_t e = 0; e < size; e++) {
    for (size_t l = 0; l < PS_STRIP_LANES; l++) fits &= fabs(blocks->entries[e][l]) <= most;
    for (size_t l = 0; !sweeps->wide_blocks && l < PS_STRIP_LANES; l++)
      ((float *)sweeps->blocks[which])[first + e * PS_STRIP_LANES + l] = (float)blocks->entries[e][l];
  }
  if (sweeps->wide_blocks) memcpy((double *)sweeps->blocks[which] + first, blocks->entries, size * sizeof(blocks->entries[0]));
  sweeps->fits &= fits;
}

/* Gauss-Jordan on all lanes at once, in place. False if some lane would need its rows exchanged. */
PS_INLINE bool invert_lanes(int block, double a[][PS_STRIP_LANES])
{
  bool safe = true;

  for (int p = 0; p < block; p++) {
    double inverse[PS_STRIP_LANES];

    for (int r = p + 1; r < block; r++) {
      for (int l = 0; l < PS_STRIP_LANES; l++) safe &= fabs(a[r * block + p][l]) <= 1e4 * fabs(a[p * block + p][l]);
    }
    for (int l = 0; l < PS_STRIP_LANES; l++) inverse[l] = 1 / a[p * block + p][l], a[p * block + p][l] = 1;
    for (int c = 0; c < block; c++) {
      for (int l = 0; l < PS_STRIP_LANES; l++) a[p * block + c][l] *= inverse[l];
    }
    for (int r = 0; r < block; r++) {
      double multiple[PS_STRIP_LANES];

      if (r == p) continue;
      for (int l = 0; l < PS_STRIP_LANES; l++) multiple[l] = a[r * block + p][l], a[r * block + p][l] = 0;
      for (int c = 0; c < block; c++) {
        for (int l = 0; l < PS_STRIP_LANES; l++) a[r * block + c][l] -= multiple[l] * a[p * block + c][l];
      }
    }
  }
  return safe;
}

static PS_CLONED bool invert_strip(int block, const PsStripBlocks *blocks, double factor, PsStripBlocks *inverses)
{
  for (int e = 0; e < block * block; e++) {
    for (int l = 0; l < PS_STRIP_LANES; l++) inverses->entries[e][l] = blocks->nodes[l] < 0 ? e % (block + 1) == 0 : blocks->entries[e][l];
  }
  const bool safe = block == 1 ? invert_lanes(1, inverses->entries) : invert_lanes(block, inverses->entries);
  for (int e = 0; e < block * block; e++) {
    for (int l = 0; l < PS_STRIP_LANES; l++) inverses->entries[e][l] *= blocks->nodes[l] < 0 ? 0 : factor;
  }
  return safe;
}

void ps_sweeps_set_inverses(PsSweeps *sweeps, int which, const PsStripBlocks *blocks, double factor)
{
  const int     block = sweeps->order->block;
  PsStripBlocks inverses;

  inverses.strip = blocks->strip;
  memset(inverses.entries, 0, (size_t)block * (size_t)block * sizeof(inverses.entries[0]));
  for (int l = invert_strip(block, blocks, factor, &inverses) ? PS_STRIP_LANES : 0; l < PS_STRIP_LANES; l++) {
    double dense[PS_MAX_BLOCK * PS_MAX_BLOCK] = {0};

    for (int e = 0; blocks->nodes[l] >= 0 && e < block * block; e++) dense[e] = blocks->entries[e][l];
    if (blocks->nodes[l] >= 0) sweeps->fits &= ps_dense_invert(block, dense);
    for (int e = 0; e < block * block; e++) inverses.entries[e][l] = factor * dense[e];
  }
  ps_sweeps_set_blocks(sweeps, which, &inverses);
}

void ps_sweeps_free(PsSweeps *sweeps)
{
  ps_order_release(&sweeps->order);
  for (int i = 0; i < 3; i++) ps_strips_free(&sweeps->strips[i]);
  for (int i = 0; i < 2; i++) ps_release(sweeps->blocks[i]);
  ps_row_index_free(&sweeps->index);
  ps_mirror_free(&sweeps->mirror);
  for (size_t i = 0; i < sizeof(sweeps->arrays) / sizeof(*sweeps->arrays); i++) ps_release(sweeps->arrays[i]);
  *sweeps = (PsSweeps){0};
}
