/* Registers everything with PETSc. */
#include "ksp/packsellksp.h"
#include "pc/copy/solvertype.h"
#include "pc/multigrid/hidden.h"

static PetscBool registered;

static PetscErrorCode PackSELLFinalizePackage(void)
{
  registered = PETSC_FALSE;
  return PETSC_SUCCESS;
}

/* PETSc's structures differ between releases and configurations. This calls nothing that depends on them. */
static PetscErrorCode CheckSamePETSc(void)
{
  int64_t major = 0, minor = 0; /* room for an index of either size */
  size_t  index = 0;

  PetscErrorCode error = PetscGetVersionNumber((PetscInt *)&major, (PetscInt *)&minor, NULL, NULL);
  if (!error) error = PetscDataTypeGetSize(PETSC_INT, &index);
  PetscCheck(
      !error && major == PETSC_VERSION_MAJOR && minor == PETSC_VERSION_MINOR && index == sizeof(PetscInt), PETSC_COMM_SELF, PETSC_ERR_LIB,
      "PackSELL was built for PETSc %d.%d with %d-bit indices, but this program runs %d.%d with %d-bit ones. Build it again for this PETSc",
      PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, 8 * (int)sizeof(PetscInt), (int)major, (int)minor, 8 * (int)index);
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
  PetscCall(CheckSamePETSc());
  PetscCall(MatPackSELLRegisterTypes());
  PetscCall(PCRegister(PCSDAINV, PCCreate_SDAINV));
  PetscCall(PCRegister(PCPACKSELL, PCCreate_PackSELL));
  PetscCall(PCRegisterPackAMG());
  PetscCall(PCRegisterSubstitutes());
  PetscCall(PCOverhearMultigrid());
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
