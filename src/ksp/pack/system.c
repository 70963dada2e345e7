#include "ksp/pack/system.h"

PetscLogEvent KSP_PackSetUp, KSP_PackMult, KSP_PackPCApply;

PetscErrorCode SystemReset(System *system)
{
  PetscFunctionBegin;
  PetscCall(PCCopyDestroy(&system->pc));
  PetscCall(ShadowReset(&system->A));
  PetscCall(NullSpaceReset(&system->null));
  PetscCall(SpaceReset(&system->space));
  PetscCall(VecDestroy(&system->residual));
  ps_list_free(&system->vectors);
  *system = (System){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropIfUnfit(System *system)
{
  PetscFunctionBegin;
  PetscCall(OnAnyRank(system->space.comm, &system->packer.unfit));
  if (system->packer.unfit && system->rounded) PetscCall(SystemReset(system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemBuild(System *system, KSP ksp, Vec like, bool rounded, PsPrecision vectors)
{
  Mat      A      = ksp->pc->mat;
  Packer  *packer = &system->packer;
  Space   *space  = &system->space;
  Settings given;

  PetscFunctionBegin;
  PetscCall(SystemReset(system));
  PetscCall(MatPackSELLSettingsFor(A, &given));
  PetscCall(SpaceCreate(space, PetscObjectComm((PetscObject)ksp), A->rmap->n, given.kernel, like));
  const bool on_device    = space->executor.backend->on_device;
  *packer                 = (Packer){on_device ? PS_FP64 : vectors, DefaultSettings, on_device, false};
  packer->settings.kernel = given.kernel;
  space->wide             = true;
  system->rounded         = rounded;
  /* The preconditioner comes first, since its sweeps decide the order. */
  PetscCall(PCCopyCreate(ksp->pc, space, packer, &system->pc));
  system->A =
      (Shadow){.packer = packer, .rows = space, .columns = space, .values = rounded ? PS_STRIP_SINGLE : PS_STRIP_DOUBLE, .wide = true};
  PetscCall(ShadowCreate(&system->A, A, false));
  PetscCall(NullSpaceCreate(&system->null, NullSpaceOf(ksp), space, packer->precision, like));
  PetscCall(VecDuplicate(like, &system->residual));
  system->built = true;
  PetscCall(DropIfUnfit(system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemCheck(System *system, KSP ksp, Vec like, bool *fits)
{
  bool moved;

  PetscFunctionBegin;
  *fits = system->built;
  if (!system->built) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SpaceFollow(&system->space, system->packer.settings.kernel, like, &moved));
  *fits = !moved && NullSpaceOf(ksp) == system->null.source;
  PetscCall(ShadowCheck(&system->A, ksp->pc->mat, fits));
  PetscCall(PCCopyCheck(system->pc, ksp->pc, fits));
  PetscCall(OnAllRanks(system->space.comm, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemRefresh(System *system)
{
  PetscFunctionBegin;
  system->built = false; /* in case of an error */
  PetscCall(PCCopyRefresh(system->pc));
  PetscCall(ShadowRefresh(&system->A));
  system->built = true;
  PetscCall(DropIfUnfit(system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemVectors(System *system, int first, int count, Vector *vectors)
{
  PetscFunctionBegin;
  while (system->vectors.count < (size_t)first + (size_t)count) {
    Vector vector;

    PetscCall(SpaceAllocate(&system->space, system->packer.precision, 1, &vector));
    PetscCall(CheckStatus(system->space.comm, ps_list_append(&system->vectors, &vector, 1, sizeof(vector))));
  }
  PetscCall(PetscArraycpy(vectors, (const Vector *)system->vectors.items + first, count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemMultiply(System *system, Vector x, Vector y, double *dot)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(KSP_PackMult, 0, 0, 0, 0));
  PetscCall(ShadowApply(&system->A, (Product){.x = x, .y = y, .dot = dot}));
  PetscCall(PetscLogEventEnd(KSP_PackMult, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemPrecondition(System *system, Vector in, Vector out)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(KSP_PackPCApply, 0, 0, 0, 0));
  PetscCall(PCCopyApply(system->pc, in, out));
  PetscCall(NullSpaceRemove(&system->null, &system->space, out));
  PetscCall(PetscLogEventEnd(KSP_PackPCApply, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
