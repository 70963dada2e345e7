#include "format/memory.h"
#include "sparse/aggregation/aggregation.h"

enum { FREE = -1 };

/* The coupling if it is strong, else 0. It must be so from both ends, or a soft cell would glue two stiff ones together. */
static inline float strong(const PsCsr *matrix, const PsStrength *strength, int32_t row, PsIndex k)
{
  const PsRowStrength *own      = &strength->rows[row];
  const float          coupling = (float)(matrix->values[k] * strength->scale) * own->sign;

  if (!(coupling >= own->strongest / 4)) return 0;
  const float other = strength->rows[matrix->column[k]].strongest;
  return other > 0 && coupling >= other / 8 ? coupling : 0;
}

/* A row whose strong neighbours are all free takes them. */
static bool take_neighbours(const PsCsr *matrix, const PsStrength *strength, int32_t row, int32_t aggregate, int32_t *aggregates)
{
  const PsIndex first = matrix->row_start[row], end = matrix->row_start[row + 1];
  bool          any = false;

  for (PsIndex k = first; k < end; k++) {
    if (aggregates[matrix->column[k]] != FREE && strong(matrix, strength, row, k) > 0) return false;
  }
  for (PsIndex k = first; k < end; k++) {
    if (strong(matrix, strength, row, k) > 0) aggregates[matrix->column[k]] = aggregate, any = true;
  }
  if (any) aggregates[row] = aggregate;
  return any;
}

/* The aggregate of the neighbour with the strongest coupling. Those that have only joined one are marked below FREE, and do not count. */
static int32_t find_host(const PsCsr *matrix, const PsStrength *strength, int32_t row, const int32_t *aggregates)
{
  const double sign = strength->rows[row].sign * strength->scale;
  double       best = (double)strength->rows[row].strongest / 8;
  int32_t      host = FREE;

  for (PsIndex k = matrix->row_start[row]; k < matrix->row_start[row + 1]; k++) {
    const int32_t other    = aggregates[matrix->column[k]];
    const double  coupling = other >= 0 ? sign * matrix->values[k] : 0;

    host = coupling > best ? other : host;
    best = coupling > best ? coupling : best;
  }
  return host;
}

PsStatus ps_aggregate(const PsCsr *matrix, const PsStrength *strength, int32_t **result, int32_t *count)
{
  int32_t *aggregates = *result = ps_allocate((size_t)matrix->rows * sizeof(*aggregates));

  *count = 0;
  if (!aggregates) return PS_NO_MEMORY;
  for (int32_t row = 0; row < matrix->rows; row++) aggregates[row] = FREE;
  for (int32_t row = 0; row < matrix->rows; row++) {
    if (aggregates[row] == FREE && strength->rows[row].strongest > 0) *count += take_neighbours(matrix, strength, row, *count, aggregates);
  }
  for (int32_t row = 0; row < matrix->rows; row++) {
    if (aggregates[row] == FREE && strength->rows[row].strongest > 0) aggregates[row] = -2 - find_host(matrix, strength, row, aggregates);
  }
  for (int32_t row = 0; row < matrix->rows; row++) aggregates[row] = aggregates[row] < FREE ? -2 - aggregates[row] : aggregates[row];
  /* What is left hangs on rows that joined late, or on nothing. */
  for (int32_t row = 0; row < matrix->rows; row++) {
    if (aggregates[row] != FREE || !(strength->rows[row].strongest > 0)) continue;
    const int32_t host = find_host(matrix, strength, row, aggregates);
    aggregates[row]    = host == FREE ? (*count)++ : host;
  }
  return PS_OK;
}
