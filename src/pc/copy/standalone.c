#include "pc/copy/standalone.h"

static PetscErrorCode Build(PackedPC *packed, PC pc, const Settings *settings, Vec like, bool narrow)
{
  PetscFunctionBegin;
  PetscCall(PackedPCReset(packed));
  PetscCall(SpaceCreate(&packed->space, PetscObjectComm((PetscObject)pc), pc->pmat->rmap->n, settings->kernel, like));
  const bool in_slices = packed->space.executor.backend->on_device || !SettingsSameFormat(settings, &DefaultSettings);
  packed->packer       = (Packer){narrow && !in_slices ? PS_FP32 : PS_FP64, *settings, in_slices, false};
  PetscCall(PCCopyCreate(pc, &packed->space, &packed->packer, &packed->copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Update(PackedPC *packed, PC pc, const Settings *settings, Vec like)
{
  bool fits = false, moved = true;

  PetscFunctionBegin;
  if (packed->copy) {
    PetscCall(SpaceFollow(&packed->space, settings->kernel, like, &moved));
    fits = !moved && SettingsSameFormat(settings, &packed->packer.settings) && (packed->narrow || packed->packer.precision == PS_FP64);
    PetscCall(PCCopyCheck(packed->copy, pc, &fits));
    PetscCall(OnAllRanks(packed->space.comm, &fits));
  }
  PetscCall(fits ? PCCopyRefresh(packed->copy) : Build(packed, pc, settings, like, packed->narrow));
  if (packed->packer.precision == PS_FP64) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(OnAnyRank(packed->space.comm, &packed->packer.unfit));
  if (packed->packer.unfit) PetscCall(Build(packed, pc, settings, like, false));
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
  PCCopy   *copy = packed->copy;
  PetscReal size = 1;

  PetscFunctionBegin;
  /* One pass over the vectors is not worth two more to reorder them. */
  if (!copy->type || copy->type == &PCCopyJacobi) {
    PetscCall(PCApply(copy->pc, in, out));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (packed->packer.precision != PS_FP64) PetscCall(VecNorm(in, NORM_2, &size));
  if (!isnormal(size)) size = 1;
  PetscCall(SpaceNeed(&packed->space, packed->packer.precision, 2, packed->work));
  PetscCall(SpaceFromVec(&packed->space, in, 1 / size, NULL, packed->work[0], NULL));
  PetscCall(PCCopyApply(copy, packed->work[0], packed->work[1]));
  PetscCall(SpaceToVec(&packed->space, packed->work[1], size, NULL, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackedPCReset(PackedPC *packed)
{
  PetscFunctionBegin;
  PetscCall(PCCopyDestroy(&packed->copy));
  PetscCall(SpaceReset(&packed->space));
  *packed = (PackedPC){.narrow = packed->narrow};
  PetscFunctionReturn(PETSC_SUCCESS);
}
