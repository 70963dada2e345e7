#include "pc/amg/graph.h"

enum { SAMPLED_NODES = 1024 };
/* A row that reaches this share of all unknowns, and is this many times as long as the average, says nothing about who neighbours whom. */
static const double DENSE_SHARE = 0.05, DENSE_LENGTH = 30;
/* A row whose couplings within its component cancel the diagonal up to this share is one of diffusion. */
static const double LOOSE_SUM = 0.12;

/* Of a component's sampled rows that no boundary condition holds. */
typedef struct {
  double rows, loose, log_diagonal, negative;
} Component;

static void SampleRow(const Blocks *blocks, int block, int32_t row, Component *component)
{
  const PsIndex at  = ps_csr_find(&blocks->csr[0], row, row);
  double        sum = 0;

  if (at < 0 || !isnormal(blocks->csr[0].values[at])) return;
  for (int part = 0; part < blocks->count; part++) {
    const PsCsr *csr = &blocks->csr[part];

    for (PsIndex k = csr->row_start[row]; k < csr->row_start[row + 1]; k++)
      sum += (part ? blocks->ghost_columns[csr->column[k]] : csr->column[k]) % block == row % block ? csr->values[k] : 0;
  }
  const double diagonal = blocks->csr[0].values[at];
  component->rows++;
  component->loose += fabs(sum) <= LOOSE_SUM * fabs(diagonal);
  component->log_diagonal += log(fabs(diagonal));
  component->negative += diagonal < 0;
}

/* Brings the components to one size and sign, and leaves out those that are no diffusion, such as a local equation or a beam's rotations. */
static PetscErrorCode WeighComponents(MPI_Comm comm, const Blocks *blocks, int block, const double *weights, double *factors)
{
  const int32_t nodes = blocks->csr[0].rows / block, stride = (nodes / SAMPLED_NODES) | 1;
  Component     all[PS_MOST_MODES] = {0};
  bool          any_loose          = false;

  PetscFunctionBegin;
  for (int64_t node = 0; node < nodes; node += stride) {
    for (int32_t r = 0, row = (int32_t)node * block; r < block; r++, row++) {
      if (weights[row] != 0) SampleRow(blocks, block, row, &all[r]);
    }
  }
  PetscCall(ReduceInPlace(comm, all, block * (int)(sizeof(Component) / sizeof(double)), MPI_DOUBLE, MPI_SUM));
  for (int r = 0; r < block; r++) any_loose |= 4 * all[r].loose > all[r].rows;
  for (int r = 0; r < block; r++) {
    const bool counts = 4 * all[r].loose > all[r].rows || !any_loose;

    factors[r] = counts * (2 * all[r].negative > all[r].rows ? -1 : 1) * exp(-all[r].log_diagonal / fmax(all[r].rows, 1));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool IsDense(const Blocks *blocks, int32_t row, double least)
{
  return (double)(ps_csr_length(&blocks->csr[0], row) + (blocks->count > 1 ? ps_csr_length(&blocks->csr[1], row) : 0)) > least;
}

/* One scalar mode turns the matrix into a Laplacian. Otherwise a row counts unless it is held, where all modes are zero. */
static double WeightOf(const PsModes *modes, int32_t row)
{
  bool moves = !modes->values;

  if (modes->values && modes->block * modes->count == 1) return modes->values[row];
  for (int m = 0; m < modes->count && !moves; m++) moves = modes->values[(size_t)row * (size_t)modes->count + (size_t)m] != 0;
  return moves;
}

/* The ghosts' traces, with the global numbers of their nodes. */
static PetscErrorCode TraceGhosts(Mat A, const Blocks *blocks, PsTraces how, PsCsr *traces, PsStatus *status)
{
  const int32_t count = blocks->csr[1].columns;
  PetscInt     *places, *nodes;
  double       *weights;
  PetscSF       ghosts;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(count + 1, &places, count, &nodes, count, &weights));
  PetscCall(PetscSFCreate(PetscObjectComm((PetscObject)A), &ghosts));
  PetscCall(PetscSFSetGraphLayout(ghosts, A->cmap, count, NULL, PETSC_COPY_VALUES, blocks->ghost_columns));
  PetscCall(PetscSFBcastBegin(ghosts, MPIU_REAL, how.column_weights, weights, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(ghosts, MPIU_REAL, how.column_weights, weights, MPI_REPLACE));
  how.columns = 0;
  for (int32_t i = 0; i < count; i++) {
    const PetscInt node = blocks->ghost_columns[i] / how.block;

    if (!how.columns || nodes[how.columns - 1] != node) nodes[how.columns++] = node;
    places[i] = (PetscInt)(how.columns - 1) * how.block + blocks->ghost_columns[i] % how.block;
  }
  how.places         = (const PsIndex *)places;
  how.column_weights = weights;
  if (*status == PS_OK) *status = ps_block_traces(&blocks->csr[1], &how, traces);
  for (int64_t k = 0; *status == PS_OK && k < ps_csr_nonzeros(traces); k++) ((PsIndex *)traces->column)[k] = nodes[traces->column[k]];
  PetscCall(PetscSFDestroy(&ghosts));
  PetscCall(PetscFree3(places, nodes, weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Trace(Graph *graph, Mat A, const Blocks *blocks, const PsModes *modes, double dense)
{
  MPI_Comm      comm = PetscObjectComm((PetscObject)A);
  const int32_t rows = blocks->csr[0].rows, nodes = rows / modes->block;
  const PsCsr  *own = &graph->parts[0], *ghosts = &graph->parts[1];
  double       *left, *right, factors[PS_MOST_MODES] = {1};

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(rows, &left, rows, &right));
  for (int32_t row = 0; row < rows; row++) right[row] = IsDense(blocks, row, dense) ? 0 : WeightOf(modes, row);
  if (modes->block > 1) PetscCall(WeighComponents(comm, blocks, modes->block, right, factors));
  for (int32_t row = 0; row < rows; row++) left[row] = right[row] * factors[row % modes->block];
  const PsTraces how    = {.block = modes->block, .row_weights = left, .column_weights = right, .columns = nodes};
  PsStatus       status = ps_block_traces(&blocks->csr[0], &how, &graph->parts[0]);
  if (blocks->count > 1) PetscCall(TraceGhosts(A, blocks, how, &graph->parts[1], &status));
  PetscCall(PetscFree2(left, right));
  PetscCall(CheckStatus(comm, status));
  if (blocks->count == 1)
    PetscCall(MatCreateSeqAIJWithArrays(comm, nodes, nodes, (PetscInt *)own->row_start, (PetscInt *)own->column, (double *)own->values,
                                        &graph->mat));
  else
    PetscCall(MatCreateMPIAIJWithSplitArrays(
        comm, nodes, nodes, A->rmap->N / modes->block, A->rmap->N / modes->block, (PetscInt *)own->row_start, (PetscInt *)own->column,
        (double *)own->values, (PetscInt *)ghosts->row_start, (PetscInt *)ghosts->column, (double *)ghosts->values, &graph->mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GraphCreate(Graph *graph, Mat A, const PsModes *modes)
{
  bool     differs = modes->values && (modes->block > 1 || modes->count == 1);
  MatInfo  info;
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  const double dense = fmax(DENSE_SHARE * (double)A->rmap->N, DENSE_LENGTH * info.nz_used / fmax((double)A->rmap->N, 1));
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  PetscCall(CheckStatus(PetscObjectComm((PetscObject)A), status));
  for (int32_t row = 0; row < blocks.csr[0].rows && !differs; row++) differs = IsDense(&blocks, row, dense);
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)A), &differs));
  if (differs) PetscCall(Trace(graph, A, &blocks, modes, dense));
  PetscCall(BlocksClose(&blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The coarse nodes' traces would depend on the basis of their modes, so the scalar matrix is coarsened by itself. */
PetscErrorCode GraphCoarsen(Graph *graph, Mat A, PsCsr weights, const Aggregates *aggregates)
{
  Graph coarse = {0};

  PetscFunctionBegin;
  const PetscErrorCode error = GalerkinCreate(&coarse.galerkin, graph->mat ? graph->mat : A, weights, 1, 1, aggregates, &coarse.mat);
  PetscCall(GraphReset(graph));
  *graph = coarse;
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GraphReset(Graph *graph)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&graph->mat));
  for (int part = 0; part < 2; part++) ps_csr_free(&graph->parts[part]);
  PetscCall(GalerkinReset(&graph->galerkin));
  PetscFunctionReturn(PETSC_SUCCESS);
}
