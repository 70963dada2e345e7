/* The copy of PCBJACOBI. Its order is those of its blocks, one after the other, so each block works on its piece of the vectors. */
#include "pc/copy/subdomains.h"

static PetscErrorCode Create(PCCopy *copy)
{
  const Subdomains *all    = (Subdomains *)copy;
  PsOrder          *order  = NULL, **orders;
  PsStatus          status = PS_OK;

  PetscFunctionBegin;
  PetscCall(SubdomainsCreate(copy));
  if (copy->obstacle || copy->packer->in_slices) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(all->count, &orders));
  for (PetscInt i = 0; i < all->count; i++) orders[i] = all->parts[i].space.order;
  if (all->count == 1) order = ps_order_share(orders[0]);
  else status = ps_order_join(orders, (int)all->count, &order);
  PetscCall(PetscFree(orders));
  if (status != PS_OK) copy->obstacle = ps_status_text(status);
  else if (!SpaceAdopt(copy->space, order)) copy->obstacle = "the vectors are in the order of another sweep";
  ps_order_release(&order);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PCCopy *copy, Vector in, Vector out)
{
  const Subdomains *all = (Subdomains *)copy;

  PetscFunctionBegin;
  for (Subdomain *part = all->parts; part < all->parts + all->count; part++) {
    const size_t bytes = (size_t)part->space.length * ps_precision_bytes(in.precision);

    PetscCall(SmootherApply(&part->solver, in, out, true));
    in.array  = (char *)in.array + bytes;
    out.array = (char *)out.array + bytes;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PCCopyType PCCopyBJacobi = {sizeof(Subdomains), SubdomainsSurvey, Create, SubdomainsCheck, SubdomainsRefresh, Apply,
                                  SubdomainsDescribe, SubdomainsDestroy};
