/* -packsell: whether a stock method runs as its pack method. */
#pragma once

#include "vec/objects.h"

/* From the KSP's own setting, its prefix's option, the program's setting and -packsell, the first that is there. */
PetscErrorCode KSPIsSwitchedOn(KSP ksp, bool *on);
/* Reads the program's options, and arranges for the report at exit. */
PetscErrorCode SwitchInitialize(void);
