/* Lets a PC that wraps another take the calls that a program meant for that one. PETSc ignores a setter that the type does not know. */
#pragma once

#include "pc/packsellpc.h"

/* Passes the common setters and getters on to the PC that `get_inner` gives. This takes `pc->data`. */
PetscErrorCode PCForwardBegin(PC pc, PetscErrorCode (*get_inner)(PC, PC *));
/* Whenever the inner type may be new: makes its other setters fail. */
PetscErrorCode PCForward(PC pc, PC inner);
PetscErrorCode PCForwardEnd(PC pc);
