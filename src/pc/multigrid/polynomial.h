/* Chebyshev of any kind and Richardson, with a fixed number of steps, are both x += weights[k] B (b - A x) for some weights. */
#pragma once

#include "pc/packsellpc.h"

enum { MOST_STEPS = 10 }; /* beyond them, the order of the steps would matter in FP32 */

typedef struct {
  int    steps;
  double weights[MOST_STEPS];
} Polynomial;

/* Reads them from a set-up KSP, on this rank alone. If the KSP is not of that form, `obstacle` says why. */
PetscErrorCode KSPGetPolynomial(KSP ksp, Polynomial *polynomial, const char **obstacle);
