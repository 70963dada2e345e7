/* The state that the switch adds to a KSP. switch/subclass.c manages it; a solve is survey.c, plan.c, a run and certify.c, as solve.c has them. */
#pragma once

#include "ksp/pack/gate.h"
#include "ksp/pack/method.h"

enum { PACK_SETTERS = 8, PACK_NOTES = 4 };

typedef struct {
  const PackMethod *method;
  bool              named, is_on; /* it has a pack type; and that or the switch */
  KSPPackPrecision  precision;
  const char       *obstacles[PACK_SETTERS]; /* from the stock type's setters */
  struct _KSPOps    stock;
  bool              stock_is_set_up, follows_matrix; /* the second: it is set up again for each new one */
  PetscErrorCode (*create_for_spectrum)(KSP);
  double set_up_seconds; /* since the last solve */

  bool        has_nested_vectors;
  PC          hidden; /* the multigrid that its shell applies, which is then what a copy stands in for */
  PackedPC    stand_in;
  System      system;
  Stamp       values[2], packed[2][2]; /* of the operator and of the preconditioner: now, and when those two were last packed */
  bool        agreed;                  /* the preconditioner's copy has given its result since then */
  double      sound_lag;               /* the second sign of certify.c, in a solve whose copy agreed */
  Trust       trust;
  const char *why_distrust;
  Facts       facts;
  Run        *run;      /* while one is under way */
  Vec         solution; /* for KSPBuildSolution() */
  Spectrum    spectrum;

  /* Of the last solve, for the views. */
  bool has_solved, set_up_packed; /* the second: its multigrid's Galerkin products were ours */
  Plan plan;
  int  note_count;
  char notes[PACK_NOTES][160];
} Pack;

/* ksp->data is the stock method's. NULL for other types. */
static inline Pack *PackOf(KSP ksp)
{
  return ContextOf(ksp, "KSPPack");
}

/* A shell must get the user's vectors, and so must a fieldsplit whose vectors are nested. Only a multigrid inside them can be packed. */
static inline bool PCIsOpaque(const Pack *pack, PC pc)
{
  return HasType(pc, PCSHELL) || HasType(pc, "python") || (pack->has_nested_vectors && HasType(pc, PCFIELDSPLIT));
}

/* The preconditioner that a copy is made of. */
static inline PC PackTarget(const Pack *pack, KSP ksp)
{
  return pack->hidden && PCIsOpaque(pack, ksp->pc) ? pack->hidden : ksp->pc;
}

/* survey.c. The first needs no communication, and no set-up. The second is collective, and fills pack->facts. */
PetscErrorCode PackFindObstacle(const Pack *pack, KSP ksp, const char **obstacle);
PetscErrorCode PackSurvey(Pack *pack, KSP ksp, Vec b, Vec x, bool is_inner);
/* Collective, in a stock attempt under a shell. Surveys again if that has shown its multigrid. */
PetscErrorCode PackSurveyHidden(Pack *pack, KSP ksp);
/* Leaves the habits with the operator, after a solve. */
PetscErrorCode PackNoteHabits(const Pack *pack, KSP ksp);

/* multigrid.c. Sets up the KSP's multigrid. The estimators of its smoothers then pack for it. */
PetscErrorCode PackSetUpMultigrid(Pack *pack, KSP ksp);
/* PETSc leaves the splits of a fieldsplit to its first application, but a copy needs them before. */
PetscErrorCode PackSetUpSplits(Pack *pack, PC pc);
/* The solver whose multigrid is being set up, if this KSP is such an estimator. Else NULL. */
const Pack *PackServedBy(KSP ksp);
bool        PackServesFinest(KSP ksp);

/* solve.c. The first does the packing that the next solve would begin with. */
PetscErrorCode PackPrepare(Pack *pack, KSP ksp, Vec like);
PetscErrorCode PackSolve(Pack *pack, KSP ksp, bool is_inner, PetscErrorCode (*run_stock)(KSP));
/* Frees all copies and vectors, and trusts FP32 again. */
PetscErrorCode PackForget(Pack *pack);
