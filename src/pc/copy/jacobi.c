/* The copy of PCJACOBI and PCNONE. The diagonal is read off the PC's result for a vector of ones, whichever variant it is. */
#include "pc/copy/copy.h"

static PetscErrorCode Refresh(PCCopy *copy)
{
  Vec ones, diagonal;

  PetscFunctionBegin;
  if (copy->is_identity) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateVecs(copy->pc->pmat, &diagonal, &ones));
  PetscCall(VecSet(ones, 1));
  PetscCall(PCApply(copy->pc, ones, diagonal));
  PetscCall(SpaceFromVec(copy->space, diagonal, 1, NULL, copy->diagonal, NULL));
  PetscCall(VecDestroy(&ones));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(PCCopy *copy)
{
  PetscFunctionBegin;
  copy->is_identity = HasType(copy->pc, PCNONE);
  PetscCall(PackerLayOut(copy->packer, copy->space, copy->pc->pmat));
  if (!copy->is_identity) PetscCall(SpaceAllocate(copy->space, copy->packer->precision, 1, &copy->diagonal));
  PetscCall(Refresh(copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PCCopy *copy, Vector in, Vector out)
{
  return SpaceCombine(copy->space, out, copy->diagonal.array, 1, (double[]){1}, &in, NULL);
}

static PetscErrorCode Describe(const PCCopy *copy, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "%s: packed, in the precision of the vectors\n", copy->pc_type);
}

static PetscErrorCode Survey(PC pc, Work *work)
{
  WorkAddVectors(work, pc->pmat, 3, 1);
  WorkAdd(work, &(Work){.first = 6.0 * (double)pc->pmat->rmap->n, .again = 6.0 * (double)pc->pmat->rmap->n}, 0);
  return PETSC_SUCCESS;
}

const PCCopyType PCCopyJacobi = {sizeof(PCCopy), Survey, Create, NULL, Refresh, Apply, Describe, NULL};
