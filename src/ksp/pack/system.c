#include "ksp/pack/system.h"

PetscLogEvent KSP_PackSetUp, KSP_PackMult;

PetscErrorCode SystemReset(System *system)
{
  PetscFunctionBegin;
  PetscCall(system->lent ? LentLevelRelease(&system->lent) : PCCopyDestroy(&system->pc));
  PetscCall(ShadowReset(&system->own));
  PetscCall(NullSpaceReset(&system->null));
  PetscCall(SpaceReset(&system->space));
  PetscCall(VecDestroy(&system->residual));
  ps_list_free(&system->vectors);
  *system = (System){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemBequeath(System *system)
{
  Mat     A = system->own.mat;
  Estate *estate;

  PetscFunctionBegin;
  if (!system->built || system->own.kind != SHADOW_STRIPS) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(EstateGet(A, &estate));
  PetscCall(EstateDropCopy(estate));
  estate->shadow     = system->own;
  estate->shadow.mat = NULL;
  estate->order      = ps_order_share(system->space.order);
  estate->precision  = system->packer.precision;
  estate->ghosts     = system->space.ghosts;
  system->own        = (Shadow){0};
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over an earlier solver's copy in place of `system->own`, if it is alike and fits the matrix. */
static PetscErrorCode Inherit(System *system, Estate *estate, Mat A)
{
  Shadow *own = &system->own;
  bool fits   = estate->precision == system->packer.precision && estate->shadow.values == own->values && estate->shadow.wide == own->wide &&
              !system->packer.in_slices && SpaceAdopt(&system->space, estate->order);

  PetscFunctionBegin;
  if (fits) PetscCall(ShadowCheck(&estate->shadow, A, &fits));
  PetscCall(OnAllRanks(system->space.comm, &fits));
  if (fits) {
    *own        = estate->shadow;
    own->packer = &system->packer;
    own->rows = own->columns = &system->space;
    system->space.ghosts     = PetscMax(system->space.ghosts, estate->ghosts);
    estate->shadow           = (Shadow){0};
  }
  PetscCall(EstateDropCopy(estate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropIfUnfit(System *system)
{
  PetscFunctionBegin;
  PetscCall(OnAnyRank(system->space.comm, &system->packer.unfit));
  if (system->packer.unfit && system->rounded) PetscCall(SystemReset(system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BeginBuilding(System *system, KSP ksp, Vec like, bool rounded, PsPrecision vectors)
{
  Space   *space = &system->space;
  Settings given;

  PetscFunctionBegin;
  PetscCall(SystemReset(system));
  PetscCall(MatPackSELLSettingsFor(ksp->pc->mat, &given));
  PetscCall(SpaceCreate(space, PetscObjectComm((PetscObject)ksp), ksp->pc->mat->rmap->n, given.kernel, like));
  const bool on_device = space->executor.backend->on_device;
  system->packer       = (Packer){.precision = on_device ? PS_FP64 : vectors, .settings = DefaultSettings, .in_slices = on_device};
  system->packer.settings.kernel = given.kernel;
  system->rounded                = rounded;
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

/* The preconditioner's copy of the matrix serves while it is current. Otherwise the system makes its own, or inherits one. */
static PetscErrorCode ChooseOperator(System *system, Estate *estate)
{
  Mat    A      = system->ksp->pc->mat;
  Space *space  = &system->space;
  bool   shares = system->rounded && system->pc->matrix;

  PetscFunctionBegin;
  if (shares) PetscCall(ShadowIsOf(system->pc->matrix, A, &shares));
  system->A = shares ? system->pc->matrix : &system->own;
  if (shares) PetscFunctionReturn(PETSC_SUCCESS);
  system->own                = (Shadow){.packer  = &system->packer,
                                        .rows    = space,
                                        .columns = space,
                                        .values  = system->rounded ? PS_STRIP_SINGLE : PS_STRIP_DOUBLE,
                                        .wide    = space->wide};
  system->own.watch.thorough = !system->rounded; /* no true residual would notice a stale copy */
  if (estate) PetscCall(Inherit(system, estate, A));
  PetscCall(system->own.mat ? ShadowRefresh(&system->own) : ShadowCreate(&system->own, A, false));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemBuild(System *system, KSP ksp, Vec like, const Plan *plan)
{
  const bool rounded = plan->mode == MODE_ROUNDED;
  Space     *space   = &system->space;

  PetscFunctionBegin;
  PetscCall(BeginBuilding(system, ksp, like, rounded, plan->narrow ? PS_FP32 : PS_FP64));
  system->packer.keeps_values = plan->keeps_values;
  space->wide                 = plan->wide || system->packer.precision == PS_FP64;
  /* The preconditioner comes first, since its sweeps decide the order. One without sweeps need not look for any. */
  Estate    *estate   = EstateOf(ksp->pc->mat);
  const bool inherits = estate && estate->order;
  if (inherits && HasType(ksp->pc, PCJACOBI) && !system->packer.in_slices && estate->order->rows == space->rows)
    (void)SpaceAdopt(space, estate->order);
  PetscCall(PCCopyCreate(ksp->pc, space, &system->packer, &system->pc));
  PetscCall(ChooseOperator(system, inherits ? estate : NULL));
  PetscCall(EndBuilding(system, like));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemBuildLent(System *system, KSP ksp, Vec like, bool is_finest)
{
  PetscFunctionBegin;
  PetscCall(BeginBuilding(system, ksp, like, true, PS_FP32));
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
  if (system->own.mat) PetscCall(ShadowCheck(system->A, ksp->pc->mat, fits));
  PetscCall(system->lent ? LentLevelCheck(system->lent, ksp->pc, fits) : PCCopyCheck(system->pc, ksp->pc, fits));
  PetscCall(OnAllRanks(system->space.comm, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemRefresh(System *system)
{
  PetscFunctionBegin;
  system->built = false; /* in case of an error */
  PetscCall(system->lent ? LentLevelRefresh(system->lent, &system->packer) : PCCopyRefresh(system->pc));
  if (!system->lent) PetscCall(system->own.mat ? ShadowRefresh(system->A) : ChooseOperator(system, NULL));
  system->built = true;
  PetscCall(DropIfUnfit(system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemVectors(System *system, int first, int count, Vector *vectors)
{
  PetscFunctionBegin;
  while (system->vectors.count < (size_t)first + (size_t)count) {
    Vector vector = {0};

    PetscCall(SpaceAllocate(&system->space, system->packer.precision, 1, &vector));
    CallBackend(ps_list_append(&system->vectors, &vector, 1, sizeof(vector)));
  }
  PetscCall(PetscArraycpy(vectors, (const Vector *)system->vectors.items + first, count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemMultiply(System *system, Vector x, Vector y, double *dot)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(KSP_PackMult, 0, 0, 0, 0));
  PetscCall(ShadowApply(system->A, (Product){.x = x, .y = y, .dot = system->A->wide ? dot : NULL}));
  if (dot && !system->A->wide) PetscCall(SpaceDots(&system->space, x, 1, &y, dot));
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
