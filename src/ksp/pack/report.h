/* What the pack methods tell the user: in KSPView(), and in the table of -packsell_view. */
#pragma once

#include "ksp/pack/pack.h"

PetscErrorCode PackView(const Pack *pack, PetscViewer viewer);
/* Counts the solve that has just ended. */
PetscErrorCode PackRecord(const Pack *pack, KSP ksp);
/* At exit. Without the table, it speaks only if the switch was on and packed nothing. */
PetscErrorCode PackReport(bool table, bool switched_on);
