/* Older PETSc orders a parallel matrix by its diagonal block only if its type is named mpiaij exactly. For any other it passes the whole
   matrix to orderings that expect a sequential one. So the registered orderings get a front that does the same for this type. */
#include <strings.h>
#include "mat/type/packsellimpl.h"

typedef PetscErrorCode (*Ordering)(Mat, MatOrderingType, IS *, IS *);

static struct {
  MatOrderingType name;
  Ordering        stock;
} orderings[] = {{MATORDERINGNATURAL, NULL}, {MATORDERINGND, NULL},        {MATORDERING1WD, NULL}, {MATORDERINGRCM, NULL},
                 {MATORDERINGQMD, NULL},     {MATORDERINGROWLENGTH, NULL}, {MATORDERINGWBM, NULL}, {MATORDERINGSPECTRAL, NULL},
                 {MATORDERINGAMD, NULL},     {MATORDERINGMETISND, NULL}};

static PetscErrorCode MakeGlobal(Mat A, IS *order)
{
  const PetscInt *local;
  PetscInt       *global;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(A->rmap->n, &global));
  PetscCall(ISGetIndices(*order, &local));
  for (PetscInt i = 0; i < A->rmap->n; i++) global[i] = local[i] + A->rmap->rstart;
  PetscCall(ISRestoreIndices(*order, &local));
  PetscCall(ISDestroy(order));
  PetscCall(ISCreateGeneral(PetscObjectComm((PetscObject)A), A->rmap->n, global, PETSC_OWN_POINTER, order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatGetOrdering_Front(Mat A, MatOrderingType type, IS *rows, IS *columns)
{
  size_t i = 0;
  Blocks blocks;

  PetscFunctionBegin;
  if (!MatIsPackSELL(A) || !MatIsParallelAIJ(A)) {
    while (i + 1 < PETSC_STATIC_ARRAY_LENGTH(orderings) && strcasecmp(orderings[i].name, type) != 0) i++;
    PetscCall(orderings[i].stock(A, type, rows, columns));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(MatGetOrdering(blocks.mat[0], type, rows, columns));
  PetscCall(MakeGlobal(A, rows));
  PetscCall(MakeGlobal(A, columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLRegisterOrderings(void)
{
  PetscFunctionBegin;
  PetscCall(MatInitializePackage());
  for (size_t i = 0; PETSC_VERSION_LT(3, 26, 0) && i < PETSC_STATIC_ARRAY_LENGTH(orderings); i++) {
    Ordering registered;

    PetscCall(PetscFunctionListFind(MatOrderingList, orderings[i].name, &registered));
    if (!registered || registered == MatGetOrdering_Front) continue;
    orderings[i].stock = registered;
    PetscCall(MatOrderingRegister(orderings[i].name, MatGetOrdering_Front));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
