#include "pc/copy/triangular.h"

bool MatIsStockFactor(Mat F)
{
  const bool stored = HasType(F, MATSEQAIJ) || HasType(F, MATSEQBAIJ) || HasType(F, MATSEQSBAIJ);

  return stored && F->assembled && F->solvertype && strcmp(F->solvertype, MATSOLVERPETSC) == 0 && !F->factorerrortype &&
         BlocksOfStored(F).size <= PS_MAX_BLOCK;
}

/* Node i of the reordered matrix is node ordering[i] of the original. */
static PetscErrorCode FindOrder(Triangular *triangular, IS ordering)
{
  PsOrder        *planned = triangular->sweeps.order;
  const int       block   = planned->block;
  const int32_t   count   = planned->length / block;
  const PetscInt *original;
  int32_t        *nodes;

  PetscFunctionBegin;
  if (!ordering) {
    triangular->order = ps_order_share(planned);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscMalloc1(count, &nodes));
  PetscCall(ISGetIndices(ordering, &original));
  for (int32_t i = 0; i < count; i++) {
    const int32_t row = planned->row[ps_node_place(i, block)];

    nodes[i] = row < 0 ? -1 : (int32_t)original[row / block];
  }
  PetscCall(ISRestoreIndices(ordering, &original));
  const PsStatus status = ps_order_of_nodes(nodes, count, block, planned->rows, &triangular->order);
  PetscCall(PetscFree(nodes));
  CallBackend(status);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* This rank is alone here, and whoever asked can do without the sweeps. */
static PetscErrorCode Conclude(Triangular *triangular, PsStatus status, IS ordering)
{
  PetscFunctionBegin;
  triangular->obstacle = status != PS_OK ? ps_status_text(status) : triangular->sweeps.obstacle;
  if (!triangular->obstacle && !triangular->sweeps.fits) triangular->obstacle = "a pivot is zero or not finite";
  if (!triangular->obstacle && !triangular->order) PetscCall(FindOrder(triangular, ordering));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool NeedsMoreRange(PsSweeps *sweeps, PsStatus status)
{
  if (status != PS_OK || sweeps->obstacle || sweeps->fits || sweeps->values == PS_STRIP_DOUBLE) return false;
  sweeps->values = PS_STRIP_DOUBLE;
  return true;
}

static PetscErrorCode OpenFactors(Mat F, Blocks *blocks, PsStoredFactors *factors, uint64_t *pattern, PsStatus *status)
{
  MatInfo info;

  PetscFunctionBegin;
  *blocks = BlocksOfStored(F);
  PetscCall(MatGetInfo(F, MAT_LOCAL, &info));
  PetscCall(BlocksOpen(blocks, status));
  *factors = (PsStoredFactors){.matrix   = {blocks->csr[0], blocks->size},
                               .stored   = (int64_t)info.nz_used / ((int64_t)blocks->size * blocks->size),
                               .cholesky = HasType(F, MATSEQSBAIJ)};
  /* The row starts cover only a part of the columns. */
  const PsCsr *csr     = &blocks->csr[0];
  const size_t skipped = factors->cholesky && blocks->size > 1 ? (size_t)PetscMin(csr->rows, factors->stored) : 0;
  if (pattern)
    *pattern =
        ps_indices_hash(csr->row_start, (size_t)csr->rows + 1) ^ ps_indices_hash(csr->column + skipped, (size_t)factors->stored - skipped);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TriangularFits(const Triangular *triangular, Mat F, bool *fits)
{
  PsStoredFactors factors;
  Blocks          blocks;
  uint64_t        pattern;
  PsStatus        status;

  PetscFunctionBegin;
  PetscCall(OpenFactors(F, &blocks, &factors, &pattern, &status));
  PetscCall(BlocksClose(&blocks));
  *fits &= pattern == triangular->pattern;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TriangularFromFactors(Triangular *triangular, Mat F, IS ordering, int block, PsStripValues values, PsPrecision precision)
{
  PsSweeps       *sweeps = &triangular->sweeps;
  PsStoredFactors factors;
  Blocks          blocks;
  PsStatus        status;

  PetscFunctionBegin;
  PetscCall(OpenFactors(F, &blocks, &factors, triangular->order ? NULL : &triangular->pattern, &status));
  factors.wanted_block = ordering ? 1 : block;
  sweeps->values       = values;
  sweeps->wide_blocks  = precision == PS_FP64;
  if (status == PS_OK) status = ps_sweeps_of_factors(sweeps, &factors);
  if (NeedsMoreRange(sweeps, status)) status = ps_sweeps_of_factors(sweeps, &factors);
  PetscCall(BlocksClose(&blocks));
  PetscCall(Conclude(triangular, status, ordering));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TriangularFromMatrix(Triangular *triangular, Mat A, const PsRelaxation *relaxation, PsStripValues values,
                                    PsPrecision precision)
{
  PsSweeps *sweeps = &triangular->sweeps;
  Blocks    blocks = BlocksOfStored(A);
  PsStatus  status;

  PetscFunctionBegin;
  PetscCall(BlocksOpen(&blocks, &status));
  const PsStored matrix = {blocks.csr[0], blocks.size};
  triangular->omega     = relaxation->omega;
  sweeps->values        = values;
  sweeps->wide_blocks   = precision == PS_FP64;
  if (status == PS_OK) status = ps_sweeps_of_relaxation(sweeps, &matrix, relaxation);
  if (NeedsMoreRange(sweeps, status)) status = ps_sweeps_of_relaxation(sweeps, &matrix, relaxation);
  PetscCall(BlocksClose(&blocks));
  PetscCall(Conclude(triangular, status, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TriangularSolve(const Triangular *triangular, Space *space, Vector in, Vector out)
{
  const PsSweeps *sweeps  = &triangular->sweeps;
  const PsStrips *strips  = sweeps->strips;
  const bool      relaxes = sweeps->kind == PS_SWEEPS_RELAX, twice = relaxes && strips[PS_FORWARD].strips && strips[PS_BACKWARD].strips;
  PsStripProduct  sweep = {.precision = in.precision, .x = out.array, .b = in.array, .y = out.array, .blocks = sweeps->blocks[PS_FORWARD]};
  double (*const run)(const PsStripProduct *) = space->executor.backend->multiply_strips;

  PetscFunctionBegin;
  if (sweeps->kind == PS_SWEEPS_GROUPS) {
    (void)run(&(PsStripProduct){.matrix = &strips[PS_GROUPS], .precision = in.precision, .x = in.array, .y = out.array});
    sweep.b = out.array;
  }
  sweep.matrix = &strips[PS_FORWARD];
  if (sweep.matrix->strips) (void)run(&sweep);
  sweep.matrix = &strips[PS_BACKWARD];
  if (!relaxes) sweep.blocks = sweeps->blocks[PS_BACKWARD];
  if (!relaxes || twice) sweep.b = twice || sweeps->kind == PS_SWEEPS_CHOLESKY ? NULL : out.array;
  if (twice) sweep.add = out.array, sweep.factor = -1;
  if (sweep.matrix->strips) (void)run(&sweep);
  if (twice && triangular->omega != 1) PetscCall(SpaceScale(space, out, 2 - triangular->omega, out));
  PetscCall(PetscLogFlops(2.0 * (double)(strips[0].nonzeros + strips[1].nonzeros + strips[2].nonzeros) + triangular->order->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TriangularReset(Triangular *triangular)
{
  ps_sweeps_free(&triangular->sweeps);
  ps_order_release(&triangular->order);
  *triangular = (Triangular){0};
  return PETSC_SUCCESS;
}
