/* Small dense matrices, stored by rows. */
#pragma once

#include <math.h>
#include <stdbool.h>

enum { PS_MAX_DENSE = 8 };

/* In place, by Gauss-Jordan elimination with row exchanges. False if the matrix is singular or not finite. */
static inline bool ps_dense_invert(int n, double *a)
{
  int from[PS_MAX_DENSE] = {0};

  for (int k = 0; k < n; k++) {
    int pivot = k;

    for (int i = k + 1; i < n; i++) pivot = fabs(a[i * n + k]) > fabs(a[pivot * n + k]) ? i : pivot;
    from[k] = pivot;
    for (int j = 0; pivot != k && j < n; j++) {
      const double kept = a[k * n + j];

      a[k * n + j]     = a[pivot * n + j];
      a[pivot * n + j] = kept;
    }
    if (a[k * n + k] == 0 || !isfinite(a[k * n + k])) return false;
    const double inverse = 1 / a[k * n + k];
    a[k * n + k]         = 1;
    for (int j = 0; j < n; j++) a[k * n + j] *= inverse;
    for (int i = 0; i < n; i++) {
      const double factor = a[i * n + k];

      if (i == k) continue;
      a[i * n + k] = 0;
      for (int j = 0; j < n; j++) a[i * n + j] -= factor * a[k * n + j];
    }
  }
  for (int k = n < PS_MAX_DENSE ? n - 1 : PS_MAX_DENSE - 1; k >= 0; k--) {
    for (int i = 0; from[k] != k && i < n; i++) {
      const double kept = a[i * n + k];

      a[i * n + k]       = a[i * n + from[k]];
      a[i * n + from[k]] = kept;
    }
  }
  return true;
}
