#include <math.h>
#include "format/memory.h"
#include "format/word.h"
#include "sparse/aggregation/aggregation.h"
#include "sparse/sort.h"

/* Shares of the diagonal: couplings below the first need no aggregate, and a row that sums to more than the second no coarse level. */
static const double LEAST_COUPLING = 0.3, SETTLING_SUM = 0.12;

/* Stretched elements have entries of the diagonal's sign, and sideways couplings of about their size that only cancel them. So a coupling
   counts from this multiple of such an entry on, or from this share of the strongest. With the last share, a row lives on cancellation. */
static const double RIVALRY = 1.3, MOST_RIVALRY = 0.9, CANCELLING = 0.4;

typedef struct {
  double sum, sizes, least, most;
} Summary;

PS_INLINE Summary join(Summary a, Summary b)
{
  return (Summary){a.sum + b.sum, a.sizes + b.sizes, a.least < b.least ? a.least : b.least, a.most > b.most ? a.most : b.most};
}

/* Two of each sum, since one would wait for the last addition. */
PS_INLINE Summary summarise(const double *values, PsIndex count)
{
  Summary a = {0}, b = {0};

  for (PsIndex k = 0; k < count; k += 2) {
    const double u = values[k], v = k + 1 < count ? values[k + 1] : 0;

    a = (Summary){a.sum + u, a.sizes + fabs(u), u < a.least ? u : a.least, u > a.most ? u : a.most};
    b = (Summary){b.sum + v, b.sizes + fabs(v), v < b.least ? v : b.least, v > b.most ? v : b.most};
  }
  return join(a, b);
}

PsStatus ps_strength(const PsCsr *matrix, const PsCsr *ghosts, PsStrength *strength)
{
  const size_t count = (size_t)matrix->rows + (ghosts ? (size_t)ghosts->columns : 0);

  *strength = (PsStrength){.rows = ps_allocate(count * sizeof(PsRowStrength)), .faulty = -1, .finite = true, .bare = -1};
  if (ghosts) strength->ghosts = *ghosts;
  if (!strength->rows) return PS_NO_MEMORY;
  for (int32_t row = 0; row < matrix->rows; row++) {
    const PsIndex first = matrix->row_start[row], at = ps_csr_find(matrix, row, row);
    const double  diagonal = at < 0 ? 0 : matrix->values[at], sign = diagonal < 0 ? 1 : -1;
    const PsIndex end = matrix->row_start[row + 1], middle = at < 0 ? first : at;
    const Summary own =
        join(summarise(matrix->values + first, middle - first), summarise(matrix->values + middle + (at >= 0), end - middle - (at >= 0)));
    const Summary other = ghosts ? summarise(ghosts->values + ghosts->row_start[row], (PsIndex)ps_csr_length(ghosts, row)) : (Summary){0};
    const double  sum = -sign * (diagonal + own.sum + other.sum), couplings = (fabs(diagonal) + own.sizes + other.sizes - sum) / 2;
    const Summary all       = join(own, other);
    const double  strongest = couplings > LEAST_COUPLING * fabs(diagonal) ? (diagonal < 0 ? all.most : -all.least) : 0;
    const double  opposed   = diagonal < 0 ? -all.least : all.most;
    const double  rival     = RIVALRY * opposed < MOST_RIVALRY * strongest ? RIVALRY * opposed : MOST_RIVALRY * strongest;

    ps_read_ahead(matrix->values + first);
    if (own.sizes + other.sizes == 0 && isfinite(diagonal)) {
      strength->isolated++;
      strength->empty += diagonal == 0;
      continue;
    }
    if (at < 0) strength->bare = row;
    if (diagonal == 0 || !isfinite(couplings)) {
      if (strength->finite) strength->faulty = row;
      strength->finite &= isfinite(couplings) != 0;
      continue;
    }
    if (strength->scale == 0 && strongest > 0) strength->scale = 1 / strongest;
    strength->rows[row] = (PsRowStrength){(float)sign, (float)fmin(strongest * strength->scale, 1e37),
                                          (float)fmin(sum * strength->scale, 1e37), (float)fmin(rival * strength->scale, 1e37)};
    strength->cancelling += strongest > 0 && opposed > CANCELLING * strongest;
    strength->settled += sum > SETTLING_SUM * fabs(diagonal);
  }
  if (strength->scale == 0) strength->scale = 1;
  return PS_OK;
}

PsStatus ps_block_traces(const PsCsr *matrix, const PsTraces *how, PsCsr *traces)
{
  const uint32_t block = (uint32_t)how->block;
  const int32_t  nodes = matrix->rows / how->block;
  const size_t   most  = (size_t)ps_csr_nonzeros(matrix) + (size_t)nodes; /* what is never written takes no memory */
  PsIndex       *start = ps_allocate(((size_t)nodes + 1) * sizeof(*start)), *column = ps_allocate(most * sizeof(*column)), count = 0;
  double        *values = ps_allocate(most * sizeof(*values)), *sums = ps_allocate((size_t)how->columns * sizeof(*sums));
  int32_t       *seen_in   = ps_allocate((size_t)how->columns * sizeof(*seen_in));
  const bool     allocated = start && column && values && sums && seen_in;

  *traces = (PsCsr){nodes, how->columns, start, column, values};
  for (int32_t node = 0; allocated && node < nodes; start[++node] = count) {
    if (!how->places) column[count++] = node, seen_in[node] = node + 1;
    for (int32_t r = 0, row = node * how->block; r < how->block; r++, row++) {
      for (PsIndex k = matrix->row_start[row]; how->row_weights[row] != 0 && k < matrix->row_start[row + 1]; k++) {
        const uint32_t place = (uint32_t)(how->places ? how->places[matrix->column[k]] : matrix->column[k]), other = place / block;

        if (place != other * block + (uint32_t)r || how->column_weights[matrix->column[k]] == 0) continue;
        sums[other] += how->row_weights[row] * matrix->values[k] * how->column_weights[matrix->column[k]];
        if (seen_in[other] <= node) column[count++] = (PsIndex)other;
        seen_in[other] = node + 1;
      }
    }
    ps_sort_indices(column + start[node], count - start[node]);
    for (PsIndex k = start[node]; k < count; k++) values[k] = sums[column[k]], sums[column[k]] = 0;
  }
  ps_release(sums);
  ps_release(seen_in);
  if (!allocated) ps_csr_free(traces);
  return allocated ? PS_OK : PS_NO_MEMORY;
}
