#include <math.h>
#include "format/memory.h"
#include "sparse/aggregation/aggregation.h"

/* A mode with less than this share of its square outside the earlier ones' span is left out there. */
static const double DEPENDENT = 1e-11;

PsStatus ps_mode_grams(const PsCsr *weights, const PsModes *fine, PsModes *result)
{
  const int n     = fine->count;
  double   *grams = ps_allocate((size_t)weights->columns * (size_t)(n * n) * sizeof(double));

  *result = (PsModes){n, n, grams};
  if (!grams) return PS_NO_MEMORY;
  for (int32_t node = 0; node < weights->rows; node++) {
    const double *modes = fine->values + (size_t)node * (size_t)(fine->block * n);
    double        own[PS_MOST_MODES * PS_MOST_MODES];

    for (int i = 0; i < n; i++) {
      for (int j = i; j < n; j++) {
        own[i * n + j] = 0;
        for (int r = 0; r < fine->block; r++) own[i * n + j] += modes[r * n + i] * modes[r * n + j];
      }
    }
    for (PsIndex k = weights->row_start[node]; k < weights->row_start[node + 1]; k++) {
      double *gram = grams + (size_t)weights->column[k] * (size_t)(n * n);

      for (int i = 0; i < n; i++) {
        for (int j = i; j < n; j++) gram[i * n + j] += weights->values[k] * own[i * n + j];
      }
    }
  }
  return PS_OK;
}

/* Cholesky's upper factor in place, with a row of zeros for each dependent mode. */
static void factor_gram(int n, double *gram)
{
  for (int i = 0; i < n; i++) {
    const double square = gram[i * n + i];

    for (int j = i; j < n; j++) {
      for (int k = 0; k < i; k++) gram[i * n + j] -= gram[k * n + i] * gram[k * n + j];
    }
    const double scale = gram[i * n + i] > DEPENDENT * square ? 1 / sqrt(gram[i * n + i]) : 0;
    for (int j = i; j < n; j++) gram[i * n + j] *= scale;
  }
}

void ps_factor_grams(const PsModes *grams, int32_t count)
{
  for (size_t i = 0; i < (size_t)count; i++) factor_gram(grams->count, grams->values + i * (size_t)(grams->count * grams->count));
}

/* row = weight * modes * inverse(factor) */
static void divide(int n, const double *modes, const double *factor, double weight, double *row)
{
  for (int j = 0; j < n; j++) {
    double rest = weight * modes[j];

    for (int k = 0; k < j; k++) rest -= row[k] * factor[k * n + j];
    row[j] = factor[j * n + j] > 0 ? rest / factor[j * n + j] : 0;
  }
}

PsStatus ps_blend_modes(const PsCsr *weights, const PsModes *fine, const PsModes *coarse, PsCsr *prolongator)
{
  const int     n    = fine->count;
  const int32_t rows = weights->rows * fine->block;
  const size_t  size = (size_t)n * (size_t)n, entries = (size_t)ps_csr_nonzeros(weights) * (size_t)(fine->block * n);
  if (entries > INT32_MAX && sizeof(PsIndex) == 4) return PS_TOO_LARGE;
  PsIndex *start = ps_allocate(((size_t)rows + 1) * sizeof(*start)), *column = ps_allocate(entries * sizeof(*column)), at = 0;
  double  *values = ps_allocate(entries * sizeof(*values));

  *prolongator = (PsCsr){rows, weights->columns * n, start, column, values};
  if (!start || !column || !values) return PS_NO_MEMORY;
  for (int32_t row = 0; row < rows; start[++row] = at) {
    for (PsIndex k = weights->row_start[row / fine->block]; k < weights->row_start[row / fine->block + 1]; k++, at += n) {
      divide(n, fine->values + (size_t)row * (size_t)n, coarse->values + (size_t)weights->column[k] * size, weights->values[k],
             values + at);
      for (int j = 0; j < n; j++) column[at + j] = weights->column[k] * n + j;
    }
  }
  return PS_OK;
}
