#include "ksp/switch/setters.h"

enum { SINGLE_REDUCTION, RADIUS, OBJECTIVE, HAPPY, BREAKDOWN, MODIFY_PC, MODIFY_FLEXIBLE_PC, SETTERS };
static_assert((int)SETTERS <= (int)PACK_SETTERS, "each setter has a slot");

static const struct {
  const char *name, *stock, *obstacle;
} TABLE[] = {{"KSPCGUseSingleReduction_C", "KSPPackStock0_C", "a single reduction was asked for"},
             {"KSPCGSetRadius_C", "KSPPackStock1_C", "it has a trust region"},
             {"KSPCGSetObjectiveTarget_C", "KSPPackStock2_C", "it has a target for the objective"},
             {"KSPGMRESSetHapTol_C", "KSPPackStock3_C", "it has its own tolerance for a happy ending"},
             {"KSPGMRESSetBreakdownTolerance_C", "KSPPackStock4_C", "it has its own tolerance for a breakdown"},
             {"KSPFGMRESSetModifyPC_C", "KSPPackStock5_C", "a function changes its preconditioner"},
             {"KSPFlexibleSetModifyPC_C", "KSPPackStock6_C", "a function changes its preconditioner"}};

static PetscErrorCode Note(KSP ksp, int setter, bool stands_in_the_way)
{
  PackOf(ksp)->obstacles[setter] = stands_in_the_way ? TABLE[setter].obstacle : NULL;
  return PETSC_SUCCESS;
}

/* This one replaces the solve. */
static PetscErrorCode UseSingleReduction(KSP ksp, PetscBool use)
{
  PetscErrorCode (*const ours)(KSP) = ksp->ops->solve;

  PetscFunctionBegin;
  PetscUseMethod(ksp, TABLE[SINGLE_REDUCTION].stock, (KSP, PetscBool), (ksp, use));
  if (ksp->ops->solve != ours) PackOf(ksp)->stock.solve = ksp->ops->solve;
  ksp->ops->solve = ours;
  PetscCall(Note(ksp, SINGLE_REDUCTION, use));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetReal(KSP ksp, int setter, PetscReal value, PetscReal usual)
{
  PetscFunctionBegin;
  PetscUseMethod(ksp, TABLE[setter].stock, (KSP, PetscReal), (ksp, value));
  PetscCall(Note(ksp, setter, value != usual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetRadius(KSP ksp, PetscReal radius)
{
  return SetReal(ksp, RADIUS, radius, 0);
}

static PetscErrorCode SetObjectiveTarget(KSP ksp, PetscReal target)
{
  return SetReal(ksp, OBJECTIVE, target, 0);
}

static PetscErrorCode SetHappyTolerance(KSP ksp, PetscReal tolerance)
{
  return SetReal(ksp, HAPPY, tolerance, 1e-30);
}

static PetscErrorCode SetBreakdownTolerance(KSP ksp, PetscReal tolerance)
{
  return SetReal(ksp, BREAKDOWN, tolerance, 0.1);
}

static PetscErrorCode SetModifyPC(KSP ksp, ShellOperation modify, void *context, ShellOperation destroy)
{
  PetscFunctionBegin;
  for (int setter = MODIFY_PC; setter <= MODIFY_FLEXIBLE_PC; setter++)
    PetscTryMethod(ksp, TABLE[setter].stock, (KSP, ShellOperation, void *, ShellOperation), (ksp, modify, context, destroy));
  PetscCall(Note(ksp, MODIFY_PC, true));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackOverhearSetters(KSP ksp)
{
  typedef void (*Function)(void);
  const Function ours[SETTERS] = {
      (Function)UseSingleReduction,    (Function)SetRadius,   (Function)SetObjectiveTarget, (Function)SetHappyTolerance,
      (Function)SetBreakdownTolerance, (Function)SetModifyPC, (Function)SetModifyPC};

  PetscFunctionBegin;
  for (int setter = 0; setter < SETTERS; setter++) {
    ShellOperation stock;

    PetscCall(PetscObjectQueryFunction((PetscObject)ksp, TABLE[setter].name, &stock));
    if (!stock) continue;
    PetscCall(PetscObjectComposeFunction((PetscObject)ksp, TABLE[setter].stock, stock));
    PetscCall(PetscObjectComposeFunction((PetscObject)ksp, TABLE[setter].name, (ShellOperation)ours[setter]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackForgetSetters(KSP ksp)
{
  PetscFunctionBegin;
  for (int setter = 0; setter < SETTERS; setter++) {
    ShellOperation stock;

    PetscCall(PetscObjectQueryFunction((PetscObject)ksp, TABLE[setter].stock, &stock));
    if (!stock) continue;
    PetscCall(PetscObjectComposeFunction((PetscObject)ksp, TABLE[setter].name, stock));
    PetscCall(PetscObjectComposeFunction((PetscObject)ksp, TABLE[setter].stock, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
