/* Runs a stock method in the middle of a solve, so that the user sees one count of iterations. */
#pragma once

#include "pc/packsellpc.h"

/* Goes on from the current x and ksp->its. Iterations up to `*reported` have been shown to the monitors. */
PetscErrorCode KSPRelay(KSP ksp, PetscErrorCode (*solve)(KSP), PetscInt *reported);
