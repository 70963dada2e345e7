#include "tools/solve/solve.h"

#include "ksp/packsellksp.h"

static PetscErrorCode MeasureMemory(Mat A, Outcome *outcome)
{
  MatPackSELLInfo packed;
  MatInfo         info;

  PetscFunctionBegin;
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  outcome->held_megabytes    = (info.nz_used * (sizeof(PetscScalar) + sizeof(PetscInt)) + (double)A->rmap->N * sizeof(PetscInt)) / 1e6;
  outcome->product_megabytes = outcome->held_megabytes;
  if (!MatIsPackSELL(A)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatPackSELLGetInfo(A, &packed));
  outcome->product_megabytes = packed.bytes / 1e6;
  outcome->held_megabytes += outcome->product_megabytes;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Now(double *seconds)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  *seconds = MPI_Wtime();
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Through the options, so that the method reads its own. */
static PetscErrorCode Configure(KSP ksp, KSPType method)
{
  char      given[256];
  PetscBool is_given;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-ksp_type", given, sizeof(given), &is_given));
  if (method) PetscCall(PetscOptionsSetValue(NULL, "-ksp_type", method));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(is_given ? PetscOptionsSetValue(NULL, "-ksp_type", given) : PetscOptionsClearValue(NULL, "-ksp_type"));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ksp_type", &is_given)); /* marks it as used again */
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Solve(Mat A, Vec b, Vec x, KSPType method, Outcome *outcome)
{
  double  times[3] = {0};
  KSPType ksp_type;
  PCType  pc_type;
  KSP     ksp;
  PC      pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(Configure(ksp, method));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(KSPGetType(ksp, &ksp_type));
  PetscCall(PCGetType(pc, &pc_type));
  PetscCall(PetscStrncpy(outcome->ksp_type, ksp_type, sizeof(outcome->ksp_type)));
  PetscCall(PetscStrncpy(outcome->pc_type, pc_type, sizeof(outcome->pc_type)));
  outcome->is_multigrid = PCIsMultigrid(pc);
  const bool packs_for_itself =
      KSPIsPack(ksp) || strcmp(ksp_type, KSPIOCG) == 0 || strcmp(ksp_type, KSPF3R) == 0 || strcmp(pc_type, PCPACKSELL) == 0;

  PetscCall(Now(&times[0]));
  if (MatIsPackSELL(A) && !packs_for_itself) PetscCall(MatMult(A, b, x)); /* packing belongs to the set-up */
  PetscCall(VecZeroEntries(x));
  PetscCall(KSPSetUp(ksp));
  PetscCall(KSPSetUpOnBlocks(ksp));
  PetscCall(KSPPackPrepare(ksp, x));
  PetscCall(Now(&times[1]));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(Now(&times[2]));
  outcome->set_up_seconds = times[1] - times[0];
  outcome->solve_seconds  = times[2] - times[1];

  PetscCall(KSPGetIterationNumber(ksp, &outcome->iterations));
  PetscCall(KSPGetConvergedReason(ksp, &outcome->reason));
  if (outcome->reason == KSP_DIVERGED_PC_FAILED) PetscCall(PCView(pc, PETSC_VIEWER_STDOUT_WORLD));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(RelativeResidual(MatMult, A, b, x, &outcome->operator_residual));
  PetscCall(RelativeResidual(MatPackSELLMultExact, A, b, x, &outcome->exact_residual));
  PetscCall(MeasureMemory(A, outcome));
  PetscFunctionReturn(PETSC_SUCCESS);
}
