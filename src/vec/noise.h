#pragma once

#include "vec/compat.h"

/* Entries in (-1, 1) that depend on the seed and on their places alone. */
PetscErrorCode VecSetNoise(Vec x, uint64_t seed);
