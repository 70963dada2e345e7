/* Conversions and matrix products. PETSc looks both up by the exact type name, so they are passed on under AIJ's. */
#include <petscdm.h>
#include "mat/type/packsellimpl.h"

static MatType PlainName(Mat A)
{
  if (!MatIsPackSELL(A)) return ((PetscObject)A)->type_name;
  return MatIsParallelAIJ(A) ? MATMPIAIJ : MATSEQAIJ;
}

/* What describes the operator and not its storage. PETSc's duplicates and in-place conversions drop some of it. */
typedef struct {
  MatNullSpace null, transposed_null, near_null;
  PetscBool3   symmetric, hermitian, spd, structurally_symmetric;
  PetscBool    symmetry_eternal, spd_eternal, structural_symmetry_eternal;
  char        *prefix, *vec_type;
} Traits;

static PetscErrorCode TraitsTake(Mat A, Traits *t)
{
  PetscFunctionBegin;
  *t = (Traits){A->nullsp,
                A->transnullsp,
                A->nearnullsp,
                A->symmetric,
                A->hermitian,
                A->spd,
                A->structurally_symmetric,
                A->symmetry_eternal,
                A->spd_eternal,
                A->structural_symmetry_eternal,
                NULL,
                NULL};
  PetscCall(PetscObjectReference((PetscObject)t->null));
  PetscCall(PetscObjectReference((PetscObject)t->transposed_null));
  PetscCall(PetscObjectReference((PetscObject)t->near_null));
  PetscCall(PetscStrallocpy(((PetscObject)A)->prefix, &t->prefix));
  PetscCall(PetscStrallocpy(A->defaultvectype, &t->vec_type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* SBAIJ knows its own symmetry, so what is unknown is not passed on. */
static PetscErrorCode TraitsGive(const Traits *t, Mat B)
{
  PetscFunctionBegin;
  if (t->null) PetscCall(MatSetNullSpace(B, t->null));
  if (t->transposed_null) PetscCall(MatSetTransposeNullSpace(B, t->transposed_null));
  if (t->near_null) PetscCall(MatSetNearNullSpace(B, t->near_null));
  if (t->symmetric != PETSC_BOOL3_UNKNOWN) B->symmetric = t->symmetric, B->symmetry_eternal = t->symmetry_eternal;
  if (t->hermitian != PETSC_BOOL3_UNKNOWN) B->hermitian = t->hermitian;
  if (t->spd != PETSC_BOOL3_UNKNOWN) B->spd = t->spd, B->spd_eternal = t->spd_eternal;
  if (t->structurally_symmetric != PETSC_BOOL3_UNKNOWN)
    B->structurally_symmetric = t->structurally_symmetric, B->structural_symmetry_eternal = t->structural_symmetry_eternal;
  if (t->prefix) PetscCall(MatSetOptionsPrefix(B, t->prefix));
  if (t->vec_type && strcmp(t->vec_type, VECSTANDARD) != 0) PetscCall(MatSetVecType(B, t->vec_type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TraitsDrop(Traits *t)
{
  PetscFunctionBegin;
  PetscCall(MatNullSpaceDestroy(&t->null));
  PetscCall(MatNullSpaceDestroy(&t->transposed_null));
  PetscCall(MatNullSpaceDestroy(&t->near_null));
  PetscCall(PetscFree(t->prefix));
  PetscCall(PetscFree(t->vec_type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From any subclass of AIJ, such as those on a GPU, for which MatConvert() would go entry by entry through a hash table. */
static PetscErrorCode ConvertSubclass(Mat A, MatReuse reuse, Mat *B)
{
  Mat      rows = A, plain;
  Blocks   local;
  PsStatus status;
  DM       dm;

  PetscFunctionBegin;
  if (MatIsParallelAIJ(A)) PetscCall(MatMPIAIJGetLocalMat(A, MAT_INITIAL_MATRIX, &rows));
  PetscCall(MatCreate(PetscObjectComm((PetscObject)A), &plain));
  PetscCall(MatSetSizes(plain, A->rmap->n, A->cmap->n, A->rmap->N, A->cmap->N));
  PetscCall(MatSetBlockSizesFromMats(plain, A, A));
  PetscCall(MatSetType(plain, MatIsParallelAIJ(A) ? MATMPIAIJ : MATSEQAIJ));
  PetscCall(BlocksOf(rows, &local));
  PetscCall(BlocksOpen(&local, &status)); /* whose limits are the packer's, and do not matter here */
  const PetscInt *starts = (const PetscInt *)local.csr[0].row_start, *columns = (const PetscInt *)local.csr[0].column;
  PetscCall((MatIsParallelAIJ(A) ? MatMPIAIJSetPreallocationCSR : MatSeqAIJSetPreallocationCSR)(plain, starts, columns, local.values[0]));
  PetscCall(BlocksClose(&local));
  if (rows != A) PetscCall(MatDestroy(&rows));
  PetscCall(MatSetOption(plain, MAT_NEW_NONZERO_LOCATIONS, PETSC_TRUE));
  if (A->rmap->mapping) PetscCall(MatSetLocalToGlobalMapping(plain, A->rmap->mapping, A->cmap->mapping));
  plain->stencil = A->stencil;
  PetscCall(MatGetDM(A, &dm));
  PetscCall(MatSetDM(plain, dm));
  if (reuse == MAT_INPLACE_MATRIX) PetscCall(MatHeaderReplace(A, &plain));
  else *B = plain;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Convert(Mat A, MatType type, MatReuse reuse, Mat *B)
{
  PetscBool is_aij;

  PetscFunctionBegin;
  PetscCall(MatIsAIJ(A, &is_aij));
  if (!type) PetscCall(MatDuplicate(A, MAT_COPY_VALUES, B));
  else if (is_aij && strcmp(type, MATAIJ) == 0) PetscCall(ConvertSubclass(A, reuse, B));
  else PetscCall(MatConvert(A, type, reuse, B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* MatConvert(), or for no type MatDuplicate(), with the traits kept. */
static PetscErrorCode ConvertWithTraits(Mat A, MatType type, MatReuse reuse, Mat *B)
{
  Traits traits;

  PetscFunctionBegin;
  PetscCall(TraitsTake(A, &traits));
  PetscErrorCode error = Convert(A, type, reuse, B);
  if (!error && reuse != MAT_REUSE_MATRIX) error = TraitsGive(&traits, *B);
  PetscCall(TraitsDrop(&traits));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatConvert_Any_PackSELL(Mat A, MatType type, MatReuse reuse, Mat *B)
{
  Settings  settings;
  PetscBool plain;
  Mat       result = A;

  PetscFunctionBegin;
  (void)type;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &plain, MATSEQAIJ, MATMPIAIJ, ""));
  const bool is_aij = plain || MatIsPackSELL(A);
  if (reuse == MAT_REUSE_MATRIX) {
    if (!is_aij) PetscCall(MatConvert(A, MATAIJ, MAT_INITIAL_MATRIX, &result));
    PetscCall(MatCopy(result, *B, SAME_NONZERO_PATTERN));
    if (!is_aij) PetscCall(MatDestroy(&result));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatPackSELLSettingsFor(A, &settings));
  if (!is_aij) PetscCall(ConvertWithTraits(A, MATAIJ, reuse, &result));
  else if (reuse == MAT_INITIAL_MATRIX) PetscCall(ConvertWithTraits(A, NULL, reuse, &result));
  if (!MatIsPackSELL(A)) PetscCall(MatPackSELLVectorsFromOptions(result));
  if (MatIsPackSELL(result)) PetscCall(MatPackSELLConfigure(result, &settings));
  else PetscCall(MatPackSELLInstall(result, &settings));
  *B = result;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatConvert_PackSELL_Any(Mat A, MatType type, MatReuse reuse, Mat *B)
{
  Mat plain = A;

  PetscFunctionBegin;
  const bool to_aij = strcmp(type, MATAIJ) == 0 || strcmp(type, PlainName(A)) == 0;
  if (to_aij && reuse == MAT_REUSE_MATRIX) {
    PetscCall(MatCopy(A, *B, SAME_NONZERO_PATTERN));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (reuse != MAT_INPLACE_MATRIX) PetscCall(ConvertWithTraits(A, NULL, MAT_INITIAL_MATRIX, &plain));
  PetscCall(MatPackSELLUninstall(plain));
  if (to_aij) {
    *B = plain;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  const PetscErrorCode error = ConvertWithTraits(plain, type, reuse, B);
  if (plain != A) PetscCall(MatDestroy(&plain));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const struct _MatOps *PlainOperations(Mat A)
{
  return MatIsPackSELL(A) ? MatPackSELLParent(A) : A->ops;
}

PetscErrorCode MatProductSetFromOptions_PackSELL(Mat C)
{
  const Mat factors[] = {C->product->A, C->product->B, C->product->type == MATPRODUCT_ABC ? C->product->C : NULL};
  char      name[256];
  bool      ours;
  PetscErrorCode (*set_up)(Mat) = PlainOperations(factors[0])->productsetfromoptions;

  PetscFunctionBegin;
  PetscCall(MatPackSELLChooseProduct(C, &ours));
  if (ours) PetscFunctionReturn(PETSC_SUCCESS);
  if (PlainOperations(factors[1])->productsetfromoptions != set_up ||
      (factors[2] && PlainOperations(factors[2])->productsetfromoptions != set_up))
    set_up = NULL;
  PetscCall(PetscSNPrintf(name, sizeof(name), "MatProductSetFromOptions_%s_%s%s%s_C", PlainName(factors[0]), PlainName(factors[1]),
                          factors[2] ? "_" : "", factors[2] ? PlainName(factors[2]) : ""));
  for (int i = 0; i < 3 && factors[i] && !set_up; i++) PetscCall(PetscObjectQueryFunction((PetscObject)factors[i], name, &set_up));
  /* PETSc stops at the first factor that takes any type, so a later one, such as a shell or a virtual transpose, is asked here. */
  for (int i = 1; i < 3 && factors[i] && !set_up; i++) {
    if (!MatIsPackSELL(factors[i]))
      PetscCall(PetscObjectQueryFunction((PetscObject)factors[i], "MatProductSetFromOptions_anytype_C", &set_up));
  }
  if (set_up) PetscCall(set_up(C));
  PetscFunctionReturn(PETSC_SUCCESS);
}
