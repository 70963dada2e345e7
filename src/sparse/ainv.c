#include "sparse/ainv.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Larger factors damp the updates, so the last of these is close to Jacobi, which cannot fail. */
static const double DIAGONAL_FACTORS[] = {1.0, 1.1, 1.2, 1.3, 1.4, 1.6, 2.0, 3.0, 5.0, 10.0, 100.0, 1e4, 1e8};
/* A pivot below this share of the diagonal makes the later columns blow up. */
static const double SMALLEST_SOUND_PIVOT = 0.01;

typedef struct {
  double   drop_tolerance;
  double  *line;    /* the current row or column of the matrix, dense */
  double  *growing; /* the new column of a factor, dense */
  uint8_t *listed;
  PsIndex *list; /* the places where `growing` was written */
} Work;

static PsCsr rows_of(const PsFactor *factor, int32_t rows)
{
  return (PsCsr){rows, rows, factor->row_start.items, factor->column.items, factor->values.items};
}

PsCsr ps_ainv_rows(const PsAinv *ainv, bool of_z)
{
  return rows_of(of_z && !ainv->symmetric ? &ainv->z : &ainv->w, ainv->rows);
}

static void spread_row(const PsCsr *matrix, int32_t row, double *line, bool clear)
{
  for (PsIndex k = matrix->row_start[row]; k < matrix->row_start[row + 1]; k++) line[matrix->column[k]] = clear ? 0 : matrix->values[k];
}

/* The product of a dense line with a factor's column, unit diagonal included. */
static double dot_column(const double *line, const PsCsr *factor, PsIndex j)
{
  double sum = 0;

  for (PsIndex k = factor->row_start[j]; k < factor->row_start[j + 1]; k++) sum += line[factor->column[k]] * factor->values[k];
  return sum + line[j];
}

static void subtract(Work *work, PsIndex place, double amount, size_t *count)
{
  const double value = work->growing[place] - amount;

  work->growing[place] = fabs(value) < work->drop_tolerance ? 0 : value;
  if (work->listed[place] || work->growing[place] == 0) return;
  work->listed[place]    = 1;
  work->list[(*count)++] = place;
}

static int compare_indices(const void *a, const void *b)
{
  return (*(const PsIndex *)a > *(const PsIndex *)b) - (*(const PsIndex *)a < *(const PsIndex *)b);
}

/* Appends column i to `factor`, conjugating it against the columns of `other` that row i of `matrix` names. */
static PsStatus append_column(PsFactor *factor, const PsFactor *other, const PsCsr *matrix, int32_t i, const double *inverse_pivots,
                              Work *work)
{
  const PsCsr own = rows_of(factor, i), against = rows_of(other, i);
  size_t      count = 0;

  spread_row(matrix, i, work->line, false);
  for (PsIndex k = matrix->row_start[i]; k < matrix->row_start[i + 1] && matrix->column[k] < i; k++) {
    const PsIndex j          = matrix->column[k];
    const double  multiplier = dot_column(work->line, &against, j) * inverse_pivots[j];

    for (PsIndex m = own.row_start[j]; m < own.row_start[j + 1]; m++) subtract(work, own.column[m], multiplier * own.values[m], &count);
    subtract(work, j, multiplier, &count);
  }
  spread_row(matrix, i, work->line, true);
  qsort(work->list, count, sizeof(*work->list), compare_indices);
  for (size_t k = 0; k < count; k++) {
    const PsIndex place = work->list[k];

    if (work->growing[place] != 0) {
      PS_TRY(ps_list_append(&factor->column, &place, 1, sizeof(place)));
      PS_TRY(ps_list_append(&factor->values, &work->growing[place], 1, sizeof(double)));
    }
    work->growing[place] = 0;
    work->listed[place]  = 0;
  }
  const PsIndex end = (PsIndex)factor->column.count;
  if ((size_t)end != factor->column.count) return PS_TOO_LARGE;
  return ps_list_append(&factor->row_start, &end, 1, sizeof(end));
}

static PsStatus restart(PsFactor *factor)
{
  const PsIndex zero = 0;

  factor->row_start.count = factor->column.count = factor->values.count = 0;
  return ps_list_append(&factor->row_start, &zero, 1, sizeof(zero));
}

/* Stops at the first pivot that is zero, not finite or, if `demanding`, unsound. */
static PsStatus factor_with(PsAinv *ainv, const PsCsr *matrix, const PsCsr *transposed, double gamma, bool demanding, Work *work)
{
  PsFactor *z = ainv->symmetric ? &ainv->w : &ainv->z;

  ainv->diagonal_factor = gamma;
  ainv->failed_row      = -1;
  PS_TRY(restart(&ainv->w));
  PS_TRY(restart(z));
  for (int32_t i = 0; i < matrix->rows && ainv->failed_row < 0; i++) {
    PS_TRY(append_column(&ainv->w, z, matrix, i, ainv->inverse_pivots, work));
    if (!ainv->symmetric) PS_TRY(append_column(z, &ainv->w, transposed, i, ainv->inverse_pivots, work));

    const PsCsr w = rows_of(&ainv->w, i + 1);
    spread_row(transposed, i, work->line, false);
    const double diagonal = work->line[i], pivot = dot_column(work->line, &w, i) + (gamma - 1) * diagonal;
    spread_row(transposed, i, work->line, true);
    if (!isfinite(pivot) || pivot == 0 || (demanding && pivot * diagonal < SMALLEST_SOUND_PIVOT)) ainv->failed_row = i;
    else ainv->inverse_pivots[i] = 1 / pivot;
  }
  return PS_OK;
}

static bool equal(const PsCsr *a, const PsCsr *b)
{
  const size_t nonzeros = (size_t)ps_csr_nonzeros(a);

  return !nonzeros ||
         (memcmp(a->row_start, b->row_start, ((size_t)a->rows + 1) * sizeof(PsIndex)) == 0 &&
          memcmp(a->column, b->column, nonzeros * sizeof(PsIndex)) == 0 && memcmp(a->values, b->values, nonzeros * sizeof(double)) == 0);
}

static PsStatus search(PsAinv *ainv, const PsCsr *matrix, const PsCsr *transposed, double diagonal_factor, Work *work)
{
  ainv->symmetric = equal(matrix, transposed);
  if (diagonal_factor > 0) return factor_with(ainv, matrix, transposed, diagonal_factor, false, work);
  for (size_t k = 0; k < sizeof(DIAGONAL_FACTORS) / sizeof(*DIAGONAL_FACTORS); k++) {
    PS_TRY(factor_with(ainv, matrix, transposed, DIAGONAL_FACTORS[k], true, work));
    if (ainv->failed_row < 0) break;
  }
  return PS_OK;
}

PsStatus ps_ainv_factor(PsAinv *ainv, const PsCsr *matrix, double drop_tolerance, double diagonal_factor)
{
  const size_t rows       = (size_t)matrix->rows;
  Work         work       = {drop_tolerance, ps_allocate(rows * sizeof(double)), ps_allocate(rows * sizeof(double)), ps_allocate(rows),
                             ps_allocate(rows * sizeof(PsIndex))};
  PsCsr        transposed = {0};

  *ainv           = (PsAinv){.rows = matrix->rows, .inverse_pivots = ps_allocate(rows * sizeof(double)), .failed_row = -1};
  PsStatus status = work.line && work.growing && work.listed && work.list && ainv->inverse_pivots ? ps_csr_check(matrix) : PS_NO_MEMORY;
  if (status == PS_OK) status = ps_csr_transpose(matrix, &transposed);
  if (status == PS_OK) status = search(ainv, matrix, &transposed, diagonal_factor, &work);
  ps_csr_free(&transposed);
  ps_release(work.line);
  ps_release(work.growing);
  ps_release(work.listed);
  ps_release(work.list);
  return status;
}

void ps_ainv_free(PsAinv *ainv)
{
  PsFactor *factors[] = {&ainv->w, &ainv->z};

  for (int i = 0; i < 2; i++) {
    ps_list_free(&factors[i]->row_start);
    ps_list_free(&factors[i]->column);
    ps_list_free(&factors[i]->values);
  }
  ps_release(ainv->inverse_pivots);
  *ainv = (PsAinv){0};
}
