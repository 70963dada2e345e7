#include "ksp/pack/estate.h"

static const char KEY[] = "KSPPackEstate";

Estate *EstateOf(Mat A)
{
  return ContextOf(A, KEY);
}

PetscErrorCode EstateDropCopy(Estate *estate)
{
  ps_order_release(&estate->order);
  return ShadowReset(&estate->shadow);
}

static PetscErrorCode Destroy(ContainerContext context)
{
  Estate *estate = ContainerContextGet(context);

  PetscFunctionBegin;
  PetscCall(EstateDropCopy(estate));
  PetscCall(PetscFree(estate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EstateGet(Mat A, Estate **estate)
{
  PetscContainer container;

  PetscFunctionBegin;
  *estate = EstateOf(A);
  if (*estate) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(estate));
  PetscCall(SetContext(A, KEY, *estate));
  PetscCall(PetscObjectQuery((PetscObject)A, KEY, (PetscObject *)&container));
  PetscCall(PetscContainerSetCtxDestroy(container, Destroy));
  PetscFunctionReturn(PETSC_SUCCESS);
}
