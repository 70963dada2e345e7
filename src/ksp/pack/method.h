/* A pack method does the mathematics of a stock method on packed copies. */
#pragma once

#include "ksp/pack/run.h"

typedef struct {
  KSPType stock;
  /* From the user's guess, until RunHasEnded(). */
  PetscErrorCode (*iterate)(Run *run);
  /* Optional: what the method cannot honour of the stock one's settings. */
  PetscErrorCode (*find_obstacle)(KSP ksp, const char **obstacle);
  Traits traits;
} PackMethod;

/* previous is 0 before the first step. */
static inline bool CurvatureIsIndefinite(double curvature, double previous)
{
  return curvature == 0 || (previous != 0 && (curvature < 0) != (previous < 0));
}

extern const PackMethod PackCG, PackFCG, PackGMRES, PackFGMRES, PackBCGS;
