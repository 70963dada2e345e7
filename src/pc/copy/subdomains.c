#include "pc/copy/subdomains.h"

static PetscErrorCode GetSolvers(PC pc, PetscInt *count, KSP **solvers)
{
  PetscFunctionBegin;
  PetscCall((HasType(pc, PCASM) ? PCASMGetSubKSP : PCBJacobiGetSubKSP)(pc, count, NULL, solvers));
  /* A single block is a part of the user's matrix itself, and would follow it. PCApply() does the same. */
  if (HasType(pc, PCBJACOBI) && *count == 1) PetscCall(KSPSetReusePreconditioner(**solvers, pc->reusepreconditioner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SubdomainsSurvey(PC pc, Work *work)
{
  PetscInt count = 0;
  KSP     *solvers;

  PetscFunctionBegin;
  if (pc->setupcalled) PetscCall((HasType(pc, PCASM) ? PCASMGetSubKSP : PCBJacobiGetSubKSP)(pc, &count, NULL, &solvers));
  else work->obstacle = "a preconditioner is not set up";
  for (PetscInt i = 0; i < count; i++) PetscCall(SmootherSurvey(solvers[i], NULL, work));
  if (HasType(pc, PCASM)) WorkAddVectors(work, pc->pmat, 16, 10);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SubdomainsCreate(PCCopy *copy)
{
  Subdomains *all = (Subdomains *)copy;
  PetscInt    count;
  KSP        *solvers;
  bool        shared = false, gains = false;

  PetscFunctionBegin;
  PetscCall(GetSolvers(copy->pc, &count, &solvers));
  for (PetscInt i = 0; i < count; i++) {
    int ranks;

    PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)solvers[i]), &ranks));
    shared |= ranks > 1;
  }
  PetscCall(OnAnyRank(copy->space->comm, &shared));
  if (shared) copy->obstacle = "ranks share its blocks";
  else if (copy->space->executor.backend->on_device) copy->obstacle = "its blocks are packed on the CPU only";
  if (copy->obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc1(count, &all->parts));
  all->count = count;
  for (PetscInt i = 0; i < count; i++) {
    Subdomain *part = &all->parts[i];

    PetscCall(SpaceCreate(&part->space, PETSC_COMM_SELF, solvers[i]->pc->pmat->rmap->n, copy->packer->settings.kernel, NULL));
    PetscCall(SmootherCreate(&part->solver, solvers[i], copy->pc, &part->space, copy->packer, NULL));
    gains |= SmootherIsPacked(&part->solver);
  }
  PetscCall(OnAnyRank(copy->space->comm, &gains));
  if (!gains) copy->obstacle = "none of its blocks' solvers could be";
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SubdomainsCheck(PCCopy *copy, bool *fits)
{
  Subdomains *all = (Subdomains *)copy;
  PetscInt    count;
  KSP        *solvers;

  PetscFunctionBegin;
  PetscCall(GetSolvers(copy->pc, &count, &solvers));
  *fits &= count == all->count;
  for (PetscInt i = 0; count == all->count && i < count; i++) PetscCall(SmootherCheck(&all->parts[i].solver, solvers[i], fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SubdomainsRefresh(PCCopy *copy)
{
  Subdomains *all = (Subdomains *)copy;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < all->count; i++) PetscCall(SmootherRefresh(&all->parts[i].solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SubdomainsDescribe(const PCCopy *copy, PetscViewer viewer)
{
  const Subdomains *all = (const Subdomains *)copy;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s, on the first of rank 0's %" PetscInt_FMT " blocks:\n", copy->pc_type, all->count));
  if (all->count) PetscCall(SmootherView(&all->parts[0].solver, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SubdomainsDestroy(PCCopy *copy)
{
  Subdomains *all = (Subdomains *)copy;

  PetscFunctionBegin;
  for (; all->count; all->count--) {
    PetscCall(SmootherReset(&all->parts[all->count - 1].solver));
    PetscCall(SpaceReset(&all->parts[all->count - 1].space));
  }
  PetscCall(PetscFree(all->parts));
  PetscFunctionReturn(PETSC_SUCCESS);
}
