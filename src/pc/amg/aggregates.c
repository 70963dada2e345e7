#include "pc/amg/aggregates.h"

/* Later rounds find too few aggregates to matter. */
enum { MOST_ROUNDS = 12 };
/* With fewer rows a rank than the first, messages cost more than the work between them, and a level moves to ranks with the second. No rank
   takes over from more than the third at once, unless they hold a last level. */
enum { FEWEST_ROWS = 400, GATHERED_ROWS = 1500, WIDEST_GATHERING = 32 };

/* Until all are counted, an aggregate's id is its rank's first row plus its label there. The label of another rank's aggregate is the
   number of this rank's rows plus a node whose id it has. */
typedef struct {
  PetscSF     ghosts;
  PetscLayout layout;
  int32_t     rows, all, count;
  int32_t    *labels;
  PetscInt   *ids;
} Labelling;

static PetscErrorCode Broadcast(const Labelling *l, PetscInt *values)
{
  PetscFunctionBegin;
  PetscCall(PetscSFBcastBegin(l->ghosts, MPIU_INT, values, values + l->rows, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(l->ghosts, MPIU_INT, values, values + l->rows, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every rank that sees a node gets the largest of their values. */
static PetscErrorCode AgreeOnLargest(const Labelling *l, PetscInt *values)
{
  PetscFunctionBegin;
  PetscCall(PetscSFReduceBegin(l->ghosts, MPIU_INT, values + l->rows, values, MPI_MAX));
  PetscCall(PetscSFReduceEnd(l->ghosts, MPIU_INT, values + l->rows, values, MPI_MAX));
  PetscCall(Broadcast(l, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `took_ghosts` if this rank may have labelled some. */
static PetscErrorCode ShareLabels(Labelling *l, bool took_ghosts)
{
  const PetscInt first = l->layout->rstart;

  PetscFunctionBegin;
  for (int32_t i = 0; i < l->all; i++) {
    if (l->ids[i] < 0 && l->labels[i] >= 0) l->ids[i] = l->labels[i] < l->rows ? first + l->labels[i] : l->ids[l->labels[i] - l->rows];
  }
  PetscCall(took_ghosts ? AgreeOnLargest(l, l->ids) : Broadcast(l, l->ids));
  for (int32_t i = 0; i < l->all; i++) {
    if (l->labels[i] < 0 && l->ids[i] >= 0)
      l->labels[i] = l->ids[i] >= first && l->ids[i] < l->layout->rend ? (int32_t)(l->ids[i] - first) : l->rows + i;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShareStrengths(const Labelling *l, PsStrength *strength)
{
  double *strongest;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(l->all, &strongest));
  for (int32_t i = 0; i < l->rows; i++) strongest[i] = (double)strength->rows[i].strongest / strength->scale;
  PetscCall(PetscSFBcastBegin(l->ghosts, MPIU_REAL, strongest, strongest + l->rows, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(l->ghosts, MPIU_REAL, strongest, strongest + l->rows, MPI_REPLACE));
  for (int32_t i = l->rows; i < l->all; i++) strength->rows[i].strongest = (float)fmin(strongest[i] * strength->scale, 1e37);
  PetscCall(PetscFree(strongest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In each round the ranks propose aggregates across their borders, and a node goes to the rank that drew the highest lot. A proposal stands if
   it got all its nodes. One lot for all of a rank's proposals keeps them packed as tightly as one rank would. */
static PetscErrorCode AggregateBorder(Labelling *l, const PsCsr *matrix, const PsStrength *strength)
{
  PetscMPIInt rank;
  PetscInt   *claims;
  int32_t    *roots;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(l->layout->comm, &rank));
  PetscCall(PetscMalloc2(l->all, &claims, l->all, &roots));
  for (uint64_t round = 0; round < MOST_ROUNDS; round++) {
    const uint64_t bits = ((uint64_t)rank + 1 + (round << 32)) * UINT64_C(0x9e3779b97f4a7c15);
    const PetscInt lot  = (PetscInt)((bits ^ bits >> 29) * UINT64_C(0xd6e8feb86659fd93) >> 56) * l->layout->size + rank;
    bool           any  = ps_aggregates_propose(matrix, strength, l->labels, roots);

    PetscCall(OnAnyRank(l->layout->comm, &any));
    if (!any) break;
    for (int32_t i = 0; i < l->all; i++) claims[i] = roots[i] >= 0 ? lot : -1;
    PetscCall(AgreeOnLargest(l, claims));
    for (int32_t i = 0; i < l->all; i++) {
      if (roots[i] >= 0 && claims[i] != lot) claims[roots[i]] = -1;
    }
    for (int32_t i = 0; i < l->rows; i++) {
      if (roots[i] == i && claims[i] == lot) l->labels[i] = l->count++;
    }
    for (int32_t i = 0; i < l->all; i++) {
      if (roots[i] >= 0) l->labels[i] = l->labels[roots[i]];
    }
    PetscCall(ShareLabels(l, true));
  }
  PetscCall(PetscFree2(claims, roots));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int NextStride(PetscInt64 rows, int ranks, int stride)
{
  const PetscInt64 active = (ranks + stride - 1) / stride;

  if (rows <= AMG_DIRECT_ROWS) return ranks;
  if (rows >= FEWEST_ROWS * active) return stride;
  const PetscInt64 groups = PetscMax(rows / GATHERED_ROWS, 1), size = PetscMin((active + groups - 1) / groups, WIDEST_GATHERING);
  return (int)PetscMin(stride * size, ranks);
}

/* Numbers the aggregates rank by rank, so that a gathering is only another layout. Those of other ranks get the labels after this rank's. */
static PetscErrorCode Number(const Labelling *l, int width, int *stride, Aggregates *result)
{
  const int   ranks   = l->layout->size;
  PetscInt    foreign = 0, *ids, place;
  PetscMPIInt rank, owner;
  PetscLayout made;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(l->layout->comm, &rank));
  PetscCall(PetscLayoutCreateFromSizes(l->layout->comm, l->count, PETSC_DETERMINE, 1, &made));
  PetscCall(PetscMalloc1(l->all, &ids));
  for (int32_t i = 0; i < l->all; i++) {
    if (l->labels[i] >= l->rows) ids[foreign++] = l->ids[i];
  }
  PetscCall(PetscSortRemoveDupsInt(&foreign, ids));
  for (int32_t i = 0; i < l->all; i++) {
    if (l->labels[i] < l->rows) continue;
    PetscCall(PetscFindInt(l->ids[i], foreign, ids, &place));
    l->labels[i] = l->count + (int32_t)place;
  }
  result->count = l->count + (int32_t)foreign;
  PetscCall(PetscMalloc1(result->count + 1, &result->globals));
  for (int32_t i = 0; i < l->count; i++) result->globals[i] = made->rstart + i;
  for (PetscInt i = 0; i < foreign; i++) {
    PetscCall(PetscLayoutFindOwnerIndex(l->layout, ids[i], &owner, &place));
    result->globals[l->count + i] = made->range[owner] + place;
  }
  *stride       = NextStride((PetscInt64)made->N * width, ranks, *stride);
  result->total = made->N;
  result->held  = rank % *stride ? 0 : made->range[PetscMin(rank + *stride, ranks)] - made->rstart;
  PetscCall(PetscFree(ids));
  PetscCall(PetscLayoutDestroy(&made));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AggregatesFind(Aggregates *result, Mat graph, const Blocks *blocks, PsStrength *strength, int width, int *stride)
{
  MPI_Comm     comm   = PetscObjectComm((PetscObject)graph);
  const PsCsr *matrix = &blocks->csr[0];

  PetscFunctionBegin;
  if (blocks->count == 1) {
    PetscCall(CheckStatus(comm, ps_aggregate(matrix, strength, &result->labels, &result->count)));
    result->total = result->held = result->count;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  Labelling l = {.layout = graph->rmap, .rows = matrix->rows, .all = matrix->rows + strength->ghosts.columns};
  l.labels = result->labels = ps_allocate((size_t)l.all * sizeof(*l.labels));
  PetscCall(CheckStatus(comm, !l.labels ? PS_NO_MEMORY : ((int64_t)l.rows + l.all > INT32_MAX - 2 ? PS_TOO_LARGE : PS_OK)));
  PetscCall(PetscMalloc1(l.all, &l.ids));
  for (int32_t i = 0; l.labels && i < l.all; i++) l.ids[i] = l.labels[i] = -1;
  PetscCall(PetscSFCreate(comm, &l.ghosts));
  PetscCall(PetscSFSetGraphLayout(l.ghosts, graph->cmap, l.all - l.rows, NULL, PETSC_COPY_VALUES, blocks->ghost_columns));
  PetscCall(ShareStrengths(&l, strength));
  PetscCall(AggregateBorder(&l, matrix, strength));
  ps_aggregates_grow(matrix, strength, l.labels, &l.count);
  PetscCall(ShareLabels(&l, false));
  ps_aggregates_join(matrix, strength, l.labels);
  PetscCall(ShareLabels(&l, false));
  ps_aggregates_finish(matrix, strength, l.labels, &l.count);
  PetscCall(ShareLabels(&l, false));
  PetscCall(Number(&l, width, stride, result));
  PetscCall(PetscSFDestroy(&l.ghosts));
  PetscCall(PetscFree(l.ids));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AggregatesReset(Aggregates *aggregates)
{
  PetscFunctionBegin;
  ps_release(aggregates->labels);
  PetscCall(PetscFree(aggregates->globals));
  *aggregates = (Aggregates){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
