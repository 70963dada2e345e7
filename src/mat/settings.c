#include "mat/settings.h"

const char *const MatPackSELLValueTypes[] = {"float", "half", "int", "MatPackSELLValueType", "MAT_PACKSELL_VALUE_", NULL};
const char *const MatPackSELLLayouts[]    = {"auto", "delta", "MatPackSELLLayout", "MAT_PACKSELL_LAYOUT_", NULL};
const char *const MatPackSELLKernels[] = {"auto", "scalar", "avx2", "avx512", "cuda", "neon", "MatPackSELLKernel", "MAT_PACKSELL_KERNEL_",
                                          NULL};

static_assert((int)MAT_PACKSELL_KERNEL_CUDA == (int)PS_KERNEL_CUDA, "MatPackSELLKernel is cast to PsKernel");

const Settings DefaultSettings = {
    .value = MAT_PACKSELL_VALUE_FLOAT, .W = 32, .D = PETSC_DECIDE, .C = PETSC_DECIDE, .sigma = PETSC_DECIDE, .row_sums = PETSC_TRUE};

static PetscErrorCode CheckRange(MPI_Comm comm, const char *option, PetscInt value, int largest)
{
  PetscFunctionBegin;
  PetscCheck(value == PETSC_DECIDE || (value >= 1 && value <= largest), comm, PETSC_ERR_ARG_OUTOFRANGE,
             "-mat_packsell_%s %" PetscInt_FMT " is out of range: it must be from 1 to %d", option, value, largest);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFormat(MPI_Comm comm, const Settings *settings)
{
  PetscFunctionBegin;
  PetscCheck((unsigned)settings->value <= MAT_PACKSELL_VALUE_INT, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "-mat_packsell_value must be float, half or int");
  PetscCheck(settings->W == 16 || settings->W == 32 || settings->W == 64, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "-mat_packsell_W %" PetscInt_FMT " is out of range: it must be 16, 32 or 64", settings->W);
  const char     *value  = MatPackSELLValueTypes[settings->value];
  const PsFamily *family = ps_family_find(value, (int)settings->W);
  PetscCheck(family, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "-mat_packsell_W %" PetscInt_FMT " is out of range for -mat_packsell_value %s: it must be 16 or 32", settings->W, value);
  PetscCheck(settings->D == PETSC_DECIDE || (settings->D >= family->min_delta_bits && settings->D <= family->max_delta_bits), comm,
             PETSC_ERR_ARG_OUTOFRANGE, "-mat_packsell_D %" PetscInt_FMT " is out of range for %s values at W=%d: it must be from %d to %d",
             settings->D, value, family->word_bits, family->min_delta_bits, family->max_delta_bits);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckKernel(MPI_Comm comm, MatPackSELLKernel kernel)
{
  const char *why = NULL;

  PetscFunctionBegin;
  PetscCheck((unsigned)kernel <= MAT_PACKSELL_KERNEL_NEON, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "-mat_packsell_kernel must be auto, scalar, avx2, avx512, cuda or neon");
  if (kernel == MAT_PACKSELL_KERNEL_AUTO) PetscFunctionReturn(PETSC_SUCCESS);
  const bool here       = ps_backend((PsKernel)kernel, &why) != NULL;
  int        everywhere = here;
  PetscCall(ReduceInPlace(comm, &everywhere, 1, MPI_INT, MPI_MIN));
  PetscCheck(everywhere, comm, PETSC_ERR_SUP_SYS, "-mat_packsell_kernel %s cannot run: %s", MatPackSELLKernels[kernel],
             here ? "another rank's machine lacks it" : why);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SettingsCheck(MPI_Comm comm, const Settings *settings)
{
  PetscFunctionBegin;
  PetscCall(CheckFormat(comm, settings));
  PetscCheck(!settings->use_rtol || (!PetscIsNanReal(settings->rtol) && settings->rtol >= 0 && settings->rtol < 1), comm,
             PETSC_ERR_ARG_OUTOFRANGE, "-mat_packsell_rtol %g is out of range: it must be at least 0 and below 1", settings->rtol);
  PetscCheck((unsigned)settings->layout <= MAT_PACKSELL_LAYOUT_DELTA, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "-mat_packsell_layout must be auto or delta");
  PetscCall(CheckRange(comm, "C", settings->C, PS_MAX_LANES));
  PetscCall(CheckRange(comm, "sigma", settings->sigma, PS_MAX_SIGMA));
  PetscCall(CheckKernel(comm, settings->kernel));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReadChoice(OptionItems PetscOptionsObject, const char *option, const char *text, const char *page, const char *const *names,
                          PetscEnum *choice, PetscBool *set)
{
  char      given[64] = "", choices[64] = "", help[160];
  PetscInt  count = 0, index = 0;
  PetscBool known;

  PetscFunctionBegin;
  for (; names[count + 2]; count++) {
    PetscCall(PetscStrlcat(choices, count ? ", " : "", sizeof(choices)));
    PetscCall(PetscStrlcat(choices, names[count], sizeof(choices)));
  }
  PetscCall(PetscSNPrintf(help, sizeof(help), "%s: %s", text, choices));
  PetscCall(PetscOptionsString(option, help, page, names[*choice], given, sizeof(given), set));
  if (!*set) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscEListFind(count, names, given, &index, &known));
  PetscCheck(known, PetscOptionsObject->comm, PETSC_ERR_ARG_OUTOFRANGE, "%s '%s' is unknown: it must be one of %s", option, given, choices);
  *choice = (PetscEnum)index;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadOptions(OptionItems PetscOptionsObject, Settings *s)
{
  PetscEnum value = (PetscEnum)s->value, layout = (PetscEnum)s->layout, kernel = (PetscEnum)s->kernel;
  PetscBool has_D, has_W, has_value, has_rtol, set;

  PetscFunctionBegin;
  PetscCall(PetscOptionsInt("-mat_packsell_D", "Delta bits of a word, taken from the value's; -1 is 2, or 15 for half at W=32",
                            "MatPackSELLSetD", s->D, &s->D, &has_D));
  PetscCall(PetscOptionsInt("-mat_packsell_W", "Bits of a word: 16, 32, 64", "MatPackSELLSetW", s->W, &s->W, &has_W));
  PetscCall(ReadChoice(PetscOptionsObject, "-mat_packsell_value", "Kind of value", "MatPackSELLSetValueType", MatPackSELLValueTypes, &value,
                       &has_value));
  PetscCall(PetscOptionsReal("-mat_packsell_rtol", "If given, the largest relative error of an entry; picks the format",
                             "MatPackSELLSetRtol", s->rtol, &s->rtol, &has_rtol));
  PetscCall(PetscOptionsBool("-mat_packsell_row_sums", "Move each row's rounding error onto its diagonal entry", "MatPackSELLSetRowSums",
                             s->row_sums, &s->row_sums, NULL));
  PetscCall(ReadChoice(PetscOptionsObject, "-mat_packsell_layout", "Layout of the slices", "MatPackSELLSetLayout", MatPackSELLLayouts,
                       &layout, &set));
  PetscCall(PetscOptionsInt("-mat_packsell_C", "Rows of a slice; -1 leaves it to the layout", "MatPackSELLSetC", s->C, &s->C, NULL));
  PetscCall(PetscOptionsInt("-mat_packsell_sigma", "Rows sorted together; -1 leaves it to the layout", "MatPackSELLSetSigma", s->sigma,
                            &s->sigma, NULL));
  PetscCall(ReadChoice(PetscOptionsObject, "-mat_packsell_kernel", "Kernel", "MatPackSELLSetKernel", MatPackSELLKernels, &kernel, &set));
  const bool has_format = has_D || has_W || has_value;
  PetscCheck(!has_rtol || !has_format, PetscOptionsObject->comm, PETSC_ERR_ARG_INCOMP,
             "-mat_packsell_rtol picks the format, so it cannot be given with -mat_packsell_D, -mat_packsell_W or -mat_packsell_value");
  if (has_rtol || has_format) s->use_rtol = has_rtol;
  s->value  = (MatPackSELLValueType)value;
  s->layout = (MatPackSELLLayout)layout;
  s->kernel = (MatPackSELLKernel)kernel;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SettingsRead(MPI_Comm comm, PetscObject object, Settings *settings)
{
  Settings       read  = *settings;
  PetscErrorCode error = PETSC_SUCCESS;

  PetscFunctionBegin;
  /* The block is closed even after an error, which frees what PETSc holds for it. */
  PetscOptionsBegin(comm, object->prefix, "PackSELL options", "Mat");
  PetscOptionsObject->options = object->options;
  if (!error) error = ReadOptions(PetscOptionsObject, &read);
  PetscOptionsEnd();
  PetscCall(error);
  PetscCall(SettingsCheck(comm, &read));
  *settings = read;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PsFormat SettingsFormat(const Settings *settings)
{
  const PsFamily *family = ps_family_find(MatPackSELLValueTypes[settings->value], (int)settings->W);

  return (PsFormat){family, settings->D == PETSC_DECIDE ? family->default_delta_bits : (int)settings->D};
}

Settings SettingsWithFormat(Settings settings, MatPackSELLValueType value, PetscInt W, PetscInt D)
{
  settings.value    = value;
  settings.W        = W;
  settings.D        = D;
  settings.use_rtol = PETSC_FALSE;
  return settings;
}

PsPackOptions SettingsPackOptions(const Settings *settings, PsFormat format, bool on_device)
{
  return ps_resolve_options((PsPackOptions){format, on_device || settings->layout == MAT_PACKSELL_LAYOUT_DELTA,
                                            (int)PetscMax(settings->C, 0), (int)PetscMax(settings->sigma, 0), 0, !on_device});
}

bool SettingsSameFormat(const Settings *a, const Settings *b)
{
  if (a->use_rtol != b->use_rtol || a->layout != b->layout || a->row_sums != b->row_sums || a->C != b->C || a->sigma != b->sigma)
    return false;
  return a->use_rtol ? a->rtol == b->rtol : ps_format_equal(SettingsFormat(a), SettingsFormat(b));
}
