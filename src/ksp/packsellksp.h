/* What the solvers show to their registration. */
#pragma once

#include "pc/packsellpc.h"

PetscErrorCode KSPCreate_IOCG(KSP ksp);
PetscErrorCode KSPCreate_F3R(KSP ksp);
PetscErrorCode KSPMonitorExactResidual(KSP ksp, PetscInt iteration, PetscReal norm, PetscViewerAndFormat *output);
