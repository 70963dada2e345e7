#include "mat/exact.h"

#include "mat/blocks.h"

static int depth;

enum { ROUNDS = 1, DIFFERENCES = 2 };

static bool Is(Mat A, MatType type)
{
  return ((PetscObject)A)->type_name && strcmp(((PetscObject)A)->type_name, type) == 0;
}

/* What the parts of an operator do, as far as they can be seen. The getters fail on no matrix of their type. */
// NOLINTNEXTLINE(misc-no-recursion): operators nest
static int Survey(Mat A)
{
  PetscInt  count = 0, columns = 0;
  PetscBool is_aij = PETSC_FALSE;
  Blocks    blocks;
  Mat       part = NULL, **parts = NULL;
  int       found = 0;

  if (!A) return 0;
  if (Is(A, MATMFFD)) return DIFFERENCES;
  if (Is(A, MATNEST) && !MatNestGetSubMats(A, &count, &columns, &parts)) {
    for (PetscInt i = 0; i < count * columns; i++) found |= Survey(parts[i / columns][i % columns]);
    return found;
  }
  if (Is(A, MATCOMPOSITE) && !MatCompositeGetNumberMat(A, &count)) {
    for (PetscInt i = 0; i < count && !MatCompositeGetMat(A, i, &part); i++) found |= Survey(part);
    return found;
  }
  if (Is(A, MATTRANSPOSEVIRTUAL) && !MatTransposeGetMat(A, &part)) return Survey(part);
  if (Is(A, MATNORMAL) && !MatNormalGetMat(A, &part)) return Survey(part);
  if (MatIsAIJ(A, &is_aij) || !is_aij || !A->preallocated || BlocksOf(A, &blocks)) return ROUNDS;
  return strstr(((PetscObject)A)->type_name, MATPACKSELL) || (blocks.mat[0] && Is(blocks.mat[0], MATSEQAIJPACKSELL)) ? ROUNDS : 0;
}

/* Differencing compares a function's value with one from outside the exact section, so both must use the same matrices. */
bool MatMayRound(Mat A)
{
  return Survey(A) == ROUNDS;
}

bool MatPackSELLExactBegin(Mat A)
{
  const bool begins = MatMayRound(A);

  depth += begins;
  return begins;
}

void MatPackSELLExactEnd(bool begun)
{
  depth -= begun;
}

bool MatPackSELLIsExact(void)
{
  return depth > 0;
}
