/* A prolongator P, and the coarse matrix P^T A P. */
#pragma once

#include "pc/amg/aggregates.h"
#include "sparse/product.h"

/* It starts out zeroed. */
typedef struct {
  PsCsr         own, ghosts; /* P's rows, with columns in this rank's own numbering */
  PetscInt     *columns;     /* the global index of each; NULL for a sequential matrix */
  int           height, width;
  int32_t       reach;       /* the columns in that numbering */
  PetscInt      held, total; /* the coarse rows, on this rank and on all */
  int64_t       products;
  PsProductPlan plan;   /* these two are kept once new values have come */
  PsCsr         result; /* a sequential coarse matrix has these arrays */
} Galerkin;

/* Collective. It takes P over, whose blocks are `height` by `width`, with a column of blocks for each aggregate. */
PetscErrorCode GalerkinCreate(Galerkin *galerkin, Mat A, PsCsr P, int height, int width, const Aggregates *aggregates, Mat *coarse);
/* The same P again, after `own` was freed. */
void GalerkinSetProlongator(Galerkin *galerkin, PsCsr P);
/* Collective. For new values of A; or anew, if `coarse` is NULL and `result` was freed. */
PetscErrorCode GalerkinMultiply(Galerkin *galerkin, Mat A, Mat *coarse);
/* Collective. P as a matrix, which must not outlive `own`. */
PetscErrorCode GalerkinGetProlongator(const Galerkin *galerkin, MPI_Comm comm, Mat *P);
PetscErrorCode GalerkinReset(Galerkin *galerkin);
