/* Settings that have no getter can still be read from an object's view. */
#pragma once

#include "vec/objects.h"

/* Collective. What `view` prints on rank 0, as a string on every rank, for PetscFree(). */
PetscErrorCode ObjectReadView(void *object, PetscErrorCode (*view)(void *, PetscViewer), char **text);
