/* A packed copy of a PC between PETSc's own vectors. */
#pragma once

#include "pc/copy/copy.h"

/* It starts out zeroed. */
typedef struct {
  bool    narrow;       /* FP32 vectors may serve inside. Otherwise all are FP64, so that it stays linear, as stock methods assume */
  bool    keeps_values; /* as a Packer's */
  bool    is_new;       /* the last update has built the copy */
  Packer  packer;
  Space   space;
  PCCopy *copy;
  PC      pc;                                /* as it was last given; the copy may be of a PC inside it */
  PetscErrorCode (*own_apply)(PC, Vec, Vec); /* while the copy stands in */
} PackedPC;

extern PetscLogEvent KSP_PackPCApply;

/* Collective. Builds the copy or brings it up to date. A format other than the default is that of its matrices. */
PetscErrorCode PackedPCUpdate(PackedPC *packed, PC pc, const Settings *settings, Vec like);
PetscErrorCode PackedPCApply(PackedPC *packed, Vec in, Vec out);
/* While a copy that gains stands in, PCApply() on the PC runs the copy. */
PetscErrorCode PackedPCStandIn(PackedPC *packed, bool stands_in);
bool           PCHasStandIn(PC pc);
PetscErrorCode PackedPCReset(PackedPC *packed);
