/* A prolongator P, and the coarse matrix P^T A P. */
#pragma once

#include "pc/amg/aggregates.h"
#include "sparse/product.h"

/* It starts out zeroed. */
typedef struct {
  PsCsr         own, ghosts; /* P's rows, with columns in this rank's own numbering */
  PetscInt     *columns;     /* the global index of each; NULL for a sequential matrix */
  int           height, width;
  PsProductPlan plan;   /* these two are kept once new values have come */
  PsCsr         result; /* a sequential coarse matrix has these arrays */
} Galerkin;

/* All but the last are collective. The first takes P over, whose blocks are `height` by `width`, with a column of blocks for each aggregate. */
PetscErrorCode GalerkinCreate(Galerkin *galerkin, Mat A, PsCsr P, int height, int width, const Aggregates *aggregates, Mat *coarse);
/* For new values of A. */
PetscErrorCode GalerkinRefresh(Galerkin *galerkin, Mat A, Mat coarse);
/* P as a matrix, which must not outlive the struct. */
PetscErrorCode GalerkinGetProlongator(const Galerkin *galerkin, Mat A, Mat coarse, Mat *P);
PetscErrorCode GalerkinReset(Galerkin *galerkin);
