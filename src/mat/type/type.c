/* The operations that the matrix type overrides, and how it is put on and taken off an AIJ matrix. */
#include "mat/type/packsellimpl.h"

static PetscErrorCode MatDestroy_SeqPackSELL(Mat A);
static PetscErrorCode MatDestroy_MPIPackSELL(Mat A);

static PetscErrorCode MultiplyAsParent(Mat A, bool transposed, Vec x, Vec add, Vec y)
{
  const struct _MatOps *parent = MatPackSELLParent(A);

  if (add) return (transposed ? parent->multtransposeadd : parent->multadd)(A, x, add, y);
  return (transposed ? parent->multtranspose : parent->mult)(A, x, y);
}

static PetscErrorCode IsExactOnDevice(const Mat_PackSELL *context, Vec x, bool *on_device)
{
  const MatPackSELLKernel kernel = context->op.settings.kernel;

  *on_device = false;
  return kernel == MAT_PACKSELL_KERNEL_AUTO || kernel == MAT_PACKSELL_KERNEL_CUDA ? VecLivesOnDevice(x, on_device) : PETSC_SUCCESS;
}

PetscErrorCode MatPackSELLPrepareExact(Mat A, Vec like)
{
  bool          on_device = false;
  Mat_PackSELL *context;

  PetscFunctionBegin;
  if (!MatIsPackSELL(A)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatPackSELLContext(PetscObjectComm((PetscObject)A), A, &context));
  PetscCall(IsExactOnDevice(context, like, &on_device));
  if (on_device) PetscCall(ExecutorSelect(&context->executor, MAT_PACKSELL_KERNEL_AUTO, like));
  if (on_device) PetscCall(OperatorPrepare(&context->exact, A, &context->executor, false));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Multiply(Mat A, bool transposed, Vec x, Vec add, Vec y)
{
  const bool    exact     = MatIsExact(A);
  bool          on_device = false;
  Mat_PackSELL *context;

  PetscFunctionBegin;
  PetscCall(MatPackSELLContext(PetscObjectComm((PetscObject)A), A, &context));
  if (exact) PetscCall(IsExactOnDevice(context, x, &on_device));
  if (exact && !on_device) PetscCall(MultiplyAsParent(A, transposed, x, add, y));
  else PetscCall(OperatorMultiply(exact ? &context->exact : &context->op, A, &context->executor, transposed, x, add, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_PackSELL(Mat A, Vec x, Vec y)
{
  return Multiply(A, false, x, NULL, y);
}

static PetscErrorCode MatMultAdd_PackSELL(Mat A, Vec x, Vec add, Vec y)
{
  return Multiply(A, false, x, add, y);
}

static PetscErrorCode MatMultTranspose_PackSELL(Mat A, Vec x, Vec y)
{
  return Multiply(A, true, x, NULL, y);
}

static PetscErrorCode MatMultTransposeAdd_PackSELL(Mat A, Vec x, Vec add, Vec y)
{
  return Multiply(A, true, x, add, y);
}

/* AIJ's raises no object state. */
static PetscErrorCode MatRetrieveValues_PackSELL(Mat A)
{
  Mat_PackSELL *context;

  PetscFunctionBegin;
  PetscCall(AIJParent(MatIsParallelAIJ(A))->retrieve_values(A));
  PetscCall(MatPackSELLContext(PetscObjectComm((PetscObject)A), A, &context));
  OperatorInvalidate(&context->op);
  OperatorInvalidate(&context->exact);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatSetFromOptions_PackSELL(Mat A, OptionItems PetscOptionsObject)
{
  Settings settings;

  PetscFunctionBegin;
  if (MatPackSELLParent(A)->setfromoptions) PetscCall(MatPackSELLParent(A)->setfromoptions(A, PetscOptionsObject));
  PetscCall(MatPackSELLSettingsFor(A, &settings));
  PetscCall(SettingsRead(PetscObjectComm((PetscObject)A), (PetscObject)A, &settings));
  PetscCall(MatPackSELLConfigure(A, &settings));
  PetscCall(MatPackSELLVectorsFromOwnOption(A, A->spptr));
  /* The program may have called MatSetUp() already, which a change of type undoes. */
  if (!A->preallocated && A->rmap->setupcalled && A->cmap->setupcalled) PetscCall(MatSetUp(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatDuplicate_PackSELL(Mat A, MatDuplicateOption option, Mat *B)
{
  PetscFunctionBegin;
  PetscCall(MatPackSELLParent(A)->duplicate(A, option, B));
  PetscCall(MatPackSELLInherit(A, *B));
  if (!MatIsPackSELL(*B)) PetscFunctionReturn(PETSC_SUCCESS);
  const Mat_PackSELL *from = A->spptr;
  Mat_PackSELL       *to   = (*B)->spptr;
  to->grid_view            = from->grid_view;
  to->coo_count            = from->coo_count;
  to->has_seen_dm          = from->has_seen_dm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A DMDA replaces `view` by one that prints in the grid's order, and nothing in the info formats. Ours goes in front of it again. */
static PetscErrorCode AdoptGridView(Mat A)
{
  Mat_PackSELL *context;
  PetscObject   dm;

  PetscFunctionBegin;
  if (A->ops->view == MatView_PackSELL) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectQuery((PetscObject)A, "__PETSc_dm", &dm));
  if (!dm || !HasType(dm, "da")) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatPackSELLContext(PetscObjectComm((PetscObject)A), A, &context));
  context->grid_view = A->ops->view;
  A->ops->view       = MatView_PackSELL;
  A->ops->viewnative = MatPackSELLParent(A)->view;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatAssemblyEnd_MPIPackSELL(Mat A, MatAssemblyType type)
{
  PetscFunctionBegin;
  PetscCall(MatPackSELLParent(A)->assemblyend(A, type));
  PetscCall(AdoptGridView(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatTranspose_PackSELL(Mat A, MatReuse reuse, Mat *B)
{
  PetscFunctionBegin;
  PetscCall(MatPackSELLParent(A)->transpose(A, reuse, B));
  if (reuse == MAT_INITIAL_MATRIX) PetscCall(MatPackSELLInherit(A, *B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatPermute_PackSELL(Mat A, IS rows, IS columns, Mat *B)
{
  PetscFunctionBegin;
  PetscCall(MatPackSELLParent(A)->permute(A, rows, columns, B));
  PetscCall(MatPackSELLInherit(A, *B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* MPIAIJ makes some of these plain, which would leave the blocks of a field split unpacked. */
static PetscErrorCode MatCreateSubMatrix_MPIPackSELL(Mat A, IS rows, IS columns, MatReuse reuse, Mat *B)
{
  PetscFunctionBegin;
  PetscCall(MatPackSELLParent(A)->createsubmatrix(A, rows, columns, reuse, B));
  if (reuse != MAT_INITIAL_MATRIX) PetscFunctionReturn(PETSC_SUCCESS);
  if (!MatIsPackSELL(*B)) PetscCall(MatPackSELLInstall(*B, &DefaultSettings));
  PetscCall(MatPackSELLInherit(A, *B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatCreateSubMatrices_PackSELL(Mat A, PetscInt count, const IS rows[], const IS columns[], MatReuse reuse, Mat *B[])
{
  PetscFunctionBegin;
  PetscCall(MatPackSELLParent(A)->createsubmatrices(A, count, rows, columns, reuse, B));
  for (PetscInt i = 0; reuse == MAT_INITIAL_MATRIX && i < count; i++) PetscCall(MatPackSELLInherit(A, (*B)[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc factors in place only a plain matrix, and factors have no products to pack. */
static PetscErrorCode MatLUFactor_SeqPackSELL(Mat A, IS rows, IS columns, const MatFactorInfo *info)
{
  PetscFunctionBegin;
  PetscCall(MatPackSELLUninstall(A));
  PetscUseTypeMethod(A, lufactor, rows, columns, info);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatCreateVecs_PackSELL(Mat A, Vec *right, Vec *left)
{
  Mat_PackSELL *context;

  PetscFunctionBegin;
  PetscCall(MatPackSELLContext(PetscObjectComm((PetscObject)A), A, &context)); /* which brings the type up to date */
  A->ops->getvecs            = MatPackSELLParent(A)->getvecs;
  const PetscErrorCode error = MatCreateVecs(A, right, left);
  A->ops->getvecs            = MatCreateVecs_PackSELL;
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `axpy` and `copy` are not overridden, since PETSc compares those between matrices. */
static struct _MatOps OurOperations(bool parallel)
{
  return (struct _MatOps){.mult                  = MatMult_PackSELL,
                          .multadd               = MatMultAdd_PackSELL,
                          .multtranspose         = MatMultTranspose_PackSELL,
                          .multtransposeadd      = MatMultTransposeAdd_PackSELL,
                          .setfromoptions        = MatSetFromOptions_PackSELL,
                          .duplicate             = MatDuplicate_PackSELL,
                          .transpose             = MatTranspose_PackSELL,
                          .permute               = MatPermute_PackSELL,
                          .createsubmatrix       = parallel ? MatCreateSubMatrix_MPIPackSELL : NULL, /* SeqAIJ has none */
                          .createsubmatrices     = MatCreateSubMatrices_PackSELL,
                          .assemblyend           = parallel ? MatAssemblyEnd_MPIPackSELL : AIJParent(false)->ops.assemblyend,
                          .lufactor              = parallel ? NULL : MatLUFactor_SeqPackSELL,
                          .productsetfromoptions = MatProductSetFromOptions_PackSELL,
                          .getvecs               = PetscDefined(HAVE_CUDA) ? MatCreateVecs_PackSELL : NULL,
                          .view                  = MatView_PackSELL,
                          .convert               = MatConvert_PackSELL_Any,
                          .destroy               = parallel ? MatDestroy_MPIPackSELL : MatDestroy_SeqPackSELL};
}

/* An operation that the user or a DM has set stays, but for those that the type cannot do without. */
static void ExchangeOperations(Mat A, const struct _MatOps *from, const struct _MatOps *to)
{
#define EXCHANGE(name) A->ops->name = A->ops->name == from->name ? to->name : A->ops->name
  EXCHANGE(mult);
  EXCHANGE(multadd);
  EXCHANGE(multtranspose);
  EXCHANGE(multtransposeadd);
  EXCHANGE(setfromoptions);
  EXCHANGE(transpose);
  EXCHANGE(permute);
  EXCHANGE(createsubmatrix);
  EXCHANGE(createsubmatrices);
  EXCHANGE(assemblyend);
  EXCHANGE(lufactor);
  EXCHANGE(productsetfromoptions);
  EXCHANGE(getvecs);
  EXCHANGE(view);
  if (A->ops->viewnative == from->view) A->ops->viewnative = to->view;
  A->ops->duplicate   = to->duplicate;
  A->ops->convert     = to->convert;
  A->ops->convertfrom = to->convertfrom;
  A->ops->destroy     = to->destroy;
}

static PetscErrorCode ComposeFunctions(Mat A, bool parallel, bool install)
{
  PetscObject object = (PetscObject)A;

  PetscFunctionBegin;
  PetscCall(PetscObjectComposeFunction(object, "MatProductSetFromOptions_anytype_C", install ? MatProductSetFromOptions_PackSELL : NULL));
  PetscCall(PetscObjectComposeFunction(object, parallel ? "MatConvert_mpiaijpacksell_mpiaij_C" : "MatConvert_seqaijpacksell_seqaij_C",
                                       install ? MatConvert_PackSELL_Any : NULL));
  PetscCall(MatPackSELLComposeCOO(A, install));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLInstall(Mat A, const Settings *settings)
{
  const bool parallel = MatIsParallelAIJ(A);
  PetscBool  plain;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &plain, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCheck(plain, PetscObjectComm((PetscObject)A), PETSC_ERR_SUP, "Type packsell builds on plain AIJ, not on %s",
             ((PetscObject)A)->type_name);
  PetscCheck(!MatIsHashing(A), PetscObjectComm((PetscObject)A), PETSC_ERR_ORDER,
             "Set the type packsell before MatSetUp() or after assembly");
  PetscCall(AIJParentNote(parallel, MatDuplicate_PackSELL));
  const struct _MatOps ours = OurOperations(parallel);
  PetscCall(MatPackSELLContextCreate(A, settings));
  ExchangeOperations(A, MatPackSELLParent(A), &ours);
  PetscCall(AdoptGridView(A));
  /* AIJ counts as bound, which GAMG would pass on to the vectors of its coarse levels. */
  if (PetscDefined(HAVE_CUDA)) PetscCall(MatBindToCPU(A, PETSC_FALSE));
  PetscCall(ComposeFunctions(A, parallel, true));
  PetscCall(PetscObjectComposeFunction((PetscObject)A, "MatRetrieveValues_C", MatRetrieveValues_PackSELL));
  PetscCall(PetscObjectChangeTypeName((PetscObject)A, parallel ? MATMPIAIJPACKSELL : MATSEQAIJPACKSELL));
  if (A->product) PetscCall(MatPackSELLInherit(MatIsPackSELL(A->product->A) ? A->product->A : A->product->B, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatPackSELLUninstall(Mat A)
{
  const bool           parallel = MatIsParallelAIJ(A);
  const struct _MatOps ours     = OurOperations(parallel);
  Mat_PackSELL        *context;

  PetscFunctionBegin;
  PetscCall(MatPackSELLContext(PetscObjectComm((PetscObject)A), A, &context));
  if (context->grid_view && A->ops->view == MatView_PackSELL) A->ops->view = context->grid_view;
  PetscCall(MatPackSELLContextDestroy(A));
  ExchangeOperations(A, &ours, MatPackSELLParent(A));
  if (PetscDefined(HAVE_CUDA)) PetscCall(MatBindToCPU(A, PETSC_TRUE));
  PetscCall(PetscObjectComposeFunction((PetscObject)A, "MatRetrieveValues_C", AIJParent(MatIsParallelAIJ(A))->retrieve_values));
  PetscCall(ComposeFunctions(A, parallel, false));
  PetscCall(PetscObjectChangeTypeName((PetscObject)A, parallel ? MATMPIAIJ : MATSEQAIJ));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(Mat A, bool parallel)
{
  PetscFunctionBegin;
  PetscCall(MatPackSELLContextDestroy(A));
  PetscCall(ComposeFunctions(A, parallel, false));
  PetscCall(AIJParent(parallel)->ops.destroy(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatDestroy_SeqPackSELL(Mat A)
{
  return Destroy(A, false);
}

static PetscErrorCode MatDestroy_MPIPackSELL(Mat A)
{
  return Destroy(A, true);
}

/* Bad options leave a plain AIJ matrix. */
static PetscErrorCode InstallFromOptions(Mat A, Settings settings)
{
  PetscFunctionBegin;
  if (MatIsPackSELL(A)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SettingsRead(PetscObjectComm((PetscObject)A), (PetscObject)A, &settings));
  PetscCall(MatPackSELLInstall(A, &settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(Mat A, MatType parent_type)
{
  PetscFunctionBegin;
  MatForgetHashing(A);
  PetscCall(MatSetType(A, parent_type));
  if (MatIsPackSELL(A)) PetscCall(MatPackSELLUninstall(A)); /* which -mat_seqaij_type put on */
  PetscCall(MatPackSELLVectorsFromOptions(A));
  PetscCall(InstallFromOptions(A, DefaultSettings));
  PetscCall(MatPackSELLPreallocateAsBefore(A));
  /* MatConvert() asks a new matrix of the requested type for this. One that asked for AIJ, under -mat_seqaij_type, must not answer. */
  A->ops->convertfrom = MatConvert_Any_PackSELL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatCreate_SeqPackSELL(Mat A)
{
  return Create(A, MATSEQAIJ);
}

static PetscErrorCode MatCreate_MPIPackSELL(Mat A)
{
  return Create(A, MATMPIAIJ);
}

/* For MatSeqAIJSetType(), which works in place. The matrix may be a block of an MPIAIJ, which cannot see its rows' other entries. */
static PetscErrorCode MatConvert_SeqAIJ_SeqPackSELL(Mat A, MatType type, MatReuse reuse, Mat *B)
{
  Settings settings = DefaultSettings;

  (void)type, (void)reuse, (void)B;
  settings.row_sums = PETSC_FALSE;
  return InstallFromOptions(A, settings);
}

/*MC
  MATPACKSELL - "packsell", an AIJ matrix whose products read a packed copy with rounded values

  Note:
  A stock KSP on this type solves the rounded system. See `MatPackSELLMultExact()`, `KSPIOCG`, `KSPF3R` and `PCPACKSELL`.

  Level: beginner

.seealso: `MATAIJ`, `MatPackSELLSetFormat()`, `MatPackSELLSetRtol()`, `MatPackSELLGetInfo()`
M*/
PetscErrorCode MatPackSELLRegisterTypes(void)
{
  PetscFunctionBegin;
  PetscCall(MatRegisterRootName(MATPACKSELL, MATSEQAIJPACKSELL, MATMPIAIJPACKSELL));
  PetscCall(MatRegister(MATSEQAIJPACKSELL, MatCreate_SeqPackSELL));
  PetscCall(MatRegister(MATMPIAIJPACKSELL, MatCreate_MPIPackSELL));
  PetscCall(MatSeqAIJRegister(MATSEQAIJPACKSELL, MatConvert_SeqAIJ_SeqPackSELL));
  PetscCall(MatPackSELLRegisterOrderings());
  PetscCall(MatPackSELLOverhearPreallocation());
  PetscCall(PetscLogEventRegister("MatPackSELLPack", MAT_CLASSID, &MAT_PackSELLPack));
  PetscFunctionReturn(PETSC_SUCCESS);
}
