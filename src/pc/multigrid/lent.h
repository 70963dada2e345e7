/* The copies of a smoother's operator and preconditioner, on FP32 vectors. Chebyshev's estimate of the eigenvalues makes them, and lends them
   to the cycle's copy, so that a level is packed once for both. Either holder may bring them up to date. */
#pragma once

#include "pc/copy/copy.h"

typedef struct {
  int     references;
  bool    withdrawn; /* they no longer fit, so each holder must let go */
  Packer  packer;
  Space   space;
  PCCopy *pc;
  Shadow  A;
} LentLevel;

/* NULL unless the PC has such copies. */
LentLevel *LentLevelOf(PC pc);

/* The others are collective. */

/* `level` stays NULL if FP32 does not hold them. */
PetscErrorCode LentLevelCreate(PC pc, bool is_finest, MatPackSELLKernel kernel, LentLevel **level);
/* Takes a reference, if the PC has copies that are up to date and can work on the space's vectors. The space then has their order. */
PetscErrorCode LentLevelBorrow(PC pc, const Packer *packer, Space *space, LentLevel **level);
/* As those of a PCCopy. The second sets `unfit` in the holder's packer. */
PetscErrorCode LentLevelCheck(LentLevel *level, PC pc, bool *fits);
PetscErrorCode LentLevelRefresh(LentLevel *level, Packer *packer);
PetscErrorCode LentLevelRelease(LentLevel **level);
