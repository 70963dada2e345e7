/* Newton's method for -u'' + u^3 = 30 on a DMDA, with u = 0 beyond both ends. The packed Jacobian is refreshed at each step.
   Its rounding does not limit the answer, since the function is evaluated in FP64. */
#include <packsell.h>
#include <petscdmda.h>
#include <petscsnes.h>

static PetscErrorCode Function(DMDALocalInfo *grid, void *unknowns, void *result, void *context)
{
  const PetscScalar *u = unknowns;
  PetscScalar       *f = result;
  const PetscReal    h = 1 / (PetscReal)(grid->mx + 1);

  PetscFunctionBeginUser;
  (void)context;
  for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
    f[i] = (2 * u[i] - (i > 0 ? u[i - 1] : 0) - (i + 1 < grid->mx ? u[i + 1] : 0)) / (h * h) + u[i] * u[i] * u[i] - 30;
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode Jacobian(DMDALocalInfo *grid, void *unknowns, Mat J, Mat P, void *context)
{
  const PetscScalar *u = unknowns;
  const PetscReal    h = 1 / (PetscReal)(grid->mx + 1);

  PetscFunctionBeginUser;
  (void)J, (void)context;
  for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
    const PetscInt    columns[] = {i - 1, i, i + 1 < grid->mx ? i + 1 : -1};
    const PetscScalar values[]  = {-1 / (h * h), 2 / (h * h) + 3 * u[i] * u[i], -1 / (h * h)};

    PetscCall(MatSetValues(P, 1, &i, 3, columns, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  MatPackSELLInfo info;
  PetscInt        steps;
  SNES            snes;
  DM              grid;
  Mat             J;
  Vec             u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PackSELLInitializePackage());
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, 100, 1, 1, NULL, &grid));
  PetscCall(DMSetMatType(grid, MATPACKSELL));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDASNESSetFunctionLocal(grid, INSERT_VALUES, Function, NULL));
  PetscCall(DMDASNESSetJacobianLocal(grid, Jacobian, NULL));
  PetscCall(DMCreateGlobalVector(grid, &u));

  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, grid));
  PetscCall(SNESSetErrorIfNotConverged(snes, PETSC_TRUE));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, u));

  PetscCall(SNESGetIterationNumber(snes, &steps));
  PetscCall(SNESGetJacobian(snes, &J, NULL, NULL, NULL));
  PetscCall(MatPackSELLGetInfo(J, &info));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%" PetscInt_FMT " Newton steps, packed %.0f times in %s\n", steps, info.packs, info.format));

  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&grid));
  return PetscFinalize();
}
