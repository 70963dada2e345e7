/* Settings of the stock methods that have no getters, and that the pack methods do not follow. Their setters are overheard. */
#pragma once

#include "ksp/pack/pack.h"

PetscErrorCode PackOverhearSetters(KSP ksp);
PetscErrorCode PackForgetSetters(KSP ksp);
