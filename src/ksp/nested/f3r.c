/* -ksp_type f3r: FGMRES in FP64 around the three levels of f3rlevels.c. This file picks their precisions and steps. */
#include "ksp/nested/f3rlevels.h"

enum { STALL_FOR_PRECISION = 4, STALL_FOR_STEPS = 12 };

const char *const KSPF3RPrecisions[] = {"half", "single", "double", "KSPF3RPrecision", "KSP_F3R_PRECISION_", NULL};

typedef struct {
  Mixed           mixed;
  PetscInt        its[3]; /* the user's, as is the precision */
  KSPF3RPrecision precision, precision_used;
  Operator        operators[2]; /* of level 2, and in half of the levels below */
  Nested          nested;
} KSP_F3R;

static void Restore(Mixed *mixed)
{
  KSP_F3R *f3r = (KSP_F3R *)mixed;

  f3r->precision_used          = f3r->precision;
  f3r->nested.fgmres[0].steps  = (int)f3r->its[0];
  f3r->nested.fgmres[1].steps  = (int)f3r->its[1];
  f3r->nested.richardson.steps = (int)f3r->its[2];
}

static PetscErrorCode Build(Mixed *mixed)
{
  KSP_F3R          *f3r  = (KSP_F3R *)mixed;
  const bool        half = f3r->precision_used == KSP_F3R_PRECISION_HALF, exact = f3r->precision_used == KSP_F3R_PRECISION_DOUBLE;
  const PsFormat    upper = exact ? ps_format_exact : SingleFormat(), lower = half ? (PsFormat){ps_family_find("half", 32), 15} : upper;
  const PsPrecision vectors = exact ? PS_FP64 : PS_FP32, lowest = half ? PS_FP16 : vectors;

  PetscFunctionBegin;
  PetscCall(MixedPackMatrix(mixed, &f3r->operators[0], &upper));
  if (half) PetscCall(MixedPackMatrix(mixed, &f3r->operators[1], &lower));
  f3r->nested.fgmres[0].op = &f3r->operators[0];
  f3r->nested.fgmres[1].op = f3r->nested.richardson.op = &f3r->operators[half];
  PetscCall(MixedBuildPreconditioner(mixed, lowest, lower));
  PetscCall(SpaceAllocate(&mixed->space, vectors, 1, &mixed->rhs));
  PetscCall(SpaceAllocate(&mixed->space, vectors, 1, &mixed->solution));
  PetscCall(NestedAllocate(&f3r->nested, mixed, vectors, lowest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Release(Mixed *mixed)
{
  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) PetscCall(OperatorReset(&((KSP_F3R *)mixed)->operators[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(Mixed *mixed, double norm, double goal, KSPConvergedReason *breakdown)
{
  return NestedSolve(&((KSP_F3R *)mixed)->nested, mixed, norm, goal / 2, breakdown);
}

static bool RaisePrecision(Mixed *mixed, const char *why)
{
  KSP_F3R *f3r = (KSP_F3R *)mixed;

  if (f3r->precision_used == KSP_F3R_PRECISION_DOUBLE) return false;
  const bool was_half = f3r->precision_used == KSP_F3R_PRECISION_HALF;
  f3r->precision_used = was_half ? KSP_F3R_PRECISION_SINGLE : KSP_F3R_PRECISION_DOUBLE;
  MixedNote(mixed, was_half ? "raised the precision to single" : "raised the precision to double", why);
  mixed->built = false;
  return true;
}

static bool CureStall(Mixed *mixed, PetscInt idle)
{
  int       *steps = &((KSP_F3R *)mixed)->nested.fgmres[0].steps;
  const char why[] = "convergence stalled";
  char       what[64];

  if (idle >= STALL_FOR_PRECISION && RaisePrecision(mixed, why)) return true;
  if (idle < STALL_FOR_STEPS) return false;
  if (2 * *steps > NESTED_MOST_STEPS) return MixedUseJacobi(mixed, why);
  *steps *= 2;
  (void)PetscSNPrintf(what, sizeof(what), "raised the steps of level 2 to %d", *steps);
  MixedNote(mixed, what, why);
  mixed->built = false;
  return true;
}

static PetscErrorCode View(Mixed *mixed, PetscViewer viewer)
{
  const KSP_F3R *f3r = (KSP_F3R *)mixed;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(
      viewer, "  inner levels: FGMRES(%" PetscInt_FMT "), FGMRES(%" PetscInt_FMT "), Richardson(%" PetscInt_FMT "), precision %s\n",
      f3r->its[0], f3r->its[1], f3r->its[2], KSPF3RPrecisions[f3r->precision]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPSetFromOptions_F3R(KSP ksp, OptionItems PetscOptionsObject)
{
  const KSP_F3R *f3r    = ksp->data;
  PetscInt       its[4] = {f3r->its[0], f3r->its[1], f3r->its[2]}, count = 4;
  PetscEnum      precision = (PetscEnum)f3r->precision;
  PetscBool      has_its, has_precision;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "F3R options");
  PetscCall(PetscOptionsIntArray("-ksp_f3r_its", "Steps of levels 2, 3 and 4", "KSPF3RSetIterations", its, &count, &has_its));
  PetscCall(ReadChoice(PetscOptionsObject, "-ksp_f3r_precision", "Lowest precision", "KSPF3RSetPrecision", KSPF3RPrecisions, &precision,
                       &has_precision));
  PetscOptionsHeadEnd();
  PetscCheck(!has_its || count == 3, PetscObjectComm((PetscObject)ksp), PETSC_ERR_ARG_SIZ,
             "-ksp_f3r_its takes three numbers, such as 8,4,2");
  if (has_its) PetscCall(KSPF3RSetIterations(ksp, its));
  if (has_precision) PetscCall(KSPF3RSetPrecision(ksp, (KSPF3RPrecision)precision));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  KSPF3R - "f3r", three nested FGMRES and a Richardson iteration: an FP64 answer to the assembled system, mostly from FP16 work

  Options Database Keys:
+ -ksp_f3r_its <8,4,2>                    - see `KSPF3RSetIterations()`
- -ksp_f3r_precision <half,single,double> - see `KSPF3RSetPrecision()`

  Level: beginner

.seealso: `KSPIOCG`, `PCSDAINV`, `KSPFGMRES`
M*/
PetscErrorCode KSPCreate_F3R(KSP ksp)
{
  static const MixedMethod method = {KSPFGMRES, 100, Restore, Build, Release, Solve, RaisePrecision, CureStall, View};

  PetscFunctionBegin;
  PetscCall(MixedCreate(ksp, &method, sizeof(KSP_F3R)));
  PetscCall(PetscArraycpy(((KSP_F3R *)ksp->data)->its, ((PetscInt[]){8, 4, 2}), 3));
  ksp->ops->setfromoptions = KSPSetFromOptions_F3R;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  KSPF3RSetIterations - Sets the steps of the three inner levels

  Logically Collective

  Input Parameters:
+ ksp - the solver
- its - those of the two FGMRES levels, 1 to 64, and of Richardson, 1 to 12

  Options Database Key:
. -ksp_f3r_its <8,4,2> - the same

  Level: intermediate

.seealso: `KSPF3R`
@*/
PetscErrorCode KSPF3RSetIterations(KSP ksp, const PetscInt its[3])
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ksp, KSP_CLASSID, 1);
  if (!HasType(ksp, KSPF3R)) PetscFunctionReturn(PETSC_SUCCESS);
  for (int i = 0; i < 3; i++) {
    const int most = i < 2 ? (int)NESTED_MOST_STEPS : (int)PS_MAX_TERMS;

    PetscCheck(its[i] >= 1 && its[i] <= most, PetscObjectComm((PetscObject)ksp), PETSC_ERR_ARG_OUTOFRANGE,
               "-ksp_f3r_its: %" PetscInt_FMT " steps for level %d are out of range: they must be from 1 to %d", its[i], i + 2, most);
  }
  PetscCall(PetscArraycpy(((KSP_F3R *)ksp->data)->its, its, 3));
  MixedInvalidate(ksp->data);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  KSPF3RGetIterations - Gets the steps that were set

  Not Collective

  Input Parameter:
. ksp - the solver

  Output Parameter:
. its - those of levels 2, 3 and 4

  Level: intermediate

.seealso: `KSPF3RSetIterations()`
@*/
PetscErrorCode KSPF3RGetIterations(KSP ksp, PetscInt its[3])
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ksp, KSP_CLASSID, 1);
  CheckType(ksp, KSPF3R);
  PetscCall(PetscArraycpy(its, ((KSP_F3R *)ksp->data)->its, 3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  KSPF3RSetPrecision - Sets the precision that the inner levels start with; the solver raises it if it stalls

  Logically Collective

  Input Parameters:
+ ksp - the solver
- precision - half, single or double

  Options Database Key:
. -ksp_f3r_precision <half> - the same

  Level: intermediate

.seealso: `KSPF3R`
@*/
PetscErrorCode KSPF3RSetPrecision(KSP ksp, KSPF3RPrecision precision)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ksp, KSP_CLASSID, 1);
  if (!HasType(ksp, KSPF3R)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck((unsigned)precision <= KSP_F3R_PRECISION_DOUBLE, PetscObjectComm((PetscObject)ksp), PETSC_ERR_ARG_OUTOFRANGE,
             "-ksp_f3r_precision must be half, single or double");
  ((KSP_F3R *)ksp->data)->precision = precision;
  MixedInvalidate(ksp->data);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  KSPF3RGetPrecision - Gets the precision that was set

  Not Collective

  Input Parameter:
. ksp - the solver

  Output Parameter:
. precision - the setting

  Level: intermediate

.seealso: `KSPF3RSetPrecision()`
@*/
PetscErrorCode KSPF3RGetPrecision(KSP ksp, KSPF3RPrecision *precision)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ksp, KSP_CLASSID, 1);
  CheckType(ksp, KSPF3R);
  *precision = ((KSP_F3R *)ksp->data)->precision;
  PetscFunctionReturn(PETSC_SUCCESS);
}
