/* The levels of packamg, as PETSc matrices in FP64. copy.c packs them. */
#pragma once

#include "mat/watch.h"
#include "sparse/aggregation/aggregation.h"
#include "sparse/product.h"

enum { AMG_MOST_LEVELS = 24 };

/* P^T A P for a prolongator that stays within each rank. It starts out zeroed. */
typedef struct {
  PsCsr         own, ghosts; /* P's rows. The columns of other ranks follow this rank's */
  PetscInt     *columns;     /* the global index of each */
  PsProductPlan plan;
  PsCsr         result;
} Galerkin;

/* Both are collective. The first takes P over. P's blocks are `height` by `width`. */
PetscErrorCode GalerkinCreate(Galerkin *galerkin, Mat A, PsCsr P, int height, int width, Mat *coarse);
/* For new values of A. */
PetscErrorCode GalerkinRefresh(Galerkin *galerkin, Mat A, int height, Mat coarse);
PetscErrorCode GalerkinReset(Galerkin *galerkin);

typedef struct {
  Mat      A;
  Mat      P;            /* this rank's part of the prolongator from the next level */
  Mat      untransposed; /* in a transposed hierarchy, the other's A; not referenced */
  Galerkin galerkin;
  int      block;
  double   nonzeros; /* on all ranks */
  bool     plain;    /* its prolongator is not smoothed, since the next level was unstable with that */
} AMGLevel;

typedef enum { AMG_SOLVES, AMG_RELAXES, AMG_FACTORS } AMGBottom;

/* It starts out zeroed. */
typedef struct {
  int         count;
  AMGLevel    levels[AMG_MOST_LEVELS]; /* from the finest */
  AMGBottom   bottom;                  /* what is done on the last: a coarse solve, smoothing alone, or ILU */
  bool        has_modes;               /* the coarse unknowns stand for other vectors than a scalar constant */
  PetscInt    bad_row;                 /* one that cannot be used, on any rank; else -1 */
  const char *fault;                   /* what is wrong with it */
} Hierarchy;

extern PetscLogEvent PC_AMGAggregate, PC_AMGProlongator, PC_AMGGalerkin;

/* All are collective. A is AIJ. The modes, which may have no values, are taken over. */
PetscErrorCode HierarchyBuild(Hierarchy *hierarchy, Mat A, PsModes modes);
/* Keeps the prolongators, for a matrix with the same pattern. Clears `fits` if the new values need other choices. */
PetscErrorCode HierarchyRefresh(Hierarchy *hierarchy, Mat A, bool *fits);
PetscErrorCode HierarchyTranspose(const Hierarchy *hierarchy, Hierarchy *transposed);
PetscErrorCode HierarchyReset(Hierarchy *hierarchy);
