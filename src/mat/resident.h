/* Matrices whose values live on a device: aijcusparse. */
#pragma once

#include "mat/operator.h"

bool MatLivesOnDevice(Mat A);
/* Collective on the matrix. Packs its new values where they are, into the words that the operator has for its pattern. If `done` comes back
   false, the host must pack them. */
PetscErrorCode OperatorRenewOnDevice(Operator *op, Mat A, Executor *executor, bool *done);
