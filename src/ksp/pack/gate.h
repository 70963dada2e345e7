/* Stands between a method and the user's monitors and test. A judge sees each iteration first, and may end the attempt. The next attempt
   starts again from the guess, and the gate keeps what it repeats from the user's code, which so sees each iteration once. */
#pragma once

#include "pc/copy/standalone.h"

typedef struct {
  /* The caller sets these three, and zeroes the rest. */
  KSP ksp;
  PetscErrorCode (*judge)(void *context, double norm, bool *stop);
  void *context;

  PackedPC *stand_in;
  PetscErrorCode (*test)(KSP, PetscInt, PetscReal, KSPConvergedReason *, void *);
  PetscErrorCode (*monitor)(KSP, PetscInt, PetscReal, void *);
  PetscInt monitors, judged;
  bool     stopped, monitor_ended, test_ended;

  /* The iterations that the user's code has seen, and how many of them in earlier attempts. */
  PetscInt           monitored, tested, monitored_before, tested_before;
  double             first_norm, least_rejected;
  PetscCount         history_end;
  KSPConvergedReason monitored_reason; /* at the method's last call of the monitors */
} Gate;

/* Around each attempt. The copy, which may be NULL, stands in for the KSP's preconditioner meanwhile. */
PetscErrorCode GateOpen(Gate *gate, PackedPC *stand_in);
PetscErrorCode GateClose(Gate *gate);
/* After the last attempt. If it was shorter than what the monitors have seen, they get its end as one more iteration. */
PetscErrorCode GateFinish(const Gate *gate);
