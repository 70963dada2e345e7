#include <math.h>
#include "format/memory.h"
#include "sparse/aggregation/aggregation.h"

enum { FREE = -1, SAMPLED_ROWS = 2048 };

/* A row's entries in one part of the matrix, whose columns are the rows from `offset` on. */
typedef struct {
  const PsIndex *column;
  const double  *values;
  PsIndex        count, offset;
} Stretch;

static inline Stretch stretch_of(const PsCsr *matrix, const PsStrength *strength, int32_t row, bool of_ghosts)
{
  const PsCsr *part = of_ghosts ? &strength->ghosts : matrix;

  if (!part->row_start) return (Stretch){0};
  return (Stretch){part->column + part->row_start[row], part->values + part->row_start[row], (PsIndex)ps_csr_length(part, row),
                   of_ghosts ? matrix->rows : 0};
}

/* A coupling must be strong from both ends, or a soft cell would glue two stiff ones together. */
static inline bool is_strong(const PsStrength *strength, int32_t row, Stretch s, PsIndex k)
{
  const PsRowStrength *own      = &strength->rows[row];
  const float          coupling = (float)(s.values[k] * strength->scale) * own->sign;

  if (!(coupling >= own->strongest / 4 && coupling >= own->rival)) return false;
  const float other = strength->rows[s.offset + s.column[k]].strongest;
  return other > 0 && coupling >= other / 8;
}

static inline bool any_strong(const PsStrength *strength, int32_t row, Stretch s)
{
  for (PsIndex k = 0; k < s.count; k++) {
    if (is_strong(strength, row, s, k)) return true;
  }
  return false;
}

static inline bool strong_are_free(const PsStrength *strength, int32_t row, Stretch s, const int32_t *marks)
{
  for (PsIndex k = 0; k < s.count; k++) {
    if (marks[s.offset + s.column[k]] != FREE && is_strong(strength, row, s, k)) return false;
  }
  return true;
}

static inline bool mark_strong(const PsStrength *strength, int32_t row, Stretch s, int32_t mark, int32_t *marks)
{
  bool any = false;

  for (PsIndex k = 0; k < s.count; k++) {
    if (is_strong(strength, row, s, k)) marks[s.offset + s.column[k]] = mark, any = true;
  }
  if (any) marks[row] = mark;
  return any;
}

bool ps_aggregates_propose(const PsCsr *matrix, const PsStrength *strength, const int32_t *aggregates, int32_t *roots)
{
  bool any = false;

  for (int64_t i = 0; i < (int64_t)matrix->rows + strength->ghosts.columns; i++) roots[i] = FREE;
  for (int32_t row = 0; row < matrix->rows; row++) {
    const Stretch ghosts = stretch_of(matrix, strength, row, true);

    if (!ghosts.count || aggregates[row] != FREE || roots[row] != FREE || !(strength->rows[row].strongest > 0)) continue;
    const Stretch own = stretch_of(matrix, strength, row, false);
    if (!strong_are_free(strength, row, ghosts, aggregates) || !strong_are_free(strength, row, ghosts, roots) ||
        !strong_are_free(strength, row, own, aggregates) || !strong_are_free(strength, row, own, roots) ||
        !mark_strong(strength, row, ghosts, row, roots))
      continue;
    (void)mark_strong(strength, row, own, row, roots);
    any = true;
  }
  return any;
}

/* A row whose strong neighbours are all free takes them. */
void ps_aggregates_grow(const PsCsr *matrix, const PsStrength *strength, int32_t *aggregates, int32_t *count)
{
  for (int32_t row = 0; row < matrix->rows; row++) {
    if (aggregates[row] != FREE || !(strength->rows[row].strongest > 0)) continue;
    const Stretch own = stretch_of(matrix, strength, row, false);
    if (strong_are_free(strength, row, own, aggregates) && !any_strong(strength, row, stretch_of(matrix, strength, row, true)))
      *count += mark_strong(strength, row, own, *count, aggregates);
  }
}

/* The aggregate of the neighbour with the strongest coupling. Those that have only joined one are marked below FREE, and do not count. */
static int32_t find_host(const PsCsr *matrix, const PsStrength *strength, int32_t row, const int32_t *aggregates)
{
  const double sign = strength->rows[row].sign * strength->scale;
  double       best = (double)strength->rows[row].strongest / 8;
  int32_t      host = FREE;

  for (int part = 0; part < 2; part++) {
    const Stretch s = stretch_of(matrix, strength, row, part);

    for (PsIndex k = 0; k < s.count; k++) {
      const int32_t other    = aggregates[s.offset + s.column[k]];
      const double  coupling = other >= 0 ? sign * s.values[k] : 0;

      host = coupling > best ? other : host;
      best = coupling > best ? coupling : best;
    }
  }
  return host;
}

void ps_aggregates_join(const PsCsr *matrix, const PsStrength *strength, int32_t *aggregates)
{
  for (int32_t row = 0; row < matrix->rows; row++) {
    if (aggregates[row] == FREE && strength->rows[row].strongest > 0) aggregates[row] = -2 - find_host(matrix, strength, row, aggregates);
  }
  for (int32_t row = 0; row < matrix->rows; row++) aggregates[row] = aggregates[row] < FREE ? -2 - aggregates[row] : aggregates[row];
}

/* What is left hangs on rows that joined late, or on nothing. */
void ps_aggregates_finish(const PsCsr *matrix, const PsStrength *strength, int32_t *aggregates, int32_t *count)
{
  for (int32_t row = 0; row < matrix->rows; row++) {
    if (aggregates[row] != FREE || !(strength->rows[row].strongest > 0)) continue;
    const int32_t host = find_host(matrix, strength, row, aggregates);
    aggregates[row]    = host == FREE ? (*count)++ : host;
  }
}

PsStatus ps_aggregate(const PsCsr *matrix, const PsStrength *strength, int32_t **result, int32_t *count)
{
  int32_t *aggregates = *result = ps_allocate((size_t)matrix->rows * sizeof(*aggregates));

  *count = 0;
  if (!aggregates) return PS_NO_MEMORY;
  for (int32_t row = 0; row < matrix->rows; row++) aggregates[row] = FREE;
  ps_aggregates_grow(matrix, strength, aggregates, count);
  ps_aggregates_join(matrix, strength, aggregates);
  ps_aggregates_finish(matrix, strength, aggregates, count);
  return PS_OK;
}

/* The node at the end of a row's strongest coupling within its component, or -1; and the share of the diagonal that those couplings have. */
static int32_t strongest_neighbour(const PsCsr *matrix, int block, int32_t row, double *share)
{
  const PsIndex at       = ps_csr_find(matrix, row, row);
  const double  diagonal = at < 0 ? 0 : matrix->values[at];
  double        best     = 0;
  int32_t       node     = -1;

  *share = 0;
  for (PsIndex k = matrix->row_start[row]; diagonal != 0 && k < matrix->row_start[row + 1]; k++) {
    const double coupling = matrix->column[k] % block == row % block ? -matrix->values[k] / diagonal : 0;

    *share += fmax(coupling, 0);
    if (coupling > best) best = coupling, node = (int32_t)(matrix->column[k] / block);
  }
  return node;
}

double ps_aggregates_misfit(const PsCsr *matrix, int block, const int32_t *aggregates)
{
  const int32_t nodes = matrix->rows / block, stride = (nodes / SAMPLED_ROWS) | 1;
  double        leaving = 0, seen = 0, share;

  for (int32_t node = 0, next = 0; node < nodes; node++) {
    const bool is_sampled = node == next;

    next += is_sampled ? stride : 0;
    if (aggregates[node] != FREE && !is_sampled) continue;
    const int32_t other = strongest_neighbour(matrix, block, node * block + node % block, &share);
    if (aggregates[node] == FREE && share > 0.9) return 1;
    if (aggregates[node] != FREE && other >= 0) seen++, leaving += aggregates[other] != aggregates[node];
  }
  return leaving / fmax(seen, 1);
}

void ps_aggregates_leak(const PsCsr *matrix, const PsStrength *strength, const int32_t *aggregates, double sums[2])
{
  for (int64_t row = 0; row < matrix->rows; row += (matrix->rows / SAMPLED_ROWS) | 1) {
    const PsRowStrength *own = &strength->rows[row];

    for (int part = 0; part < 2 && aggregates[row] != FREE; part++) {
      const Stretch s = stretch_of(matrix, strength, (int32_t)row, part);

      for (PsIndex k = 0; k < s.count; k++) {
        const double coupling = fmax(s.values[k] * strength->scale * (double)(own->sign / own->strongest), 0);

        sums[0] += aggregates[s.offset + s.column[k]] != aggregates[row] ? coupling : 0;
        sums[1] += coupling;
      }
    }
  }
}
