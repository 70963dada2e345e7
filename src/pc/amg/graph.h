/* The scalar matrix of the nodes whose couplings aggregates and weights follow. It does not depend on the units or the signs of the unknowns. */
#pragma once

#include "pc/amg/galerkin.h"

/* It starts out zeroed. */
typedef struct {
  Mat      mat;      /* NULL where the level's own matrix serves */
  PsCsr    parts[2]; /* its arrays, on the finest level */
  Galerkin galerkin; /* and on the others */
} Graph;

/* All are collective. The first is for the finest level, whose modes may have no values. */
PetscErrorCode GraphCreate(Graph *graph, Mat A, const PsModes *modes);
/* The next level's, from the weights, which it takes over. `A` is this level's matrix. */
PetscErrorCode GraphCoarsen(Graph *graph, Mat A, PsCsr weights, const Aggregates *aggregates);
PetscErrorCode GraphReset(Graph *graph);
