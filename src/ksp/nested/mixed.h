/* What iocg and f3r share: PETSc's own FP64 iteration outside, the scaling, the check of the true residual, and recovery. */
#pragma once

#include "pc/sdainv/apply.h"
#include "pc/copy/standalone.h"
#include "ksp/packsellksp.h"

typedef struct Mixed Mixed;

/* The inner iteration. It works on the scaled matrix, with right-hand sides near unit norm. */
typedef struct {
  KSPType outer_type;
  int     patience; /* outer iterations without progress before giving up */

  /* Goes back to the user's precision and steps. */
  void (*restore)(Mixed *mixed);
  /* Allocates and packs, including `rhs`, `solution` and the preconditioner; release() frees what the Space does not own. */
  PetscErrorCode (*build)(Mixed *mixed);
  PetscErrorCode (*release)(Mixed *mixed);
  /* Solves for `rhs`, of the given norm, into `solution`. `goal` is the reduction that would end the whole solve. */
  PetscErrorCode (*solve)(Mixed *mixed, double norm, double goal, KSPConvergedReason *breakdown);
  /* Each changes something and says so with MixedNote(), or returns false. `idle` counts the outer iterations without progress. */
  bool (*raise_precision)(Mixed *mixed, const char *why);
  bool (*cure_stall)(Mixed *mixed, PetscInt idle);
  PetscErrorCode (*view)(Mixed *mixed, PetscViewer viewer);
} MixedMethod;

enum { MIXED_NOTES = 16 };

/* The first member of the solver's own data. */
struct Mixed {
  const MixedMethod *method;
  KSP                ksp, outer;
  Vec                residual, work, iterate, outer_rhs;
  Vec                last_good; /* x before the outer iteration */

  /* The system, as of the last set-up. */
  Mat           matrix; /* AIJ */
  Watch         watches[2];
  PetscObjectId pc_id;
  int64_t       pc_generation;
  Settings      settings;
  double       *scale, *unscale, *diagonal_pc; /* on the host; the last is NULL unless the PC is diagonal */
  double        largest_scale;
  Vec           row_weights; /* 1 / |a_ii|, if the diagonal spans many decades */
  bool          jacobi_instead;

  /* The inner iteration's data, at its current precision. */
  bool        built;
  Space       space;
  const void *scale_weights, *unscale_weights;
  Vector      rhs, solution;
  Inverse     inverse;
  int         identity_pc;   /* on all ranks */
  Vec         pc_in, pc_out; /* if the PC is applied to FP64 vectors, */
  PackedPC    packed_pc;     /* as this copy */

  /* The current solve. */
  bool               running; /* the outer iteration is */
  KSPConvergedReason failure;
  PetscInt           first_iteration, idle;
  PetscReal          weighted_goal; /* for the residual times the row weights; 0 if the user's test alone decides */
  PetscReal          mark;          /* the residual at the last progress */
  PetscInt64         inner_steps;
  int                note_count;
  char               notes[MIXED_NOTES][160];
};

/* In outer.c. */
PetscErrorCode MixedCreate(KSP ksp, const MixedMethod *method, size_t bytes);

/* Makes the next solve start afresh, after the user changed a setting. */
void MixedInvalidate(Mixed *mixed);
/* Records a change for KSPView(). */
void MixedNote(Mixed *mixed, const char *what, const char *why);
bool MixedUseJacobi(Mixed *mixed, const char *why);

/* The format nearest to FP32. */
static inline PsFormat SingleFormat(void)
{
  return (PsFormat){ps_family_find("float", 32), 1};
}

PetscErrorCode MixedUpdateSystem(Mixed *mixed);
PetscErrorCode MixedBuild(Mixed *mixed, Vec like);
PetscErrorCode MixedRelease(Mixed *mixed);
PetscErrorCode MixedResetSystem(Mixed *mixed);
/* For the methods' build(). A NULL format keeps that of the settings. */
PetscErrorCode MixedPackMatrix(Mixed *mixed, Operator *op, const PsFormat *format);
PetscErrorCode MixedBuildPreconditioner(Mixed *mixed, PsPrecision precision, PsFormat format);
/* The result is `out`, or `in` itself. */
PetscErrorCode MixedPrecondition(Mixed *mixed, Vector in, Vector out, Vector *result);
