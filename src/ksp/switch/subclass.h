/* A stock KSP type with the switch added. */
#pragma once

#include "ksp/pack/pack.h"

typedef struct StockType {
  const PackMethod *method;
  PetscErrorCode (*create)(KSP);
  const struct StockType *for_spectrum; /* that finds the eigenvalues of its Hessenberg matrix */
} StockType;

/* Creates the stock type. A `named` one is on without the switch. */
PetscErrorCode KSPSubclass(KSP ksp, const StockType *type, bool named);
