/* Carries a preallocation over from AIJ. MatSetType() destroys an unassembled matrix's data before the new type sees them, so a program that
   preallocates and then calls MatSetFromOptions() would lose it. AIJ's two preallocation methods therefore leave a note of the rows' lengths. */
#include "mat/type/packsellimpl.h"

static const char *const NOTES[]   = {"PackSELLOwnLengths", "PackSELLGhostLengths"};
static const char *const METHODS[] = {"MatSeqAIJSetPreallocation_C", "MatMPIAIJSetPreallocation_C"};

static PetscErrorCode (*create_stock[2])(Mat);
static PetscErrorCode (*preallocate_sequential)(Mat, PetscInt, const PetscInt *);
static PetscErrorCode (*preallocate_parallel)(Mat, PetscInt, const PetscInt *, PetscInt, const PetscInt *);

/* Under any prefix, since the matrix may get its own later. */
static PetscErrorCode OptionsAskForType(Mat A, bool *asked)
{
  static const char KEY[] = "mat_type ";
  char             *all;

  PetscFunctionBegin;
  *asked = false;
  PetscCall(PetscOptionsGetAll(((PetscObject)A)->options, &all));
  for (const char *value = all; !*asked && (value = strstr(value, KEY)) != NULL;) {
    value += strlen(KEY);
    const char *name = strstr(value, MATPACKSELL);
    *asked           = name && name < value + strcspn(value, " ");
  }
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Note(Mat A, int part, PetscInt length, const PetscInt *lengths)
{
  IS   note = NULL;
  bool asked;

  PetscFunctionBegin;
  PetscCall(OptionsAskForType(A, &asked));
  if (asked && !MatIsPackSELL(A) && lengths) PetscCall(ISCreateGeneral(PETSC_COMM_SELF, A->rmap->n, lengths, PETSC_COPY_VALUES, &note));
  else if (asked && !MatIsPackSELL(A)) PetscCall(ISCreateStride(PETSC_COMM_SELF, 0, length, 0, &note));
  PetscCall(PetscObjectCompose((PetscObject)A, NOTES[part], (PetscObject)note));
  PetscCall(ISDestroy(&note));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PreallocateSequential(Mat A, PetscInt length, const PetscInt *lengths)
{
  PetscFunctionBegin;
  PetscCall(preallocate_sequential(A, length, lengths));
  if (length != MAT_SKIP_ALLOCATION) PetscCall(Note(A, 0, length, lengths));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PreallocateParallel(Mat A, PetscInt own, const PetscInt *owns, PetscInt ghost, const PetscInt *ghosts)
{
  PetscFunctionBegin;
  PetscCall(preallocate_parallel(A, own, owns, ghost, ghosts));
  PetscCall(Note(A, 0, own, owns));
  PetscCall(Note(A, 1, ghost, ghosts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatCreate_NotedSeqAIJ(Mat A)
{
  PetscFunctionBegin;
  PetscCall(create_stock[0](A));
  PetscCall(PetscObjectQueryFunction((PetscObject)A, METHODS[0], &preallocate_sequential));
  PetscCall(PetscObjectComposeFunction((PetscObject)A, METHODS[0], PreallocateSequential));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatCreate_NotedMPIAIJ(Mat A)
{
  PetscFunctionBegin;
  PetscCall(create_stock[1](A));
  PetscCall(PetscObjectQueryFunction((PetscObject)A, METHODS[1], &preallocate_parallel));
  PetscCall(PetscObjectComposeFunction((PetscObject)A, METHODS[1], PreallocateParallel));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLOverhearPreallocation(void)
{
  PetscFunctionBegin;
  PetscCall(MatInitializePackage());
  PetscCall(PetscFunctionListFind(MatList, MATSEQAIJ, &create_stock[0]));
  PetscCall(PetscFunctionListFind(MatList, MATMPIAIJ, &create_stock[1]));
  PetscCall(MatRegister(MATSEQAIJ, MatCreate_NotedSeqAIJ));
  PetscCall(MatRegister(MATMPIAIJ, MatCreate_NotedMPIAIJ));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLPreallocateAsBefore(Mat A)
{
  const int       parts      = MatIsParallelAIJ(A) ? 2 : 1;
  IS              notes[2]   = {NULL, NULL};
  PetscInt        length[2]  = {0, 0};
  const PetscInt *lengths[2] = {NULL, NULL};
  bool            noted      = true;

  PetscFunctionBegin;
  for (int part = 0; part < parts; part++) {
    PetscCall(PetscObjectQuery((PetscObject)A, NOTES[part], (PetscObject *)&notes[part]));
    noted &= notes[part] != NULL;
  }
  if (!noted) PetscFunctionReturn(PETSC_SUCCESS);
  for (int part = 0; part < parts; part++)
    PetscCall(HasType(notes[part], ISSTRIDE) ? ISStrideGetInfo(notes[part], &length[part], NULL)
                                             : ISGetIndices(notes[part], &lengths[part]));
  PetscCall(parts == 1 ? preallocate_sequential(A, length[0], lengths[0])
                       : preallocate_parallel(A, length[0], lengths[0], length[1], lengths[1]));
  /* The program may have allowed itself more entries than it announced, and that setting is lost. */
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  for (int part = 0; part < parts; part++) {
    if (lengths[part]) PetscCall(ISRestoreIndices(notes[part], &lengths[part]));
    PetscCall(PetscObjectCompose((PetscObject)A, NOTES[part], NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
