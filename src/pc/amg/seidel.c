#include "pc/amg/seidel.h"

static PsStatus Pack(Seidel *s, const Blocks *blocks, int block, const double *extras)
{
  PsSweeps *sweeps = &s->sweeps;
  PsRows    square, ghosts;

  PS_TRY(BlocksViewRows(blocks, block, true, &sweeps->index, &s->ghost_index, &square, &ghosts));
  ps_sweeps_need_diagonal(sweeps, &square);
  if (sweeps->obstacle) return PS_OK;
  const PsRows lower = ps_rows_lower(square), upper = ps_rows_upper(square);
  PS_TRY(ps_sweeps_schedule(sweeps, &lower, &upper, false));
  if (sweeps->obstacle) return PS_OK;
  PS_TRY(ps_sweeps_of_smoother(sweeps, &square, blocks->count > 1 ? &ghosts : NULL, extras));
  if (sweeps->fits || sweeps->values == PS_STRIP_DOUBLE) return PS_OK;
  sweeps->values = PS_STRIP_DOUBLE;
  return ps_sweeps_of_smoother(sweeps, &square, blocks->count > 1 ? &ghosts : NULL, extras);
}

/* They stay NULL where none are needed. */
static PetscErrorCode FindExtras(const AMGLevel *level, double **extras)
{
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(level->untransposed ? level->untransposed : level->A, &blocks));
  if (blocks.count == 1 && !level->damped) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc1(level->A->rmap->n + 1, extras));
  PetscCall(BlocksOpen(&blocks, &status));
  if (status == PS_OK && blocks.count > 1) ps_smoother_extras(&blocks.csr[0], &blocks.csr[1], *extras);
  for (int32_t row = 0; status == PS_OK && level->damped && row < blocks.csr[0].rows; row++)
    (*extras)[row] += ps_relaxation_damping(&blocks.csr[0], level->block, row);
  PetscCall(BlocksClose(&blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeidelPack(Seidel *s, const AMGLevel *level, Space *space, Packer *packer, PsStripValues values, bool *packed)
{
  Mat        A      = level->A;
  double    *extras = NULL;
  const bool first  = !s->space;
  Blocks     blocks;
  PsStatus   status;

  PetscFunctionBegin;
  s->space              = space;
  s->sweeps.values      = values;
  s->sweeps.wide_blocks = packer->precision == PS_FP64;
  PetscCall(PetscLogEventBegin(MAT_PackSELLPack, 0, 0, 0, 0));
  PetscCall(FindExtras(level, &extras));
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  if (status == PS_OK) status = Pack(s, &blocks, StripBlockSize(A), extras);
  if (first) ps_row_index_free(&s->sweeps.index), ps_row_index_free(&s->ghost_index); /* new values may never come */
  PetscCall(PetscFree(extras));
  PetscCall(BlocksClose(&blocks));
  PetscCall(PetscLogEventEnd(MAT_PackSELLPack, 0, 0, 0, 0));
  PetscCall(CheckStatus(space->comm, status));
  const bool too_wide = !s->sweeps.obstacle && s->sweeps.values == PS_STRIP_DOUBLE && packer->precision != PS_FP64;
  packer->unfit |= too_wide;
  *packed = !s->sweeps.obstacle && (s->sweeps.fits || too_wide) && SpaceAdopt(space, s->sweeps.order);
  PetscCall(OnAllRanks(space->comm, packed));
  if (!*packed || !first || blocks.count == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(HaloUpdate(&s->halo, A->cmap, blocks.mat[1]->cmap->n, blocks.ghost_columns));
  HaloReorder(&s->halo, space->order);
  PetscCall(CheckStatus(space->comm, HaloAllocate(&s->halo, &space->executor)));
  space->ghosts = PetscMax(space->ghosts, (int32_t)ps_whole_strips(s->halo.ghost_count, s->sweeps.order->block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = b - M x for one of the two matrices, and then times W if y is x. Without b, y = -M x. */
static PetscErrorCode Pass(Seidel *s, int which, Vector x, Vector b, Vector y)
{
  const PsStrips *strips = &s->sweeps.strips[which];
  Space          *space  = s->space;

  PetscFunctionBegin;
  if (which == PS_BACKWARD && s->halo.from_border)
    PetscCall(HaloAppend(&s->halo, &space->executor, x.precision, x.array, space->length, strips->block));
  (void)space->executor.backend->multiply_strips(&(PsStripProduct){.matrix    = strips,
                                                                   .precision = x.precision,
                                                                   .x         = x.array,
                                                                   .b         = b.array,
                                                                   .factor    = b.array ? 0 : -1,
                                                                   .y         = y.array,
                                                                   .y_is_fp64 = y.precision == PS_FP64,
                                                                   .blocks    = y.array == x.array ? s->sweeps.blocks[PS_FORWARD] : NULL});
  PetscCall(PetscLogFlops(2.0 * (double)strips->nonzeros + space->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeidelDescend(Seidel *s, Vector b, Vector x, bool from_zero, Vector residual)
{
  PetscFunctionBegin;
  if (!from_zero) PetscCall(SpaceNeed(s->space, x.precision, 1, &s->work));
  if (!from_zero) PetscCall(Pass(s, PS_BACKWARD, x, b, s->work));
  PetscCall(Pass(s, PS_FORWARD, x, from_zero ? b : s->work, x));
  if (!residual.array) PetscFunctionReturn(PETSC_SUCCESS);
  /* The sweep has solved for the rest, so the residual is what U' x has changed by. */
  if (!from_zero) PetscCall(SpaceCombine(s->space, s->work, NULL, 2, (double[]){1, -1}, (Vector[]){b, s->work}, NULL));
  PetscCall(Pass(s, PS_BACKWARD, x, from_zero ? (Vector){0} : s->work, residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeidelAscend(Seidel *s, Vector b, Vector x, Vector spare)
{
  PetscFunctionBegin;
  if (!spare.array) PetscCall(SpaceNeed(s->space, x.precision, 1, &s->work));
  const Vector work = spare.array ? spare : s->work;
  PetscCall(Pass(s, PS_FORWARD, x, b, work));
  PetscCall(Pass(s, PS_BACKWARD, x, work, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeidelReset(Seidel *s)
{
  PetscFunctionBegin;
  ps_sweeps_free(&s->sweeps);
  ps_row_index_free(&s->ghost_index);
  PetscCall(HaloReset(&s->halo));
  *s = (Seidel){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
