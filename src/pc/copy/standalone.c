#include "pc/copy/standalone.h"

static PetscErrorCode Update(PackedPC *packed, PC pc, const Settings *settings, Vec like)
{
  bool fits = false, moved = true;

  PetscFunctionBegin;
  if (packed->copy) {
    PetscCall(SpaceFollow(&packed->space, settings->kernel, like, &moved));
    fits = !moved && SettingsSameFormat(settings, &packed->packer.settings);
    PetscCall(PCCopyCheck(packed->copy, pc, &fits));
    PetscCall(OnAllRanks(packed->space.comm, &fits));
  }
  if (fits) {
    PetscCall(PCCopyRefresh(packed->copy));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PackedPCReset(packed));
  PetscCall(SpaceCreate(&packed->space, PetscObjectComm((PetscObject)pc), pc->pmat->rmap->n, settings->kernel, like));
  packed->packer =
      (Packer){PS_FP64, *settings, packed->space.executor.backend->on_device || !SettingsSameFormat(settings, &DefaultSettings), false};
  PetscCall(PCCopyCreate(pc, &packed->space, &packed->packer, &packed->copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackedPCUpdate(PackedPC *packed, PC pc, const Settings *settings, Vec like)
{
  PetscFunctionBegin;
  const PetscErrorCode error = Update(packed, pc, settings, like);
  if (error) PetscCall(PackedPCReset(packed));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackedPCApply(PackedPC *packed, Vec in, Vec out)
{
  PCCopy *copy = packed->copy;

  PetscFunctionBegin;
  /* One pass over the vectors is not worth two more to reorder them. */
  if (!copy->type || copy->type == &PCCopyJacobi) {
    PetscCall(PCApply(copy->pc, in, out));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SpaceNeed(&packed->space, PS_FP64, 2, packed->work));
  PetscCall(SpaceFromVec(&packed->space, in, 1, NULL, packed->work[0], NULL));
  PetscCall(PCCopyApply(copy, packed->work[0], packed->work[1]));
  PetscCall(SpaceToVec(&packed->space, packed->work[1], 1, NULL, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackedPCReset(PackedPC *packed)
{
  PetscFunctionBegin;
  PetscCall(PCCopyDestroy(&packed->copy));
  PetscCall(SpaceReset(&packed->space));
  *packed = (PackedPC){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
