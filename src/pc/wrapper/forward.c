#include "pc/wrapper/forward.h"

#include <petsc/private/pcmgimpl.h>

static const char GET_INNER[] = "PCForwardGetInner_C";

/* PETSc's way to call it, the function, its parameters, and its arguments. */
#define EACH_CALL(DO)                                                                                                                      \
  DO(Try, PCSetCoordinates, (PC pc, PetscInt a, PetscInt b, PetscReal * c), (inner, a, b, c))                                              \
  DO(Try, PCPreSolveChangeRHS, (PC pc, PetscBool * a), (inner, a))                                                                         \
  DO(Try, PCSetReusePreconditioner, (PC pc, PetscBool a), (inner, a))                                                                      \
  DO(Try, PCASMSetLocalSubdomains, (PC pc, PetscInt a, IS * b, IS * c), (inner, a, b, c))                                                  \
  DO(Try, PCASMSetTotalSubdomains, (PC pc, PetscInt a, IS * b, IS * c), (inner, a, b, c))                                                  \
  DO(Try, PCASMSetOverlap, (PC pc, PetscInt a), (inner, a))                                                                                \
  DO(Try, PCASMSetType, (PC pc, PCASMType a), (inner, a))                                                                                  \
  DO(Try, PCASMSetLocalType, (PC pc, PCCompositeType a), (inner, a))                                                                       \
  DO(Try, PCASMSetSortIndices, (PC pc, PetscBool a), (inner, a))                                                                           \
  DO(Try, PCBJacobiSetLocalBlocks, (PC pc, PetscInt a, const PetscInt *b), (inner, a, b))                                                  \
  DO(Try, PCBJacobiSetTotalBlocks, (PC pc, PetscInt a, const PetscInt *b), (inner, a, b))                                                  \
  DO(Try, PCCompositeAddPC, (PC pc, PC a), (inner, a))                                                                                     \
  DO(Try, PCCompositeAddPCType, (PC pc, const char *a), (inner, a))                                                                        \
  DO(Try, PCCompositeSetType, (PC pc, PCCompositeType a), (inner, a))                                                                      \
  DO(Try, PCFactorSetFill, (PC pc, PetscReal a), (inner, a))                                                                               \
  DO(Try, PCFactorSetLevels, (PC pc, PetscInt a), (inner, a))                                                                              \
  DO(Try, PCFactorSetMatOrderingType, (PC pc, const char *a), (inner, a))                                                                  \
  DO(Try, PCFactorSetMatSolverType, (PC pc, const char *a), (inner, a))                                                                    \
  DO(Try, PCFactorSetReuseFill, (PC pc, PetscBool a), (inner, a))                                                                          \
  DO(Try, PCFactorSetReuseOrdering, (PC pc, PetscBool a), (inner, a))                                                                      \
  DO(Try, PCFactorSetShiftAmount, (PC pc, PetscReal a), (inner, a))                                                                        \
  DO(Try, PCFactorSetShiftType, (PC pc, MatFactorShiftType a), (inner, a))                                                                 \
  DO(Try, PCFactorSetZeroPivot, (PC pc, PetscReal a), (inner, a))                                                                          \
  DO(Try, PCFieldSplitSetBlockSize, (PC pc, PetscInt a), (inner, a))                                                                       \
  DO(Try, PCFieldSplitSetFields, (PC pc, const char *a, PetscInt b, const PetscInt *c, const PetscInt *d), (inner, a, b, c, d))            \
  DO(Try, PCFieldSplitSetIS, (PC pc, const char *a, IS b), (inner, a, b))                                                                  \
  DO(Try, PCFieldSplitSetSchurFactType, (PC pc, PCFieldSplitSchurFactType a), (inner, a))                                                  \
  DO(Try, PCFieldSplitSetSchurPre, (PC pc, PCFieldSplitSchurPreType a, Mat b), (inner, a, b))                                              \
  DO(Try, PCFieldSplitSetType, (PC pc, PCCompositeType a), (inner, a))                                                                     \
  DO(Try, PCGAMGSetCoarseEqLim, (PC pc, PetscInt a), (inner, a))                                                                           \
  DO(Try, PCGAMGSetNSmooths, (PC pc, PetscInt a), (inner, a))                                                                              \
  DO(Try, PCGAMGSetNlevels, (PC pc, PetscInt a), (inner, a))                                                                               \
  DO(Try, PCGAMGSetProcEqLim, (PC pc, PetscInt a), (inner, a))                                                                             \
  DO(Try, PCGAMGSetReuseInterpolation, (PC pc, PetscBool a), (inner, a))                                                                   \
  DO(Try, PCGAMGSetThreshold, (PC pc, PetscReal * a, PetscInt b), (inner, a, b))                                                           \
  DO(Try, PCGAMGSetType, (PC pc, const char *a), (inner, a))                                                                               \
  DO(Try, PCHYPRESetType, (PC pc, const char *a), (inner, a))                                                                              \
  DO(Try, PCJacobiSetType, (PC pc, PCJacobiType a), (inner, a))                                                                            \
  DO(Try, PCJacobiSetUseAbs, (PC pc, PetscBool a), (inner, a))                                                                             \
  DO(Try, PCKSPSetKSP, (PC pc, KSP a), (inner, a))                                                                                         \
  DO(Try, PCMGGetLevels, (PC pc, PetscInt * a), (inner, a))                                                                                \
  DO(Try, PCMGSetGalerkin, (PC pc, PCMGGalerkinType a), (inner, a))                                                                        \
  DO(Try, PCMGSetLevels, (PC pc, PetscInt a, MPI_Comm * b), (inner, a, b))                                                                 \
  DO(Try, PCSORSetIterations, (PC pc, PetscInt a, PetscInt b), (inner, a, b))                                                              \
  DO(Try, PCSORSetOmega, (PC pc, PetscReal a), (inner, a))                                                                                 \
  DO(Try, PCSORSetSymmetric, (PC pc, MatSORType a), (inner, a))                                                                            \
  DO(Use, PCASMGetSubKSP, (PC pc, PetscInt * a, PetscInt * b, KSP * *c), (inner, a, b, c))                                                 \
  DO(Use, PCBJacobiGetSubKSP, (PC pc, PetscInt * a, PetscInt * b, KSP * *c), (inner, a, b, c))                                             \
  DO(Use, PCCompositeGetPC, (PC pc, PetscInt a, PC * b), (inner, a, b))                                                                    \
  DO(Use, PCFieldSplitGetSubKSP, (PC pc, PetscInt * a, KSP * *b), (inner, a, b))                                                           \
  DO(Use, PCKSPGetKSP, (PC pc, KSP * a), (inner, a))

/* PCMGSetInterpolation() and its kin take any PC's data for multigrid's. So it is the inner one's, or that of a hierarchy without levels. */
static void ShareData(PC pc, PC inner)
{
  static PC_MG no_levels;

  pc->data = inner && PCIsMultigrid(inner) ? inner->data : &no_levels;
}

/* A program may call setters before PCSetFromOptions(), which would otherwise give the inner PC its type too late. */
static PetscErrorCode TypedInner(PC pc, PC *inner)
{
  char type[256] = "";

  PetscFunctionBegin;
  PetscUseMethod(pc, GET_INNER, (PC, PC *), (pc, inner));
  const PetscObject object = (PetscObject)*inner;
  if (!object->type_name) PetscCall(PetscOptionsGetString(object->options, object->prefix, "-pc_type", type, sizeof(type), NULL));
  if (type[0]) PetscCall(PCSetType(*inner, type));
  ShareData(pc, *inner);
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define DEFINE_CALL(way, name, parameters, arguments)                                                                                      \
  static PetscErrorCode name##_Forward parameters                                                                                          \
  {                                                                                                                                        \
    PC inner = NULL;                                                                                                                       \
                                                                                                                                           \
    PetscFunctionBegin;                                                                                                                    \
    PetscCall(TypedInner(pc, &inner));                                                                                                     \
    Petsc##way##Method(inner, #name "_C", parameters, arguments);                                                                          \
    PetscFunctionReturn(PETSC_SUCCESS);                                                                                                    \
  }
#define LIST_CALL(way, name, parameters, arguments) {#name "_C", (ShellOperation)(void (*)(void))name##_Forward},

EACH_CALL(DEFINE_CALL) // NOLINT(bugprone-macro-parentheses)

static const struct {
  const char    *name;
  ShellOperation function;
} CALLS[] = {EACH_CALL(LIST_CALL)};

static PetscErrorCode Refuse(PC pc)
{
  SETERRQ(PetscObjectComm((PetscObject)pc), PETSC_ERR_SUP,
          "The wrapper packsell cannot pass this setter on: call it on the PC that PCPackSELLGetPC() gives");
}

PetscErrorCode PCForwardBegin(PC pc, PetscErrorCode (*get_inner)(PC, PC *))
{
  PetscFunctionBegin;
  ShareData(pc, NULL);
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, GET_INNER, get_inner));
  for (size_t i = 0; i < sizeof(CALLS) / sizeof(*CALLS); i++)
    PetscCall(PetscObjectComposeFunction((PetscObject)pc, CALLS[i].name, CALLS[i].function));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum { REFUSE_SETTERS, DROP_REFUSALS, DROP_ALL } Action;

/* Acts on the wrapper for each function that `source` has composed. */
static PetscErrorCode ForEachFunction(PC pc, PC source, Action action)
{
  PetscFunctionList copy = NULL; /* keeps the names while the wrapper's list changes */
  const char      **names;
  int               count;

  PetscFunctionBegin;
  if (!((PetscObject)source)->qlist) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFunctionListDuplicate(((PetscObject)source)->qlist, &copy));
  PetscCall(PetscFunctionListGet(copy, &names, &count));
  for (int i = 0; i < count && names[i]; i++) {
    PetscErrorCode (*own)(PC), (*theirs)(PC);

    PetscCall(PetscObjectQueryFunction((PetscObject)pc, names[i], &own));
    PetscCall(PetscObjectQueryFunction((PetscObject)source, names[i], &theirs));
    if (action == REFUSE_SETTERS && theirs && !own && !strstr(names[i], "Get"))
      PetscCall(PetscObjectComposeFunction((PetscObject)pc, names[i], Refuse));
    if (action == DROP_ALL || (action == DROP_REFUSALS && own == Refuse))
      PetscCall(PetscObjectComposeFunction((PetscObject)pc, names[i], NULL));
  }
  PetscCall(PetscFree(names));
  PetscCall(PetscFunctionListDestroy(&copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCForward(PC pc, PC inner)
{
  PetscFunctionBegin;
  ShareData(pc, inner);
  PetscCall(ForEachFunction(pc, pc, DROP_REFUSALS));
  PetscCall(ForEachFunction(pc, inner, REFUSE_SETTERS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCForwardEnd(PC pc)
{
  pc->data = NULL;
  return ForEachFunction(pc, pc, DROP_ALL);
}
