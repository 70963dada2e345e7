#include "mat/watch.h"

static void Mix(uint64_t *hash, uint64_t bits)
{
  *hash = (*hash ^ *hash >> 31 ^ bits) * UINT64_C(0x9e3779b97f4a7c15) + 1;
}

static PetscErrorCode HashAIJ(Mat A, bool pattern, Watch *hashes)
{
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  for (int b = 0; status == PS_OK && b < blocks.count; b++) {
    if (pattern) Mix(&hashes->pattern, ps_csr_pattern_hash(&blocks.csr[b]));
    else Mix(&hashes->values, ps_csr_values_hash(&blocks.csr[b]));
  }
  for (int32_t i = 0; pattern && blocks.count > 1 && i < blocks.csr[1].columns; i++)
    Mix(&hashes->pattern, (uint64_t)blocks.ghost_columns[i]);
  PetscCall(BlocksClose(&blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// NOLINTNEXTLINE(misc-no-recursion): nests nest
static PetscErrorCode Hash(Mat A, bool pattern, Watch *hashes)
{
  const uint64_t state = (uint64_t)((PetscObject)A)->id << 32 ^ (uint64_t)((PetscObject)A)->state;
  PetscBool      is_aij, is_nest;
  PetscInt       rows = 0, columns = 0;
  Mat          **parts;

  PetscFunctionBegin;
  PetscCall(MatIsAIJ(A, &is_aij));
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATNEST, &is_nest));
  if (!pattern) Mix(&hashes->states, state);
  if (is_aij && A->assembled && !A->factortype) PetscCall(HashAIJ(A, pattern, hashes));
  else if (is_nest) PetscCall(MatNestGetSubMats(A, &rows, &columns, &parts));
  else Mix(pattern ? &hashes->pattern : &hashes->values, state);
  for (PetscInt i = 0; i < rows * columns; i++) {
    if (parts[i / columns][i % columns]) PetscCall(Hash(parts[i / columns][i % columns], pattern, hashes));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WatchUpdate(Watch *watch, Mat A)
{
  Watch now = {0};

  PetscFunctionBegin;
  PetscCall(Hash(A, false, &now));
  if (now.values == watch->values && now.states == watch->states) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Hash(A, true, &now));
  now.pending = now.pattern != watch->pattern ? CHANGE_PATTERN : (now.values != watch->values ? CHANGE_VALUES : CHANGE_NONE);
  now.pending = PetscMax(now.pending, watch->pending);
  *watch      = now;
  PetscFunctionReturn(PETSC_SUCCESS);
}
