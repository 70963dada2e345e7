/* The life of a packsell matrix's context and settings. */
#include "mat/type/packsellimpl.h"

/* MatHeaderMerge(), which in-place operations such as MatAXPY() end with, destroys a matrix's context and gives it a temporary's.
   Nothing that a subclass owns survives it, so the settings wait here until the matrix is next used or destroyed. */
typedef struct Orphan {
  Mat      mat;
  Settings settings;
  bool     device_vectors;
  PetscErrorCode (*grid_view)(Mat, PetscViewer);
  struct Orphan *next;
} Orphan;

static Orphan *orphans;
static int64_t contexts;

bool MatPackSELLIsInUse(void)
{
  return contexts > 0;
}

static PetscErrorCode RememberPrefix(Mat A, Mat_PackSELL *context)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(context->prefix));
  PetscCall(PetscStrallocpy(((PetscObject)A)->prefix, &context->prefix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Adopt(Mat A, Mat_PackSELL *context, const Settings *settings)
{
  PetscFunctionBegin;
  PetscCall(MatPackSELLVectorsFromKernel(A, context, settings->kernel));
  OperatorConfigure(&context->op, settings, NULL);
  context->exact.settings     = DefaultSettings;
  context->exact.fixed_format = ps_format_exact;
  PetscCall(RememberPrefix(A, context));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLContextCreate(Mat A, const Settings *settings)
{
  Mat_PackSELL *context;

  PetscFunctionBegin;
  PetscCall(PetscNew(&context));
  contexts++;
  A->spptr           = context;
  context->coo_count = -1;
  PetscCall(Adopt(A, context, settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OwnContext(Mat A, Mat_PackSELL **context)
{
  Orphan **link = &orphans;

  PetscFunctionBegin;
  while (*link && (*link)->mat != A) link = &(*link)->next;
  if (!A->spptr) PetscCall(MatPackSELLContextCreate(A, &DefaultSettings));
  *context = A->spptr;
  if (*link) {
    Orphan *orphan = *link;

    *link                 = orphan->next;
    (*context)->grid_view = orphan->grid_view;
    PetscCall(Adopt(A, *context, &orphan->settings));
    if (orphan->device_vectors) PetscCall(MatSetVecType(A, VECCUDA));
    PetscCall(PetscFree(orphan));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLContextDestroy(Mat A)
{
  Mat_PackSELL *context;

  PetscFunctionBegin;
  PetscCall(OwnContext(A, &context));
  if (!((PetscObject)A)->type_name) { /* only MatHeaderMerge() hides the name */
    Orphan *orphan;

    PetscCall(PetscNew(&orphan));
    *orphan = (Orphan){A, context->op.settings, VecTypeIsCUDA(A->defaultvectype), context->grid_view, orphans};
    orphans = orphan;
  }
  PetscCall(OperatorReset(&context->op));
  PetscCall(OperatorReset(&context->exact));
  PetscCall(ExecutorReset(&context->executor));
  PetscCall(PetscFree(context->prefix));
  PetscCall(PetscFree(A->spptr));
  contexts--;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLContext(MPI_Comm comm, Mat A, Mat_PackSELL **context)
{
  PetscBool same_prefix;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(A, MAT_CLASSID, 1);
  PetscCheck(MatIsPackSELL(A), comm, PETSC_ERR_ARG_WRONG, "The matrix has type %s, not packsell",
             ((PetscObject)A)->type_name ? ((PetscObject)A)->type_name : "(none yet)");
  PetscCall(OwnContext(A, context));
  PetscCall(MatPackSELLVectorsFromDM(A, *context));
  PetscCall(PetscStrcmp((*context)->prefix, ((PetscObject)A)->prefix, &same_prefix));
  if (!same_prefix) {
    Settings settings = (*context)->op.settings;

    PetscCall(SettingsRead(PETSC_COMM_SELF, (PetscObject)A, &settings)); /* a getter may have brought one rank here early */
    PetscCall(Adopt(A, *context, &settings));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLConfigure(Mat A, const Settings *settings)
{
  Mat_PackSELL *context;

  PetscFunctionBegin;
  PetscCall(SettingsCheck(PetscObjectComm((PetscObject)A), settings));
  PetscCall(OwnContext(A, &context));
  PetscCall(Adopt(A, context, settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLInherit(Mat A, Mat B)
{
  Mat_PackSELL *from, *to;

  PetscFunctionBegin;
  if (!B || A == B || !MatIsPackSELL(A) || !MatIsPackSELL(B)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatPackSELLContext(PETSC_COMM_SELF, A, &from));
  PetscCall(OwnContext(B, &to));
  PetscCall(Adopt(B, to, &from->op.settings));
  PetscCall(MatSetVecType(B, A->defaultvectype));
  to->kernel_chose_vectors = from->kernel_chose_vectors;
  ExactInherit(A, B);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLSettingsFor(Mat A, Settings *settings)
{
  MPI_Comm      comm = PetscObjectComm((PetscObject)A);
  Mat_PackSELL *context;

  PetscFunctionBegin;
  *settings = DefaultSettings;
  if (MatIsPackSELL(A)) {
    PetscCall(MatPackSELLContext(comm, A, &context));
    *settings = context->op.settings;
  } else {
    PetscCall(SettingsRead(comm, (PetscObject)A, settings));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
