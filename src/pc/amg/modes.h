/* The vectors that packamg's coarse levels must hold. */
#pragma once

#include "pc/amg/aggregates.h"
#include "pc/packsellpc.h"

/* All are collective. The rigid-body modes of points that lie `pitch` apart; none if the block has too few unknowns for them, or too many. */
PetscErrorCode ModesOfCoordinates(MPI_Comm comm, PetscInt dimensions, PetscInt points, const PetscReal *coordinates, PetscInt pitch,
                                  int block, PsModes *modes);
/* From the near null space, the optional modes of the points, the null space or the block size, the first that serves. `guessed` tells of the
   last. A scalar constant needs no values. */
PetscErrorCode ModesFor(PC pc, Mat A, const PsModes *of_points, PsModes *modes, bool *guessed);
/* The prolongator that blends the modes by the nodes' weights, the factors that it takes for that, and the next level's modes. */
PetscErrorCode ModesBlend(MPI_Comm comm, const PsModes *fine, const PsCsr *weights, const Aggregates *aggregates, PsCsr *P,
                          PsModes *factors, PsModes *coarse);
