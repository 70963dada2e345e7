/* Gauss-Seidel as a smoother: forward on the way down, and backward on the way up.

   With A = L + D + U + ghosts, the strips hold L and U' = U + ghosts - E, and W is the inverse of D + E. E keeps the sweeps convergent where
   they cannot see the latest values (Baker, Falgout, Kolev and Yang, SIAM J. Sci. Comput. 33, 2011). So a cycle reads A twice. */
#pragma once

#include "mat/copy/shadow.h"
#include "pc/amg/hierarchy.h"
#include "sparse/factor/sweeps.h"

/* It starts out zeroed. */
typedef struct {
  Space     *space;
  PsSweeps   sweeps;
  PsRowIndex ghost_index;
  Halo       halo;
  Vector     work;
} Seidel;

/* All are collective. Later calls of the first take the same pattern. It clears `packed` if some rank has no such sweeps. */
PetscErrorCode SeidelPack(Seidel *seidel, const AMGLevel *level, Space *space, Packer *packer, PsStripValues values, bool *packed);
/* Leaves b - A x in `residual`, if that has an array. */
PetscErrorCode SeidelDescend(Seidel *seidel, Vector b, Vector x, bool from_zero, Vector residual);
/* `spare` is optional. */
PetscErrorCode SeidelAscend(Seidel *seidel, Vector b, Vector x, Vector spare);
PetscErrorCode SeidelReset(Seidel *seidel);
