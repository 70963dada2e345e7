/* A pack method does the mathematics of a stock method on packed copies. */
#pragma once

#include "ksp/pack/run.h"

typedef struct {
  KSPType stock;
  /* Optional: from the user's guess, until RunHasEnded(). */
  PetscErrorCode (*iterate)(Run *run);
  /* Optional: what the method cannot honour of the stock one's settings. */
  PetscErrorCode (*find_obstacle)(KSP ksp, const char **obstacle);
  Traits traits;
} PackMethod;

static inline bool MethodPacks(const PackMethod *method)
{
  return method->traits.applications > 0;
}

/* previous is 0 before the first step. */
static inline bool CurvatureIsIndefinite(double curvature, double previous)
{
  return curvature == 0 || (previous != 0 && (curvature < 0) != (previous < 0));
}

extern const PackMethod PackCG, PackFCG, PackGMRES, PackFGMRES, PackBCGS;
