#include <string.h>
#include "format/memory.h"
#include "sparse/aggregation/aggregation.h"

/* Jacobi's weight; the weakest coupling that it follows, beside the strongest; and the least entry that is kept, beside the largest. */
static const float DAMPING = 0.75F, WEAKEST = 0.05F, LEAST_KEPT = 0.2F, UNIT = PS_WEIGHT_UNITS;

enum { MOST_CANDIDATES = 64 };

typedef struct {
  int     count;
  int32_t aggregates[MOST_CANDIDATES + 1];
  float   weights[MOST_CANDIDATES + 1];
  float   couplings[MOST_CANDIDATES]; /* of a stretch of the matrix's row, */
  int32_t others[MOST_CANDIDATES];    /* and their aggregates */
} Row;

/* Adds a row's couplings in one part of the matrix to their aggregates' slots, and returns their sum. They are all read first, so that no
   load from the matrix waits for a store to `slots`. */
static inline float follow(const PsCsr *part, int32_t row, double sign, float least, const int32_t *aggregates, float *slots, Row *result)
{
  float total = 0;
  int   count = result->count;

  for (PsIndex k = part->row_start[row], end = part->row_start[row + 1]; k < end;) {
    uint64_t followed = 0;

    for (int i = 0; i < MOST_CANDIDATES && k < end; i++, k++) {
      result->couplings[i] = (float)(sign * part->values[k]);
      result->others[i]    = aggregates[part->column[k]];
      followed |= (uint64_t)(result->couplings[i] > least) << i;
    }
    for (; followed && count < MOST_CANDIDATES; followed &= followed - 1) {
      const int i = __builtin_ctzll(followed);

      result->aggregates[count] = result->others[i];
      count += slots[result->others[i]] == 0;
      slots[result->others[i]] += result->couplings[i];
      total += result->couplings[i];
    }
  }
  result->count = count;
  return total;
}

/* `slots` is zero for each aggregate, and is left so. It is indexed from -1, where couplings to rows without an aggregate end. */
static void smooth_row(const PsCsr *matrix, const PsStrength *strength, const int32_t *aggregates, int32_t row, float *slots, Row *result)
{
  const PsRowStrength own   = strength->rows[row];
  const double        sign  = own.sign * strength->scale;
  const float         least = WEAKEST * own.strongest > own.rival ? WEAKEST * own.strongest : own.rival;

  result->count          = 1;
  result->aggregates[0]  = aggregates[row];
  slots[aggregates[row]] = slots[-1] = 1e-30F;
  float total                        = follow(matrix, row, sign, least, aggregates, slots, result);
  if (strength->ghosts.row_start) total += follow(&strength->ghosts, row, sign, least, aggregates + matrix->rows, slots, result);
  /* All other entries are lumped into the diagonal. */
  const float factor = DAMPING / (total + (own.sum > 0 ? own.sum : 0));
  for (int i = 0; i < result->count; i++) result->weights[i] = factor * slots[result->aggregates[i]], slots[result->aggregates[i]] = 0;
  result->weights[0] += 1 - DAMPING;
}

static inline void order_pair(uint64_t *larger, uint64_t *smaller)
{
  const uint64_t a = *larger, b = *smaller;

  *larger = a > b ? a : b, *smaller = a > b ? b : a;
}

/* Keeps the largest, in the order of their columns, with the sum that all had. It writes three entries, and returns how many count.
   Positive floats sort as their bits do, so a weight and a column share a key, and no choice needs a branch. */
static int thin_row(const Row *row, PsIndex *columns, double *values)
{
  uint64_t keys[PS_MOST_PARENTS + 1] = {0};
  float    sum = 0, kept = 0, weights[PS_MOST_PARENTS];
  int      count = 0;

  for (int i = 0; i < row->count; i++) {
    uint32_t bits;

    memcpy(&bits, &row->weights[i], sizeof(bits));
    keys[3] = (uint64_t)bits << 32 | (uint32_t)row->aggregates[i];
    order_pair(&keys[2], &keys[3]), order_pair(&keys[1], &keys[2]), order_pair(&keys[0], &keys[1]);
    sum += row->weights[i];
  }
#pragma GCC unroll 3
  for (int i = 0; i < PS_MOST_PARENTS; i++) {
    memcpy(&weights[i], &(uint32_t){(uint32_t)(keys[i] >> 32)}, sizeof(float));
    const int stays = weights[i] >= LEAST_KEPT * weights[0];
    kept += weights[i] *= (float)stays;
    count += stays;
  }
  int left = (int)(sum * UNIT + 0.5F);
#pragma GCC unroll 3
  for (int i = PS_MOST_PARENTS - 1; i >= 0; i--) {
    const int units = i ? (int)(weights[i] * (sum * UNIT / kept) + 0.5F) : left;

    keys[i] = keys[i] << 32 | (uint32_t)units | -(uint64_t)(i >= count);
    left -= units;
  }
  order_pair(&keys[1], &keys[0]), order_pair(&keys[2], &keys[1]), order_pair(&keys[1], &keys[0]);
#pragma GCC unroll 3
  for (int i = 0; i < PS_MOST_PARENTS; i++) columns[i] = (int32_t)(keys[i] >> 32), values[i] = (int32_t)keys[i] / (double)UNIT;
  return count;
}

PsStatus ps_prolongator(const PsCsr *matrix, const PsStrength *strength, const int32_t *aggregates, int32_t count, bool smoothed,
                        PsCsr *weights)
{
  const size_t most  = (size_t)matrix->rows * PS_MOST_PARENTS;
  PsIndex     *start = ps_allocate(((size_t)matrix->rows + 1) * sizeof(*start)), *column = ps_allocate(most * sizeof(*column)), at = 0;
  double      *values    = ps_allocate(most * sizeof(*values));
  float       *slots     = ps_allocate(((size_t)count + 1) * sizeof(*slots));
  const bool   allocated = start && column && values && slots;
  Row          step      = {0};

  *weights = (PsCsr){matrix->rows, count, start, column, values};
  for (int32_t row = 0; allocated && row < matrix->rows; start[++row] = at) {
    if (aggregates[row] < 0) continue;
    if (!smoothed) {
      column[at]   = aggregates[row];
      values[at++] = 1;
      continue;
    }
    smooth_row(matrix, strength, aggregates, row, slots + 1, &step);
    at += thin_row(&step, column + at, values + at);
  }
  ps_release(slots);
  if (!allocated) ps_csr_free(weights);
  return allocated ? PS_OK : PS_NO_MEMORY;
}
