/* Chebyshev of any kind and Richardson, with a fixed number of steps, are both x += weights[k] B (b - A x) for some weights. */
#pragma once

#include "mat/copy/shadow.h"
#include "pc/packsellpc.h"

enum { MOST_STEPS = 10 }; /* beyond them, the order of the steps would matter in FP32 */

typedef struct {
  int    steps;
  double weights[MOST_STEPS];
} Polynomial;

/* The polynomial that is smallest on the interval. */
void PolynomialOfChebyshev(Polynomial *polynomial, int steps, double low, double high);

/* With a diagonal B. Each step is one pass over the matrix, from one of two vectors into the other. */
PetscErrorCode PolynomialApply(const Polynomial *polynomial, Shadow *A, Vector B, Vector b, Vector x, Vector work, bool from_zero);

/* Whether KSPSolve() does more for it than run the method. */
bool KSPHasHooks(KSP ksp);
/* Why the KSP is not of that form, as far as its fields tell. */
const char *KSPPolynomialObstacle(KSP ksp);
/* Collective. Reads the weights from a set-up KSP, or says why it has none. */
PetscErrorCode KSPGetPolynomial(KSP ksp, Polynomial *polynomial, const char **obstacle);
