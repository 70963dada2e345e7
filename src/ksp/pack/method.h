/* A pack method is a subclass of its stock twin. It inherits the twin's options and setters, and runs it wherever it cannot do better. */
#pragma once

#include "ksp/pack/run.h"

typedef struct {
  KSPType twin;
  /* From the current x and ksp->its, until RunHasEnded(). */
  PetscErrorCode (*iterate)(Run *run);
  /* Optional: what the method cannot honour of the twin's settings. */
  PetscErrorCode (*find_obstacle)(KSP ksp, const char **obstacle);
  double applications, passes; /* in an iteration: of operator and preconditioner, and over a vector */
  bool   is_sensitive;         /* rounding delays it where a few eigenvalues lie far below the rest */
  bool   is_symmetric;         /* it has short recurrences for symmetric systems, which FP32 directions delay */
  bool   is_flexible;          /* its residual stays true under a preconditioner that is not quite linear */
} PackMethod;

/* previous is 0 before the first step. */
static inline bool CurvatureIsIndefinite(double curvature, double previous)
{
  return curvature == 0 || (previous != 0 && (curvature < 0) != (previous < 0));
}

extern const PackMethod PackCG, PackFCG, PackGMRES, PackFGMRES, PackBCGS;
