/* Aggregates that cross ranks wherever the strong couplings do, and the ranks that will hold them on the next level. */
#pragma once

#include "mat/blocks.h"
#include "sparse/aggregation/aggregation.h"

/* It starts out zeroed. */
typedef struct {
  int32_t  *labels;  /* of this rank's nodes and then of its ghosts: below `count`, or -1 */
  int32_t   count;   /* the aggregates that those belong to */
  PetscInt *globals; /* their numbers among all; NULL for a sequential matrix, where they are the labels */
  PetscInt  total;   /* on all ranks */
  PetscInt  held;    /* by this rank on the next level */
} Aggregates;

/* Collective. The graph's blocks are open, and its ghosts' strengths are filled in here. Only every `stride`-th rank holds nodes, and the
   stride grows where the next level, with `width` unknowns a node, is too small for them. */
PetscErrorCode AggregatesFind(Aggregates *aggregates, Mat graph, const Blocks *blocks, PsStrength *strength, int width, int *stride);
PetscErrorCode AggregatesReset(Aggregates *aggregates);

/* A level of so few rows is solved directly, by one rank. */
enum { AMG_DIRECT_ROWS = 600 };
