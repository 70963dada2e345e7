/* ILU and ICC with packed sweeps as a MatSolverType, for stock methods. */
#pragma once

#include "pc/packsellpc.h"

PetscErrorCode MatSolverTypeRegister_PackSELL(void);

/* PETSc's own factors inside those of this solver type. Any other matrix is returned as it is. */
Mat MatStockFactorOf(Mat F);
