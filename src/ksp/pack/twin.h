/* A pack method is a subclass of its stock twin. It inherits the twin's options and setters, and runs it wherever it cannot do better. */
#pragma once

#include "ksp/pack/run.h"

typedef struct {
  KSPType name, twin;
  /* From the current x and ksp->its, until RunHasEnded(). */
  PetscErrorCode (*iterate)(Run *run);
  /* Optional: what the method cannot honour of the twin's settings. */
  PetscErrorCode (*find_obstacle)(KSP ksp, const char **obstacle);
  /* Optional: undoes what the method's creation added. */
  PetscErrorCode (*destroy)(KSP ksp);
  /* Rounding delays it where a few eigenvalues lie far below the rest. */
  bool is_sensitive;
} PackMethod;

PetscErrorCode KSPPackCreate(KSP ksp, const PackMethod *method);
/* After a setter of the twin, which may have replaced `ops->solve`. An obstacle makes later solves run the twin, until NULL takes its slot. */
void KSPPackSetObstacle(KSP ksp, int slot, const char *obstacle);
