/* A packed copy of a PC between PETSc's own vectors. */
#pragma once

#include "pc/copy/copy.h"

/* It starts out zeroed. */
typedef struct {
  bool    narrow; /* FP32 vectors may serve inside. Otherwise all are FP64, so that it stays linear, as stock methods assume */
  Packer  packer;
  Space   space;
  PCCopy *copy;
  Vector  work[2];
} PackedPC;

/* Collective. Builds the copy or brings it up to date. A format other than the default is that of its matrices. */
PetscErrorCode PackedPCUpdate(PackedPC *packed, PC pc, const Settings *settings, Vec like);
PetscErrorCode PackedPCApply(PackedPC *packed, Vec in, Vec out);
PetscErrorCode PackedPCReset(PackedPC *packed);
