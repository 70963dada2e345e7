/* Exact products by an operator that may hold packsell matrices where nobody can reach them, as a shell does. */
#pragma once

#include <stdbool.h>
#include "vec/compat.h"

/* Whether A's products could be rounded. An AIJ matrix without packed parts is exact by itself. It needs no communication. */
bool MatMayRound(Mat A);
/* Between these two, every packsell matrix in the process multiplies as AIJ does, if A needs that. Calls nest. */
bool MatPackSELLExactBegin(Mat A);
void MatPackSELLExactEnd(bool begun);
bool MatPackSELLIsExact(void);
/* Collective. If A is a packsell matrix and `like` lives on a device, sends it the FP64 values now and not at the first exact product. */
PetscErrorCode MatPackSELLPrepareExact(Mat A, Vec like);
