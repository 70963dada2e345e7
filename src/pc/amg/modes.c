#include "pc/amg/modes.h"

static PetscErrorCode Allocate(PsModes *modes, PetscInt rows, int block, int count)
{
  *modes = (PsModes){block, count, ps_allocate((size_t)rows * (size_t)count * sizeof(double))};
  return CheckStatus(PETSC_COMM_SELF, modes->values ? PS_OK : PS_NO_MEMORY);
}

static void SetConstants(const PsModes *modes, PetscInt rows)
{
  for (PetscInt row = 0; row < rows; row++) modes->values[(size_t)row * (size_t)modes->count + (size_t)(row % modes->block)] = 1;
}

PetscErrorCode ModesOfCoordinates(MPI_Comm comm, PetscInt dimensions, PetscInt points, const PetscReal *coordinates, PetscInt pitch,
                                  int block, PsModes *modes)
{
  const int  rotations = dimensions > block || dimensions < 2 || dimensions > 3 ? 0 : (dimensions == 2 ? 1 : 3);
  const bool turns     = dimensions == 3 && block == 6; /* the last three unknowns are the node's own rotations */
  const int  first = turns ? 3 : block, count = first + rotations;
  double sums[4] = {0, 0, 0, (double)points}; /* about a far origin, a rotation would differ from a translation in its last digits only */

  PetscFunctionBegin;
  if (!rotations || count > PS_MOST_MODES) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < points * dimensions; i++) sums[i % dimensions] += coordinates[i / dimensions * pitch + i % dimensions];
  PetscCall(ReduceInPlace(comm, sums, 4, MPI_DOUBLE, MPI_SUM));
  PetscCall(Allocate(modes, points * block, block, count));
  SetConstants(modes, points * block);
  for (PetscInt point = 0; point < points; point++) {
    double *node = modes->values + (size_t)point * (size_t)(block * count);

    for (int axis = 0; axis < rotations; axis++) {
      const int a = dimensions == 2 ? 0 : (axis + 1) % 3, b = (a + 1) % (int)dimensions;

      node[a * count + first + axis] = sums[b] / sums[3] - coordinates[point * pitch + b];
      node[b * count + first + axis] = coordinates[point * pitch + a] - sums[a] / sums[3];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of too many vectors, the first are taken: for a solid or a frame, as many as it has rigid motions. */
static PetscErrorCode FromNullSpace(MatNullSpace space, PetscInt rows, int block, PsModes *modes)
{
  const int          given = (int)space->n + (int)space->has_cnst, count = given <= PS_MOST_MODES ? given : (block % 3 ? PS_MOST_MODES : 6);
  const PetscScalar *entries;

  PetscFunctionBegin;
  PetscCall(Allocate(modes, rows, block, count));
  for (PetscInt row = 0; space->has_cnst && row < rows; row++) modes->values[(size_t)(row + 1) * (size_t)count - 1] = 1;
  for (PetscInt m = 0; m < count - (int)space->has_cnst; m++) {
    PetscCall(VecGetArrayRead(space->vecs[m], &entries));
    for (PetscInt row = 0; row < rows; row++) modes->values[(size_t)row * (size_t)count + (size_t)m] = entries[row];
    PetscCall(VecRestoreArrayRead(space->vecs[m], &entries));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A null space may belong to a loose part alone. The nodes that it misses get a constant for each component, of a unit vector's size. */
static void CoverAllNodes(const PsModes *modes, PetscInt rows, PetscInt all_rows)
{
  const int size = modes->block * modes->count;

  for (double *node = modes->values; node < modes->values + (size_t)rows * (size_t)modes->count; node += size) {
    bool missed = true;

    for (int i = 0; i < size && missed; i++) missed = node[i] == 0;
    for (int r = 0; r < modes->block && missed; r++) node[r * modes->count + r] = 1 / sqrt((double)all_rows);
  }
}

/* An unknown that a boundary condition holds takes no correction, even where the rest of its node does. */
static PetscErrorCode ClearHeldRows(Mat A, const PsModes *modes)
{
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  const PsCsr *own = &blocks.csr[0], *ghosts = blocks.count > 1 ? &blocks.csr[1] : NULL;
  for (int32_t row = 0; status == PS_OK && row < own->rows; row++) {
    const PsIndex at    = ps_csr_find(own, row, row);
    const double  least = at < 0 ? 0 : 1e-6 * fabs(own->values[at]);
    bool          held  = true;

    for (PsIndex k = own->row_start[row]; held && k < own->row_start[row + 1]; k++) held = k == at || fabs(own->values[k]) <= least;
    for (PsIndex k = ghosts ? ghosts->row_start[row] : 0; ghosts && held && k < ghosts->row_start[row + 1]; k++)
      held = fabs(ghosts->values[k]) <= least;
    if (held) PetscCall(PetscArrayzero(modes->values + (size_t)row * (size_t)modes->count, modes->count));
  }
  PetscCall(BlocksClose(&blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool Serves(MatNullSpace space, int block)
{
  return space && space->n && space->n + (space->has_cnst ? 1 : 0) >= block;
}

PetscErrorCode ModesFor(PC pc, Mat A, const PsModes *of_points, PsModes *modes, bool *guessed)
{
  const PetscInt rows = A->rmap->n, size = PetscAbsInt(pc->pmat->rmap->bs);
  const int      block = size > PS_MOST_MODES ? 1 : (int)size;
  MatNullSpace   given = pc->pmat->nearnullsp ? pc->pmat->nearnullsp : pc->mat->nearnullsp;
  bool           rigid = of_points && of_points->values && of_points->block == block;

  PetscFunctionBegin;
  PetscCall(OnAllRanks(PetscObjectComm((PetscObject)pc), &rigid));
  if (!Serves(given, block) && !rigid) given = pc->pmat->nullsp ? pc->pmat->nullsp : pc->mat->nullsp;
  *modes   = (PsModes){1, 1, NULL};
  *guessed = !Serves(given, block) && !rigid && block > 1;
  if (Serves(given, block)) {
    PetscCall(FromNullSpace(given, rows, block, modes));
    CoverAllNodes(modes, rows, A->rmap->N);
  } else if (rigid && of_points) {
    PetscCall(Allocate(modes, rows, block, of_points->count));
    for (size_t i = 0; of_points->values && modes->values && i < (size_t)rows * (size_t)modes->count; i++)
      modes->values[i] = of_points->values[i];
  } else if (block > 1) {
    PetscCall(Allocate(modes, rows, block, block));
    SetConstants(modes, rows);
  }
  if (modes->values) PetscCall(ClearHeldRows(A, modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Gram matrices are summed and factored where their aggregates will live. `grams` then has the factors, and `coarse` those of that rank. */
static PetscErrorCode FactorAtOwners(MPI_Comm comm, const Aggregates *aggregates, const PsModes *grams, PsModes *coarse)
{
  PetscLayout  layout;
  PetscSF      owners;
  MPI_Datatype gram = MPIU_REAL; /* PetscSF cannot sum a derived type of one element */

  PetscFunctionBegin;
  PetscCall(Allocate(coarse, aggregates->held * grams->count, grams->count, grams->count));
  PetscCall(PetscLayoutCreateFromSizes(comm, aggregates->held, aggregates->total, 1, &layout));
  PetscCall(PetscSFCreate(comm, &owners));
  PetscCall(PetscSFSetGraphLayout(owners, layout, aggregates->count, NULL, PETSC_COPY_VALUES, aggregates->globals));
  if (grams->count > 1) PetscCallMPI(MPI_Type_contiguous(grams->count * grams->count, MPIU_REAL, &gram));
  if (grams->count > 1) PetscCallMPI(MPI_Type_commit(&gram));
  PetscCall(PetscSFReduceBegin(owners, gram, grams->values, coarse->values, MPI_SUM));
  PetscCall(PetscSFReduceEnd(owners, gram, grams->values, coarse->values, MPI_SUM));
  ps_factor_grams(coarse, (int32_t)aggregates->held);
  PetscCall(PetscSFBcastBegin(owners, gram, coarse->values, grams->values, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(owners, gram, coarse->values, grams->values, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&owners));
  if (grams->count > 1) PetscCallMPI(MPI_Type_free(&gram));
  PetscCall(PetscLayoutDestroy(&layout));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModesBlend(MPI_Comm comm, const PsModes *fine, const PsCsr *weights, const Aggregates *aggregates, PsCsr *P,
                          PsModes *factors, PsModes *coarse)
{
  PetscFunctionBegin;
  PetscCall(CheckStatus(comm, ps_mode_grams(weights, fine, factors)));
  if (aggregates->globals) PetscCall(FactorAtOwners(comm, aggregates, factors, coarse));
  else {
    ps_factor_grams(factors, aggregates->count);
    PetscCall(Allocate(coarse, aggregates->held * fine->count, fine->count, fine->count));
    PetscCall(PetscArraycpy(coarse->values, factors->values, (size_t)aggregates->held * (size_t)(fine->count * fine->count)));
  }
  PetscCall(CheckStatus(comm, ps_blend_modes(weights, fine, factors, P)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
