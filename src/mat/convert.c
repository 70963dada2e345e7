/* Conversions and matrix products. PETSc looks both up by the exact type name, so they are passed on under AIJ's. */
#include "mat/packsellimpl.h"

static MatType PlainName(Mat A)
{
  PetscBool parallel = PETSC_FALSE;

  if (!MatIsPackSELL(A)) return ((PetscObject)A)->type_name;
  (void)PetscObjectBaseTypeCompare((PetscObject)A, MATMPIAIJ, &parallel);
  return parallel ? MATMPIAIJ : MATSEQAIJ;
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
  if (!is_aij) PetscCall(MatConvert(A, MATAIJ, reuse, &result));
  else if (reuse == MAT_INITIAL_MATRIX) PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &result));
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
  if (reuse != MAT_INPLACE_MATRIX) PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &plain));
  PetscCall(MatPackSELLUninstall(plain));
  if (to_aij) {
    *B = plain;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  const PetscErrorCode error = MatConvert(plain, type, reuse, B);
  if (plain != A) PetscCall(MatDestroy(&plain));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatProductSetFromOptions_PackSELL(Mat C)
{
  const Mat factors[] = {C->product->A, C->product->B, C->product->C};
  char      name[256];
  PetscErrorCode (*set_up)(Mat) = NULL;

  PetscFunctionBegin;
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
