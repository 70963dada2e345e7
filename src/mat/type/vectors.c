/* The type of the vectors that a packsell matrix makes. Solvers mix them with the user's, so on a GPU the two must agree. */
#include <petscdm.h>
#include "mat/type/packsellimpl.h"

static PetscErrorCode UseDeviceIf(Mat A, VecType users)
{
  PetscFunctionBegin;
  if (VecTypeIsCUDA(users) && strcmp(A->defaultvectype, VECSTANDARD) == 0) PetscCall(MatSetVecType(A, VECCUDA));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLVectorsFromOptions(Mat A)
{
  const PetscObject object = (PetscObject)A;

  PetscFunctionBegin;
  for (int i = 0; PetscDefined(HAVE_CUDA) && i < 4; i++) {
    char      type[64] = "";
    PetscBool given;

    PetscCall(PetscOptionsGetString(object->options, i < 2 ? object->prefix : NULL, i % 2 ? "-dm_vec_type" : "-vec_type", type,
                                    sizeof(type), &given));
    if (!given) continue;
    PetscCall(UseDeviceIf(A, type));
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc itself reads this option only in its newest releases. */
PetscErrorCode MatPackSELLVectorsFromOwnOption(Mat A, Mat_PackSELL *context)
{
  char type[64] = "";

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetString(((PetscObject)A)->options, ((PetscObject)A)->prefix, "-mat_vec_type", type, sizeof(type), NULL));
  if (!*type) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatSetVecType(A, type));
  context->has_seen_dm          = true;
  context->kernel_chose_vectors = false;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A DM is attached after the type is set, and some attach theirs after assembly, so this is asked until there is one. */
PetscErrorCode MatPackSELLVectorsFromDM(Mat A, Mat_PackSELL *context)
{
  VecType type;
  DM      dm;

  PetscFunctionBegin;
  if (!PetscDefined(HAVE_CUDA) || context->has_seen_dm) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetDM(A, &dm));
  if (!dm) PetscFunctionReturn(PETSC_SUCCESS);
  context->has_seen_dm = true;
  PetscCall(DMGetVecType(dm, &type));
  PetscCall(UseDeviceIf(A, type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaving the CUDA kernel undoes only what choosing it did. */
PetscErrorCode MatPackSELLVectorsFromKernel(Mat A, Mat_PackSELL *context, MatPackSELLKernel kernel)
{
  const bool was_cuda = context->op.settings.kernel == MAT_PACKSELL_KERNEL_CUDA, is_cuda = kernel == MAT_PACKSELL_KERNEL_CUDA;

  PetscFunctionBegin;
  if (was_cuda == is_cuda || !PetscDefined(HAVE_CUDA)) PetscFunctionReturn(PETSC_SUCCESS);
  if (is_cuda) context->kernel_chose_vectors = !VecTypeIsCUDA(A->defaultvectype);
  if (context->kernel_chose_vectors) PetscCall(MatSetVecType(A, is_cuda ? VECCUDA : VECSTANDARD));
  PetscFunctionReturn(PETSC_SUCCESS);
}
