/* The public functions that read the type's settings. */
#include "mat/type/packsellimpl.h"

/* For the getters, which are not collective. */
static PetscErrorCode CurrentSettings(Mat A, Settings *settings)
{
  Mat_PackSELL *context;

  PetscFunctionBegin;
  PetscCall(MatPackSELLContext(PETSC_COMM_SELF, A, &context));
  *settings = context->op.settings;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLGetD - Gets the bits of a delta

  Not Collective

  Input Parameter:
. A - the matrix

  Output Parameter:
. D - the setting

  Note:
  With a tolerance, `MatPackSELLGetInfo()` tells what was picked.

  Level: intermediate

.seealso: `MatPackSELLSetD()`
@*/
PetscErrorCode MatPackSELLGetD(Mat A, PetscInt *D)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  PetscCall(CurrentSettings(A, &settings));
  *D = SettingsFormat(&settings).delta_bits;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLGetW - Gets the bits of a word

  Not Collective

  Input Parameter:
. A - the matrix

  Output Parameter:
. W - the setting

  Note:
  With a tolerance, `MatPackSELLGetInfo()` tells what was picked.

  Level: intermediate

.seealso: `MatPackSELLSetW()`
@*/
PetscErrorCode MatPackSELLGetW(Mat A, PetscInt *W)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  PetscCall(CurrentSettings(A, &settings));
  *W = settings.W;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLGetValueType - Gets the kind of value in a word

  Not Collective

  Input Parameter:
. A - the matrix

  Output Parameter:
. value - the setting

  Note:
  With a tolerance, `MatPackSELLGetInfo()` tells what was picked.

  Level: intermediate

.seealso: `MatPackSELLSetValueType()`
@*/
PetscErrorCode MatPackSELLGetValueType(Mat A, MatPackSELLValueType *value)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  PetscCall(CurrentSettings(A, &settings));
  *value = settings.value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLGetRtol - Gets the largest relative error of an entry

  Not Collective

  Input Parameter:
. A - the matrix

  Output Parameter:
. rtol - the setting

  Note:
  It is `PETSC_DECIDE` while no tolerance is set.

  Level: intermediate

.seealso: `MatPackSELLSetRtol()`
@*/
PetscErrorCode MatPackSELLGetRtol(Mat A, PetscReal *rtol)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  PetscCall(CurrentSettings(A, &settings));
  *rtol = settings.use_rtol ? settings.rtol : PETSC_DECIDE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLGetRowSums - Gets whether row sums are to be kept

  Not Collective

  Input Parameter:
. A - the matrix

  Output Parameter:
. keep - the setting

  Level: intermediate

.seealso: `MatPackSELLSetRowSums()`
@*/
PetscErrorCode MatPackSELLGetRowSums(Mat A, PetscBool *keep)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  PetscCall(CurrentSettings(A, &settings));
  *keep = settings.row_sums;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLGetLayout - Gets how slices are stored

  Not Collective

  Input Parameter:
. A - the matrix

  Output Parameter:
. layout - the setting

  Level: intermediate

.seealso: `MatPackSELLSetLayout()`
@*/
PetscErrorCode MatPackSELLGetLayout(Mat A, MatPackSELLLayout *layout)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  PetscCall(CurrentSettings(A, &settings));
  *layout = settings.layout;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLGetC - Gets the rows of a slice

  Not Collective

  Input Parameter:
. A - the matrix

  Output Parameter:
. C - the setting

  Level: intermediate

.seealso: `MatPackSELLSetC()`
@*/
PetscErrorCode MatPackSELLGetC(Mat A, PetscInt *C)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  PetscCall(CurrentSettings(A, &settings));
  *C = SettingsPackOptions(&settings, SettingsFormat(&settings), settings.kernel == MAT_PACKSELL_KERNEL_CUDA).lanes;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLGetSigma - Gets how many rows are sorted by length together

  Not Collective

  Input Parameter:
. A - the matrix

  Output Parameter:
. sigma - the setting

  Level: intermediate

.seealso: `MatPackSELLSetSigma()`
@*/
PetscErrorCode MatPackSELLGetSigma(Mat A, PetscInt *sigma)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  PetscCall(CurrentSettings(A, &settings));
  *sigma = SettingsPackOptions(&settings, SettingsFormat(&settings), settings.kernel == MAT_PACKSELL_KERNEL_CUDA).sigma;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatPackSELLGetKernel - Gets the kernel that products run on

  Not Collective

  Input Parameter:
. A - the matrix

  Output Parameter:
. kernel - the setting

  Level: intermediate

.seealso: `MatPackSELLSetKernel()`
@*/
PetscErrorCode MatPackSELLGetKernel(Mat A, MatPackSELLKernel *kernel)
{
  Settings settings = DefaultSettings;

  PetscFunctionBegin;
  PetscCall(CurrentSettings(A, &settings));
  *kernel = settings.kernel;
  PetscFunctionReturn(PETSC_SUCCESS);
}
