/* What a user can choose about packing, as options or through the setters. */
#pragma once

#include "kernels/backend.h"
#include "vec/compat.h"

typedef struct {
  MatPackSELLValueType value;
  PetscInt             W;
  PetscInt             D, C, sigma; /* PETSC_DECIDE leaves them to the format and the layout */
  PetscBool            use_rtol;    /* rtol then picks value, W and D */
  PetscReal            rtol;
  PetscBool            row_sums;
  MatPackSELLLayout    layout;
  MatPackSELLKernel    kernel;
} Settings;

extern const Settings DefaultSettings;

/* Collective, so that all ranks fail if one cannot run the kernel. */
PetscErrorCode SettingsCheck(MPI_Comm comm, const Settings *settings);
/* Lays the options under the object's prefix over `settings`, which an error leaves unchanged. */
PetscErrorCode SettingsRead(MPI_Comm comm, PetscObject object, Settings *settings);

/* As PetscOptionsEnum(), whose message for an unknown choice does not name the option. */
PetscErrorCode ReadChoice(OptionItems PetscOptionsObject, const char *option, const char *text, const char *page, const char *const *names,
                          PetscEnum *choice, PetscBool *set);

/* Of checked settings without a tolerance. */
PsFormat SettingsFormat(const Settings *settings);
/* The settings with their format replaced. */
Settings      SettingsWithFormat(Settings settings, MatPackSELLValueType value, PetscInt W, PetscInt D);
PsPackOptions SettingsPackOptions(const Settings *settings, PsFormat format, bool on_device);
/* Whether they agree in all but the kernel. */
bool SettingsSameFormat(const Settings *a, const Settings *b);
