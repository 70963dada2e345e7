#include "sparse/factor/fill.h"

#include <string.h>
#include "format/memory.h"

PsStatus ps_pattern_facts(const PsCsr *pattern, PsPatternFacts *facts)
{
  PsIndex *mirror = ps_allocate((size_t)pattern->rows * sizeof(*mirror)); /* each earlier row's next entry above the diagonal */
  int64_t  lower  = 0;
  bool     sound = pattern->rows == pattern->columns, symmetric = true;

  if (!mirror) return PS_NO_MEMORY;
  for (int32_t row = 0; sound && row < pattern->rows; row++) {
    const PsIndex *column = pattern->column, first = pattern->row_start[row], end = pattern->row_start[row + 1],
                  diagonal = ps_csr_find(pattern, row, row);

    ps_read_ahead(column + first);
    sound = diagonal >= 0 && column[first] >= 0 && column[end - 1] < pattern->columns;
    for (PsIndex k = first + 1; k < end; k++) sound &= column[k - 1] < column[k];
    for (PsIndex k = first; sound && symmetric && k < diagonal; k++) {
      const PsIndex at = mirror[column[k]]++;

      symmetric = at < pattern->row_start[column[k] + 1] && column[at] == row;
    }
    mirror[row] = diagonal + 1;
    lower += diagonal - first;
  }
  ps_release(mirror);
  *facts = (PsPatternFacts){sound, symmetric && 2 * lower + pattern->rows == ps_csr_nonzeros(pattern)};
  return PS_OK;
}

/* Moves the columns into memory that ps_csr_free() can release. */
static PsStatus finish(PsStatus status, PsList *columns, PsCsr *result)
{
  PsIndex *column = status == PS_OK ? ps_allocate(columns->count * sizeof(*column)) : NULL;

  if (column && columns->count) memcpy(column, columns->items, columns->count * sizeof(*column));
  ps_list_free(columns);
  result->column = column;
  if (column) return PS_OK;
  ps_csr_free(result);
  return status == PS_OK ? PS_NO_MEMORY : status;
}

static PsStatus end_row(const PsList *columns, PsIndex *end)
{
  *end = (PsIndex)columns->count;
  return (size_t)*end == columns->count ? PS_OK : PS_TOO_LARGE;
}

static PsStatus mirror_rows(const PsCsr *pattern, const PsCsr *transposed, PsIndex *start, PsList *columns)
{
  for (int32_t row = 0; row < pattern->rows; row++) {
    const PsIndex first = transposed->row_start[row], diagonal = ps_csr_find(pattern, row, row);

    PS_TRY(ps_list_append(columns, transposed->column + first, (size_t)(ps_csr_find(transposed, row, row) - first), sizeof(PsIndex)));
    PS_TRY(ps_list_append(columns, pattern->column + diagonal, (size_t)(pattern->row_start[row + 1] - diagonal), sizeof(PsIndex)));
    PS_TRY(end_row(columns, &start[row + 1]));
  }
  return PS_OK;
}

PsStatus ps_mirror_upper_triangle(const PsCsr *pattern, PsCsr *mirrored)
{
  const PsCsr bare       = {pattern->rows, pattern->columns, pattern->row_start, pattern->column, NULL};
  PsIndex    *start      = ps_allocate(((size_t)pattern->rows + 1) * sizeof(*start));
  PsCsr       transposed = {0};
  PsList      columns    = {0};
  PsStatus    status     = start ? ps_csr_transpose(&bare, &transposed) : PS_NO_MEMORY;

  *mirrored = (PsCsr){pattern->rows, pattern->columns, start, NULL, NULL};
  if (status == PS_OK) status = mirror_rows(pattern, &transposed, start, &columns);
  ps_csr_free(&transposed);
  return finish(status, &columns, mirrored);
}

typedef struct {
  PsIndex *start, *upper; /* of each finished row: its first entry, and its first above the diagonal */
  PsList   columns, levels;
  int32_t *next, *level; /* the current row, as an ascending list that ends with the number of rows */
} Filling;

static void add_fill(Filling *f, int32_t pivot, int levels)
{
  const PsIndex *columns = f->columns.items;
  const int32_t *known   = f->levels.items;
  int32_t        before  = pivot;

  for (PsIndex k = f->upper[pivot]; columns && known && k < f->start[pivot + 1]; k++) {
    const int32_t column = (int32_t)columns[k];
    const int64_t level  = (int64_t)f->level[pivot] + known[k] + 1;

    if (level > levels) continue;
    while (f->next[before] < column) before = f->next[before];
    if (f->next[before] != column) {
      f->next[column]  = f->next[before];
      f->next[before]  = column;
      f->level[column] = (int32_t)level;
    } else if (level < f->level[column]) {
      f->level[column] = (int32_t)level;
    }
  }
}

static PsStatus fill_rows(const PsCsr *pattern, int levels, Filling *f)
{
  for (int32_t row = 0; row < pattern->rows; row++) {
    int32_t head = pattern->rows;

    for (PsIndex k = pattern->row_start[row + 1]; k-- > pattern->row_start[row];) {
      f->next[pattern->column[k]] = head;
      head                        = (int32_t)pattern->column[k];
      f->level[head]              = 0;
    }
    for (int32_t pivot = head; pivot < row; pivot = f->next[pivot]) {
      if (f->level[pivot] < levels) add_fill(f, pivot, levels);
    }
    for (PsIndex column = head; column < pattern->rows; column = f->next[column]) {
      PS_TRY(ps_list_append(&f->columns, &column, 1, sizeof(column)));
      PS_TRY(ps_list_append(&f->levels, &f->level[column], 1, sizeof(*f->level)));
      if (column == row) f->upper[row] = (PsIndex)f->columns.count;
    }
    PS_TRY(end_row(&f->columns, &f->start[row + 1]));
  }
  return PS_OK;
}

PsStatus ps_fill(const PsCsr *pattern, int levels, PsCsr *filled)
{
  const size_t   rows   = (size_t)pattern->rows;
  Filling        f      = {.start = ps_allocate((rows + 1) * sizeof(PsIndex)),
                           .upper = ps_allocate(rows * sizeof(PsIndex)),
                           .next  = ps_allocate(rows * sizeof(int32_t)),
                           .level = ps_allocate(rows * sizeof(int32_t))};
  const PsStatus status = f.start && f.upper && f.next && f.level ? fill_rows(pattern, levels, &f) : PS_NO_MEMORY;

  ps_release(f.upper);
  ps_release(f.next);
  ps_release(f.level);
  ps_list_free(&f.levels);
  *filled = (PsCsr){pattern->rows, pattern->columns, f.start, NULL, NULL};
  return finish(status, &f.columns, filled);
}
