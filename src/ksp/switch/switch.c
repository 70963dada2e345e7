#include "ksp/switch/switch.h"

#include "ksp/switch/report.h"

static const char KEY[]      = "KSPPackSwitch";
static PetscBool  SETTINGS[] = {PETSC_FALSE, PETSC_TRUE};

static struct {
  PetscBool        from_options, view;
  const PetscBool *from_code;
  double           start;
} program;

/* A program may add options at any time. */
static PetscErrorCode ReadOptions(PetscOptions options)
{
  bool substitutes;

  PetscFunctionBegin;
  PetscCall(PCSubstitutesAreOn(options, NULL, &substitutes));
  program.from_options = (PetscBool)substitutes;
  PetscCall(PetscOptionsGetBool(options, NULL, "-packsell", &program.from_options, NULL));
  PetscCall(PetscOptionsGetBool(options, NULL, "-packsell_view", &program.view, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool ProgramIsOn(void)
{
  return program.from_code ? *program.from_code : program.from_options;
}

static PetscErrorCode Finalize(void)
{
  PetscFunctionBegin;
  PetscCall(PackReport(program.view, ProgramIsOn(), MPI_Wtime() - program.start));
  PetscCall(PetscMemzero(&program, sizeof(program)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SwitchInitialize(void)
{
  PetscFunctionBegin;
  PetscCall(ReadOptions(NULL));
  program.start = MPI_Wtime();
  PetscCall(PetscRegisterFinalize(Finalize));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPIsSwitchedOn(KSP ksp, bool *on)
{
  const PetscObject object = (PetscObject)ksp;
  const PetscBool  *own    = ContextOf(ksp, KEY);

  PetscFunctionBegin;
  PetscCall(ReadOptions(object->options));
  PetscBool value = (PetscBool)ProgramIsOn();
  if (object->prefix && *object->prefix) PetscCall(PetscOptionsGetBool(object->options, object->prefix, "-packsell", &value, NULL));
  *on = own ? *own : value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PackSELLSetEnabled - Does what `-packsell` does, for the solvers that are set up afterwards

  Logically Collective

  Input Parameter:
. enabled - whether the Krylov solvers pack where that pays

  Options Database Keys:
+ -packsell      - the same
- -packsell_view - prints at exit what each solver packed

  Level: beginner

.seealso: `KSPSetPackSELL()`, `PackSELLInitializePackage()`
@*/
PetscErrorCode PackSELLSetEnabled(PetscBool enabled)
{
  program.from_code = &SETTINGS[enabled != PETSC_FALSE];
  return PETSC_SUCCESS;
}

/*@
  KSPSetPackSELL - Puts one solver under the switch or leaves it out, whatever the options say and whichever type it gets

  Logically Collective

  Input Parameters:
+ ksp     - the solver
- enabled - whether it packs where that pays

  Options Database Key:
. -PREFIX_packsell <bool> - the same

  Level: intermediate

.seealso: `PackSELLSetEnabled()`
@*/
PetscErrorCode KSPSetPackSELL(KSP ksp, PetscBool enabled)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ksp, KSP_CLASSID, 1);
  PetscCall(SetContext(ksp, KEY, &SETTINGS[enabled != PETSC_FALSE]));
  Pack *pack = PackOf(ksp);
  if (pack) pack->is_on = pack->named || enabled;
  if (pack && !pack->is_on) PetscCall(PackForget(pack));
  PetscFunctionReturn(PETSC_SUCCESS);
}
