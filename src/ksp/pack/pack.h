/* The state of a pack KSP, which twin.c manages and solve.c acts on. */
#pragma once

#include "ksp/pack/choice.h"

enum { PACK_SETTERS = 8, PACK_NOTES = 3 };

typedef struct {
  const PackMethod *method;
  bool              named, is_on; /* it has a pack type; and that or the switch */
  KSPPackPrecision  precision;
  const char       *obstacles[PACK_SETTERS]; /* from the twin's setters */
  struct _KSPOps    stock;
  bool              stock_is_set_up;

  System      plain, packed;
  PackedPC    mixed;
  Choice      choice;
  const char *why_exact, *why_plain; /* what earlier solves have ruled out */
  Run        *run;                   /* while one is under way */
  Vec         solution;              /* for KSPBuildSolution() */
  Spectrum    spectrum;

  /* Of the last solve, for the views. */
  bool        estimates; /* a smoother's eigenvalues, under a multigrid whose solver is a pack method too */
  bool        is_inner;  /* it ran inside the solve of another */
  bool        ran_own;
  SystemMode  mode;
  const char *why_stock, *why_not_rounded;
  int         note_count;
  char        notes[PACK_NOTES][160];
} Pack;

/* ksp->data is the twin's. NULL for other types. */
static inline Pack *PackOf(KSP ksp)
{
  return ContextOf(ksp, "KSPPack");
}

/* Sets up the KSP's multigrid. The estimators of its smoothers then pack for it. */
PetscErrorCode PackSetUpMultigrid(const Pack *pack, KSP ksp);
/* PETSc leaves the splits of a fieldsplit to its first application, but a copy needs them before. */
PetscErrorCode PackSetUpSplits(const Pack *pack, PC pc);
/* The pack method whose multigrid is being set up, if this KSP is such an estimator. Else NULL. */
const Pack *PackServedBy(KSP ksp, bool *is_finest);
/* Does the packing that the next solve would begin with. */
PetscErrorCode PackPrepare(Pack *pack, KSP ksp, Vec like);
/* Sets `why_stock` instead, if the twin must run. */
PetscErrorCode PackSolve(Pack *pack, KSP ksp);
/* Frees all copies and vectors. */
PetscErrorCode PackForget(Pack *pack);
