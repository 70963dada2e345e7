#include "pc/overlay.h"

#include <petsc/private/pcmgimpl.h>

static const char KEY[] = "PackSELLOverlay";

static PetscErrorCode Multiply(Mat A, bool transposed, Vec x, Vec add, Vec y)
{
  PetscContainer container;
  Overlay       *overlay;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)A, KEY, (PetscObject *)&container));
  PetscCall(PetscContainerGetPointer(container, (void **)&overlay));
  PetscCall(OperatorMultiply(&overlay->op, A, &overlay->executor, transposed, x, add, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Overlay(Mat A, Vec x, Vec y)
{
  return Multiply(A, false, x, NULL, y);
}

static PetscErrorCode MatMultAdd_Overlay(Mat A, Vec x, Vec add, Vec y)
{
  return Multiply(A, false, x, add, y);
}

static PetscErrorCode MatMultTranspose_Overlay(Mat A, Vec x, Vec y)
{
  return Multiply(A, true, x, NULL, y);
}

static PetscErrorCode MatMultTransposeAdd_Overlay(Mat A, Vec x, Vec add, Vec y)
{
  return Multiply(A, true, x, add, y);
}

PetscErrorCode OverlaysSwitch(Overlay *list, bool on)
{
  static const struct _MatOps packed = {.mult             = MatMult_Overlay,
                                        .multadd          = MatMultAdd_Overlay,
                                        .multtranspose    = MatMultTranspose_Overlay,
                                        .multtransposeadd = MatMultTransposeAdd_Overlay};

  PetscFunctionBegin;
  for (Overlay *overlay = list; overlay; overlay = overlay->next) {
    struct _MatOps       *ops  = overlay->mat->ops;
    const struct _MatOps *from = on ? &packed : &overlay->covered;

    /* An enclosing wrapper may have covered the matrix already. */
    if (on ? ops->mult == MatMult_Overlay : !overlay->on) continue;
    if (on) overlay->covered = *ops;
    overlay->on           = on;
    ops->mult             = from->mult;
    ops->multadd          = from->multadd;
    ops->multtranspose    = from->multtranspose;
    ops->multtransposeadd = from->multtransposeadd;
    PetscCall(PetscObjectCompose((PetscObject)overlay->mat, KEY, on ? (PetscObject)overlay->container : NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  Overlay       **list;
  const Settings *settings;
} Search;

/* `result` is NULL for a matrix that is not AIJ, which keeps its own products. */
static PetscErrorCode Cover(const Search *search, Mat A, Overlay **result)
{
  Overlay **link   = search->list;
  PetscBool is_aij = PETSC_FALSE;

  PetscFunctionBegin;
  *result = NULL;
  if (A) PetscCall(MatIsAIJ(A, &is_aij));
  if (!is_aij) PetscFunctionReturn(PETSC_SUCCESS);
  while (*link && (*link)->mat != A) link = &(*link)->next;
  if (!*link) {
    PetscCall(PetscNew(link));
    PetscCall(PetscObjectReference((PetscObject)A));
    (*link)->mat = A;
    PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &(*link)->container));
    PetscCall(PetscContainerSetPointer((*link)->container, *link));
  }
  if (!(*link)->found) OperatorConfigure(&(*link)->op, search->settings, NULL);
  (*link)->found = true;
  *result        = *link;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a matrix whose products are known to give vectors of `rows` entries. */
static PetscErrorCode CoverAndPack(const Search *search, Mat A, PetscInt rows)
{
  Overlay *overlay;
  Vec      like;

  PetscFunctionBegin;
  PetscCall(Cover(search, A, &overlay));
  if (!overlay) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateVecs(A, &like, NULL));
  PetscCall(ExecutorSelect(&overlay->executor, search->settings->kernel, like));
  PetscCall(VecDestroy(&like));
  PetscCall(OperatorPrepare(&overlay->op, A, &overlay->executor, A->rmap->N != rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SearchPC(const Search *search, PC pc);

// NOLINTBEGIN(misc-no-recursion): preconditioners nest
static PetscErrorCode SearchKSPs(const Search *search, PetscInt count, KSP *ksps)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < count; i++) {
    if (ksps[i] && ksps[i]->pc) PetscCall(SearchPC(search, ksps[i]->pc));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Through the private header, since asking for the up smoother would create one. */
static PetscErrorCode SearchMultigrid(const Search *search, const PC_MG *mg)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; mg->levels && i < mg->nlevels; i++) {
    const PC_MG_Levels *level = mg->levels[i];

    PetscCall(SearchKSPs(search, 2, (KSP[]){level->smoothd, level->smoothu}));
    if (!i) continue;
    const PetscInt fine = level->smoothd->pc->mat->rmap->N, coarse = mg->levels[i - 1]->smoothd->pc->mat->rmap->N;
    PetscCall(CoverAndPack(search, level->A, fine));
    PetscCall(CoverAndPack(search, level->interpolate, fine));
    PetscCall(CoverAndPack(search, level->restrct, coarse));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SearchComposite(const Search *search, PC pc)
{
  PetscInt count;
  PC       part;

  PetscFunctionBegin;
  PetscCall(PCCompositeGetNumberPC(pc, &count));
  for (PetscInt i = 0; i < count; i++) {
    PetscCall(PCCompositeGetPC(pc, i, &part));
    PetscCall(SearchPC(search, part));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SearchPC(const Search *search, PC pc)
{
  Overlay *overlay;
  PetscInt count = 0;
  KSP     *ksps  = NULL, only;

  PetscFunctionBegin;
  PetscCall(Cover(search, pc->mat, &overlay));
  PetscCall(Cover(search, pc->pmat, &overlay));
  /* Some parts of a PC wait for its first application, when they would see rounded products. */
  if (pc->pmat) PetscCall(PCSetUp(pc));
  if (!pc->setupcalled) PetscFunctionReturn(PETSC_SUCCESS);
  if (HasType(pc, PCMG) || HasType(pc, PCGAMG) || HasType(pc, PCML) || HasType(pc, PCHMG)) {
    PetscCall(SearchMultigrid(search, pc->data));
  } else if (HasType(pc, PCCOMPOSITE)) {
    PetscCall(SearchComposite(search, pc));
  } else if (HasType(pc, PCKSP)) {
    PetscCall(PCKSPGetKSP(pc, &only));
    PetscCall(SearchKSPs(search, 1, &only));
  } else if (HasType(pc, PCFIELDSPLIT)) {
    PetscCall(PCFieldSplitGetSubKSP(pc, &count, &ksps));
    PetscCall(SearchKSPs(search, count, ksps));
    PetscCall(PetscFree(ksps));
  } else if (HasType(pc, PCBJACOBI) || HasType(pc, PCASM)) {
    PetscCall((HasType(pc, PCASM) ? PCASMGetSubKSP : PCBJacobiGetSubKSP)(pc, &count, NULL, &ksps));
    PetscCall(SearchKSPs(search, count, ksps));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
// NOLINTEND(misc-no-recursion)

static void Forget(Overlay *list)
{
  for (Overlay *overlay = list; overlay; overlay = overlay->next) overlay->found = false;
}

static PetscErrorCode DropForgotten(Overlay **link)
{
  PetscFunctionBegin;
  while (*link) {
    Overlay *overlay = *link;

    if (overlay->found) {
      link = &overlay->next;
      continue;
    }
    *link = overlay->next;
    PetscCall(OperatorReset(&overlay->op));
    PetscCall(ExecutorReset(&overlay->executor));
    PetscCall(PetscContainerDestroy(&overlay->container));
    PetscCall(MatDestroy(&overlay->mat));
    PetscCall(PetscFree(overlay));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OverlaysUpdate(Overlay **list, PC pc, const Settings *settings)
{
  PetscFunctionBegin;
  Forget(*list);
  PetscCall(SearchPC(&(Search){list, settings}, pc));
  PetscCall(DropForgotten(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OverlaysDestroy(Overlay **list)
{
  Forget(*list);
  return DropForgotten(list);
}
