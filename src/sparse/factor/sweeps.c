#include "sparse/factor/sweeps.h"

#include "format/memory.h"
#include "format/strips/lanes.h"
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

PsStatus ps_sweeps_pack(PsSweeps *sweeps, const PsStripSource sources[PS_GROUPS + 1])
{
  PsStripSource complete[PS_MOST_TOGETHER];
  PsStrips     *strips[PS_MOST_TOGETHER];
  int           count = 0;

  for (int i = 0; i <= PS_GROUPS; i++) {
    /* A mirror comes after the rows that it reads. */
    const int      which  = sources[PS_FORWARD].matrix.mirror && i != PS_GROUPS ? !i : i;
    PsStripSource *source = &complete[count];

    if (!sources[which].matrix.block) continue;
    *source      = sources[which];
    source->rows = source->columns = sweeps->order;
    source->values                 = sweeps->values;
    source->wide                   = sweeps->values == PS_STRIP_DOUBLE;
    source->backward               = which == PS_BACKWARD;
    strips[count++]                = &sweeps->strips[which];
  }
  return ps_strips_pack_together(count, strips, complete, &sweeps->fits);
}

PsStatus ps_sweeps_need_blocks(PsSweeps *sweeps, int which)
{
  const size_t count = (size_t)sweeps->order->length * (size_t)sweeps->order->block;

  if (!sweeps->blocks[which]) sweeps->blocks[which] = ps_allocate_uncleared(count * (sweeps->wide_blocks ? sizeof(double) : sizeof(float)));
  return sweeps->blocks[which] ? PS_OK : PS_NO_MEMORY;
}

PS_INLINE void set_blocks(int block, PsSweeps *sweeps, int which, const PsStripBlocks *blocks)
{
  const size_t bytes = (size_t)(block * block * LANES) * (sweeps->wide_blocks ? sizeof(double) : sizeof(float));

  sweeps->fits &=
      store_entries(block * block, blocks->entries, sweeps->wide_blocks, (char *)sweeps->blocks[which] + (size_t)blocks->strip * bytes);
}

PS_CLONED void ps_sweeps_set_blocks(PsSweeps *sweeps, int which, const PsStripBlocks *blocks)
{
  WITH_BLOCK(sweeps->order->block, set_blocks, sweeps, which, blocks);
}

/* Gauss-Jordan on four lanes at once, in place. False, with nothing changed, if some lane would need its rows exchanged. */
PS_INLINE bool invert_lanes(int block, PsStripBlocks *blocks, int first, double factor)
{
  const Longs holes = WIDEN(blocks->nodes + first) < 0;
  Doubles     a[PS_MAX_BLOCK * PS_MAX_BLOCK];
  Longs       unsafe = {0};

#pragma GCC unroll 16
  for (int e = 0; e < block * block; e++)
    a[e] = (Doubles)CHOOSE(holes, (int64_t)ps_bits_from_double(e % (block + 1) == 0), *(const Longs *)(blocks->entries[e] + first));
#pragma GCC unroll 4
  for (int p = 0; p < block; p++) {
    const Doubles inverse = 1 / a[p * block + p];

    a[p * block + p] = (Doubles){1, 1, 1, 1};
#pragma GCC unroll 4
    for (int c = 0; c < block; c++) a[p * block + c] *= inverse;
#pragma GCC unroll 4
    for (int r = 0; r < block; r++) {
      const Doubles multiple = a[r * block + p];

      if (r == p) continue;
      if (r > p) unsafe |= ~((Doubles)SIZE_BITS(multiple * inverse) <= 1e4);
      a[r * block + p] = (Doubles){0};
#pragma GCC unroll 4
      for (int c = 0; c < block; c++) a[r * block + c] -= multiple * a[p * block + c];
    }
  }
  if (ANY_LANE(unsafe)) return false;
#pragma GCC unroll 16
  for (int e = 0; e < block * block; e++) *(Longs *)(blocks->entries[e] + first) = (Longs)(factor * a[e]) & ~holes;
  return true;
}

static bool invert_with_pivoting(int block, PsStripBlocks *blocks, int l, double factor)
{
  double dense[PS_MAX_BLOCK * PS_MAX_BLOCK] = {0};

  for (int e = 0; blocks->nodes[l] >= 0 && e < block * block; e++) dense[e] = blocks->entries[e][l];
  const bool regular = blocks->nodes[l] < 0 || ps_dense_invert(block, dense);
  for (int e = 0; e < block * block; e++) blocks->entries[e][l] = factor * dense[e];
  return regular;
}

PS_INLINE void set_inverses(int block, PsSweeps *sweeps, int which, PsStripBlocks *blocks, double factor)
{
  for (int first = 0; first < LANES; first += HALF_LANES) {
    if (invert_lanes(block, blocks, first, factor)) continue;
    for (int l = first; l < first + HALF_LANES; l++) sweeps->fits &= invert_with_pivoting(block, blocks, l, factor);
  }
  set_blocks(block, sweeps, which, blocks);
}

PS_CLONED void ps_sweeps_set_inverses(PsSweeps *sweeps, int which, PsStripBlocks *blocks, double factor)
{
  WITH_BLOCK(sweeps->order->block, set_inverses, sweeps, which, blocks, factor);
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
