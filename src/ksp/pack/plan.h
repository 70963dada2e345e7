/* What a solve packs, and in which precision: a function of facts alone, without a call into PETSc. Counted work decides, never a clock, so
   a run can be repeated and all ranks agree. */
#pragma once

#include "mat/copy/work.h"

typedef enum {
  MODE_STOCK,  /* the stock method on the user's objects */
  MODE_PC,     /* the same, while a copy stands in for the preconditioner */
  MODE_FP64,   /* a pack method on copies, with FP64 vectors and the operator's values as assembled */
  MODE_ROUNDED /* the same with a rounded operator, which true residuals correct */
} Mode;

/* What failed attempts have left. */
typedef enum { TRUST_FP32, TRUST_FP64, TRUST_NOTHING } Trust;
/* PETSc's own test of a norm, whose verdict can be foreseen; the program's; or a count of iterations. */
typedef enum { TEST_DEFAULT, TEST_OWN, TEST_COUNT } Test;
/* From KIND_GEOMETRIC on, a preconditioner has levels. */
typedef enum { KIND_OTHER, KIND_FACTORS, KIND_GEOMETRIC, KIND_FULL, KIND_ALGEBRAIC, KIND_PACKAMG, KIND_HYPRE } PCKind;

typedef struct {
  double applications, passes; /* in an iteration: of operator and preconditioner, and over a vector */
  double patience;             /* the iterations, or restarts, in which a rounded system must halve its residual; 0 for any number */
  bool   is_sensitive;         /* rounding delays it where a few eigenvalues lie far below the rest */
  bool   is_symmetric;         /* it has short recurrences for symmetric systems, which FP32 directions delay */
  bool   is_flexible;          /* its residual stays true under a preconditioner that is not quite linear */
  bool   is_stock_only;        /* there is no pack method for it */
  bool   transposes;           /* it also applies the transposes, which have no copies, so the copy must keep its values */
} Traits;

/* Of a solver's earlier solves. It starts out zeroed. */
typedef struct {
  double solves, last_iterations[2];
  double these_values, last_values; /* the iterations that the matrices' values have served, and that the ones before did */
  double credit;                    /* what packing would have saved so far */
} Habits;

/* The same on all ranks. */
typedef struct {
  const char      *obstacle; /* why only the stock method may run */
  Traits           method;
  KSPPackPrecision precision;
  bool             forced; /* it packs whether that pays or not */
  Trust            trust;
  const char      *why_distrust;

  Test   test;
  double rtol, abstol, max_it, restart; /* `restart` is 0 for a method without restarts */
  bool   left, zero_guess, wants_spectrum;
  bool   is_inner;     /* it runs inside the solve of another */
  bool   is_listening; /* for the multigrid that its shell may apply */
  bool   estimates;    /* a smoother's eigenvalues, on copies that it lends to the cycle */

  PCKind  kind;
  bool    stored, blocked; /* the operator has entries that tell its product; several unknowns a node */
  Profile profile;         /* of the operator, or else of the preconditioner's matrix */
  double  whole_span;      /* of its diagonal, read when a copy is built; else 0 */
  double  rows, all_rows;

  /* On the busiest rank. The first of each pair is for MODE_PC, and the second for the pack method's copies. */
  Work   product, pc, pass;
  bool   built[2], pc_is_stale[2], operator_is_stale;
  bool   operator_is_kept;       /* an earlier solver has left its copy with the matrix */
  bool   operator_lasts;         /* its values have served an earlier solve */
  bool   pc_holds_operator;      /* the preconditioner's copy has one of it */
  bool   on_device, is_resident; /* the stock method's products run there; and the operator's values live there */
  Habits habits;
  double done, remaining; /* of a stock attempt under way: its iterations, which another would repeat, and those expected to follow */
} Facts;

typedef struct {
  Mode        mode;
  bool        narrow;       /* the copies work on FP32 vectors */
  bool        wide;         /* and sum them in FP64 */
  bool        keeps_values; /* the preconditioner's matrices are not rounded either */
  bool        may_switch;   /* a stock attempt is worth watching, in case it turns out to be long */
  const char *why;          /* nothing is packed; or in MODE_FP64, the operator is not rounded */
} Plan;

/* What a program's own test is expected to ask for. It serves to count iterations, never to choose a precision. */
static const double USUAL_TOLERANCE = 1e-6;

Plan PlanSolve(const Facts *facts);
/* The habits after a solve. */
Habits PlanLearn(const Facts *facts, Mode mode, double iterations);

static inline bool HasLevels(const Facts *facts)
{
  return facts->kind >= KIND_GEOMETRIC;
}

/* Beyond this span of the diagonal, rounding can hide a mode from a copy without a sign. */
static inline bool HasContrast(const Facts *facts)
{
  return fmax(facts->profile.span, facts->whole_span) > 1e5;
}
