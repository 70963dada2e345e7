/* A program's objects, and the code that it hands to PETSc. */
#pragma once

#include "twin/twin.h"

#if PETSC_VERSION_LT(3, 24, 0)
typedef void (*Operation)(void);
#else
typedef PetscErrorCodeFn *Operation;
#endif

typedef struct {
  const Program *program;
  MatType        type;
  KSP            ksp;
  PC             hidden;      /* optional: what the shell PC applies */
  Mat            A, P, shell; /* the last two are optional; a nest counts as a shell */
  Vec            b, x, known;
  bool           singular, stores, guesses, wants_spectrum, has_own_test, stops, nests;
  double         tolerance;
  long           packings;          /* in the process, before this program */
  PetscInt       monitored, tested; /* the last iterations that they saw */
  Sight         *sight;
  PetscReal      first_norm;
} User;

PetscErrorCode RelativeResidual(const User *u, Vec x, bool transposed, double *residual);
PetscErrorCode Monitor(KSP ksp, PetscInt iteration, PetscReal norm, void *user);
PetscErrorCode OwnTest(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *user);
PetscErrorCode ApplyShellPC(PC pc, Vec in, Vec out);
PetscErrorCode MultiplyShell(Mat shell, Vec x, Vec y);
/* Adds a small multiple of the identity to A's product, but not to its entries. */
PetscErrorCode OverrideProduct(Mat A);

/* Fills the user's sight. */
PetscErrorCode Look(User *u, Action action);
/* On all ranks, in the process so far. */
PetscErrorCode CountPackings(long *count);
