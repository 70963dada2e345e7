/* One attempt of a pack method at a solve: its solution, its true residuals, and its dealings with the user's monitors and test.

   An attempt may be given up, for more precision or for more speed. The next one then goes the same way again in silence, and the user's
   code sees each iteration once. */
#pragma once

#include "ksp/pack/spectrum.h"
#include "ksp/pack/system.h"

typedef struct Run Run;

typedef enum {
  RUN_GOES_ON,
  RUN_PAYS_TO_PACK,
  RUN_LACKS_DIGITS, /* x is good so far */
  RUN_NEARS_LIMIT,
  RUN_IS_IN_DOUBT /* it would end badly, on which only PETSc's own operator and preconditioner have the last word */
} RunTurn;

struct Run {
  /* These carry over from one attempt to the next. */
  KSP       ksp;
  PetscInt  reported; /* the last iteration that the user's code saw */
  Spectrum *spectrum; /* NULL unless it was asked for */
  /* Optional: whether to give up a plain attempt, with so many iterations to repeat and so many expected to follow. */
  bool (*pays_to_pack)(void *chooser, double repeated, double remaining);
  void *chooser;

  System  *system;
  Space   *space;
  Vector   correction; /* FP64, with copies: x = ksp->vec_sol + correction / scale */
  Vector   spare[2];   /* for anyone, between two calls */
  bool     has_correction;
  double   scale;      /* a power of two, which brings the first residual near 1 */
  PetscInt restart_at; /* if not 0, the method can go on from ksp->vec_sol at this iteration, and lose nothing */

  /* A method that holds more of the solution elsewhere adds it to `to` here. */
  PetscErrorCode (*add_pending)(Run *run, Vec to);
  void *method_data;
  bool  always_has_norm; /* for the monitors, even under KSP_NORM_NONE */

  /* Since the residual was last computed from x. */
  PetscInt updated_at;
  double   peak, norms[2]; /* the largest, and the last two */
  double   claim;          /* a recursive norm that would pass the test, and that the true one is to confirm; else -1 */
  int      failed_claims;
  bool     lost_track; /* the last claim was far off, so the search directions are of no use */
  bool     at_floor;   /* FP64 cannot resolve the residual any further */

  /* The progress: the least norm so far, and what it was at the last two powers of two of the iteration. */
  double   least, marks[2];
  PetscInt marked_at[2];
  double   milestone; /* the norm when it was last halved */
  PetscInt milestone_at;
  PetscInt patience; /* for the next halving, of a method that rounding can stall without a drift */

  RunTurn     turn;
  const char *trouble; /* why the attempt was given up */
};

/* All are collective. Norms are those of the scaled system. */

/* From ksp->vec_sol and ksp->its. */
PetscErrorCode RunBegin(Run *run, System *system);
/* y = B A x or A B x, by the side. `step` becomes what x stands for in the solution: x, or B x in the vector that it names. */
PetscErrorCode RunApply(Run *run, Vector x, Vector y, Vector *step);
/* x += sum of factors[t] * terms[t] */
PetscErrorCode RunAdd(Run *run, int count, const double *factors, const Vector *terms);
/* The same for a copy of x. */
PetscErrorCode RunAddTo(Run *run, Vec to, int count, const double *factors, const Vector *terms);
/* Moves the correction into the user's x. */
PetscErrorCode RunCommit(Run *run);
PetscErrorCode RunBuildSolution(Run *run, Vec to);
/* r = b - A x with the assembled matrix in FP64, times B if `preconditioned`. */
PetscErrorCode RunResidual(Run *run, Vector r, bool preconditioned);
/* Whether the last such residual is mostly FP64's own rounding. */
PetscErrorCode RunTestFloor(Run *run);

/* Reliable updates. The first says, from the norms so far, whether the new recursive residual should be replaced before it is used. */
bool RunUpdateIsDue(const Run *run);
/* It leaves the change of r in spare[0]. */
PetscErrorCode RunUpdate(Run *run, Vector r, bool preconditioned);
/* Whether the test would pass with this norm, which no true residual backs yet. */
bool RunNeedsConfirming(Run *run, double norm);

/* Shows iteration ksp->its to the monitors and the test, unless they have seen it. */
PetscErrorCode RunReport(Run *run, double norm);
/* Ends a plain attempt as the stock method would, and gives up any other. */
void RunEnd(Run *run, KSPConvergedReason reason);
/* The same, unless the number is finite. */
PetscErrorCode RunCheckFinite(Run *run, double number);

/* Whether PETSc's own test judges it by a norm, so that its verdict can be foreseen. */
static inline bool KSPTestsByDefault(KSP ksp)
{
  return ksp->converged == KSPConvergedDefault && ksp->normtype != KSP_NORM_NONE;
}

/* Whether true residuals must back it. An estimate of eigenvalues needs none. */
static inline bool RunIsRounded(const Run *run)
{
  return run->system->mode == SYSTEM_ROUNDED && !run->system->lent;
}

static inline bool RunHasEnded(const Run *run)
{
  return run->turn || run->ksp->reason;
}

static inline void RunGiveUp(Run *run, RunTurn turn, const char *trouble)
{
  if (RunHasEnded(run)) return;
  run->turn    = turn;
  run->trouble = trouble;
}
