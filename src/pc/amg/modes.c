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

PetscErrorCode ModesOfCoordinates(PetscInt dimensions, PetscInt points, const PetscReal *coordinates, PetscInt pitch, int block,
                                  PsModes *modes)
{
  const int rotations = dimensions > block || dimensions < 2 ? 0 : (dimensions == 2 ? 1 : 3), count = block + rotations;

  PetscFunctionBegin;
  if (!rotations || count > PS_MOST_MODES) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Allocate(modes, points * block, block, count));
  SetConstants(modes, points * block);
  for (PetscInt point = 0; point < points; point++) {
    double *node = modes->values + (size_t)point * (size_t)(block * count);

    for (int a = 0; a < rotations; a++) {
      const int b = (a + 1) % (int)dimensions;

      node[a * count + block + a] = -coordinates[point * pitch + b];
      node[b * count + block + a] = coordinates[point * pitch + a];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromNullSpace(MatNullSpace space, PetscInt rows, int block, PsModes *modes)
{
  const PetscScalar *entries;

  PetscFunctionBegin;
  PetscCall(Allocate(modes, rows, block, (int)space->n + (space->has_cnst ? 1 : 0)));
  for (PetscInt row = 0; space->has_cnst && row < rows; row++) modes->values[(size_t)(row + 1) * (size_t)modes->count - 1] = 1;
  for (PetscInt m = 0; m < space->n; m++) {
    PetscCall(VecGetArrayRead(space->vecs[m], &entries));
    for (PetscInt row = 0; row < rows; row++) modes->values[(size_t)row * (size_t)modes->count + (size_t)m] = entries[row];
    PetscCall(VecRestoreArrayRead(space->vecs[m], &entries));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An unknown that a boundary condition holds takes no correction, even where the rest of its node does. */
static PetscErrorCode ClearHeldRows(Mat A, const PsModes *modes)
{
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  const PsCsr *own = &blocks.csr[0];
  for (int32_t row = 0; status == PS_OK && row < own->rows; row++) {
    const PsIndex at    = ps_csr_find(own, row, row);
    const double  least = at < 0 ? 0 : 1e-6 * fabs(own->values[at]);
    bool          held  = blocks.count == 1 || !ps_csr_length(&blocks.csr[1], row);

    for (PsIndex k = own->row_start[row]; held && k < own->row_start[row + 1]; k++) held = k == at || fabs(own->values[k]) <= least;
    if (held) PetscCall(PetscArrayzero(modes->values + (size_t)row * (size_t)modes->count, modes->count));
  }
  PetscCall(BlocksClose(&blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool Serves(MatNullSpace space, int block)
{
  return space && space->n && space->n + (space->has_cnst ? 1 : 0) >= block && space->n + (space->has_cnst ? 1 : 0) <= PS_MOST_MODES;
}

PetscErrorCode ModesFor(PC pc, Mat A, PsModes *modes, bool *guessed)
{
  const PC_PackAMG *state = pc->data;
  const PetscInt    rows = A->rmap->n, size = PetscAbsInt(pc->pmat->rmap->bs);
  const int         block = size > PS_MOST_MODES ? 1 : (int)size;
  MatNullSpace      given = pc->pmat->nearnullsp ? pc->pmat->nearnullsp : pc->mat->nearnullsp;
  bool              rigid = state->rigid.values && state->rigid_rows == rows && state->rigid.block == block;

  PetscFunctionBegin;
  PetscCall(OnAllRanks(PetscObjectComm((PetscObject)pc), &rigid));
  if (!Serves(given, block) && !rigid) given = pc->pmat->nullsp ? pc->pmat->nullsp : pc->mat->nullsp;
  *modes   = (PsModes){1, 1, NULL};
  *guessed = !Serves(given, block) && !rigid && block > 1;
  if (Serves(given, block)) {
    PetscCall(FromNullSpace(given, rows, block, modes));
  } else if (rigid) {
    PetscCall(Allocate(modes, rows, block, state->rigid.count));
    for (size_t i = 0; state->rigid.values && modes->values && i < (size_t)rows * (size_t)modes->count; i++)
      modes->values[i] = state->rigid.values[i];
  } else if (block > 1) {
    PetscCall(Allocate(modes, rows, block, block));
    SetConstants(modes, rows);
  }
  if (modes->values) PetscCall(ClearHeldRows(A, modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}
