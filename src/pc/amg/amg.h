/* The state of PCPACKAMG, which packamg.c builds and copy.c packs. */
#pragma once

#include "pc/amg/hierarchy.h"
#include "pc/amg/pressure.h"
#include "pc/copy/standalone.h"

/* What the last packing made of a level, for PCView(). */
typedef struct {
  double      bytes;
  const char *smoother, *values;
} AMGPacked;

typedef struct {
  PCPackAMGSmoother smoother;
  PsModes           rigid; /* from PCSetCoordinates() */
  PetscInt          rigid_rows;

  Hierarchy     hierarchy;
  KSP           coarse;
  PressureStage pressure; /* optionally before it, where it is the only level */
  Watch         watch;
  PetscInt      nullity; /* of the matrix that the levels were made from */
  bool          lacks_modes;
  bool          has_failed; /* its set-up, on all ranks. A failed application marks the PC on some only */
  int64_t       builds, set_ups;
  double        first_rate; /* iterations for each digit, in the first solve after a build */
  bool          is_worn;    /* later ones took far more */
  AMGRung       rung;
  const char   *why_climbed;
  PC            replaced; /* under -packsell_amg, the program's PC, which is then the peer; not referenced */

  PackedPC  packed; /* for PCApply() */
  int64_t   packed_set_ups;
  AMGPacked levels[AMG_MOST_LEVELS];
  PC        transposed; /* of this type, with the levels transposed */
} PC_PackAMG;

/* Collective. Builds the levels anew, on the current rung. */
PetscErrorCode PCPackAMGRebuild(PC pc);
/* Collective. Computes the levels again that were shed. */
PetscErrorCode PCPackAMGRestore(PC pc);
/* In ladder.c. */
PetscErrorCode PCPostSolve_PackAMG(PC pc, KSP ksp, Vec b, Vec x);
/* Collective, in substitute.c. The program's PC is set up, and runs from now on. */
PetscErrorCode PCSubstituteWithdraw(PC pc);
