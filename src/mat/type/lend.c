/* Lends the type's sparse products to plain AIJ matrices for a while. */
#include "mat/type/packsellimpl.h"

/* While this is above 0, the AIJ matrices that were lent these products use them. At other times they pass every call on. */
static int     lenders;
static int64_t products; /* formed so far */
static PetscErrorCode (*stock_choice[2])(Mat), (*own_symbolic)(Mat);
static const char *const CHOICE_NAMES[] = {"MatProductSetFromOptions_seqaij_seqaij_C", "MatProductSetFromOptions_mpiaij_mpiaij_C"};
static const char        ANY_TYPE[]     = "MatProductSetFromOptions_anytype_C";

static PetscErrorCode SetChoice(Mat A, bool lent);

/* The result is the next level's factor. */
static PetscErrorCode SymbolicLent(Mat C)
{
  PetscFunctionBegin;
  PetscCall(own_symbolic(C));
  products++;
  if (lenders) PetscCall(SetChoice(C, true));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseLent(Mat C, bool parallel)
{
  bool chosen = false;

  PetscFunctionBegin;
  if (lenders) PetscCall(MatPackSELLChooseProduct(C, &chosen));
  if (chosen) own_symbolic = C->ops->productsymbolic;
  if (chosen) C->ops->productsymbolic = SymbolicLent;
  else PetscCall(stock_choice[parallel](C));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseLentSequential(Mat C)
{
  return ChooseLent(C, false);
}

static PetscErrorCode ChooseLentParallel(Mat C)
{
  return ChooseLent(C, true);
}

/* PETSc pairs AIJ with its subclasses by the operation that they share, and comes here since lending has replaced that. So it chooses again. */
static PetscErrorCode ChooseUnlent(Mat C)
{
  const Mat factors[] = {C->product->A, C->product->B, C->product->C};

  PetscFunctionBegin;
  for (int i = 0; i < 3; i++) {
    if (factors[i]) PetscCall(SetChoice(factors[i], false));
  }
  PetscCall(MatProductSetFromOptions(C));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetChoice(Mat A, bool lent)
{
  const bool parallel = HasType(A, MATMPIAIJ), plain = parallel || HasType(A, MATSEQAIJ);
  PetscErrorCode (*const ours)(Mat) = parallel ? ChooseLentParallel : ChooseLentSequential;
  PetscErrorCode (*last_resort)(Mat);

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction((PetscObject)A, ANY_TYPE, &last_resort));
  if (!lent && last_resort == ChooseUnlent)
    PetscCall(PetscObjectComposeFunction((PetscObject)A, ANY_TYPE, NULL)); /* a duplicate has it too */
  if (!plain || lent == (A->ops->productsetfromoptions == ours) || (lent && last_resort)) PetscFunctionReturn(PETSC_SUCCESS);
  if (lent) stock_choice[parallel] = A->ops->productsetfromoptions;
  if (lent) PetscCall(PetscObjectComposeFunction((PetscObject)A, ANY_TYPE, ChooseUnlent));
  A->ops->productsetfromoptions = lent ? ours : stock_choice[parallel];
  PetscCall(PetscObjectComposeFunction((PetscObject)A, CHOICE_NAMES[parallel], A->ops->productsetfromoptions));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatLendProductsBegin(Mat A)
{
  lenders++;
  return SetChoice(A, true);
}

PetscErrorCode MatLendProductsEnd(Mat A)
{
  lenders--;
  return SetChoice(A, false);
}

int64_t MatLentProducts(void)
{
  return products;
}
