/* Registers everything with PETSc. */
#include "ksp/packsellksp.h"
#include "pc/copy/solvertype.h"

static PetscBool registered;

static PetscErrorCode PackSELLFinalizePackage(void)
{
  registered = PETSC_FALSE;
  return PETSC_SUCCESS;
}

/*@C
  PackSELLInitializePackage - Registers the matrix type, the solvers and the monitor

  Not Collective

  Note:
  A program that links the library calls this after each `PetscInitialize()`. `-dll_append` calls it by itself. Further calls do nothing.

  Level: beginner

.seealso: `KSPPACKCG`, `MATPACKSELL`, `KSPIOCG`, `KSPF3R`, `PCSDAINV`, `PCPACKSELL`
@*/
PetscErrorCode PackSELLInitializePackage(void)
{
  PetscFunctionBegin;
  if (registered) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatPackSELLRegisterTypes());
  PetscCall(PCRegister(PCSDAINV, PCCreate_SDAINV));
  PetscCall(PCRegister(PCPACKSELL, PCCreate_PackSELL));
  PetscCall(PCRegisterPackAMG());
  PetscCall(MatSolverTypeRegister_PackSELL());
  PetscCall(KSPRegisterPackMethods());
  PetscCall(KSPRegister(KSPIOCG, KSPCreate_IOCG));
  PetscCall(KSPRegister(KSPF3R, KSPCreate_F3R));
  PetscCall(KSPMonitorRegister("true_residual", PETSCVIEWERASCII, PETSC_VIEWER_ASCII_INFO_DETAIL, KSPMonitorExactResidual, NULL, NULL));
  PetscCall(PetscRegisterFinalize(PackSELLFinalizePackage));
  registered = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc calls this when it loads libpacksell.so. */
PACKSELL_EXTERN PetscErrorCode PetscDLLibraryRegister_packsell(void);
PetscErrorCode                 PetscDLLibraryRegister_packsell(void)
{
  return PackSELLInitializePackage();
}
