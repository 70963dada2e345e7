/* Finds the multigrid that a shell applies. */
#pragma once

#include "pc/packsellpc.h"

PetscErrorCode PCOverhearMultigrid(void);
/* From now on, the first PCMG or PCGAMG to be applied leaves a new reference here, unless there is one. It returns the previous place. */
PC *PCMultigridListen(PC *heard);
