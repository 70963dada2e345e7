#include "pc/copy/standalone.h"

static const char KEY[] = "PCPackSELLStandIn";

PetscLogEvent KSP_PackPCApply;

static PetscErrorCode Build(PackedPC *packed, PC pc, const Settings *settings, Vec like, bool narrow)
{
  PetscFunctionBegin;
  PetscCall(PackedPCReset(packed));
  PetscCall(SpaceCreate(&packed->space, PetscObjectComm((PetscObject)pc), pc->pmat->rmap->n, settings->kernel, like));
  const bool in_slices = packed->space.executor.backend->on_device || !SettingsSameFormat(settings, &DefaultSettings);
  packed->packer       = (Packer){.precision    = narrow && !in_slices ? PS_FP32 : PS_FP64,
                                  .settings     = *settings,
                                  .in_slices    = in_slices,
                                  .keeps_values = packed->keeps_values};
  packed->is_new       = true;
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
  packed->is_new = false;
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
  packed->pc                 = pc;
  if (error) PetscCall(PackedPCReset(packed));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackedPCApply(PackedPC *packed, Vec in, Vec out)
{
  return PCCopyGains(packed->copy) ? PCCopyApplyToVec(packed->copy, in, out) : PCApply(packed->copy->pc, in, out);
}

static PetscErrorCode PCApply_StandIn(PC pc, Vec in, Vec out)
{
  PackedPC *packed = ContextOf(pc, KEY);

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(KSP_PackPCApply, 0, 0, 0, 0));
  PetscCall(PCCopyApplyToVec(packed->copy, in, out));
  PetscCall(PetscLogEventEnd(KSP_PackPCApply, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackedPCStandIn(PackedPC *packed, bool stands_in)
{
  PC pc = packed->pc;

  PetscFunctionBegin;
  if (stands_in == (packed->own_apply != NULL)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SetContext(pc, KEY, stands_in ? packed : NULL));
  PetscErrorCode (*const own)(PC, Vec, Vec) = stands_in ? pc->ops->apply : NULL;
  pc->ops->apply                            = stands_in ? PCApply_StandIn : packed->own_apply;
  packed->own_apply                         = own;
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool PCHasStandIn(PC pc)
{
  return pc->ops->apply == PCApply_StandIn;
}

PetscErrorCode PackedPCReset(PackedPC *packed)
{
  PetscFunctionBegin;
  PetscCall(PCCopyDestroy(&packed->copy));
  PetscCall(SpaceReset(&packed->space));
  *packed = (PackedPC){.narrow = packed->narrow, .keeps_values = packed->keeps_values};
  PetscFunctionReturn(PETSC_SUCCESS);
}
