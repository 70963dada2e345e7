#include "pc/sdainv/apply.h"

PsFormat SymmetricFormat(const Settings *settings)
{
  return SettingsFormat(!settings->use_rtol && settings->value == MAT_PACKSELL_VALUE_FLOAT ? settings : &DefaultSettings);
}

static PsStatus PackFactors(Inverse *inverse, Executor *executor, PsCsr lower, PsCsr upper_transposed, PsPackOptions options)
{
  PsCsr upper;

  PS_TRY(ps_pack(&inverse->lower.packed, &lower, options));
  PS_TRY(ps_csr_transpose(&upper_transposed, &upper));
  const PsStatus status = ps_pack(&inverse->upper.packed, &upper, options);
  ps_csr_free(&upper);
  if (status != PS_OK || !executor->backend->on_device) return status;
  PS_TRY(executor->backend->upload_matrix(&executor->queue, &inverse->lower));
  return executor->backend->upload_matrix(&executor->queue, &inverse->upper);
}

PetscErrorCode InverseFromFactors(Inverse *inverse, Space *space, PsPrecision precision, const PsAinv *ainv, const Settings *settings,
                                  PsFormat format, bool transposed)
{
  const PsCsr         lower = ps_ainv_rows(ainv, transposed), upper = ps_ainv_rows(ainv, !transposed);
  const PsPackOptions options = SettingsPackOptions(settings, format, space->executor.backend->on_device);

  PetscFunctionBegin;
  inverse->has_factors = ps_csr_nonzeros(&lower) || ps_csr_nonzeros(&upper);
  PetscCall(PetscLogEventBegin(MAT_PackSELLPack, 0, 0, 0, 0));
  const PsStatus status = inverse->has_factors ? PackFactors(inverse, &space->executor, lower, upper, options) : PS_OK;
  PetscCall(PetscLogEventEnd(MAT_PackSELLPack, 0, 0, 0, 0));
  PetscCall(CheckStatus(space->comm, status));
  PetscCall(SpaceWeights(space, precision, ainv->inverse_pivots, &inverse->weights));
  PetscCall(SpaceAllocate(space, precision, inverse->has_factors, &inverse->between));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode InverseReset(Inverse *inverse, Space *space)
{
  PsMatrix *factors[] = {&inverse->lower, &inverse->upper};

  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) {
    if (factors[i]->device) CallBackend(space->executor.backend->release_matrix(factors[i]));
    ps_packed_free(&factors[i]->packed);
  }
  *inverse = (Inverse){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* out = in + factor * in */
static PetscErrorCode ApplyFactor(const PsMatrix *factor, Executor *executor, Vector in, Vector out)
{
  PetscFunctionBegin;
  CallBackend(executor->backend->multiply(&executor->queue, factor, in.precision, in.array, in.array, out.array));
  PetscCall(LogFlops(executor->backend->on_device, 2.0 * (double)factor->packed.nonzeros));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode InverseApply(const Inverse *inverse, Space *space, Vector in, Vector out, Vector *result)
{
  const double one = 1;

  PetscFunctionBegin;
  *result = inverse->has_factors || inverse->weights ? out : in;
  if (inverse->has_factors) {
    PetscCall(ApplyFactor(&inverse->lower, &space->executor, in, inverse->between));
    if (inverse->weights) PetscCall(SpaceCombine(space, inverse->between, inverse->weights, 1, &one, &inverse->between, NULL));
    PetscCall(ApplyFactor(&inverse->upper, &space->executor, inverse->between, out));
  } else if (inverse->weights) {
    PetscCall(SpaceCombine(space, out, inverse->weights, 1, &one, &in, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
