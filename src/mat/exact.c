#include "mat/exact.h"

#include "mat/type/packsellimpl.h"
#include "vec/noise.h"

static ExactSection *innermost;

enum { PACKED = 1, OPAQUE = 2, DIFFERENCES = 4 };

/* Without the memory, the products stay rounded, and the true residual of a solver would be too. So all are held instead. */
static void Hold(ExactSection *section, Mat A)
{
  if (section && ps_list_append(&section->ids, &((PetscObject)A)->id, 1, sizeof(PetscObjectId)) != PS_OK) section->holds_all = true;
}

/* What kinds of parts an operator has. The packed ones join the section, if there is one. The getters fail on no matrix of their type. */
// NOLINTNEXTLINE(misc-no-recursion): operators nest
static int Visit(Mat A, ExactSection *section)
{
  PetscInt count = 0, columns = 0;
  Blocks   blocks;
  Mat      part[4] = {NULL}, **parts = NULL;
  int      found = 0;

  if (!A) return 0;
  if (HasType(A, MATMFFD)) return DIFFERENCES;
  if (HasType(A, MATNEST) && !MatNestGetSubMats(A, &count, &columns, &parts)) {
    for (PetscInt i = 0; i < count * columns; i++) found |= Visit(parts[i / columns][i % columns], section);
    return found;
  }
  if (HasType(A, MATCOMPOSITE) && !MatCompositeGetNumberMat(A, &count)) {
    for (PetscInt i = 0; i < count && !MatCompositeGetMat(A, i, part); i++) found |= Visit(part[0], section);
    return found;
  }
  if (HasType(A, MATTRANSPOSEVIRTUAL)) (void)MatTransposeGetMat(A, part);
  else if (HasType(A, MATNORMAL)) (void)MatNormalGetMat(A, part);
  else if (HasType(A, MATSCHURCOMPLEMENT)) (void)MatSchurComplementGetSubMatrices(A, &part[0], NULL, &part[1], &part[2], &part[3]);
  else if (MatIsPackSELL(A)) Hold(section, A), found = PACKED;
  else if (HasType(A, MATMPIAIJ) && A->preallocated && !BlocksOf(A, &blocks)) part[0] = blocks.mat[0], part[1] = blocks.mat[1];
  else if (!A->ops->getrow) found = OPAQUE;
  for (int i = 0; i < 4; i++) found |= Visit(part[i], section);
  return found;
}

bool MatMayRound(Mat A)
{
  const int parts = Visit(A, NULL);

  return parts && !(parts & DIFFERENCES);
}

void ExactBegin(ExactSection *section, Mat A)
{
  *section  = (ExactSection){.outer = innermost};
  innermost = section;
  if (MatMayRound(A)) (void)Visit(A, section);
}

void ExactBeginCall(ExactSection *section, Mat A)
{
  *section  = (ExactSection){.outer = innermost, .holds_all = !(Visit(A, NULL) & DIFFERENCES)};
  innermost = section;
}

void ExactEnd(ExactSection *section)
{
  if (section->opaque) section->opaque->ops->mult = section->multiply[0];
  if (section->opaque) section->opaque->ops->multtranspose = section->multiply[1];
  ps_list_free(&section->ids);
  innermost = section->outer;
}

static ExactSection *SectionOf(Mat A)
{
  ExactSection *outermost = NULL;

  for (ExactSection *section = innermost; section; section = section->outer) {
    const PetscObjectId *ids = section->ids.items;

    if (section->holds_all) outermost = section;
    for (size_t i = 0; i < section->ids.count; i++) outermost = ids[i] == ((PetscObject)A)->id ? section : outermost;
  }
  return outermost;
}

bool MatIsExact(Mat A)
{
  return SectionOf(A) != NULL;
}

void ExactInherit(Mat from, Mat to)
{
  Hold(SectionOf(from), to);
}

static PetscErrorCode MultiplyInside(Mat A, bool transposed, Vec x, Vec y)
{
  const ExactSection *owner = innermost;
  ExactSection        call;

  while (owner->opaque != A) owner = owner->outer;
  ExactBeginCall(&call, A);
  const PetscErrorCode error = owner->multiply[transposed](A, x, y);
  ExactEnd(&call);
  return error;
}

static PetscErrorCode MatMult_Inside(Mat A, Vec x, Vec y)
{
  return MultiplyInside(A, false, x, y);
}

static PetscErrorCode MatMultTranspose_Inside(Mat A, Vec x, Vec y)
{
  return MultiplyInside(A, true, x, y);
}

/* A (-v) = -(A v) holds to the last bits for products, but not for a quotient of differences whose base was computed with rounded values. */
static PetscErrorCode IsOdd(Mat A, Vec like, bool *odd)
{
  double size, sum;
  Vec    v[3];

  PetscFunctionBegin;
  for (int i = 0; i < 3; i++) PetscCall(VecDuplicate(like, &v[i]));
  PetscCall(VecSetNoise(v[0], 0));
  PetscCall(MatPackSELLMultExact(A, v[0], v[1]));
  PetscCall(VecScale(v[0], -1));
  PetscCall(MatPackSELLMultExact(A, v[0], v[2]));
  PetscCall(VecAXPY(v[2], 1, v[1]));
  PetscCall(VecLength(v[1], &size));
  PetscCall(VecLength(v[2], &sum));
  *odd = sum <= 100 * PETSC_MACHINE_EPSILON * size;
  for (int i = 0; i < 3; i++) PetscCall(VecDestroy(&v[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExactReachInside(ExactSection *section, Mat A, Vec like)
{
  static const char KEY[]     = "PackSELLIsLinear";
  static bool       ANSWERS[] = {false, true};
  const bool       *known     = ContextOf(A, KEY);
  bool              reaches   = MatPackSELLIsInUse();

  PetscFunctionBegin;
  if ((Visit(A, NULL) | PACKED) != (OPAQUE | PACKED) || !A->ops->mult || A->ops->mult == MatMult_Inside || !MatIsCongruent(A))
    PetscFunctionReturn(PETSC_SUCCESS);
  if (known) reaches = *known;
  else PetscCall(OnAnyRank(PetscObjectComm((PetscObject)A), &reaches));
  if (!known && reaches) {
    PetscCall(IsOdd(A, like, &reaches));
    PetscCall(SetContext(A, KEY, &ANSWERS[reaches]));
  }
  if (!reaches) PetscFunctionReturn(PETSC_SUCCESS);
  section->opaque      = A;
  section->multiply[0] = A->ops->mult;
  section->multiply[1] = A->ops->multtranspose;
  A->ops->mult         = MatMult_Inside;
  if (A->ops->multtranspose) A->ops->multtranspose = MatMultTranspose_Inside;
  PetscFunctionReturn(PETSC_SUCCESS);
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
  ExactSection call;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(A, MAT_CLASSID, 1);
  ExactBeginCall(&call, A);
  const PetscErrorCode error = MatMult(A, x, y);
  ExactEnd(&call);
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
