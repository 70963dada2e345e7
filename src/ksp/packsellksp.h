/* What the solvers show to their registration. */
#pragma once

#include "pc/packsellpc.h"

PetscErrorCode KSPCreate_IOCG(KSP ksp);
PetscErrorCode KSPCreate_F3R(KSP ksp);
PetscErrorCode KSPMonitorExactResidual(KSP ksp, PetscInt iteration, PetscReal norm, PetscViewerAndFormat *output);
/* Registers the pack names, and five stock names again. */
PetscErrorCode KSPRegisterPackMethods(void);

/* Whether its type has a pack method, and whether that is switched on. */
bool KSPCanPack(KSP ksp);
bool KSPIsPack(KSP ksp);
/* Does the packing of a set-up KSP's first solve now, so that it can be timed. Other types are left alone. */
PetscErrorCode KSPPackPrepare(KSP ksp, Vec like);
