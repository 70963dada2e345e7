/* The copy of PCSDAINV: its two factors as products. */
#include "pc/sdainv/apply.h"
#include "pc/copy/copy.h"

typedef struct {
  PCCopy   copy;
  int64_t  generation;
  Inverse  inverse;   /* in slices, */
  PsStrips strips[2]; /* or in strips: W^T and Z, without their unit diagonals */
  Vector   scale, pivots, work[2];
} Copy_SDAINV;

static PsStatus PackStrips(Copy_SDAINV *sd, const PsAinv *ainv)
{
  const bool    doubles = sd->copy.packer->precision == PS_FP64;
  PsStripSource source  = {.rows    = sd->copy.space->order,
                           .columns = sd->copy.space->order,
                           .values  = doubles ? PS_STRIP_DOUBLE : PS_STRIP_SINGLE,
                           .wide    = doubles};
  PsStatus      status  = PS_OK;
  bool          fits    = true;

  for (int upper = 0; upper < 2 && status == PS_OK; upper++) {
    PsRowIndex index  = {0};
    PsMirror   mirror = {0};
    PsRows     rows   = {0};

    status        = ps_rows_of(&index, &(PsStored){ps_ainv_rows(ainv, upper), 1}, 1, false, &rows);
    source.matrix = rows;
    if (status == PS_OK && upper) status = ps_rows_transpose(&mirror, &rows, rows.nodes, &source.matrix);
    if (status == PS_OK) status = ps_strips_pack(&sd->strips[upper], &source, &fits);
    ps_row_index_free(&index);
    ps_mirror_free(&mirror);
  }
  sd->copy.packer->unfit |= !fits;
  return status;
}

static PetscErrorCode FromHost(PCCopy *copy, const double *values, Vector *vector)
{
  Vec view;

  PetscFunctionBegin;
  PetscCall(SpaceAllocate(copy->space, copy->packer->precision, 1, vector));
  PetscCall(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, copy->space->rows, values, &view));
  PetscCall(SpaceFromVec(copy->space, view, 1, NULL, *vector, NULL));
  PetscCall(VecDestroy(&view));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(PCCopy *copy)
{
  Copy_SDAINV  *sd     = (Copy_SDAINV *)copy;
  const Packer *packer = copy->packer;
  const PsAinv *ainv;
  const double *scale;

  PetscFunctionBegin;
  if (copy->pc->failedreason) copy->obstacle = "its set-up failed";
  if (copy->obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  PCSDAINVGetFactors(copy->pc, &ainv, &scale, &sd->generation);
  PetscCall(PackerLayOut(packer, copy->space, copy->pc->pmat));
  PetscCall(FromHost(copy, scale, &sd->scale));
  if (packer->in_slices) {
    PetscCall(InverseFromFactors(&sd->inverse, copy->space, packer->precision, ainv, &packer->settings, SymmetricFormat(&packer->settings),
                                 false));
  } else {
    PetscCall(FromHost(copy, ainv->inverse_pivots, &sd->pivots));
    PetscCall(CheckStatus(copy->space->comm, PackStrips(sd, ainv)));
  }
  PetscCall(SpaceAllocate(copy->space, packer->precision, 2, sd->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* New values give the factors another pattern. */
static PetscErrorCode Check(PCCopy *copy, bool *fits)
{
  const PsAinv *ainv;
  const double *scale;
  int64_t       generation;

  PCSDAINVGetFactors(copy->pc, &ainv, &scale, &generation);
  *fits &= generation == ((Copy_SDAINV *)copy)->generation;
  return PETSC_SUCCESS;
}

static PetscErrorCode ApplyStrips(Copy_SDAINV *sd, int factor, Vector in, Vector out)
{
  (void)sd->copy.space->executor.backend->multiply_strips(
      &(PsStripProduct){.matrix = &sd->strips[factor], .precision = in.precision, .x = in.array, .add = in.array, .y = out.array});
  return PetscLogFlops(2.0 * (double)sd->strips[factor].nonzeros);
}

static PetscErrorCode Apply(PCCopy *copy, Vector in, Vector out)
{
  Copy_SDAINV *sd     = (Copy_SDAINV *)copy;
  const double one    = 1;
  Vector       result = sd->work[0];

  PetscFunctionBegin;
  PetscCall(SpaceCombine(copy->space, sd->work[0], sd->scale.array, 1, &one, &in, NULL));
  if (copy->packer->in_slices) {
    PetscCall(InverseApply(&sd->inverse, copy->space, sd->work[0], sd->work[1], &result));
  } else {
    PetscCall(ApplyStrips(sd, 0, sd->work[0], sd->work[1]));
    PetscCall(SpaceCombine(copy->space, sd->work[1], sd->pivots.array, 1, &one, &sd->work[1], NULL));
    PetscCall(ApplyStrips(sd, 1, sd->work[1], result));
  }
  PetscCall(SpaceCombine(copy->space, out, sd->scale.array, 1, &one, &result, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Describe(const PCCopy *copy, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "sdainv: %s\n",
                                copy->packer->in_slices ? "packed" : StripsDescribe(((const Copy_SDAINV *)copy)->strips, 2).text);
}

static PetscErrorCode Destroy(PCCopy *copy)
{
  Copy_SDAINV *sd = (Copy_SDAINV *)copy;

  for (int i = 0; i < 2; i++) ps_strips_free(&sd->strips[i]);
  return InverseReset(&sd->inverse, copy->space);
}

static PetscErrorCode Survey(PC pc, Work *work)
{
  WorkAddSweeps(work, pc->pmat, 1, 1);
  return PETSC_SUCCESS;
}

const PCCopyType PCCopySDAINV = {sizeof(Copy_SDAINV), Survey, Create, Check, NULL, Apply, Describe, Destroy};
