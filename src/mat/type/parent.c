/* Tells the type from plain AIJ, and keeps what that does. Its functions are hidden symbols, so they are noted from a new matrix. */
#include "mat/type/packsellimpl.h"

static Parent parents[2]; /* sequential and parallel */
static PetscErrorCode (*mark)(Mat, MatDuplicateOption, Mat *);

/* Not by the type's name, which MatHeaderMerge() hides, nor by `destroy`, which assembly without preallocation replaces for a while. */
PetscBool MatIsPackSELL(Mat A)
{
  return (PetscBool)(mark && A->ops->duplicate == mark);
}

bool MatIsParallelAIJ(Mat A)
{
  return ((PetscObject)A)->type_name && strncmp(((PetscObject)A)->type_name, MATMPIAIJ, strlen(MATMPIAIJ)) == 0;
}

const Parent *AIJParent(bool parallel)
{
  return &parents[parallel];
}

const struct _MatOps *MatPackSELLParent(Mat A)
{
  return &parents[MatIsParallelAIJ(A)].ops;
}

PetscErrorCode AIJParentNote(bool parallel, PetscErrorCode (*duplicate)(Mat, MatDuplicateOption, Mat *))
{
  Parent      *parent = &parents[parallel];
  PetscOptions none;
  Mat          fresh;

  PetscFunctionBegin;
  mark = duplicate;
  if (parent->ops.mult) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscOptionsCreate(&none));
  PetscCall(MatCreate(PETSC_COMM_SELF, &fresh));
  PetscCall(PetscObjectSetOptions((PetscObject)fresh, none)); /* -mat_seqaij_type would make it another type */
  PetscCall(MatSetSizes(fresh, 0, 0, 0, 0));
  PetscCall(MatSetType(fresh, parallel ? MATMPIAIJ : MATSEQAIJ));
  parent->ops = *fresh->ops;
  PetscCall(PetscObjectQueryFunction((PetscObject)fresh, "MatRetrieveValues_C", &parent->retrieve_values));
  PetscCall(MatDestroy(&fresh));
  PetscCall(PetscOptionsDestroy(&none));
  PetscFunctionReturn(PETSC_SUCCESS);
}
