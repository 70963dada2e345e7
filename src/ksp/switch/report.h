/* What the pack methods tell the user: in KSPView(), and in the table of -packsell_view. */
#pragma once

#include "ksp/pack/pack.h"

PetscErrorCode PackView(const Pack *pack, PetscViewer viewer);
/* Counts the solve that has just ended, with its set-up's time. */
PetscErrorCode PackRecord(const Pack *pack, KSP ksp, double seconds);
/* At exit. Without the table, it speaks only if the switch was on, and packed nothing or lost a -pc_type packamg. */
PetscErrorCode PackReport(bool table, bool switched_on, double run_seconds);
