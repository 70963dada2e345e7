#include "mat/watch.h"

#include "mat/resident.h"
#include "mat/type/packsellimpl.h"

typedef enum { STATES, VALUES, PATTERN } Aspect;

/* Of a large matrix, only so many runs of values are read. */
enum { RUN = 32, RUNS = 512 };

static void Mix(uint64_t *hash, uint64_t bits)
{
  *hash = (*hash ^ *hash >> 31 ^ bits) * UINT64_C(0x9e3779b97f4a7c15) + 1;
}

static void MixValues(uint64_t *hash, const double *values, size_t count, bool thorough)
{
  if (thorough || count <= (size_t)4 * RUN * RUNS) Mix(hash, ps_values_hash(values, count));
  else
    for (size_t run = 0; run < RUNS; run++) Mix(hash, ps_values_hash(values + (count - RUN) * run / (RUNS - 1), RUN));
}

static PetscErrorCode HashBlocks(Mat A, Aspect aspect, Watch *hashes)
{
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  for (int b = 0; aspect == STATES && b < blocks.count; b++) Mix(&hashes->states, (uint64_t)((PetscObject)blocks.mat[b])->state);
  if (aspect == STATES) PetscFunctionReturn(PETSC_SUCCESS);
  blocks.pattern_only = aspect == PATTERN;
  PetscCall(BlocksOpen(&blocks, &status));
  for (const PsCsr *csr = blocks.csr; status == PS_OK && csr < blocks.csr + blocks.count; csr++) {
    if (aspect == PATTERN) Mix(&hashes->pattern, ps_csr_pattern_hash(csr) + (uint64_t)blocks.size);
    else MixValues(&hashes->values, csr->values, (size_t)ps_csr_nonzeros(csr) * (size_t)(blocks.size * blocks.size), hashes->thorough);
  }
  for (int32_t i = 0; aspect == PATTERN && blocks.count > 1 && i < blocks.csr[1].columns; i++)
    Mix(&hashes->pattern, (uint64_t)blocks.ghost_columns[i]);
  PetscCall(BlocksClose(&blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// NOLINTNEXTLINE(misc-no-recursion): nests nest
static PetscErrorCode Hash(Mat A, Aspect aspect, Watch *hashes)
{
  const uint64_t state = (uint64_t)((PetscObject)A)->id << 32 ^ (uint64_t)((PetscObject)A)->state;
  PetscInt       rows = 0, columns = 0;
  Mat          **parts;

  PetscFunctionBegin;
  if (aspect == STATES) Mix(&hashes->states, state);
  if (MatHasBlocks(A)) PetscCall(HashBlocks(A, aspect, hashes));
  else if (HasType(A, MATNEST)) PetscCall(MatNestGetSubMats(A, &rows, &columns, &parts));
  else if (aspect != STATES) Mix(aspect == PATTERN ? &hashes->pattern : &hashes->values, state);
  for (PetscInt i = 0; i < rows * columns; i++) {
    if (parts[i / columns][i % columns]) PetscCall(Hash(parts[i / columns][i % columns], aspect, hashes));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WatchUpdate(Watch *watch, Mat A)
{
  const bool is_resident = watch->on_device && MatLivesOnDevice(A);
  /* These types go by the states themselves when they send their values to the device. */
  const bool trusts_states = is_resident || (watch->on_device && MatIsPackSELL(A));
  Watch      now           = {.thorough = watch->thorough, .on_device = watch->on_device};

  PetscFunctionBegin;
  PetscCall(Hash(A, STATES, &now));
  if (trusts_states && now.states == watch->states) PetscFunctionReturn(PETSC_SUCCESS);
  if (!is_resident) PetscCall(Hash(A, VALUES, &now));
  if (now.values == watch->values && now.states == watch->states) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Hash(A, PATTERN, &now));
  const bool changed = now.values != watch->values || !watch->thorough || is_resident;
  now.pending        = now.pattern != watch->pattern ? CHANGE_PATTERN : (changed ? CHANGE_VALUES : CHANGE_NONE);
  now.pending        = PetscMax(now.pending, watch->pending);
  *watch             = now;
  PetscFunctionReturn(PETSC_SUCCESS);
}
