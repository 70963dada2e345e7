/* The sweeps of SOR, straight from the matrix. */
#include "format/memory.h"
#include "format/strips/lanes.h"
#include "sparse/dense.h"
#include "sparse/factor/sweeps.h"

typedef struct {
  PsSweeps     *sweeps;
  const PsRows *square;
  double        omega;
} Inverter;

static PS_CLONED void invert_diagonal(void *context, PsStripBlocks *blocks)
{
  const Inverter *inverter = context;
  const PsRows   *rows     = inverter->square;

  WITH_BLOCK(rows->block, gather_blocks, rows, rows->skipped, blocks->nodes, blocks->entries);
  ps_sweeps_set_inverses(inverter->sweeps, PS_FORWARD, blocks, inverter->omega);
}

static PsStatus pack_nodes(PsSweeps *sweeps, const PsRows *square, const PsRelaxation *relaxation)
{
  const PsRows lower = ps_rows_lower(*square), upper = ps_rows_upper(*square);
  Inverter     inverter = {sweeps, square, relaxation->omega};

  sweeps->kind = PS_SWEEPS_RELAX;
  PS_TRY(ps_sweeps_schedule(sweeps, &lower, &upper, false));
  if (sweeps->obstacle) return PS_OK;
  PS_TRY(ps_sweeps_need_blocks(sweeps, PS_FORWARD));
  PsStripSource sources[PS_GROUPS + 1] = {0};
  if (relaxation->forward) sources[PS_FORWARD] = (PsStripSource){.matrix = lower, .finish = invert_diagonal, .context = &inverter};
  if (relaxation->backward)
    sources[PS_BACKWARD] = (PsStripSource){.matrix = upper, .finish = relaxation->forward ? NULL : invert_diagonal, .context = &inverter};
  return ps_sweeps_pack(sweeps, sources);
}

/* Multiplies a group's rows by the inverse of their diagonal block, which then takes that block's place. */
static bool scale_group(const PsRows *square, int32_t first, int size, PsIndex *own_start, PsIndex *own_end, double *scaled)
{
  const PsIndex start = square->start[first], length = square->end[first] - start, before = square->skipped[first] - start;
  double        inverse[PS_MAX_DENSE * PS_MAX_DENSE];

  for (int r = 0; r < size; r++) {
    if (size > PS_MAX_DENSE || square->end[first + r] != start + (r + 1) * length ||
        square->skipped[first + r] != start + r * length + before + r)
      return false;
    own_start[first + r] = start + r * length + before;
    own_end[first + r]   = own_start[first + r] + size;
  }
  for (int e = 0; e < size * size; e++) inverse[e] = square->values[own_start[first + e / size] + e % size];
  if (!ps_dense_invert(size, inverse)) return false;
  for (int r = 0; r < size; r++) {
    double *row = scaled + square->start[first + r];

    for (int c = 0; c < size; c++) {
      for (PsIndex k = 0; k < length; k++) row[k] += inverse[r * size + c] * square->values[start + c * length + k];
    }
    for (int c = 0; c < size; c++) row[before + c] = inverse[r * size + c];
  }
  return true;
}

/* The bounds become the ends of the rows' lower parts, and the starts of their upper parts. */
static PsStatus pack_scaled_groups(PsSweeps *sweeps, const PsRows *square, const PsRelaxation *relaxation, PsIndex *bounds[2],
                                   double *scaled)
{
  PsRows lower = *square;

  for (const int32_t *group = relaxation->groups; group[0] < square->nodes; group++) {
    if (scale_group(square, group[0], group[1] - group[0], bounds[0], bounds[1], scaled)) continue;
    sweeps->obstacle = "a diagonal block is singular";
    return PS_OK;
  }
  lower.skipped = NULL;
  lower.values  = scaled;
  PsRows own = lower, upper = lower;
  lower.end = own.start = bounds[0];
  upper.start = own.end = bounds[1];
  sweeps->kind          = PS_SWEEPS_GROUPS;
  PS_TRY(ps_sweeps_schedule(sweeps, &lower, &upper, false));
  if (sweeps->obstacle) return PS_OK;
  PsStripSource sources[] = {{.matrix = lower}, {.matrix = upper}, {.matrix = own}};
  if (!relaxation->forward) sources[PS_FORWARD].matrix.block = 0;
  if (!relaxation->backward) sources[PS_BACKWARD].matrix.block = 0;
  return ps_sweeps_pack(sweeps, sources);
}

static PsStatus pack_groups(PsSweeps *sweeps, const PsRows *square, const PsRelaxation *relaxation)
{
  const size_t   bytes     = (size_t)square->nodes * sizeof(PsIndex);
  PsIndex       *bounds[2] = {ps_allocate(bytes), ps_allocate(bytes)};
  double        *scaled    = ps_allocate((size_t)square->stored * sizeof(*scaled));
  const PsStatus status = bounds[0] && bounds[1] && scaled ? pack_scaled_groups(sweeps, square, relaxation, bounds, scaled) : PS_NO_MEMORY;

  ps_release(bounds[0]);
  ps_release(bounds[1]);
  ps_release(scaled);
  return status;
}

PsStatus ps_sweeps_of_relaxation(PsSweeps *sweeps, const PsStored *matrix, const PsRelaxation *relaxation)
{
  PsRows square;

  sweeps->obstacle = NULL;
  sweeps->fits     = true;
  PS_TRY(ps_rows_of(&sweeps->index, matrix, relaxation->block, true, &square));
  ps_sweeps_need_diagonal(sweeps, &square);
  if (sweeps->obstacle) return PS_OK;
  return square.block == 1 && relaxation->groups ? pack_groups(sweeps, &square, relaxation) : pack_nodes(sweeps, &square, relaxation);
}
