#include "mat/exact.h"

#include "mat/blocks.h"

static int depth;

enum { ROUNDS = 1, DIFFERENCES = 2 };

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
  if (HasType(A, MATMFFD)) return DIFFERENCES;
  if (HasType(A, MATNEST) && !MatNestGetSubMats(A, &count, &columns, &parts)) {
    for (PetscInt i = 0; i < count * columns; i++) found |= Survey(parts[i / columns][i % columns]);
    return found;
  }
  if (HasType(A, MATCOMPOSITE) && !MatCompositeGetNumberMat(A, &count)) {
    for (PetscInt i = 0; i < count && !MatCompositeGetMat(A, i, &part); i++) found |= Survey(part);
    return found;
  }
  if (HasType(A, MATTRANSPOSEVIRTUAL) && !MatTransposeGetMat(A, &part)) return Survey(part);
  if (HasType(A, MATNORMAL) && !MatNormalGetMat(A, &part)) return Survey(part);
  if (MatIsAIJ(A, &is_aij) || !is_aij || !A->preallocated || BlocksOf(A, &blocks)) return ROUNDS;
  return strstr(((PetscObject)A)->type_name, MATPACKSELL) || (blocks.mat[0] && HasType(blocks.mat[0], MATSEQAIJPACKSELL)) ? ROUNDS : 0;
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

/*@
  MatPackSELLMultExact - Computes y = A x with the values as assembled, not as rounded

  Neighbor-wise Collective

  Input Parameters:
+ A - a matrix of any type; packed matrices inside it are exact too
- x - the vector

  Output Parameter:
. y - the product

  Level: beginner

.seealso: `MATPACKSELL`, `MatMult()`
@*/
PetscErrorCode MatPackSELLMultExact(Mat A, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(A, MAT_CLASSID, 1);
  const bool           exact = MatPackSELLExactBegin(A);
  const PetscErrorCode error = MatMult(A, x, y);
  MatPackSELLExactEnd(exact);
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
