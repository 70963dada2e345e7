#include "pc/amg/hierarchy.h"

#include "pc/amg/graph.h"
#include "pc/amg/modes.h"

PetscLogEvent PC_AMGAggregate, PC_AMGProlongator, PC_AMGGalerkin;

/* A level that cannot be coarsened is solved directly up to so many rows. */
enum { MOST_DIRECT_ROWS = 5000 };

/* A level is the last if relaxation alone solves this share of its coupled rows fast, or if the next would have this share of its rows. */
static const double SETTLED_SHARE = 0.99, LEAST_COARSENING = 0.9;
/* Aggregates on a mesh keep a third of the couplings or more inside. Where more than this share leaves them, as in a random graph, errors
   spread fast without levels, and the levels would fill in. */
static const double MOST_LEAK = 0.77;
/* With this share of rows that live on cancellation, 16 bits could make a level indefinite. */
static const double CANCELLING_SHARE = 0.4;
/* New values get new aggregates once this share more of the strongest couplings leave theirs. */
static const double MOST_MISFIT = 0.2;

/* What passes from one level's coarsening to the next. */
typedef struct {
  PsModes    modes;
  Graph      graph;
  PsStrength strength;
  Aggregates aggregates;
  PsCsr      weights;
  int        stride;  /* between the ranks that hold rows */
  double     leak[2]; /* see ps_aggregates_leak() */
  bool       symmetric, may_damp;
} Coarsening;

static PetscErrorCode FreeLevel(Coarsening *c)
{
  ps_csr_free(&c->weights);
  ps_release(c->strength.rows);
  c->strength.rows = NULL;
  return AggregatesReset(&c->aggregates);
}

static PetscErrorCode Diverges(const AMGLevel *level, bool *diverges)
{
  Mat      A = level->A;
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  if (status == PS_OK) status = ps_relaxation_diverges(&blocks.csr[0], level->block, level->damped, diverges);
  PetscCall(BlocksClose(&blocks));
  PetscCall(CheckStatus(PetscObjectComm((PetscObject)A), status));
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)A), diverges));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Damps the level's relaxation if that keeps it from diverging. */
static PetscErrorCode Stabilise(const Coarsening *c, AMGLevel *level, bool *diverges)
{
  PetscFunctionBegin;
  level->damped = false;
  PetscCall(Diverges(level, diverges));
  level->damped = *diverges && c->may_damp;
  if (level->damped) PetscCall(Diverges(level, diverges));
  level->damped &= !*diverges;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the whole level. */
typedef struct {
  PetscInt bad_row, bare_row;
  bool     has_zero, has_empty, unsymmetric, settled, cancels;
} Verdict;

/* Leaves the strengths of the matrix's rows. */
static PetscErrorCode Examine(Mat A, bool finest, PsStrength *s, Verdict *verdict)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)A);
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  ps_release(s->rows);
  *s = (PsStrength){0};
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  if (status == PS_OK) status = ps_strength(&blocks.csr[0], blocks.count > 1 ? &blocks.csr[1] : NULL, s);
  PetscInt flags[] = {s->finite ? -1 : A->rmap->rstart + s->faulty, s->bare < 0 ? -1 : A->rmap->rstart + s->bare, s->faulty >= 0,
                      s->empty > 0, finest && status == PS_OK && !ps_seems_symmetric(&blocks.csr[0])};
  double   sums[]  = {s->settled, (double)(A->rmap->n - s->isolated), s->cancelling};
  PetscCall(BlocksClose(&blocks));
  PetscCall(CheckStatus(comm, status));
  PetscCall(ReduceInPlace(comm, flags, 5, MPIU_INT, MPI_MAX));
  PetscCall(ReduceInPlace(comm, sums, 3, MPI_DOUBLE, MPI_SUM));
  *verdict = (Verdict){.bad_row     = flags[0],
                       .bare_row    = flags[1],
                       .has_zero    = flags[2],
                       .has_empty   = flags[3],
                       .unsymmetric = flags[4],
                       .settled     = sums[0] >= SETTLED_SHARE * sums[1],
                       .cancels     = sums[2] > CANCELLING_SHARE * sums[1]};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An unknown that no equation touches gets a row of the identity, in a copy. */
static PetscErrorCode MendEmptyRows(Mat *A)
{
  const double *sizes;
  Mat           mended;
  Vec           largest;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(*A, NULL, &largest));
  PetscCall(MatGetRowMaxAbs(*A, largest, NULL));
  PetscCall(MatCreate(PetscObjectComm((PetscObject)*A), &mended));
  PetscCall(MatSetLayouts(mended, (*A)->rmap, (*A)->cmap));
  PetscCall(MatSetType(mended, MatIsParallelAIJ(*A) ? MATMPIAIJ : MATSEQAIJ));
  PetscCall(MatSeqAIJSetPreallocation(mended, 1, NULL));
  PetscCall(MatMPIAIJSetPreallocation(mended, 1, NULL, 0, NULL));
  PetscCall(VecGetArrayRead(largest, &sizes));
  for (PetscInt i = 0, row = mended->rmap->rstart; i < mended->rmap->n; i++, row++)
    PetscCall(MatSetValue(mended, row, row, sizes[i] == 0, INSERT_VALUES));
  PetscCall(VecRestoreArrayRead(largest, &sizes));
  PetscCall(MatAssemblyBegin(mended, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(mended, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAXPY(mended, 1, *A, DIFFERENT_NONZERO_PATTERN));
  PetscCall(VecDestroy(&largest));
  PetscCall(MatDestroy(A));
  *A = mended;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int WidthOf(const Coarsening *c)
{
  return c->modes.values ? c->modes.count : 1;
}

/* With `weigh`, the aggregates are there, and it finds the nodes' weights. */
static PetscErrorCode FollowGraph(Coarsening *c, const AMGLevel *level, bool weigh)
{
  Mat      graph = c->graph.mat ? c->graph.mat : level->A;
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(weigh ? PC_AMGProlongator : PC_AMGAggregate, 0, 0, 0, 0));
  PetscCall(BlocksOf(graph, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  if (blocks.count > 1) c->strength.ghosts = blocks.csr[1];
  ps_csr_free(&c->weights);
  if (weigh) status = ps_prolongator(&blocks.csr[0], &c->strength, c->aggregates.labels, c->aggregates.count, !level->plain, &c->weights);
  else PetscCall(AggregatesFind(&c->aggregates, graph, &blocks, &c->strength, WidthOf(c), &c->stride));
  if (!weigh) ps_aggregates_leak(&blocks.csr[0], &c->strength, c->aggregates.labels, c->leak);
  PetscCall(BlocksClose(&blocks));
  PetscCall(PetscLogEventEnd(weigh ? PC_AMGProlongator : PC_AMGAggregate, 0, 0, 0, 0));
  PetscCall(CheckStatus(PetscObjectComm((PetscObject)graph), status));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropTransfer(AMGLevel *level)
{
  ps_weights_free(&level->weights);
  ps_release(level->modes.values);
  ps_release(level->factors.values);
  level->modes = level->factors = (PsModes){0};
  return GalerkinReset(&level->galerkin);
}

/* It sets `unstable` if relaxation diverges on the new level, even with plain aggregates. */
static PetscErrorCode AddLevel(Coarsening *c, AMGLevel *level, bool *unstable)
{
  MPI_Comm  comm  = PetscObjectComm((PetscObject)level->A);
  AMGLevel *next  = level + 1;
  PsModes   modes = {0};

  PetscFunctionBegin;
  next->block = WidthOf(c);
  next->ranks = (level->A->rmap->size + c->stride - 1) / c->stride;
  for (bool again = true; again; level->plain |= again) {
    PsCsr P = {0};

    ps_release(modes.values);
    PetscCall(MatDestroy(&next->A));
    PetscCall(DropTransfer(level));
    PetscCall(FollowGraph(c, level, true));
    PetscCall(CheckStatus(comm, ps_weights_compact(&c->weights, &level->weights)));
    if (c->modes.values) PetscCall(ModesBlend(comm, &c->modes, &c->weights, &c->aggregates, &P, &level->factors, &modes));
    else P = c->weights, c->weights = (PsCsr){0};
    PetscCall(PetscLogEventBegin(PC_AMGGalerkin, 0, 0, 0, 0));
    PetscCall(GalerkinCreate(&level->galerkin, level->A, P, level->block, next->block, &c->aggregates, &next->A));
    PetscCall(PetscLogEventEnd(PC_AMGGalerkin, 0, 0, 0, 0));
    if (!c->symmetric) PetscCall(Stabilise(c, next, unstable));
    again = *unstable && !level->plain;
  }
  if (*unstable) {
    ps_release(modes.values);
    level->plain = false;
    PetscCall(MatDestroy(&next->A));
    PetscCall(DropTransfer(level));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  const PsCsr weights = c->weights;
  level->modes        = c->modes;
  c->modes            = modes;
  c->weights          = (PsCsr){0};
  PetscCall(modes.values ? GraphCoarsen(&c->graph, level->A, weights, &c->aggregates) : GraphReset(&c->graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureMisfit(const Hierarchy *h, double *misfit)
{
  Mat      A = h->levels[0].A;
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  *misfit = status == PS_OK && h->aggregates ? ps_aggregates_misfit(&blocks.csr[0], h->levels[0].block, h->aggregates) : 0;
  PetscCall(BlocksClose(&blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExamineFinest(Hierarchy *h, Coarsening *c, Verdict *verdict)
{
  PetscFunctionBegin;
  PetscCall(Examine(h->levels[0].A, true, &c->strength, verdict));
  h->bad_row   = verdict->bad_row >= 0 ? verdict->bad_row : verdict->bare_row;
  h->fault     = verdict->bad_row >= 0 ? "holds Inf or NaN" : "stores no diagonal entry";
  h->is_mended = verdict->has_empty && h->bad_row < 0;
  h->symmetric = c->symmetric = !verdict->unsymmetric;
  if (h->is_mended) PetscCall(MendEmptyRows(&h->levels[0].A));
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

    PetscCall(FreeLevel(c));
    PetscCall(finest ? ExamineFinest(h, c, &verdict) : Examine(level->A, false, &c->strength, &verdict));
    PetscCall(MatGetInfo(level->A, MAT_GLOBAL_SUM, &info));
    level->nonzeros = info.nz_used;
    level->rows     = level->A->rmap->n;
    level->all_rows = rows;
    h->bottom       = AMG_SOLVES;
    if (h->bad_row >= 0 || rows <= AMG_DIRECT_ROWS) break;
    if (h->rung == AMG_RUNG_PEER) h->bottom = AMG_PEER;
    if (h->rung == AMG_RUNG_PEER) break;
    bool unfit = verdict.has_zero || h->count == AMG_MOST_LEVELS;
    if (finest && !c->symmetric && !unfit) PetscCall(Stabilise(c, level, &unfit));
    const bool is_thrifty = h->rung != AMG_RUNG_THOROUGH;
    if (finest && !unfit && (c->modes.values || !verdict.settled || !is_thrifty)) PetscCall(GraphCreate(&c->graph, level->A, &c->modes));
    if (c->graph.mat) PetscCall(Examine(c->graph.mat, false, &c->strength, &verdict));
    if (finest) h->cancels = verdict.cancels;
    /* Smaller aggregates would cost a level with modes more than they gain it. */
    for (PetscInt i = 0; c->strength.rows && c->graph.mat && WidthOf(c) > 1 && !h->cancels && i < c->graph.mat->rmap->n; i++)
      c->strength.rows[i].rival = 0;
    bool settled = verdict.settled && (finest ? is_thrifty : !c->modes.values);
    if (!unfit && !settled) PetscCall(FollowGraph(c, level, false));
    if (finest) {
      PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)level->A), c->leak, 2, MPI_DOUBLE, MPI_SUM));
      h->leaks = is_thrifty && c->leak[0] > MOST_LEAK * c->leak[1];
      settled |= h->leaks;
      h->is_unfit = unfit;
    }
    if (!settled && c->aggregates.total > 0 && (double)c->aggregates.total * WidthOf(c) <= LEAST_COARSENING * (double)rows) {
      h->count++;
      PetscCall(AddLevel(c, level, &unfit));
      if (finest) h->aggregates = c->aggregates.labels, c->aggregates.labels = NULL;
      if (!unfit) continue;
      h->count--;
    }
    if (settled || rows > MOST_DIRECT_ROWS) h->bottom = unfit || finest ? AMG_FACTORS : AMG_RELAXES;
    break;
  }
  PetscCall(MeasureMisfit(h, &h->misfit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HierarchyBuild(Hierarchy *h, Mat A, PsModes modes, AMGRung rung, bool may_damp)
{
  Coarsening c = {.modes = modes, .stride = 1, .may_damp = may_damp};

  PetscFunctionBegin;
  PetscCall(HierarchyReset(h));
  PetscCall(PetscObjectReference((PetscObject)A));
  h->count                       = 1;
  h->levels[0]                   = (AMGLevel){.A = A, .block = modes.block, .ranks = A->rmap->size};
  h->rung                        = rung;
  h->has_modes                   = modes.values != NULL;
  const bool           own_pages = ps_use_own_pages(true);
  const PetscErrorCode error     = Coarsen(h, &c);
  (void)ps_use_own_pages(own_pages);
  ps_release(c.modes.values);
  PetscCall(FreeLevel(&c));
  PetscCall(GraphReset(&c.graph));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Any value that is not finite reaches the coarsest level, unless its row is so dominant that no aggregate has it. */
PetscErrorCode HierarchyRefresh(Hierarchy *h, Mat A, bool *fits)
{
  PetscReal size = 0;
  double    misfit;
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
  PetscCall(MeasureMisfit(h, &misfit));
  *fits = h->count > 1 && !h->is_mended && misfit <= h->misfit + MOST_MISFIT && (misfit < 1 || h->misfit == 1);
  PetscCall(OnAllRanks(PetscObjectComm((PetscObject)A), fits));
  for (int i = 0; *fits && i < h->count; i++) {
    bool diverges = false;

    if (i) PetscCall(HierarchyRestoreLevel(h, i - 1, true));
    if (!symmetric) PetscCall(Diverges(&h->levels[i], &diverges));
    *fits = !diverges;
  }
  if (*fits) PetscCall(MatNorm(h->levels[h->count - 1].A, NORM_INFINITY, &size));
  *fits &= isfinite(size) != 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HierarchyTranspose(Hierarchy *h, Hierarchy *transposed)
{
  PetscFunctionBegin;
  h->is_kept = true;
  PetscCall(HierarchyReset(transposed));
  *transposed            = *h;
  transposed->aggregates = NULL;
  for (AMGLevel *level = transposed->levels; level < transposed->levels + h->count; level++) {
    level->untransposed = level->A;
    PetscCall(MatTranspose(level->untransposed, MAT_INITIAL_MATRIX, &level->A));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HierarchyReset(Hierarchy *h)
{
  PetscFunctionBegin;
  for (int i = h->count - 1; i >= 0; i--) {
    PetscCall(MatDestroy(&h->levels[i].A));
    if (!h->levels[i].untransposed) PetscCall(DropTransfer(&h->levels[i]));
  }
  ps_release(h->aggregates);
  PetscCall(PetscMemzero(h, sizeof(*h)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
