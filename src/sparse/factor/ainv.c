#include "sparse/factor/ainv.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include "sparse/sort.h"

/* Larger factors damp the updates, so the last of these is close to Jacobi, which cannot fail. */
static const double DIAGONAL_FACTORS[] = {1.0, 1.1, 1.2, 1.3, 1.4, 1.6, 2.0, 3.0, 5.0, 10.0, 100.0, 1e4, 1e8};
/* A pivot below this share of the diagonal makes the later columns blow up. */
static const double SMALLEST_SOUND_PIVOT = 0.01;
/* So does an entry of a factor above this. */
static const double LARGEST_SOUND_ENTRY = 30;
/* A column keeps so many of its largest entries for each entry of the matrix's row, and a few more. */
enum { FILL_PER_ENTRY = 4, FILL_ALWAYS_ALLOWED = 512 };

typedef struct {
  double   drop_tolerance;
  double  *line;    /* the current row or column of the matrix, dense */
  double  *growing; /* the new column of a factor, dense */
  uint8_t *listed;
  PsIndex *list;    /* the places where `growing` was written */
  double   largest; /* of all entries so far */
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

/* Raises the threshold until no more than `most` of the new column's entries reach it. */
static double fill_threshold(const Work *work, size_t count, size_t most)
{
  double threshold = 0;

  for (size_t kept = count; kept > most && isfinite(threshold);) {
    threshold = fmax(fmax(1.25 * threshold, work->drop_tolerance), 1e-16);
    kept      = 0;
    for (size_t k = 0; k < count; k++) kept += fabs(work->growing[work->list[k]]) >= threshold;
  }
  return threshold;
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
  const double threshold = fill_threshold(work, count, FILL_ALWAYS_ALLOWED + FILL_PER_ENTRY * (size_t)ps_csr_length(matrix, i));
  ps_sort_indices(work->list, (int64_t)count);
  for (size_t k = 0; k < count; k++) {
    const PsIndex place = work->list[k];

    work->largest = fmax(work->largest, fabs(work->growing[place]));
    if (work->growing[place] != 0 && !(fabs(work->growing[place]) < threshold)) {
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
  work->largest         = 0;
  PS_TRY(restart(&ainv->w));
  PS_TRY(restart(z));
  for (int32_t i = 0; i < matrix->rows && ainv->failed_row < 0; i++) {
    PS_TRY(append_column(&ainv->w, z, matrix, i, ainv->inverse_pivots, work));
    if (!ainv->symmetric) PS_TRY(append_column(z, &ainv->w, transposed, i, ainv->inverse_pivots, work));

    const PsCsr w = rows_of(&ainv->w, i + 1);
    spread_row(transposed, i, work->line, false);
    const double diagonal = work->line[i];
    double       pivot    = dot_column(work->line, &w, i) + (gamma - 1) * diagonal;
    spread_row(transposed, i, work->line, true);
    /* Without a diagonal entry to enlarge, a small pivot takes the size that the scale expects. */
    if (diagonal == 0 && fabs(pivot) < 0.1) pivot = pivot < 0 ? -gamma : gamma;
    const bool unsound = (diagonal != 0 && pivot * diagonal < SMALLEST_SOUND_PIVOT) || work->largest > LARGEST_SOUND_ENTRY;
    if (!isfinite(pivot) || pivot == 0 || (demanding && unsound)) ainv->failed_row = i;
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
  for (size_t k = 0, count = sizeof(DIAGONAL_FACTORS) / sizeof(*DIAGONAL_FACTORS); k < count; k++) {
    PS_TRY(factor_with(ainv, matrix, transposed, DIAGONAL_FACTORS[k], k + 1 < count, work));
    if (ainv->failed_row < 0) break;
  }
  return PS_OK;
}

static double diagonal_of(const PsCsr *matrix, PsIndex row)
{
  double diagonal = 0;

  for (PsIndex k = matrix->row_start[row]; k < matrix->row_start[row + 1]; k++)
    diagonal += matrix->column[k] == row ? matrix->values[k] : 0;
  return fabs(diagonal);
}

int32_t ps_ainv_scale(const PsCsr *matrix, double *scale)
{
  for (int32_t row = 0; row < matrix->rows; row++) {
    scale[row] = diagonal_of(matrix, row);
    if (!isfinite(scale[row])) return row;
  }
  /* Estimates are stored negative, so that they do not feed one another. */
  for (int32_t row = 0; row < matrix->rows; row++) {
    double estimate = 0, largest = 0;

    for (PsIndex k = matrix->row_start[row]; scale[row] == 0 && k < matrix->row_start[row + 1]; k++) {
      if (scale[matrix->column[k]] > 0) estimate += matrix->values[k] / scale[matrix->column[k]] * matrix->values[k];
      largest = fmax(largest, fabs(matrix->values[k]));
    }
    if (scale[row] == 0) scale[row] = -(isnormal(estimate) ? estimate : (isnormal(largest) ? largest : 1));
  }
  for (int32_t row = 0; row < matrix->rows; row++) scale[row] = 1 / sqrt(fabs(scale[row]));
  return -1;
}

PsStatus ps_ainv_factor(PsAinv *ainv, const PsCsr *matrix, double drop_tolerance, double diagonal_factor)
{
  const size_t rows       = (size_t)matrix->rows;
  Work         work       = {drop_tolerance,    ps_allocate(rows * sizeof(double)),  ps_allocate(rows * sizeof(double)),
                             ps_allocate(rows), ps_allocate(rows * sizeof(PsIndex)), 0};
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
