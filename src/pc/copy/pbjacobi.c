/* The copy of PCPBJACOBI: its inverted blocks as a matrix, read off the PC's results for one unknown of each block at a time. */
#include "pc/copy/copy.h"

typedef struct {
  PCCopy   copy;
  PetscInt size; /* of a block */
  Shadow   inverse;
  Stamp    stamp;
} Copy_PBJacobi;

static PetscErrorCode ReadColumn(PC pc, PetscInt size, PetscInt column, Vec in, Vec out, Mat inverse)
{
  const PetscScalar *entries;

  PetscFunctionBegin;
  PetscCall(VecSet(in, 0));
  for (PetscInt row = inverse->rmap->rstart; row < inverse->rmap->rend; row += size)
    PetscCall(VecSetValue(in, row + column, 1, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(in));
  PetscCall(VecAssemblyEnd(in));
  PetscCall(PCApply(pc, in, out));
  PetscCall(VecGetArrayRead(out, &entries));
  for (PetscInt i = 0, first = inverse->rmap->rstart; i < inverse->rmap->n; i++)
    PetscCall(MatSetValue(inverse, first + i, first + i / size * size + column, entries[i], INSERT_VALUES));
  PetscCall(VecRestoreArrayRead(out, &entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadInverse(Copy_PBJacobi *pb, Mat *inverse)
{
  Mat P = pb->copy.pc->pmat;
  Vec in, out;

  PetscFunctionBegin;
  pb->stamp = PCSetUpStamp(pb->copy.pc);
  PetscCall(MatCreateAIJ(pb->copy.space->comm, P->rmap->n, P->rmap->n, P->rmap->N, P->rmap->N, pb->size, NULL, 0, NULL, inverse));
  PetscCall(MatCreateVecs(P, &out, &in));
  for (PetscInt column = 0; column < pb->size; column++) PetscCall(ReadColumn(pb->copy.pc, pb->size, column, in, out, *inverse));
  PetscCall(MatAssemblyBegin(*inverse, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*inverse, MAT_FINAL_ASSEMBLY));
  PetscCall(VecDestroy(&in));
  PetscCall(VecDestroy(&out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(PCCopy *copy)
{
  Copy_PBJacobi *pb = (Copy_PBJacobi *)copy;
  Mat            inverse;

  PetscFunctionBegin;
  PetscCall(MatGetBlockSize(copy->pc->pmat, &pb->size));
  PetscCall(PackerLayOut(copy->packer, copy->space, copy->pc->pmat));
  PetscCall(ReadInverse(pb, &inverse));
  pb->inverse = (Shadow){.packer  = copy->packer,
                         .rows    = copy->space,
                         .columns = copy->space,
                         .values  = copy->packer->precision == PS_FP64 ? PS_STRIP_DOUBLE : PS_STRIP_SINGLE};
  PetscCall(ShadowCreate(&pb->inverse, inverse, false));
  PetscCall(MatDestroy(&inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PCCopy *copy, bool *fits)
{
  Copy_PBJacobi *pb = (Copy_PBJacobi *)copy;
  Mat            inverse;

  PetscFunctionBegin;
  *fits &= PetscAbsInt(copy->pc->pmat->rmap->bs) == pb->size;
  bool changed = !StampsEqual(pb->stamp, PCSetUpStamp(copy->pc));
  PetscCall(OnAnyRank(copy->space->comm, &changed));
  if (!changed || PetscAbsInt(copy->pc->pmat->rmap->bs) != pb->size) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ReadInverse(pb, &inverse));
  PetscCall(ShadowCheck(&pb->inverse, inverse, fits));
  PetscCall(MatDestroy(&inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refresh(PCCopy *copy)
{
  return ShadowRefresh(&((Copy_PBJacobi *)copy)->inverse);
}

static PetscErrorCode Apply(PCCopy *copy, Vector in, Vector out)
{
  return ShadowApply(&((Copy_PBJacobi *)copy)->inverse, (Product){.x = in, .y = out});
}

static PetscErrorCode Describe(const PCCopy *copy, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "pbjacobi: %s\n", ShadowDescribe(&((const Copy_PBJacobi *)copy)->inverse).text);
}

static PetscErrorCode Destroy(PCCopy *copy)
{
  return ShadowReset(&((Copy_PBJacobi *)copy)->inverse);
}

static PetscErrorCode Survey(PC pc, Work *work)
{
  const double entries = (double)pc->pmat->rmap->n * (double)PetscAbsInt(pc->pmat->rmap->bs);

  WorkAdd(work, &(Work){entries, entries, 60 * entries, .again = 60 * entries}, 1);
  return PETSC_SUCCESS;
}

const PCCopyType PCCopyPBJacobi = {sizeof(Copy_PBJacobi), Survey, Create, Check, Refresh, Apply, Describe, Destroy};
