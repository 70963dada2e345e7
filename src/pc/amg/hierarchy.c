#include "pc/amg/hierarchy.h"

PetscLogEvent PC_AMGAggregate, PC_AMGProlongator, PC_AMGGalerkin;

/* A level is solved directly if it has so few rows, in all or on each rank; or up to the last, if it cannot be coarsened. */
enum { DIRECT_ROWS = 600, DIRECT_ROWS_A_RANK = 30, MOST_DIRECT_ROWS = 5000 };

/* A level is the last if relaxation alone solves so many of its rows fast. */
static const double SETTLED_SHARE = 0.95;

/* What passes from one level's coarsening to the next. */
typedef struct {
  PsModes    modes;
  PsCsr      traces; /* a scalar matrix of the nodes, if they have several unknowns */
  PsCsr      weights;
  PsStrength strength;
  int32_t   *aggregates, count;
  bool       symmetric;
} Coarsening;

static void FreeLevel(Coarsening *c)
{
  ps_csr_free(&c->weights);
  ps_release(c->strength.rows);
  ps_release(c->aggregates);
  c->strength.rows = NULL;
  c->aggregates    = NULL;
}

static PetscErrorCode Diverges(Mat A, bool *diverges)
{
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  if (status == PS_OK) status = ps_relaxation_diverges(&blocks.csr[0], diverges);
  PetscCall(BlocksClose(&blocks));
  PetscCall(CheckStatus(PetscObjectComm((PetscObject)A), status));
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)A), diverges));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the whole level. */
typedef struct {
  PetscInt bad_row, has_zero, unsymmetric, bare_row;
  double   settled, nodes, aggregates;
} Verdict;

static PsStatus Aggregate(Coarsening *c, const Blocks *blocks, int block, PsStrength *points)
{
  const PsCsr *ghosts = blocks->count > 1 ? &blocks->csr[1] : NULL;
  const bool   finest = !c->traces.row_start;

  if (finest) PS_TRY(ps_strength(&blocks->csr[0], ghosts, points));
  if (finest && block > 1) PS_TRY(ps_block_traces(&blocks->csr[0], ghosts, (const PsIndex *)blocks->ghost_columns, block, &c->traces));
  if (c->traces.row_start) {
    PS_TRY(ps_strength(&c->traces, NULL, &c->strength));
  } else {
    c->strength  = *points;
    points->rows = NULL;
  }
  if (!ghosts && !c->modes.values && c->strength.settled > SETTLED_SHARE * blocks->csr[0].rows) return PS_OK; /* it will be the last */
  return ps_aggregate(c->traces.row_start ? &c->traces : &blocks->csr[0], &c->strength, &c->aggregates, &c->count);
}

static PetscErrorCode Examine(Coarsening *c, const AMGLevel *level, bool finest, Verdict *verdict)
{
  MPI_Comm   comm   = PetscObjectComm((PetscObject)level->A);
  PsStrength points = {.faulty = -1, .bare = -1, .finite = true};
  Blocks     blocks;
  PsStatus   status;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PC_AMGAggregate, 0, 0, 0, 0));
  PetscCall(BlocksOf(level->A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  if (status == PS_OK) status = Aggregate(c, &blocks, level->block, &points);
  PetscInt flags[] = {points.finite ? -1 : level->A->rmap->rstart + points.faulty, points.faulty >= 0,
                      finest && status == PS_OK && !ps_seems_symmetric(&blocks.csr[0]),
                      points.bare < 0 ? -1 : level->A->rmap->rstart + points.bare};
  double   sums[]  = {c->strength.settled, (double)level->A->rmap->n / level->block, c->count};
  ps_release(points.rows);
  PetscCall(BlocksClose(&blocks));
  PetscCall(PetscLogEventEnd(PC_AMGAggregate, 0, 0, 0, 0));
  PetscCall(CheckStatus(comm, status));
  PetscCall(ReduceInPlace(comm, flags, 4, MPIU_INT, MPI_MAX));
  PetscCall(ReduceInPlace(comm, sums, 3, MPI_DOUBLE, MPI_SUM));
  *verdict = (Verdict){flags[0], flags[1], flags[2], flags[3], sums[0], sums[1], sums[2]};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prolong(Coarsening *c, const AMGLevel *level, PsCsr *P, PsModes *modes)
{
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PC_AMGProlongator, 0, 0, 0, 0));
  PetscCall(BlocksOf(level->A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  ps_csr_free(&c->weights);
  if (status == PS_OK)
    status = ps_prolongator(c->traces.row_start ? &c->traces : &blocks.csr[0], &c->strength, c->aggregates, c->count, !level->plain,
                            c->modes.values ? &c->weights : P);
  if (status == PS_OK && c->modes.values) status = ps_blend_modes(&c->weights, &c->modes, P, modes);
  PetscCall(BlocksClose(&blocks));
  PetscCall(PetscLogEventEnd(PC_AMGProlongator, 0, 0, 0, 0));
  PetscCall(CheckStatus(PetscObjectComm((PetscObject)level->A), status));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The coarse nodes' traces would depend on the basis of their modes, so the scalar matrix is coarsened by itself. */
static PetscErrorCode CoarsenTraces(Coarsening *c, Mat A)
{
  PsFactors     factors = {1, {c->traces}, {c->weights}, 1, 1, 1, true};
  PsProductPlan plan    = {0};
  PsCsr         coarse  = {0};
  Blocks        blocks;
  PsStatus      status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  if (!c->traces.row_start) factors.left[0] = blocks.csr[0];
  if (status == PS_OK) status = ps_product(&factors, &plan, &coarse, &(double){0});
  PetscCall(BlocksClose(&blocks));
  ps_product_plan_free(&plan);
  ps_csr_free(&c->traces);
  c->traces = coarse;
  PetscCall(CheckStatus(PetscObjectComm((PetscObject)A), status));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It sets `unstable` if relaxation diverges on the new level, even with plain aggregates. */
static PetscErrorCode AddLevel(Coarsening *c, AMGLevel *level, bool *unstable)
{
  AMGLevel *next  = level + 1;
  PsModes   modes = {0};

  PetscFunctionBegin;
  next->block = c->modes.values ? c->modes.count : 1;
  for (bool again = true; again; level->plain |= again) {
    PsCsr P = {0};

    ps_release(modes.values);
    PetscCall(MatDestroy(&next->A));
    PetscCall(GalerkinReset(&level->galerkin));
    PetscCall(Prolong(c, level, &P, &modes));
    PetscCall(PetscLogEventBegin(PC_AMGGalerkin, 0, 0, 0, 0));
    PetscCall(GalerkinCreate(&level->galerkin, level->A, P, level->block, next->block, &next->A));
    PetscCall(PetscLogEventEnd(PC_AMGGalerkin, 0, 0, 0, 0));
    if (!c->symmetric) PetscCall(Diverges(next->A, unstable));
    again = *unstable && !level->plain;
  }
  if (*unstable) {
    ps_release(modes.values);
    level->plain = false;
    PetscCall(MatDestroy(&next->A));
    PetscCall(GalerkinReset(&level->galerkin));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  const PsCsr *P = &level->galerkin.own;
  PetscCall(MatCreateSeqAIJWithArrays(PETSC_COMM_SELF, P->rows, P->columns, (PetscInt *)P->row_start, (PetscInt *)P->column,
                                      (double *)P->values, &level->P));
  if (!c->modes.values) PetscFunctionReturn(PETSC_SUCCESS);
  ps_release(c->modes.values);
  c->modes = modes;
  PetscCall(CoarsenTraces(c, level->A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Coarsen(Hierarchy *h, Coarsening *c)
{
  PetscFunctionBegin;
  for (AMGLevel *level = h->levels;; level++) {
    const PetscInt rows    = level->A->rmap->N;
    const bool     finest  = level == h->levels;
    Verdict        verdict = {0};
    MatInfo        info;

    PetscCall(MatGetInfo(level->A, MAT_GLOBAL_SUM, &info));
    level->nonzeros = info.nz_used;
    FreeLevel(c);
    PetscCall(Examine(c, level, finest, &verdict));
    if (finest) {
      h->bad_row   = verdict.bad_row >= 0 ? verdict.bad_row : verdict.bare_row;
      h->fault     = verdict.bad_row >= 0 ? "holds Inf or NaN" : "stores no diagonal entry";
      c->symmetric = !verdict.unsymmetric;
    }
    h->bottom = AMG_SOLVES;
    if (h->bad_row >= 0 || rows <= PetscMax(DIRECT_ROWS, DIRECT_ROWS_A_RANK * level->block * level->A->rmap->size)) break;
    bool unfit = verdict.has_zero;
    if (finest && !c->symmetric && !unfit) PetscCall(Diverges(level->A, &unfit));
    const bool settled = verdict.settled > SETTLED_SHARE * verdict.nodes && !c->modes.values;
    const int  width   = c->modes.values ? c->modes.count : 1;
    if (!unfit && !settled && verdict.aggregates > 0 && verdict.aggregates * width <= 0.9 * (double)rows && h->count < AMG_MOST_LEVELS) {
      h->count++;
      PetscCall(AddLevel(c, level, &unfit));
      if (!unfit) continue;
      h->count--;
    }
    if (settled || rows > MOST_DIRECT_ROWS) h->bottom = unfit || finest ? AMG_FACTORS : AMG_RELAXES;
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HierarchyBuild(Hierarchy *h, Mat A, PsModes modes)
{
  Coarsening c = {.modes = modes};

  PetscFunctionBegin;
  PetscCall(HierarchyReset(h));
  PetscCall(PetscObjectReference((PetscObject)A));
  h->count                   = 1;
  h->levels[0]               = (AMGLevel){.A = A, .block = modes.block};
  h->has_modes               = modes.values != NULL;
  const PetscErrorCode error = Coarsen(h, &c);
  FreeLevel(&c);
  ps_csr_free(&c.traces);
  ps_release(c.modes.values);
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Any value that is not finite reaches the coarsest level, unless its row is so dominant that no aggregate has it. */
PetscErrorCode HierarchyRefresh(Hierarchy *h, Mat A, bool *fits)
{
  PetscReal size = 0;
  Blocks    blocks;
  PsStatus  status;

  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)A));
  PetscCall(MatDestroy(&h->levels[0].A));
  h->levels[0].A = A;
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  bool symmetric = status == PS_OK && ps_seems_symmetric(&blocks.csr[0]);
  PetscCall(BlocksClose(&blocks));
  PetscCall(OnAllRanks(PetscObjectComm((PetscObject)A), &symmetric));
  *fits = h->count > 1;
  for (AMGLevel *level = h->levels; *fits && level < h->levels + h->count - 1; level++) {
    bool diverges = false;

    PetscCall(PetscLogEventBegin(PC_AMGGalerkin, 0, 0, 0, 0));
    PetscCall(GalerkinRefresh(&level->galerkin, level->A, level->block, level[1].A));
    PetscCall(PetscLogEventEnd(PC_AMGGalerkin, 0, 0, 0, 0));
    if (!symmetric) PetscCall(Diverges(level[1].A, &diverges));
    *fits = !diverges;
  }
  if (*fits) PetscCall(MatNorm(h->levels[h->count - 1].A, NORM_INFINITY, &size));
  *fits &= isfinite(size) != 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HierarchyTranspose(const Hierarchy *h, Hierarchy *transposed)
{
  PetscFunctionBegin;
  PetscCall(HierarchyReset(transposed));
  *transposed = *h;
  for (AMGLevel *level = transposed->levels; level < transposed->levels + h->count; level++) {
    level->galerkin     = (Galerkin){0};
    level->untransposed = level->A;
    PetscCall(PetscObjectReference((PetscObject)level->P));
    PetscCall(MatTranspose(level->untransposed, MAT_INITIAL_MATRIX, &level->A));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HierarchyReset(Hierarchy *h)
{
  PetscFunctionBegin;
  for (int i = h->count - 1; i >= 0; i--) {
    PetscCall(MatDestroy(&h->levels[i].A));
    PetscCall(MatDestroy(&h->levels[i].P));
    PetscCall(GalerkinReset(&h->levels[i].galerkin));
  }
  PetscCall(PetscMemzero(h, sizeof(*h)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
