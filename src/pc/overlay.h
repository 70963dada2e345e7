/* Packed products laid over the AIJ matrices inside a preconditioner, only while it is applied.
   The matrices keep their types and values, so it does not matter who owns them. */
#pragma once

#include "pc/packsellpc.h"

typedef struct Overlay {
  Mat             mat; /* referenced */
  Operator        op;
  Executor        executor;
  PetscContainer  container; /* composed with the matrix while the overlay is on */
  bool            found, on;
  struct _MatOps  covered;
  struct Overlay *next;
} Overlay;

/* Makes the list cover the matrices that a set-up PC multiplies with, and packs those of multigrid. Known ones keep their layout. */
PetscErrorCode OverlaysUpdate(Overlay **list, PC pc, const Settings *settings);
PetscErrorCode OverlaysDestroy(Overlay **list);
PetscErrorCode OverlaysSwitch(Overlay *list, bool on);
