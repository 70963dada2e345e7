/* The matrix type: a subclass of AIJ, sequential or MPI, whose products go through an Operator. */
#pragma once

#include "mat/exact.h"
#include "mat/operator.h"

/* In Mat.spptr. */
typedef struct {
  Operator op;
  Operator exact; /* packed only for device vectors, which AIJ's own product would fetch */
  Executor executor;
  char    *prefix;                               /* that the options were last read with */
  PetscErrorCode (*grid_view)(Mat, PetscViewer); /* a DMDA's */
  PetscCount coo_count;                          /* negative if unknown */
  bool       has_seen_dm, kernel_chose_vectors;
} Mat_PackSELL;

PetscErrorCode MatPackSELLRegisterTypes(void);
PetscErrorCode MatPackSELLRegisterOrderings(void);
PetscBool      MatIsPackSELL(Mat A);
bool           MatIsParallelAIJ(Mat A);
/* Whether any matrix on this rank has the type. */
bool MatPackSELLIsInUse(void);

typedef struct {
  struct _MatOps ops;
  PetscErrorCode (*retrieve_values)(Mat);
} Parent;

/* Before the type is first put on a matrix. It is known by its `duplicate` from then on. */
PetscErrorCode AIJParentNote(bool parallel, PetscErrorCode (*duplicate)(Mat, MatDuplicateOption, Mat *));
const Parent  *AIJParent(bool parallel);
/* The plain AIJ operations behind a packsell matrix. */
const struct _MatOps *MatPackSELLParent(Mat A);

/* Turn a plain AIJ matrix into this type and back, in place. */
PetscErrorCode MatPackSELLInstall(Mat A, const Settings *settings);
PetscErrorCode MatPackSELLUninstall(Mat A);

/* After the first, AIJ matrices note their preallocation if an option asks for this type. The second repeats it on a new type's empty matrix. */
PetscErrorCode MatPackSELLOverhearPreallocation(void);
PetscErrorCode MatPackSELLPreallocateAsBefore(Mat A);

PetscErrorCode MatPackSELLContextCreate(Mat A, const Settings *settings);
PetscErrorCode MatPackSELLContextDestroy(Mat A);
/* Fails for other types. Reads the options if the prefix has changed. It never communicates: comm is for errors. */
PetscErrorCode MatPackSELLContext(MPI_Comm comm, Mat A, Mat_PackSELL **context);
/* Checks and adopts the settings. */
PetscErrorCode MatPackSELLConfigure(Mat A, const Settings *settings);
/* Gives B the settings and the vector type of A, if both are of this type. */
PetscErrorCode MatPackSELLInherit(Mat A, Mat B);
/* A's settings if it is of this type, else what the options under its prefix ask for. */
PetscErrorCode MatPackSELLSettingsFor(Mat A, Settings *settings);

PetscErrorCode MatPackSELLVectorsFromOptions(Mat A);
PetscErrorCode MatPackSELLVectorsFromOwnOption(Mat A, Mat_PackSELL *context);
PetscErrorCode MatPackSELLVectorsFromDM(Mat A, Mat_PackSELL *context);
PetscErrorCode MatPackSELLVectorsFromKernel(Mat A, Mat_PackSELL *context, MatPackSELLKernel kernel);
PetscErrorCode MatPackSELLComposeCOO(Mat A, bool install);

PetscErrorCode MatConvert_Any_PackSELL(Mat A, MatType type, MatReuse reuse, Mat *B);
PetscErrorCode MatConvert_PackSELL_Any(Mat A, MatType type, MatReuse reuse, Mat *B);
PetscErrorCode MatProductSetFromOptions_PackSELL(Mat C);
/* Sets the symbolic phase, if the product is one that the type does itself. */
PetscErrorCode MatPackSELLChooseProduct(Mat C, bool *chosen);
/* In between, an AIJ matrix has those products too, and so have their results. Other types are left alone. */
PetscErrorCode MatLendProductsBegin(Mat A);
PetscErrorCode MatLendProductsEnd(Mat A);
/* How many of them this rank has formed. */
int64_t        MatLentProducts(void);
PetscErrorCode MatView_PackSELL(Mat A, PetscViewer viewer);
PetscErrorCode OperatorGetInfo(Operator *op, Mat A, Executor *executor, MatPackSELLInfo *info);
