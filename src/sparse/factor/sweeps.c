#include "sparse/factor/sweeps.h"

#include "sparse/factor/fill.h"
#include "sparse/factor/schedule.h"

/* Strips that are mostly holes are no faster than a scalar loop. A few strips more or less do not matter. */
enum { MOST_PLACES_A_ROW = 3, FEW_PLACES = 256 };

static PsStatus find_pattern(PsSweeps *sweeps, const PsCsr *graph, PsIncompleteKind kind, int levels, PsPatternFacts *facts)
{
  PS_TRY(ps_pattern_facts(graph, facts));
  if (!facts->sound) return PS_OK;
  if (kind == PS_ICC && !facts->symmetric) {
    PS_TRY(ps_mirror_upper_triangle(graph, &sweeps->pattern));
    facts->symmetric = true;
  }
  if (!levels) return PS_OK;
  PsCsr          mirrored = sweeps->pattern;
  const PsStatus status   = ps_fill(mirrored.row_start ? &mirrored : graph, levels, &sweeps->pattern);
  ps_csr_free(&mirrored);
  return status;
}

static PsStatus plan(PsSweeps *sweeps, const PsBlocked *matrix, PsIncompleteKind kind, int levels, PsList *nodes)
{
  PsPatternFacts facts;

  sweeps->block = matrix->height;
  PS_TRY(find_pattern(sweeps, &matrix->graph, kind, levels, &facts));
  if (!facts.sound) {
    sweeps->obstacle = "a diagonal entry is missing, or a column repeats";
    return PS_OK;
  }
  const PsCsr *pattern = sweeps->pattern.row_start ? &sweeps->pattern : &matrix->graph;
  sweeps->nonzeros     = ps_csr_nonzeros(pattern) * sweeps->block * sweeps->block;
  PS_TRY(ps_schedule(pattern, facts.symmetric, nodes));
  if (nodes->count > (size_t)pattern->rows * MOST_PLACES_A_ROW + FEW_PLACES) {
    sweeps->obstacle = "too few of its rows can be solved at a time";
    return PS_OK;
  }
  return ps_order_of_nodes(nodes->items, (int64_t)nodes->count, sweeps->block, pattern->rows * sweeps->block, &sweeps->order);
}

PsStatus ps_sweeps_plan(PsSweeps *sweeps, const PsCsr *matrix, PsIncompleteKind kind, int levels, int block)
{
  PsBlocked blocked;
  PsList    nodes = {0};

  ps_sweeps_free(sweeps);
  PsStatus status = ps_blocked_view(matrix, block, block, &blocked);
  if (status == PS_OK) status = plan(sweeps, &blocked, kind, levels, &nodes);
  ps_list_free(&nodes);
  ps_blocked_free(&blocked);
  if (status != PS_OK) ps_sweeps_free(sweeps);
  return status;
}

static PsStatus pack(PsSweeps *sweeps, const PsBlocked *factors, const PsIncomplete *method, PsStripValues values, bool *fits)
{
  PsStripSource source = {
      .matrix = *factors, .rows = sweeps->order, .columns = sweeps->order, .values = values, .wide = values == PS_STRIP_DOUBLE};
  bool lower_fits = true;

  source.part = PS_PART_LOWER;
  if (method->kind != PS_SOR || method->forward || method->groups) PS_TRY(ps_strips_pack(&sweeps->strips[0], &source, &lower_fits));
  source.part = method->kind != PS_SOR || method->backward || method->groups ? PS_PART_UPPER : PS_PART_DIAGONAL;
  PS_TRY(ps_strips_pack(&sweeps->strips[1], &source, fits));
  *fits &= lower_fits;
  return PS_OK;
}

PsStatus ps_sweeps_factor(PsSweeps *sweeps, const PsCsr *matrix, const PsIncomplete *method, PsStripValues values, bool *succeeded)
{
  PsBlocked       blocked;
  PsFactorOutcome outcome = {0};
  bool            fits    = true;

  PS_TRY(ps_blocked_view(matrix, sweeps->block, sweeps->block, &blocked));
  PsBlocked factors    = {sweeps->pattern.row_start ? sweeps->pattern : blocked.graph, sweeps->block, sweeps->block, false};
  factors.graph.values = ps_allocate((size_t)sweeps->nonzeros * sizeof(double));
  PsStatus status      = factors.graph.values ? ps_factor(method, &blocked, &factors, &outcome) : PS_NO_MEMORY;
  if (status == PS_OK && outcome.succeeded) status = pack(sweeps, &factors, method, values, &fits);
  if (status == PS_OK && !fits) status = pack(sweeps, &factors, method, PS_STRIP_DOUBLE, &fits);
  ps_release((void *)factors.graph.values);
  ps_blocked_free(&blocked);
  sweeps->flops = outcome.flops;
  *succeeded    = status == PS_OK && outcome.succeeded;
  return status;
}

void ps_sweeps_free(PsSweeps *sweeps)
{
  ps_csr_free(&sweeps->pattern);
  ps_order_release(&sweeps->order);
  for (int i = 0; i < 2; i++) ps_strips_free(&sweeps->strips[i]);
  *sweeps = (PsSweeps){0};
}
