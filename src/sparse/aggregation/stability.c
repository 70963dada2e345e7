#include <math.h>
#include "format/memory.h"
#include "sparse/aggregation/aggregation.h"

enum { SAMPLED_ROWS = 256, SWEEPS = 4 };

bool ps_seems_symmetric(const PsCsr *matrix)
{
  for (int32_t row = 0; row < matrix->rows; row += matrix->rows / SAMPLED_ROWS + 1) {
    double sizes = 0, differences = 0;

    for (PsIndex k = matrix->row_start[row]; k < matrix->row_start[row + 1]; k++) {
      const PsIndex mirror = ps_csr_find(matrix, (int32_t)matrix->column[k], row);

      sizes += fabs(matrix->values[k]);
      differences += fabs(matrix->values[k] - (mirror < 0 ? 0 : matrix->values[mirror]));
    }
    if (differences > 1e-6 * sizes) return false;
  }
  return true;
}

double ps_relaxation_damping(const PsCsr *matrix, int block, int32_t row)
{
  double diagonal = 0, sides[2] = {0};

  for (PsIndex k = matrix->row_start[row]; k < matrix->row_start[row + 1]; k++) {
    if (matrix->column[k] == row) diagonal = matrix->values[k];
    else if (block == 1 || (matrix->column[k] - row) % block == 0) sides[matrix->column[k] > row] += fabs(matrix->values[k]);
  }
  return copysign(fmax(fmax(sides[0], sides[1]) - fabs(diagonal), 0), diagonal);
}

/* Returns the largest entry that it leaves. */
static double sweep(const PsCsr *matrix, int block, bool damped, bool backward, float *error)
{
  double largest = 0;

  for (int32_t step = 0; step < matrix->rows; step++) {
    const int32_t row   = backward ? matrix->rows - 1 - step : step;
    const double  extra = damped ? ps_relaxation_damping(matrix, block, row) : 0;
    double        sum = -extra * (double)error[row], diagonal = 0;

    error[row] = 0;
    for (PsIndex k = matrix->row_start[row], end = matrix->row_start[row + 1]; k < end; k++) {
      sum += matrix->values[k] * (double)error[matrix->column[k]];
      diagonal = matrix->column[k] == row ? matrix->values[k] : diagonal;
    }
    diagonal += extra;
    if (!(fabs(sum) <= 1e6 * fabs(diagonal))) return INFINITY;
    error[row] = sum == 0 ? 0 : (float)(-sum / diagonal);
    largest    = fabs((double)error[row]) > largest ? fabs((double)error[row]) : largest;
  }
  return largest;
}

PsStatus ps_relaxation_diverges(const PsCsr *matrix, int block, bool damped, bool *diverges)
{
  float *error         = ps_allocate((size_t)matrix->rows * sizeof(*error));
  double sizes[SWEEPS] = {0};

  if (!error) return PS_NO_MEMORY;
  for (int32_t row = 0; row < matrix->rows; row++)
    error[row] = (float)((uint64_t)(row + 1) * (uint64_t)(row + 7) * UINT64_C(0x9e3779b97f4a7c15) >> 40) * 0x1p-23F - 1;
  *diverges = false;
  for (int s = 0; s < SWEEPS && !*diverges; s++) {
    sizes[s]  = sweep(matrix, block, damped, s % 2, error);
    *diverges = isinf(sizes[s]) || (s >= 2 && sizes[s] > 1.2 * sizes[s - 2] && sizes[s] > 1);
    if (s == 1 && sizes[1] < 1) break;
  }
  ps_release(error);
  return PS_OK;
}
