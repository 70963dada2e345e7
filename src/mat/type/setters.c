/* The public functions that change the type's settings. */
#include "mat/type/packsellimpl.h"

/* As PETSc's own type-specific setters do, these leave a matrix of another type alone. */
#define SETTINGS_OR_RETURN(A, settings)                                                                                                    \
  do {                                                                                                                                     \
    PetscValidHeaderSpecific(A, MAT_CLASSID, 1);                                                                                           \
    if (!MatIsPackSELL(A)) PetscFunctionReturn(PETSC_SUCCESS);                                                                             \
    PetscCall(MatPackSELLSettingsFor(A, settings));                                                                                        \
  } while (0)

/*@
  MatPackSELLSetFormat - Sets the number format as a whole

  Collective

  Input Parameters:
+ A - the matrix
. value - the kind of value
. W - the bits of a word
- D - the bits of a delta, or `PETSC_DECIDE`

  Note:
  The setters of one field each check the format that results, so their order can matter. All four replace a tolerance.

  Level: intermediate

.seealso: `MATPACKSELL`, `MatPackSELLSetRtol()`
@*/
PetscErrorCode MatPackSELLSetFormat(Mat A, MatPackSELLValueType value, PetscInt W, PetscInt D)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  SETTINGS_OR_RETURN(A, &settings);
  settings = SettingsWithFormat(settings, value, W, D);
  PetscCall(MatPackSELLConfigure(A, &settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLSetD - Sets the bits of a delta; each one more is one fewer for the value

  Collective

  Input Parameters:
+ A - the matrix
- D - in the format's range, or `PETSC_DECIDE`

  Options Database Key:
. -mat_packsell_D <D> - the same

  Level: intermediate

.seealso: `MATPACKSELL`, `MatPackSELLGetD()`
@*/
PetscErrorCode MatPackSELLSetD(Mat A, PetscInt D)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  SETTINGS_OR_RETURN(A, &settings);
  settings = SettingsWithFormat(settings, settings.value, settings.W, D);
  PetscCall(MatPackSELLConfigure(A, &settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLSetW - Sets the bits of a word

  Collective

  Input Parameters:
+ A - the matrix
- W - 16, 32 or 64

  Options Database Key:
. -mat_packsell_W <W> - the same

  Level: intermediate

.seealso: `MATPACKSELL`, `MatPackSELLGetW()`
@*/
PetscErrorCode MatPackSELLSetW(Mat A, PetscInt W)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  SETTINGS_OR_RETURN(A, &settings);
  settings = SettingsWithFormat(settings, settings.value, W, settings.D);
  PetscCall(MatPackSELLConfigure(A, &settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLSetValueType - Sets the kind of value in a word

  Collective

  Input Parameters:
+ A - the matrix
- value - float, half or int

  Options Database Key:
. -mat_packsell_value <value> - the same

  Level: intermediate

.seealso: `MATPACKSELL`, `MatPackSELLGetValueType()`
@*/
PetscErrorCode MatPackSELLSetValueType(Mat A, MatPackSELLValueType value)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  SETTINGS_OR_RETURN(A, &settings);
  settings = SettingsWithFormat(settings, value, settings.W, settings.D);
  PetscCall(MatPackSELLConfigure(A, &settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLSetRtol - Sets the largest relative error of an entry, from which the format is picked

  Collective

  Input Parameters:
+ A - the matrix
- rtol - at least 0, which is lossless, and below 1

  Options Database Key:
. -mat_packsell_rtol <rtol> - the same

  Level: intermediate

.seealso: `MATPACKSELL`, `MatPackSELLGetRtol()`
@*/
PetscErrorCode MatPackSELLSetRtol(Mat A, PetscReal rtol)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  SETTINGS_OR_RETURN(A, &settings);
  settings.use_rtol = PETSC_TRUE;
  settings.rtol     = rtol;
  PetscCall(MatPackSELLConfigure(A, &settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLSetRowSums - Sets whether each row's rounding error moves onto its diagonal entry, within that entry's bound

  Collective

  Input Parameters:
+ A - the matrix
- keep - the default, `PETSC_TRUE`, acts on square matrices in the `float` formats

  Options Database Key:
. -mat_packsell_row_sums <true> - the same

  Level: intermediate

.seealso: `MATPACKSELL`, `MatPackSELLGetRowSums()`
@*/
PetscErrorCode MatPackSELLSetRowSums(Mat A, PetscBool keep)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  SETTINGS_OR_RETURN(A, &settings);
  settings.row_sums = keep;
  PetscCall(MatPackSELLConfigure(A, &settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLSetLayout - Sets how slices are stored, which does not change the rounded matrix

  Collective

  Input Parameters:
+ A - the matrix
- layout - auto or delta

  Options Database Key:
. -mat_packsell_layout <layout> - the same

  Level: intermediate

.seealso: `MATPACKSELL`, `MatPackSELLGetLayout()`
@*/
PetscErrorCode MatPackSELLSetLayout(Mat A, MatPackSELLLayout layout)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  SETTINGS_OR_RETURN(A, &settings);
  settings.layout = layout;
  PetscCall(MatPackSELLConfigure(A, &settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLSetC - Sets the rows of a slice

  Collective

  Input Parameters:
+ A - the matrix
- C - 1 to 256, or `PETSC_DECIDE`; layout auto rounds it up to a multiple of 16

  Options Database Key:
. -mat_packsell_C <C> - the same

  Level: intermediate

.seealso: `MATPACKSELL`, `MatPackSELLGetC()`
@*/
PetscErrorCode MatPackSELLSetC(Mat A, PetscInt C)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  SETTINGS_OR_RETURN(A, &settings);
  settings.C = C;
  PetscCall(MatPackSELLConfigure(A, &settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLSetSigma - Sets how many rows are sorted by length together

  Collective

  Input Parameters:
+ A - the matrix
- sigma - 1 to 65536, or `PETSC_DECIDE`; it is rounded up to a multiple of C

  Options Database Key:
. -mat_packsell_sigma <sigma> - the same

  Level: intermediate

.seealso: `MATPACKSELL`, `MatPackSELLGetSigma()`
@*/
PetscErrorCode MatPackSELLSetSigma(Mat A, PetscInt sigma)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  SETTINGS_OR_RETURN(A, &settings);
  settings.sigma = sigma;
  PetscCall(MatPackSELLConfigure(A, &settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLSetKernel - Sets the kernel that products run on

  Collective

  Input Parameters:
+ A - the matrix
- kernel - one that this machine can run, or auto

  Options Database Key:
. -mat_packsell_kernel <kernel> - the same

  Level: intermediate

.seealso: `MATPACKSELL`, `MatPackSELLGetKernel()`
@*/
PetscErrorCode MatPackSELLSetKernel(Mat A, MatPackSELLKernel kernel)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  SETTINGS_OR_RETURN(A, &settings);
  settings.kernel = kernel;
  PetscCall(MatPackSELLConfigure(A, &settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}
