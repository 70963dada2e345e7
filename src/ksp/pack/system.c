#include "ksp/pack/system.h"

#include <petsc/private/vecimpl.h>

PetscLogEvent KSP_PackSetUp, KSP_PackMult, KSP_PackPCApply;

PetscErrorCode SystemReset(System *system)
{
  PetscFunctionBegin;
  PetscCall(system->lent ? LentLevelRelease(&system->lent) : PCCopyDestroy(&system->pc));
  PetscCall(ShadowReset(&system->own));
  PetscCall(NullSpaceReset(&system->null));
  PetscCall(SpaceReset(&system->space));
  PetscCall(VecDestroy(&system->residual));
  PetscCall(VecDestroy(&system->in));
  PetscCall(VecDestroy(&system->out));
  for (size_t i = 0; i < system->owned.count; i++) PetscCall(VecDestroy((Vec *)system->owned.items + i));
  ps_list_free(&system->owned);
  ps_list_free(&system->vectors);
  *system = (System){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropIfUnfit(System *system)
{
  PetscFunctionBegin;
  PetscCall(OnAnyRank(system->space.comm, &system->packer.unfit));
  if (system->packer.unfit && system->mode == SYSTEM_ROUNDED) PetscCall(SystemReset(system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BeginBuilding(System *system, KSP ksp, Vec like, SystemMode mode, PsPrecision vectors)
{
  Space   *space = &system->space;
  Settings given;

  PetscFunctionBegin;
  PetscCall(SystemReset(system));
  PetscCall(MatPackSELLSettingsFor(ksp->pc->mat, &given));
  PetscCall(SpaceCreate(space, PetscObjectComm((PetscObject)ksp), ksp->pc->mat->rmap->n, given.kernel, like));
  const bool on_device           = space->executor.backend->on_device;
  system->packer                 = (Packer){on_device ? PS_FP64 : vectors, DefaultSettings, on_device, false};
  system->packer.settings.kernel = given.kernel;
  system->mode                   = mode;
  system->ksp                    = ksp;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EndBuilding(System *system, Vec like)
{
  PetscFunctionBegin;
  PetscCall(NullSpaceCreate(&system->null, NullSpaceOf(system->ksp), &system->space, system->packer.precision, like));
  if (!system->lent) PetscCall(VecDuplicate(like, &system->residual));
  system->built = true;
  PetscCall(DropIfUnfit(system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemBuild(System *system, KSP ksp, Vec like, SystemMode mode, PsPrecision vectors, bool wide)
{
  const bool rounded = mode == SYSTEM_ROUNDED;
  Space     *space   = &system->space;

  PetscFunctionBegin;
  PetscCall(BeginBuilding(system, ksp, like, mode, vectors));
  space->wide = wide || system->packer.precision == PS_FP64;
  /* The preconditioner comes first, since its sweeps decide the order. */
  PetscCall(PCCopyCreate(ksp->pc, space, &system->packer, &system->pc));
  system->A                 = &system->own;
  *system->A                = (Shadow){.packer  = &system->packer,
                                       .rows    = space,
                                       .columns = space,
                                       .values  = rounded ? PS_STRIP_SINGLE : PS_STRIP_DOUBLE,
                                       .wide    = space->wide};
  system->A->watch.thorough = !rounded; /* no true residual would notice a stale copy */
  PetscCall(ShadowCreate(system->A, ksp->pc->mat, false));
  PetscCall(EndBuilding(system, like));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemBuildLent(System *system, KSP ksp, Vec like, bool is_finest)
{
  PetscFunctionBegin;
  PetscCall(BeginBuilding(system, ksp, like, SYSTEM_ROUNDED, PS_FP32));
  if (!system->packer.in_slices) PetscCall(LentLevelCreate(ksp->pc, is_finest, system->packer.settings.kernel, &system->lent));
  if (!system->lent) {
    PetscCall(SystemReset(system));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  (void)SpaceAdopt(&system->space, system->lent->space.order);
  system->space.ghosts = system->lent->space.ghosts;
  system->pc           = system->lent->pc;
  system->A            = &system->lent->A;
  PetscCall(EndBuilding(system, like));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemCheck(System *system, Vec like, bool *fits)
{
  KSP  ksp = system->ksp;
  bool moved;

  PetscFunctionBegin;
  *fits = system->built;
  if (!system->built) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SpaceFollow(&system->space, system->packer.settings.kernel, like, &moved));
  *fits = !moved && NullSpaceOf(ksp) == system->null.source;
  if (!system->lent) PetscCall(ShadowCheck(system->A, ksp->pc->mat, fits));
  PetscCall(system->lent ? LentLevelCheck(system->lent, ksp->pc, fits) : PCCopyCheck(system->pc, ksp->pc, fits));
  PetscCall(OnAllRanks(system->space.comm, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemRefresh(System *system)
{
  PetscFunctionBegin;
  system->built = false; /* in case of an error */
  PetscCall(system->lent ? LentLevelRefresh(system->lent, &system->packer) : PCCopyRefresh(system->pc));
  if (!system->lent) PetscCall(ShadowRefresh(system->A));
  system->built = true;
  PetscCall(DropIfUnfit(system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemBorrow(System *system, KSP ksp, Vec like, PackedPC *mixed)
{
  const Vec model = system->in;
  Settings  given;
  bool      on_device, fits = model && HasType(model, ((PetscObject)like)->type_name) && model->map->N == like->map->N;

  PetscFunctionBegin;
  fits = fits && !memcmp(model->map->range, like->map->range, ((size_t)like->map->size + 1) * sizeof(PetscInt));
  if (!fits) {
    PetscCall(SystemReset(system));
    PetscCall(MatPackSELLSettingsFor(ksp->pc->mat, &given));
    PetscCall(VecLivesOnDevice(like, &on_device));
    if (on_device != (given.kernel == MAT_PACKSELL_KERNEL_CUDA)) given.kernel = MAT_PACKSELL_KERNEL_AUTO;
    PetscCall(SpaceCreate(&system->space, PetscObjectComm((PetscObject)ksp), like->map->n, given.kernel, like));
    PetscCall(VecDuplicate(like, &system->in));
    if (on_device) PetscCall(VecDuplicate(like, &system->out));
    if (on_device) PetscCall(VecDuplicate(like, &system->residual));
  } else if (system->out) {
    PetscCall(SpaceFollow(&system->space, MAT_PACKSELL_KERNEL_AUTO, like, &on_device));
  }
  system->packer.precision = PS_FP64;
  system->mode             = mixed ? SYSTEM_MIXED : SYSTEM_PLAIN;
  system->mixed            = mixed;
  system->ksp              = ksp;
  system->built            = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A host vector's array stays where it is, so the kernels can keep its address. */
static PetscErrorCode Duplicate(System *system, Vector *vector)
{
  PetscScalar *array;
  Vec          vec = system->in;

  PetscFunctionBegin;
  PetscCall(system->owned.count ? VecDuplicate(system->in, &vec) : PetscObjectReference((PetscObject)vec));
  CallBackend(ps_list_append(&system->owned, &vec, 1, sizeof(Vec)));
  PetscCall(VecGetArray(vec, &array));
  *vector = (Vector){array, PS_FP64, vec};
  PetscCall(VecRestoreArray(vec, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemNeed(System *system, int count, Vector *vectors)
{
  PetscFunctionBegin;
  if (SystemHasCopies(system) || system->out) PetscCall(SpaceNeed(&system->space, system->packer.precision, count, vectors));
  else
    for (int i = vectors[0].vec ? count : 0; i < count; i++) PetscCall(Duplicate(system, &vectors[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemVectors(System *system, int first, int count, Vector *vectors)
{
  PetscFunctionBegin;
  while (system->vectors.count < (size_t)first + (size_t)count) {
    Vector vector = {0};

    PetscCall(SystemNeed(system, 1, &vector));
    CallBackend(ps_list_append(&system->vectors, &vector, 1, sizeof(vector)));
  }
  PetscCall(PetscArraycpy(vectors, (const Vector *)system->vectors.items + first, count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultiplyVec(System *system, Vec x, Vec y)
{
  return MatMult(system->ksp->pc->mat, x, y);
}

static PetscErrorCode PreconditionVec(System *system, Vec in, Vec out)
{
  PetscFunctionBegin;
  if (system->mixed) PetscCall(PetscLogEventBegin(KSP_PackPCApply, 0, 0, 0, 0));
  PetscCall(system->mixed ? PackedPCApply(system->mixed, in, out) : PCApply(system->ksp->pc, in, out));
  if (system->mixed) PetscCall(PetscLogEventEnd(KSP_PackPCApply, 0, 0, 0, 0));
  PetscCall(KSP_RemoveNullSpace(system->ksp, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OnVecs(System *system, PetscErrorCode (*apply)(System *, Vec, Vec), Vector in, Vector out)
{
  PetscFunctionBegin;
  if (in.vec) { /* PETSc has not seen the kernels write, and would trust the norms that it remembers */
    PetscCall(PetscObjectStateIncrease((PetscObject)in.vec));
    PetscCall(PetscObjectStateIncrease((PetscObject)out.vec));
    PetscCall(apply(system, in.vec, out.vec));
  } else {
    PetscCall(SpaceToVec(&system->space, in, 1, NULL, system->in));
    PetscCall(apply(system, system->in, system->out));
    PetscCall(SpaceFromVec(&system->space, system->out, 1, NULL, out, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemMultiply(System *system, Vector x, Vector y, double *dot)
{
  PetscFunctionBegin;
  if (!SystemHasCopies(system)) {
    PetscCall(OnVecs(system, MultiplyVec, x, y));
    if (dot) PetscCall(SpaceDots(&system->space, x, 1, &y, dot));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscLogEventBegin(KSP_PackMult, 0, 0, 0, 0));
  PetscCall(ShadowApply(system->A, (Product){.x = x, .y = y, .dot = system->A->wide ? dot : NULL}));
  if (dot && !system->A->wide) PetscCall(SpaceDots(&system->space, x, 1, &y, dot));
  PetscCall(PetscLogEventEnd(KSP_PackMult, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemPrecondition(System *system, Vector in, Vector out)
{
  PetscFunctionBegin;
  if (!SystemHasCopies(system)) {
    PetscCall(OnVecs(system, PreconditionVec, in, out));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscLogEventBegin(KSP_PackPCApply, 0, 0, 0, 0));
  PetscCall(PCCopyApply(system->pc, in, out));
  PetscCall(NullSpaceRemove(&system->null, &system->space, out));
  PetscCall(PetscLogEventEnd(KSP_PackPCApply, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
