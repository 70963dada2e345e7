/* The scaled system and its preconditioner, as the inner iterations of iocg and f3r see them. */
#include "ksp/nested/mixed.h"

/* Beyond this ratio of scales, the square root of the diagonal's, the residual's norm sees only some of the rows. */
static const double WIDEST_PLAIN_SCALES = 1e3;

void MixedInvalidate(Mixed *mixed)
{
  mixed->pc_id = -1;
}

void MixedNote(Mixed *mixed, const char *what, const char *why)
{
  if (mixed->note_count == MIXED_NOTES) return;
  (void)PetscSNPrintf(mixed->notes[mixed->note_count++], sizeof(mixed->notes[0]), "at iteration %" PetscInt_FMT ", %s: %s", mixed->ksp->its,
                      why, what);
}

bool MixedUseJacobi(Mixed *mixed, const char *why)
{
  if (mixed->jacobi_instead || mixed->pc_generation < 0) return false;
  mixed->jacobi_instead = true;
  mixed->built          = false;
  MixedNote(mixed, "replaced the preconditioner by Jacobi", why);
  return true;
}

PetscErrorCode MixedRelease(Mixed *mixed)
{
  PetscFunctionBegin;
  mixed->built = false;
  PetscCall(mixed->method->release(mixed));
  PetscCall(InverseReset(&mixed->inverse, &mixed->space));
  PetscCall(SpaceReset(&mixed->space));
  PetscCall(VecDestroy(&mixed->pc_in));
  PetscCall(VecDestroy(&mixed->pc_out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MixedResetSystem(Mixed *mixed)
{
  PetscFunctionBegin;
  PetscCall(MixedRelease(mixed));
  PetscCall(MatDestroy(&mixed->matrix));
  PetscCall(VecDestroy(&mixed->row_weights));
  PetscCall(PetscFree(mixed->scale));
  PetscCall(PetscFree(mixed->unscale));
  PetscCall(PetscFree(mixed->diagonal_pc));
  MixedInvalidate(mixed);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The scale gives a unit diagonal. Under sdainv it is the one that the factors belong to, even if they are older than the matrix. */
static PetscErrorCode FindScale(Mixed *mixed, Vec diagonal, const double *given)
{
  const PetscInt     n          = mixed->matrix->rmap->n;
  double             extreme[2] = {0, 0}; /* the largest scale and inverse scale */
  const PetscScalar *entries;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n + 1, &mixed->scale)); /* never NULL, which would make a rank without rows skip the scaling's messages */
  PetscCall(PetscMalloc1(n, &mixed->unscale));
  PetscCall(MatGetDiagonal(mixed->matrix, diagonal));
  PetscCall(VecGetArrayRead(diagonal, &entries));
  for (PetscInt i = 0; i < n; i++) {
    const bool usable = isfinite(entries[i]) && entries[i] != 0;

    mixed->scale[i]   = given ? given[i] : (usable ? 1 / sqrt(fabs(entries[i])) : 1);
    mixed->unscale[i] = 1 / mixed->scale[i];
    extreme[0]        = PetscMax(extreme[0], mixed->scale[i]);
    extreme[1]        = PetscMax(extreme[1], mixed->unscale[i]);
  }
  PetscCall(VecRestoreArrayRead(diagonal, &entries));
  PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)mixed->ksp), extreme, 2, MPI_DOUBLE, MPI_MAX));
  mixed->largest_scale = extreme[0];
  if (extreme[0] * extreme[1] < WIDEST_PLAIN_SCALES) PetscFunctionReturn(PETSC_SUCCESS);
  PetscScalar *weights;
  PetscCall(VecDuplicate(mixed->residual, &mixed->row_weights));
  PetscCall(VecGetArrayWrite(mixed->row_weights, &weights));
  for (PetscInt i = 0; i < n; i++) weights[i] = mixed->scale[i] * mixed->scale[i];
  PetscCall(VecRestoreArrayWrite(mixed->row_weights, &weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Reads a diagonal PC, whichever variant it is, off its result for a vector of ones. Its size is free, so its largest entry becomes 1. */
static PetscErrorCode FindDiagonalPC(Mixed *mixed, Vec ones, Vec result)
{
  const PetscInt     n       = mixed->matrix->rmap->n;
  double             largest = 0;
  const PetscScalar *entries;

  PetscFunctionBegin;
  PetscCall(VecSet(ones, 1));
  PetscCall(PCApply(mixed->ksp->pc, ones, result));
  PetscCall(PetscMalloc1(n, &mixed->diagonal_pc));
  PetscCall(VecGetArrayRead(result, &entries));
  for (PetscInt i = 0; i < n; i++) {
    mixed->diagonal_pc[i] = entries[i] * mixed->unscale[i] * mixed->unscale[i];
    largest               = fmax(largest, fabs(mixed->diagonal_pc[i]));
  }
  PetscCall(VecRestoreArrayRead(result, &entries));
  PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)mixed->ksp), &largest, 1, MPI_DOUBLE, MPI_MAX));
  for (PetscInt i = 0; i < n && largest != 0; i++) mixed->diagonal_pc[i] /= largest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadSystem(Mixed *mixed, Mat A, Mat P, const double *factor_scale)
{
  PC  pc = mixed->ksp->pc;
  Vec work[2];

  PetscFunctionBegin;
  /* A matrix-free operator leaves the inner iteration the matrix that the PC was built from. */
  PetscCall(MatGetAIJ(A, &mixed->matrix));
  PetscCall(MatPackSELLSettingsFor(mixed->matrix ? A : P, &mixed->settings));
  if (!mixed->matrix) PetscCall(MatGetAIJ(P, &mixed->matrix));
  PetscCheck(mixed->matrix, PetscObjectComm((PetscObject)A), PETSC_ERR_SUP, "%s needs the matrix's entries, which type %s does not give",
             ((PetscObject)mixed->ksp)->type_name, ((PetscObject)P)->type_name);
  PetscCall(MatCreateVecs(mixed->matrix, &work[0], &work[1]));
  PetscCall(FindScale(mixed, work[0], factor_scale));
  if (HasType(pc, PCJACOBI) || HasType(pc, PCNONE)) PetscCall(FindDiagonalPC(mixed, work[0], work[1]));
  PetscCall(VecDestroy(&work[0]));
  PetscCall(VecDestroy(&work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MixedUpdateSystem(Mixed *mixed)
{
  PC            pc           = mixed->ksp->pc;
  const double *factor_scale = NULL;
  const PsAinv *ainv;
  /* Tells the PCs apart: negative for the diagonal ones, positive and new for each set-up of sdainv, 0 for all others. */
  int64_t       generation = HasType(pc, PCJACOBI) ? -1 : (HasType(pc, PCNONE) ? -2 : 0);
  Mat           A, P;
  PetscObjectId identity;

  PetscFunctionBegin;
  PetscCall(PCGetIdentity(pc, &identity));
  PetscCall(PCGetOperators(pc, &A, &P));
  int square = A->rmap->n == A->cmap->n;
  if (HasType(pc, PCSDAINV)) PCSDAINVGetFactors(pc, &ainv, &factor_scale, &generation);
  for (int i = 0; i < 2; i++) {
    mixed->watches[i].thorough  = true;
    mixed->watches[i].on_device = mixed->built && mixed->space.executor.backend->on_device;
  }
  PetscCall(WatchUpdate(&mixed->watches[0], A));
  if (P != A) PetscCall(WatchUpdate(&mixed->watches[1], P));
  bool changed = mixed->watches[0].pending || mixed->watches[1].pending || mixed->pc_id != identity || mixed->pc_generation != generation;
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)A), &changed));
  if (!changed) PetscFunctionReturn(PETSC_SUCCESS);

  PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)A), &square, 1, MPI_INT, MPI_MIN));
  PetscCheck(square, PetscObjectComm((PetscObject)A), PETSC_ERR_ARG_SIZ,
             "%s needs a square matrix whose rows and columns are distributed alike", ((PetscObject)mixed->ksp)->type_name);
  PetscCall(MixedResetSystem(mixed));
  PetscCall(ReadSystem(mixed, A, P, factor_scale));
  mixed->method->restore(mixed);
  mixed->jacobi_instead     = false;
  mixed->note_count         = 0;
  mixed->watches[0].pending = mixed->watches[1].pending = CHANGE_NONE;
  mixed->pc_id                                          = identity;
  mixed->pc_generation                                  = generation;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MixedBuild(Mixed *mixed, Vec like)
{
  bool moved;

  PetscFunctionBegin;
  PetscCall(SpaceFollow(&mixed->space, mixed->settings.kernel, like, &moved));
  if (mixed->built && !moved) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MixedRelease(mixed));
  PetscCall(SpaceCreate(&mixed->space, PetscObjectComm((PetscObject)mixed->ksp), mixed->matrix->rmap->n, mixed->settings.kernel, like));
  PetscCall(SpaceWeights(&mixed->space, PS_FP64, mixed->scale, &mixed->scale_weights));
  PetscCall(mixed->method->build(mixed));
  mixed->built = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MixedPackMatrix(Mixed *mixed, Operator *op, const PsFormat *format)
{
  PetscFunctionBegin;
  OperatorConfigure(op, &mixed->settings, mixed->scale);
  if (format) op->fixed_format = *format;
  PetscCall(OperatorPrepare(op, mixed->matrix, &mixed->space.executor, false));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BuildJacobi(Mixed *mixed, PsPrecision precision)
{
  const PetscInt n = mixed->matrix->rmap->n;
  PetscScalar   *entries;
  Vec            diagonal;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(mixed->matrix, NULL, &diagonal));
  PetscCall(MatGetDiagonal(mixed->matrix, diagonal));
  PetscCall(VecGetArray(diagonal, &entries));
  for (PetscInt i = 0; i < n; i++) entries[i] = entries[i] != 0 ? mixed->unscale[i] * mixed->unscale[i] / entries[i] : 1;
  const PetscErrorCode error = SpaceWeights(&mixed->space, precision, entries, &mixed->inverse.weights);
  PetscCall(VecRestoreArray(diagonal, &entries));
  PetscCall(VecDestroy(&diagonal));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MixedBuildPreconditioner(Mixed *mixed, PsPrecision precision, PsFormat format)
{
  PetscFunctionBegin;
  if (mixed->jacobi_instead) {
    PetscCall(BuildJacobi(mixed, precision));
  } else if (mixed->pc_generation < 0) {
    PetscCall(SpaceWeights(&mixed->space, precision, mixed->diagonal_pc, &mixed->inverse.weights));
  } else if (mixed->pc_generation > 0) {
    const PsAinv *ainv;
    const double *scale;

    PCSDAINVGetFactors(mixed->ksp->pc, &ainv, &scale, &mixed->pc_generation);
    PetscCall(InverseFromFactors(&mixed->inverse, &mixed->space, precision, ainv, &mixed->settings, format, false));
  } else {
    PetscCall(SpaceWeights(&mixed->space, PS_FP64, mixed->unscale, &mixed->unscale_weights));
    PetscCall(VecDuplicate(mixed->residual, &mixed->pc_in));
    PetscCall(VecDuplicate(mixed->residual, &mixed->pc_out));
  }
  mixed->identity_pc = !mixed->pc_in && !mixed->inverse.has_factors && !mixed->inverse.weights;
  PetscCall(ReduceInPlace(mixed->space.comm, &mixed->identity_pc, 1, MPI_INT, MPI_MIN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MixedPrecondition(Mixed *mixed, Vector in, Vector out, Vector *result)
{
  MatNullSpace null = mixed->ksp->pc->mat->transnullsp;

  PetscFunctionBegin;
  if (!mixed->pc_in) {
    PetscCall(InverseApply(&mixed->inverse, &mixed->space, in, out, result));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SpaceToVec(&mixed->space, in, 1, mixed->unscale_weights, mixed->pc_in));
  if (null) PetscCall(MatNullSpaceRemove(null, mixed->pc_in)); /* rounding has left some, which a coarse solve would blow up */
  PetscCall(PackedPCApply(&mixed->packed_pc, mixed->pc_in, mixed->pc_out));
  if (mixed->ksp->pc->mat->nullsp) PetscCall(MatNullSpaceRemove(mixed->ksp->pc->mat->nullsp, mixed->pc_out));
  PetscCall(SpaceFromVec(&mixed->space, mixed->pc_out, 1, mixed->unscale_weights, out, NULL));
  *result = out;
  PetscFunctionReturn(PETSC_SUCCESS);
}
