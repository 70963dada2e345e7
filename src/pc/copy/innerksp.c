/* The copy of PCKSP. */
#include "pc/multigrid/smoother.h"

typedef struct {
  PCCopy   copy;
  Smoother solver;
} Copy_KSP;

static PetscErrorCode Create(PCCopy *copy)
{
  Smoother *solver = &((Copy_KSP *)copy)->solver;
  KSP       ksp;

  PetscFunctionBegin;
  PetscCall(PCKSPGetKSP(copy->pc, &ksp));
  PetscCall(SmootherCreate(solver, ksp, copy->pc, copy->space, copy->packer, NULL));
  if (solver->obstacle) copy->obstacle = "its solver is no fixed polynomial (give it a pack type)";
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PCCopy *copy, bool *fits)
{
  KSP ksp;

  PetscFunctionBegin;
  PetscCall(PCKSPGetKSP(copy->pc, &ksp));
  PetscCall(SmootherCheck(&((Copy_KSP *)copy)->solver, ksp, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refresh(PCCopy *copy)
{
  return SmootherRefresh(&((Copy_KSP *)copy)->solver);
}

static PetscErrorCode Apply(PCCopy *copy, Vector in, Vector out)
{
  return SmootherApply(&((Copy_KSP *)copy)->solver, in, out, true);
}

static PetscErrorCode Describe(const PCCopy *copy, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "ksp:\n"));
  PetscCall(SmootherView(&((const Copy_KSP *)copy)->solver, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(PCCopy *copy)
{
  return SmootherReset(&((Copy_KSP *)copy)->solver);
}

static PetscErrorCode Survey(PC pc, Work *work)
{
  KSP ksp;

  PetscFunctionBegin;
  PetscCall(PCKSPGetKSP(pc, &ksp));
  PetscCall(SmootherSurvey(ksp, NULL, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PCCopyType PCCopyKSP = {sizeof(Copy_KSP), Survey, Create, Check, Refresh, Apply, Describe, Destroy};
