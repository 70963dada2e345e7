#include <math.h>
#include "format/memory.h"
#include "sparse/aggregation/aggregation.h"

/* Jacobi's weight; the weakest coupling that it follows, beside the strongest; and the least entry that is kept, beside the largest. */
static const float DAMPING = 0.75F, WEAKEST = 0.05F, LEAST_KEPT = 0.2F, UNIT = 1024;

enum { MOST_CANDIDATES = 64 };

typedef struct {
  int     count;
  int32_t aggregates[MOST_CANDIDATES + 1];
  float   weights[MOST_CANDIDATES + 1];
} Row;

/* `slots` is zero for each aggregate, and is left so. It is indexed from -1, where couplings to rows without an aggregate end. */
static void smooth_row(const PsCsr *matrix, const PsStrength *strength, const int32_t *aggregates, int32_t row, float *slots, Row *result)
{
  const PsRowStrength own   = strength->rows[row];
  const double        sign  = own.sign * strength->scale;
  const float         least = WEAKEST * own.strongest;
  float               total = 0;
  int                 count = 1;

  result->aggregates[0]  = aggregates[row];
  slots[aggregates[row]] = slots[-1] = 1e-30F;
  for (PsIndex k = matrix->row_start[row], end = matrix->row_start[row + 1]; k < end; k++) {
    const float   entry = (float)(sign * matrix->values[k]), coupling = entry > least && count < MOST_CANDIDATES ? entry : 0;
    const int32_t other = aggregates[matrix->column[k]];

    result->aggregates[count] = other;
    count += (slots[other] == 0) & (coupling != 0);
    slots[other] += coupling;
    total += coupling;
  }
  /* All other entries are lumped into the diagonal. */
  const float factor = DAMPING / (total + (own.sum > 0 ? own.sum : 0));
  for (int i = 0; i < count; i++) result->weights[i] = factor * slots[result->aggregates[i]], slots[result->aggregates[i]] = 0;
  result->weights[0] += 1 - DAMPING;
  result->count = count;
}

/* Keeps the largest, in the order of their columns, with the sum that all had. */
static int thin_row(Row *row, int parents, PsIndex *columns, double *values)
{
  float sum = 0, kept = 0, weights[PS_MOST_PARENTS];
  int   count = 0;

  for (int i = 0; i < row->count; i++) sum += row->weights[i];
  for (; count < parents && count < row->count; count++) {
    int largest = 0;

    for (int i = 1; i < row->count; i++) largest = row->weights[i] > row->weights[largest] ? i : largest;
    if (count && !(row->weights[largest] >= LEAST_KEPT * weights[0])) break;
    kept += weights[count] = row->weights[largest];
    columns[count]         = row->aggregates[largest];
    row->weights[largest]  = -1;
  }
  int left = (int)(sum * UNIT + 0.5F);
  for (int i = count - 1; i >= 0; i--) {
    const int units = i ? (int)(weights[i] * (sum * UNIT / kept) + 0.5F) : left;

    values[i] = (double)((float)units / UNIT);
    left -= units;
  }
  for (int i = 1; i < count; i++) {
    for (int j = i; j > 0 && columns[j] < columns[j - 1]; j--) {
      const PsIndex column = columns[j];
      const double  value  = values[j];

      columns[j] = columns[j - 1], values[j] = values[j - 1];
      columns[j - 1] = column, values[j - 1] = value;
    }
  }
  return count;
}

PsStatus ps_prolongator(const PsCsr *matrix, const PsStrength *strength, const int32_t *aggregates, int32_t count, int parents,
                        PsCsr *weights)
{
  const size_t most  = (size_t)matrix->rows * (size_t)parents;
  PsIndex     *start = ps_allocate(((size_t)matrix->rows + 1) * sizeof(*start)), *column = ps_allocate(most * sizeof(*column)), at = 0;
  double      *values    = ps_allocate(most * sizeof(*values));
  float       *slots     = ps_allocate(((size_t)count + 1) * sizeof(*slots));
  const bool   allocated = start && column && values && slots;

  *weights = (PsCsr){matrix->rows, count, start, column, values};
  for (int32_t row = 0; allocated && row < matrix->rows; start[++row] = at) {
    Row smoothed;

    if (aggregates[row] < 0) continue;
    if (parents == 1) {
      column[at]   = aggregates[row];
      values[at++] = 1;
      continue;
    }
    smooth_row(matrix, strength, aggregates, row, slots + 1, &smoothed);
    at += thin_row(&smoothed, parents, column + at, values + at);
  }
  ps_release(slots);
  if (!allocated) ps_csr_free(weights);
  return allocated ? PS_OK : PS_NO_MEMORY;
}
