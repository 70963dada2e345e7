/* The least-squares problem of GMRES, reduced by Givens rotations. */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stddef.h>

typedef struct {
  double *cosines, *sines, *rhs; /* the size of rhs[j] is the residual after j steps */
} Givens;

/* Makes column j of the Hessenberg matrix part of a triangle. False if it depends on the earlier ones. */
static inline bool GivensRotate(const Givens *givens, double *column, int j)
{
  for (int i = 0; i < j; i++) {
    const double upper = givens->cosines[i] * column[i] + givens->sines[i] * column[i + 1];

    column[i + 1] = givens->cosines[i] * column[i + 1] - givens->sines[i] * column[i];
    column[i]     = upper;
  }
  const double length = hypot(column[j], column[j + 1]);
  if (length == 0) return false;
  givens->cosines[j] = column[j] / length;
  givens->sines[j]   = column[j + 1] / length;
  column[j]          = length;
  givens->rhs[j + 1] = -givens->sines[j] * givens->rhs[j];
  givens->rhs[j] *= givens->cosines[j];
  return true;
}

/* The weights of the first `count` basis vectors, from the triangle's columns, which lie `pitch` apart. */
static inline void GivensSolve(const Givens *givens, const double *triangle, size_t pitch, int count, double *weights)
{
  for (int i = count - 1; i >= 0; i--) {
    weights[i] = givens->rhs[i];
    for (int j = i + 1; j < count; j++) weights[i] -= triangle[(size_t)j * pitch + (size_t)i] * weights[j];
    weights[i] /= triangle[(size_t)i * pitch + (size_t)i];
  }
}
