/* One attempt of a pack method at a solve: its solution, its true residuals, and its dealings with the user's monitors and test. */
#pragma once

#include "ksp/pack/system.h"

typedef struct Run Run;

struct Run {
  KSP      ksp;
  System  *system;
  Space   *space;
  Vector   correction; /* FP64: x = ksp->vec_sol + correction / scale */
  Vector   spare[2];   /* for anyone, between two calls */
  bool     has_correction;
  double   scale;    /* a power of two, which brings the first residual near 1 */
  PetscInt reported; /* the last iteration that the monitors saw; it carries over from earlier attempts */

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

  bool        at_floor; /* FP64 cannot resolve the residual any further */
  const char *trouble;  /* why the attempt ended early */
};

/* After the last two troubles, x is worthless. */
extern const char RUN_NOTHING_TO_DO[], RUN_OVERFLOW[], RUN_DIVERGED[];

/* All are collective. Norms are those of the scaled system. */

PetscErrorCode RunBegin(Run *run, KSP ksp, System *system, PetscInt reported);
/* y = B A x or A B x, by the side. `step` becomes what x stands for in the solution: x, or B x in the vector that it names. */
PetscErrorCode RunApply(Run *run, Vector x, Vector y, Vector *step);
/* x += sum of factors[t] * terms[t] */
PetscErrorCode RunAdd(Run *run, int count, const double *factors, const Vector *terms);
/* Moves the correction into the user's x. */
PetscErrorCode RunCommit(Run *run);
PetscErrorCode RunBuildSolution(Run *run, Vec to);
/* r = b - A x with the assembled matrix in FP64, times B if `preconditioned`. */
PetscErrorCode RunResidual(Run *run, Vector r, bool preconditioned);
/* Whether the last such residual is mostly FP64's own rounding. */
PetscErrorCode RunTestFloor(Run *run);

/* Reliable updates. The first says, from the norms so far, whether the new recursive residual should be replaced before it is used. */
bool           RunUpdateIsDue(const Run *run);
PetscErrorCode RunUpdate(Run *run, Vector r, bool preconditioned);
/* Whether the user's test would pass with this norm, which no true residual backs yet. */
PetscErrorCode RunNeedsConfirming(Run *run, double norm, bool *needs);

/* Shows iteration ksp->its to the monitors and the test. */
PetscErrorCode RunReport(Run *run, double norm);

static inline bool RunHasEnded(const Run *run)
{
  return run->trouble || run->ksp->reason;
}

/* Ends the attempt unless the condition holds. The stock method will have the last word on any breakdown. */
static inline bool RunRequires(Run *run, bool condition, const char *trouble)
{
  if (!condition && !run->trouble) run->trouble = trouble;
  return condition;
}
