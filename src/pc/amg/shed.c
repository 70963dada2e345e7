/* A level is held once. What has been packed is freed, and is computed again from the finest matrix if it is ever needed. */
#include "pc/amg/hierarchy.h"

PetscErrorCode HierarchyShedMatrix(Hierarchy *h, int level)
{
  PetscFunctionBegin;
  if (h->is_kept || level == 0 || level == h->count - 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDestroy(&h->levels[level].A));
  ps_csr_free(&h->levels[level - 1].galerkin.result);
  h->is_shed = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void HierarchyShedProlongator(Hierarchy *h, int level)
{
  if (h->is_kept) return;
  ps_csr_free(&h->levels[level].galerkin.own);
  h->is_shed = true;
}

static PetscErrorCode RestoreProlongator(AMGLevel *level, MPI_Comm comm)
{
  PsCsr weights = {0}, P = {0};

  PetscFunctionBegin;
  if (level->galerkin.own.row_start) PetscFunctionReturn(PETSC_SUCCESS);
  PsStatus status = ps_weights_expand(&level->weights, level->modes.values ? &weights : &P);
  if (status == PS_OK && level->modes.values) status = ps_blend_modes(&weights, &level->modes, &level->factors, &P);
  ps_csr_free(&weights);
  if (status == PS_OK) GalerkinSetProlongator(&level->galerkin, P);
  else ps_csr_free(&P);
  PetscCall(CheckStatus(comm, status));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HierarchyRestoreLevel(Hierarchy *h, int i, bool values_are_new)
{
  AMGLevel *level = &h->levels[i];

  PetscFunctionBegin;
  h->is_kept = true;
  PetscCall(RestoreProlongator(level, PetscObjectComm((PetscObject)level->A)));
  PetscCall(PetscLogEventBegin(PC_AMGGalerkin, 0, 0, 0, 0));
  if (values_are_new || !level[1].A) PetscCall(GalerkinMultiply(&level->galerkin, level->A, &level[1].A));
  PetscCall(PetscLogEventEnd(PC_AMGGalerkin, 0, 0, 0, 0));
  if (i == h->count - 2) h->is_shed = false;
  PetscFunctionReturn(PETSC_SUCCESS);
}
