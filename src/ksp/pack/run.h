/* A pack method's run on a System: its solution and its true residuals. It calls the KSP's monitors and test as the stock method would, and
   knows no policy. */
#pragma once

#include "ksp/pack/spectrum.h"
#include "ksp/pack/system.h"

typedef struct Run Run;

/* The caller sets the first six, and zeroes the rest. */
struct Run {
  KSP       ksp;
  Spectrum *spectrum;         /* NULL unless it was asked for */
  bool      tests_by_default; /* so that the verdict on a norm can be foreseen */
  bool      is_watched;       /* the user's code may read x */
  bool      amplifies;        /* the preconditioner may make much of FP32's errors */
  bool      may_stray;        /* a wider gap at an update costs only the search directions */

  System *system;
  Space  *space;
  Vector  correction; /* FP64: x = ksp->vec_sol + correction / scale */
  Vector  spare[2];   /* for anyone, between two calls */
  bool    has_correction;
  double  scale; /* a power of two, which brings the first residual near 1 */

  /* A method that holds more of the solution elsewhere adds it to `to` here. */
  PetscErrorCode (*add_pending)(Run *run, Vec to);
  void *method_data;
  bool  is_gmres; /* it has a norm even under KSP_NORM_NONE, and tests before it monitors */

  /* Since the residual was last computed from x. */
  PetscInt updated_at;
  double   peak, norms[2]; /* the largest, and the last two */
  double   claim;          /* a recursive norm that would pass the test, and that the true one is to confirm; else -1 */
  int      failed_claims;
  bool     strayed;    /* this iteration's update changed the residual by much */
  bool     lost_track; /* that, or the last claim was far off, so the search directions are of no use */
  bool     at_floor;   /* FP64 cannot resolve the residual any further */

  const char *drift;  /* how the rounded system lost the true one, which ends the run */
  Vec         backed; /* at the end: the true residual, if the last norm was taken of it */
};

/* All are collective. Norms are those of the scaled system. */

PetscErrorCode RunMethod(Run *run, System *system, PetscErrorCode (*iterate)(Run *));
/* y = B A x or A B x, by the side. `step` becomes what x stands for in the solution: x, or B x in the vector that it names. */
PetscErrorCode RunApply(Run *run, Vector x, Vector y, Vector *step);
/* x += sum of factors[t] * terms[t] */
PetscErrorCode RunAdd(Run *run, int count, const double *factors, const Vector *terms);
/* The same for a copy of x. */
PetscErrorCode RunAddTo(Run *run, Vec to, int count, const double *factors, const Vector *terms);
PetscErrorCode RunBuildSolution(Run *run, Vec to);
/* r = b - A x by the user's MatMult(), times B if `preconditioned`. */
PetscErrorCode RunResidual(Run *run, Vector r, bool preconditioned);
/* Whether the true residual of the KSP's x is mostly FP64's own rounding. */
PetscErrorCode ResidualIsAtFloor(KSP ksp, Vec residual, bool *at_floor);

/* Reliable updates. The first says, from the norms so far, whether the new recursive residual should be replaced before it is used. */
bool RunUpdateIsDue(const Run *run);
/* It leaves the change of r in spare[0]. */
PetscErrorCode RunUpdate(Run *run, Vector r, bool preconditioned);
/* Whether the test would pass with this norm, which no true residual backs yet. */
bool RunNeedsConfirming(Run *run, double norm);
/* Shows iteration ksp->its to the monitors and the test. */
PetscErrorCode RunReport(Run *run, double norm);

/* Whether true residuals must back it. An estimate of eigenvalues needs none. */
static inline bool RunIsRounded(const Run *run)
{
  return run->system->rounded && !run->system->lent;
}

/* The norm that will pass the test; 0 if that is not known. */
static inline double RunGoal(const Run *run)
{
  return run->tests_by_default ? run->ksp->ttol * run->scale : 0;
}

static inline bool RunHasEnded(const Run *run)
{
  return run->drift || run->ksp->reason;
}

static inline void RunEnd(Run *run, KSPConvergedReason reason)
{
  if (!RunHasEnded(run)) run->ksp->reason = reason;
}

static inline void RunCheckFinite(Run *run, double number)
{
  if (!isfinite(number)) RunEnd(run, KSP_DIVERGED_NANORINF);
}
