/* ILU and ICC as a MatSolverType, the public way to learn a PC's ordering and settings, and to spare PETSc's own factorisation. */
#pragma once

#include "pc/packsellpc.h"
#include "pc/copy/triangular.h"

PetscErrorCode MatSolverTypeRegister_PackSELL(void);

/* Lets the ILU and ICC of a PC that is about to be set up, or of its blocks, put off PETSc's factors until someone applies that PC.
   It then gives the same results as ever. A solver type that the user chose stays. Collective. */
PetscErrorCode PCDeferFactors(PC pc);

/* The sweeps of a set-up ILU or ICC, made now if need be; NULL if its factors are another package's. */
PetscErrorCode PCFactorGetTriangular(PC pc, const Triangular **triangular);
