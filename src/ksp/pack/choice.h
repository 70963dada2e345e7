/* Which system a solve runs on. Counted work decides, never a clock, so that a run can be repeated and all ranks agree. */
#pragma once

#include "ksp/pack/method.h"

/* It starts out zeroed. */
typedef struct {
  /* Of this solve: for each mode, the work of an iteration, of a solve besides, and of the packing that is due. Infinite if it cannot serve. */
  double iteration[3], solve[3], due[3];
  double again[3];

  /* The program's habits. */
  Stamp  values[2], packed[3][2]; /* of the operator and of the preconditioner: now, and when each mode was last packed */
  double solves, last_iterations[2];
  double these_values, last_values; /* the iterations that the operator's values have served, and that the ones before did */
  double credit;                    /* what packing would have saved so far */
} Choice;

/* Here SYSTEM_EXACT stands for all copies, rounded or not. */
typedef struct {
  bool allowed[3], built[3];
  bool rounded;
} Modes;

/* Collective, before each solve. `work` is the preconditioner's on this rank. */
PetscErrorCode ChoiceBegin(Choice *choice, KSP ksp, const PackMethod *method, const Work *work, Modes modes);
/* Collective. From earlier solves, or else from the look of the system. */
PetscErrorCode ChoiceAtStart(const Choice *choice, KSP ksp, bool is_inner, SystemMode *mode);
/* For a plain solve that would have to repeat so many iterations. */
SystemMode ChoiceMidway(const Choice *choice, double repeated, double remaining);
void       ChoicePacked(Choice *choice, SystemMode mode);
void       ChoiceEnd(Choice *choice, SystemMode mode, PetscInt iterations);
