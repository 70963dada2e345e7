#include "pc/multigrid/smoother.h"

static PetscErrorCode Read(Smoother *s, KSP ksp, const char **obstacle)
{
  PetscFunctionBegin;
  PetscCall(KSPSetUp(ksp));
  PetscCall(PCSetUp(ksp->pc));
  PetscCall(KSPSetUpOnBlocks(ksp));
  if (s->is_on_level) KrylovRead(&s->krylov, ksp);
  *obstacle     = NULL;
  s->polynomial = (Polynomial){.steps = s->krylov.steps};
  if (!s->krylov.method) PetscCall(KSPGetPolynomial(ksp, &s->polynomial, obstacle));
  bool declined = *obstacle != NULL;
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)ksp), &declined));
  if (declined && !*obstacle) *obstacle = "another rank cannot pack it";
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool Multiplies(KSP ksp, const Polynomial *polynomial)
{
  return polynomial->steps > 1 || !ksp->guess_zero;
}

// NOLINTNEXTLINE(misc-no-recursion): preconditioners nest
PetscErrorCode SmootherSurvey(KSP ksp, Mat packed_anyway, Work *work)
{
  Krylov krylov = {0};

  PetscFunctionBegin;
  if (packed_anyway && ksp->pc && ksp->pc->mat == packed_anyway) KrylovRead(&krylov, ksp);
  const double steps = HasType(ksp, KSPPREONLY) ? 1 : (double)ksp->max_it + (krylov.method != KRYLOV_NONE);
  Work pc = {.obstacle = krylov.method ? NULL : KSPPolynomialObstacle(ksp), .is_nonlinear = krylov.method != KRYLOV_NONE}, product = {0};
  if (!pc.obstacle) PetscCall(PCSurvey(ksp->pc, &pc));
  if (LentLevelOf(ksp->pc)) pc.first = pc.again = 0;
  WorkAdd(work, &pc, steps);
  if (pc.obstacle || HasType(ksp, KSPPREONLY)) PetscFunctionReturn(PETSC_SUCCESS);
  WorkAddProduct(&product, ksp->pc->mat, 1);
  WorkAddVectors(&product, ksp->pc->mat, krylov.method ? 14 : 7, krylov.method ? 7 : 2);
  if (ksp->pc->mat == packed_anyway || LentLevelOf(ksp->pc)) product.first = product.again = 0;
  WorkAdd(work, &product, steps - ksp->guess_zero);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmootherCreate(Smoother *s, KSP ksp, PC owner, Space *space, Packer *packer, Shadow *A)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)ksp));
  *s = (Smoother){.ksp = ksp, .owner = owner, .space = space, .packer = packer, .is_on_level = A != NULL};
  PetscCall(Read(s, ksp, &s->obstacle));
  if (s->obstacle || NullSpaceOf(ksp)) PetscCall(SpaceCreateVecs(space, ksp->pc->mat, &s->x, &s->b));
  if (s->obstacle) {
    PetscCall(PackerLayOut(packer, space, ksp->pc->mat));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(LentLevelBorrow(ksp->pc, packer, space, &s->lent));
  if (s->lent) s->pc = s->lent->pc, A = &s->lent->A;
  else PetscCall(PCCopyCreate(ksp->pc, space, packer, &s->pc));
  PetscCall(NullSpaceCreate(&s->null, NullSpaceOf(ksp), space, packer->precision, s->x));
  s->A = A;
  if (A || !Multiplies(ksp, &s->polynomial)) PetscFunctionReturn(PETSC_SUCCESS);
  s->own = (Shadow){.packer = packer, .rows = space, .columns = space, .values = packer->keeps_values ? PS_STRIP_DOUBLE : PS_STRIP_SINGLE};
  s->A   = &s->own;
  PetscCall(ShadowCreate(s->A, ksp->pc->mat, false));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmootherCheck(Smoother *s, KSP ksp, bool *fits)
{
  const char *obstacle;

  PetscFunctionBegin;
  PetscCall(Read(s, ksp, &obstacle));
  if (ksp != s->ksp || !obstacle != !s->obstacle || ksp->pc->mat->rmap->n != s->space->rows) *fits = false;
  if (ksp != s->ksp || obstacle || s->obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  *fits &= NullSpaceOf(ksp) == s->null.source && (s->A || !Multiplies(ksp, &s->polynomial));
  PetscCall(s->lent ? LentLevelCheck(s->lent, ksp->pc, fits) : PCCopyCheck(s->pc, ksp->pc, fits));
  if (s->own.mat) PetscCall(ShadowCheck(&s->own, ksp->pc->mat, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmootherRefresh(Smoother *s)
{
  PetscFunctionBegin;
  if (s->pc) PetscCall(s->lent ? LentLevelRefresh(s->lent, s->packer) : PCCopyRefresh(s->pc));
  if (s->own.mat) PetscCall(ShadowRefresh(&s->own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyConverted(Smoother *s, Vector b, Vector x, bool from_zero)
{
  PetscFunctionBegin;
  PetscCall(SpaceToVec(s->space, b, 1, NULL, s->b));
  PetscCall(from_zero ? VecZeroEntries(s->x) : SpaceToVec(s->space, x, 1, NULL, s->x));
  PetscCall(KSPSolve(s->ksp, s->b, s->x));
  PetscCall(KSPCheckSolve(s->ksp, s->owner, s->x));
  PetscCall(SpaceFromVec(s->space, s->x, 1, NULL, x, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplySteps(Smoother *s, Vector b, Vector x, bool from_zero)
{
  const Polynomial *p = &s->polynomial;

  PetscFunctionBegin;
  for (int k = 0; k < p->steps; k++) {
    const bool   first = from_zero && !k;
    const Vector step  = first ? x : s->work[1];

    if (!first) PetscCall(ShadowApply(s->A, (Product){.x = x, .y = s->work[0], .b = b}));
    PetscCall(PCCopyApply(s->pc, first ? b : s->work[0], step));
    PetscCall(NullSpaceRemove(&s->null, s->space, step));
    if (!first) PetscCall(SpaceAccumulate(s->space, x, 1, &p->weights[k], &step));
    else if (p->weights[0] != 1) PetscCall(SpaceScale(s->space, x, p->weights[0], x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmootherApply(Smoother *s, Vector b, Vector x, bool from_zero)
{
  PetscFunctionBegin;
  from_zero |= s->ksp->guess_zero;
  if (s->A && !s->krylov.method) PetscCall(SpaceNeed(s->space, x.precision, 2, s->work));
  if (s->obstacle) PetscCall(ApplyConverted(s, b, x, from_zero));
  else if (s->krylov.method) PetscCall(KrylovApply(&s->krylov, s->A, s->pc, b, x, from_zero));
  else if (!s->polynomial.steps) PetscCall(from_zero ? SpaceZero(s->space, x) : PETSC_SUCCESS);
  else if (s->A && s->pc->diagonal.array && !s->null.source)
    PetscCall(PolynomialApply(&s->polynomial, s->A, s->pc->diagonal, b, x, s->work[0], from_zero));
  else PetscCall(ApplySteps(s, b, x, from_zero));
  if (s->obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  /* As its own solve would leave it, for a program that looks. */
  s->ksp->reason = KSP_CONVERGED_ITS;
  s->ksp->its    = s->polynomial.steps;
  s->ksp->totalits += s->ksp->its;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmootherView(const Smoother *s, PetscViewer viewer)
{
  const char *type = ((PetscObject)s->ksp)->type_name;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPushTab(viewer));
  if (s->obstacle)
    PetscCall(PetscViewerASCIIPrintf(viewer, "%s: not packed, since %s; run in FP64, through conversion\n", type, s->obstacle));
  else if (s->own.mat) PetscCall(PetscViewerASCIIPrintf(viewer, "%s, with its matrix %s, over\n", type, ShadowDescribe(&s->own).text));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "%s over\n", type));
  if (s->pc) PetscCall(PCCopyView(s->pc, viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmootherReset(Smoother *s)
{
  PetscFunctionBegin;
  PetscCall(s->lent ? LentLevelRelease(&s->lent) : PCCopyDestroy(&s->pc));
  PetscCall(ShadowReset(&s->own));
  PetscCall(NullSpaceReset(&s->null));
  PetscCall(VecDestroy(&s->b));
  PetscCall(VecDestroy(&s->x));
  PetscCall(KSPDestroy(&s->ksp));
  *s = (Smoother){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
