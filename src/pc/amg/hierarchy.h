/* The levels of packamg, as PETSc matrices in FP64. copy.c packs them. */
#pragma once

#include "mat/watch.h"
#include "pc/amg/galerkin.h"

enum { AMG_MOST_LEVELS = 24 };

typedef struct {
  Mat       A;              /* NULL while it is shed */
  Mat       untransposed;   /* in a transposed hierarchy, the other's A; not referenced. That one also owns the next four */
  Galerkin  galerkin;       /* to the next level */
  PsWeights weights;        /* what its prolongator is made of, */
  PsModes   modes, factors; /* with these if it blends modes */
  PetscInt  rows, all_rows;
  int       block, ranks; /* the second: that hold rows, at most */
  double    nonzeros;     /* on all ranks */
  bool      damped;       /* its sweeps have a larger diagonal, since they diverged without */
  bool      plain;        /* its prolongator is not smoothed, since the next level was unstable with that */
} AMGLevel;

typedef enum { AMG_SOLVES, AMG_RELAXES, AMG_FACTORS, AMG_PEER } AMGBottom;
/* What ladder.c climbs: the usual levels; levels in any case, with FP64 values; a peer; and the first again, for good. */
typedef enum { AMG_RUNG_USUAL, AMG_RUNG_THOROUGH, AMG_RUNG_PEER, AMG_RUNG_RESIGNED } AMGRung;

/* It starts out zeroed. */
typedef struct {
  int         count;
  AMGLevel    levels[AMG_MOST_LEVELS]; /* from the finest */
  AMGBottom   bottom;                  /* what is done on the last: a coarse solve, smoothing alone, ILU, or a peer */
  AMGRung     rung;
  bool        is_unfit;         /* Gauss-Seidel cannot run on the finest level, or diverges */
  bool        symmetric, leaks; /* the second: aggregates hold too few of its couplings */
  bool        cancels;          /* its entries are large beside what they add up to */
  bool        has_modes;        /* the coarse unknowns stand for other vectors than a scalar constant */
  bool        is_mended;        /* the finest matrix is a copy, whose empty rows have a diagonal */
  bool        is_shed, is_kept; /* some FP64 part has been freed; one was needed again, so none will be */
  int32_t    *aggregates;       /* of the finest level's nodes, and how well they fitted its first values */
  double      misfit;
  PetscInt    bad_row; /* one that cannot be used, on any rank; else -1 */
  const char *fault;   /* what is wrong with it */
} Hierarchy;

extern PetscLogEvent PC_AMGAggregate, PC_AMGProlongator, PC_AMGGalerkin;

/* All are collective. A is AIJ. The modes, which may have no values, are taken over. Only Gauss-Seidel can be damped. */
PetscErrorCode HierarchyBuild(Hierarchy *hierarchy, Mat A, PsModes modes, AMGRung rung, bool may_damp);
/* Keeps the prolongators, for a matrix with the same pattern. Clears `fits` if the new values need other choices. */
PetscErrorCode HierarchyRefresh(Hierarchy *hierarchy, Mat A, bool *fits);
PetscErrorCode HierarchyTranspose(Hierarchy *hierarchy, Hierarchy *transposed);
PetscErrorCode HierarchyReset(Hierarchy *hierarchy);

/* In shed.c. The first two free what has been packed, but for the finest and the coarsest matrix. */
PetscErrorCode HierarchyShedMatrix(Hierarchy *hierarchy, int level);
void           HierarchyShedProlongator(Hierarchy *hierarchy, int level);
/* Collective, from the finest level down. Makes the level's prolongator and the next matrix whole again. */
PetscErrorCode HierarchyRestoreLevel(Hierarchy *hierarchy, int level, bool values_are_new);
