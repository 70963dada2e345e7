/* The state of a pack KSP, which twin.c manages and solve.c acts on. */
#pragma once

#include "ksp/pack/twin.h"

enum { PACK_OBSTACLE_SLOTS = 3, PACK_NOTES = 3 };

typedef struct {
  const PackMethod *method;
  KSPPackPrecision  precision;
  const char       *obstacles[PACK_OBSTACLE_SLOTS]; /* from the twin's setters */
  struct _KSPOps    stock;
  bool              stock_is_set_up, stock_is_running;

  System      system;
  const char *why_exact;        /* the operator is not rounded */
  PetscInt64  stock_iterations; /* in solves that packing was not expected to pay for */
  Run        *run;              /* while one is under way */
  Vec         solution;         /* for KSPBuildSolution() */

  /* Of the last solve, for KSPView(). */
  const char *why_stock;
  int         note_count;
  char        notes[PACK_NOTES][160];
} Pack;

/* Why a solve of the KSP as it stands would run the twin; NULL if nothing is known yet. It needs no communication. */
PetscErrorCode PackFindObstacle(const Pack *pack, KSP ksp, const char **obstacle);
/* Brings the copies up to date, or sets `why_stock`. */
PetscErrorCode PackPrepare(Pack *pack, KSP ksp, Vec like);
PetscErrorCode PackSolve(Pack *pack, KSP ksp);
