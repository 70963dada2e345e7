/* The vectors that packamg's coarse levels must hold, from what the user gave. */
#pragma once

#include "pc/amg/amg.h"

/* The rigid motions of points in so many dimensions, for nodes with `block` unknowns; any further unknowns get constants. */
PetscErrorCode ModesOfCoordinates(PetscInt dimensions, PetscInt points, const PetscReal *coordinates, PetscInt pitch, int block,
                                  PsModes *modes);
/* Collective. From the near null space, the coordinates, the null space or else constants. A scalar constant needs no values. */
PetscErrorCode ModesFor(PC pc, Mat A, PsModes *modes, bool *guessed);
