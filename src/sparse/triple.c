#include "sparse/triple.h"

#include <string.h>
#include "format/memory.h"
#include "format/word.h"
#include "sparse/sort.h"

enum { LOOK_AHEAD = 4 };

/* A sparse row in a dense array. The stamp tells which row last reached a cell. */
typedef struct {
  double  sum;
  int32_t stamp;
} Cell;

typedef struct {
  Cell    *cells;
  PsIndex *found;
  size_t   count;
} Row;

typedef struct {
  const PsFactors *factors;
  PsCsr            restriction;
  Row              fine, coarse;
  int64_t          products;
} Triple;

/* Each column is written, and kept only if it is new, which leaves no branch to mispredict. */
PS_INLINE size_t add_row(const PsCsr *from, int32_t row, double factor, int32_t stamp, Cell *restrict cells, PsIndex *restrict found,
                         size_t count)
{
  const PsIndex *column = from->column;
  const double  *values = from->values;

  for (PsIndex k = from->row_start[row], end = from->row_start[row + 1]; k < end; k++) {
    Cell *cell = &cells[column[k]];

    found[count] = column[k];
    count += cell->stamp != stamp;
    cell->stamp = stamp;
    cell->sum += factor * values[k];
  }
  return count;
}

/* Where the result's pattern is known. */
PS_INLINE void add_values(const PsCsr *from, int32_t row, double factor, Cell *restrict cells)
{
  for (PsIndex k = from->row_start[row], end = from->row_start[row + 1]; k < end; k++)
    cells[from->column[k]].sum += factor * from->values[k];
}

static PS_CLONED void find_row(Triple *t, int32_t row, bool with_pattern)
{
  const PsCsr  *R     = &t->restriction;
  const PsIndex last  = R->row_start[R->rows] - 1;
  size_t        count = 0;

  for (int term = 0; term < t->factors->terms; term++) {
    const PsCsr A = t->factors->left[term], P = t->factors->right[term];
    Cell       *cells = t->fine.cells + (term ? t->factors->left[0].columns : 0);
    size_t      fine  = 0;

    for (PsIndex k = R->row_start[row]; k < R->row_start[row + 1]; k++) {
      const PsIndex coming = A.row_start[R->column[last - k < LOOK_AHEAD ? last : k + LOOK_AHEAD]];

      __builtin_prefetch(A.column + coming);
      __builtin_prefetch(A.values + coming);
      __builtin_prefetch(A.values + coming + 8);
      fine = add_row(&A, (int32_t)R->column[k], R->values[k], row + 1, cells, t->fine.found, fine);
      t->products += ps_csr_length(&A, (int32_t)R->column[k]);
    }
    for (size_t i = 0; i < fine; i++) {
      const int32_t middle = (int32_t)t->fine.found[i];
      const PsIndex coming = P.row_start[t->fine.found[i + LOOK_AHEAD < fine ? i + LOOK_AHEAD : i]];

      __builtin_prefetch(P.column + coming);
      __builtin_prefetch(P.values + coming);
      if (with_pattern) count = add_row(&P, middle, cells[middle].sum, row + 1, t->coarse.cells, t->coarse.found, count);
      else add_values(&P, middle, cells[middle].sum, t->coarse.cells);
      cells[middle].sum = 0;
      t->products += ps_csr_length(&P, middle);
    }
  }
  t->coarse.count = count;
}

static PsStatus open_triple(const PsFactors *f, Triple *t)
{
  const size_t sizes[2] = {(size_t)f->left[0].columns + (f->terms > 1 ? (size_t)f->left[1].columns : 0), (size_t)f->right[0].columns};

  *t = (Triple){.factors = f};
  for (int i = 0; i < 2; i++) {
    Row *row = i ? &t->coarse : &t->fine;

    *row = (Row){ps_allocate(sizes[i] * sizeof(Cell)), ps_allocate((sizes[i] + 1) * sizeof(PsIndex)), 0};
    if (!row->cells || !row->found) return PS_NO_MEMORY;
  }
  return ps_csr_transpose(&f->right[0], &t->restriction);
}

static void close_triple(Triple *t, double *flops)
{
  *flops += 2 * (double)t->products;
  ps_csr_free(&t->restriction);
  ps_release(t->fine.cells), ps_release(t->fine.found);
  ps_release(t->coarse.cells), ps_release(t->coarse.found);
}

/* What is never written takes no memory. */
static PsStatus grow(PsCsr *result, size_t used, size_t capacity, bool with_values)
{
  PsIndex *column = ps_allocate(capacity * sizeof(*column));
  double  *values = with_values ? ps_allocate(capacity * sizeof(*values)) : NULL;

  if (column && used) memcpy(column, result->column, used * sizeof(*column));
  if (values && used) memcpy(values, result->values, used * sizeof(*values));
  ps_release((void *)result->column), ps_release((void *)result->values);
  result->column = column, result->values = values;
  return column && (values || !with_values) ? PS_OK : PS_NO_MEMORY;
}

PsStatus ps_triple_product(const PsFactors *factors, bool with_values, PsCsr *result, double *flops)
{
  const int32_t rows  = factors->right[0].columns;
  PsIndex      *start = ps_allocate(((size_t)rows + 1) * sizeof(*start));
  size_t        used = 0, capacity = (size_t)ps_csr_nonzeros(&factors->left[0]) / 2 + 1;
  Triple        t;
  PsStatus      status = open_triple(factors, &t);

  *result = (PsCsr){rows, rows, start, NULL, NULL};
  if (status == PS_OK) status = start ? grow(result, 0, capacity, with_values) : PS_NO_MEMORY;
  for (int32_t row = 0; status == PS_OK && row < rows; start[++row] = (PsIndex)used) {
    find_row(&t, row, true);
    if (used + t.coarse.count > capacity) status = grow(result, used, capacity = 2 * (used + t.coarse.count), with_values);
    if (sizeof(PsIndex) == 4 && used + t.coarse.count > INT32_MAX) status = PS_TOO_LARGE;
    if (status != PS_OK) break;
    ps_sort_distinct(t.coarse.found, (int64_t)t.coarse.count, (PsIndex *)result->column + used);
    for (const size_t end = used + t.coarse.count; used < end; used++) {
      Cell *cell = &t.coarse.cells[result->column[used]];

      if (with_values) ((double *)result->values)[used] = cell->sum;
      cell->sum = 0;
    }
  }
  close_triple(&t, flops);
  if (status != PS_OK) ps_csr_free(result);
  return status;
}

PsStatus ps_triple_values(const PsFactors *factors, const PsCsr *pattern, double *values, double *flops)
{
  Triple         t;
  const PsStatus status = open_triple(factors, &t);

  for (int32_t row = 0; status == PS_OK && row < pattern->rows; row++) {
    find_row(&t, row, false);
    for (PsIndex k = pattern->row_start[row]; k < pattern->row_start[row + 1]; k++) {
      Cell *cell = &t.coarse.cells[pattern->column[k]];

      values[k] = cell->sum;
      cell->sum = 0;
    }
  }
  close_triple(&t, flops);
  return status;
}
