/* -ksp_type iocg: flexible CG in FP64, preconditioned by CG on FP32 vectors and the packed matrix. */
#include "ksp/nested/mixed.h"

enum { MOST_GROWTH = 64, GROWTH_BEFORE_PRECISION = 8, STALL = 3 };

typedef enum { STAGE_USER_FORMAT, STAGE_SINGLE, STAGE_DOUBLE } Stage;

typedef struct {
  Mixed    mixed;
  PetscInt its; /* the user's */
  PetscInt growth;
  Stage    stage;
  bool     out_of_steps; /* what ended the last inner solve, rather than its tolerance */
  Operator op;
  Vector   direction, product, preconditioned;
} KSP_IOCG;

static void Restore(Mixed *mixed)
{
  KSP_IOCG *cg = (KSP_IOCG *)mixed;

  cg->growth = 1;
  cg->stage  = STAGE_USER_FORMAT;
}

static PetscErrorCode Build(Mixed *mixed)
{
  KSP_IOCG      *cg     = (KSP_IOCG *)mixed;
  const PsFormat raised = cg->stage == STAGE_DOUBLE ? ps_format_exact : SingleFormat();
  Vector         vectors[5];

  PetscFunctionBegin;
  PetscCall(MixedPackMatrix(mixed, &cg->op, cg->stage == STAGE_USER_FORMAT ? NULL : &raised));
  const PsPrecision precision = cg->op.format.family->word_bits == 64 ? PS_FP64 : PS_FP32;
  PsFormat          factors   = cg->stage == STAGE_USER_FORMAT ? SymmetricFormat(&mixed->settings) : raised;
  PetscCall(MixedBuildPreconditioner(mixed, precision, factors));
  PetscCall(SpaceAllocate(&mixed->space, precision, 5, vectors));
  mixed->rhs         = vectors[0];
  mixed->solution    = vectors[1];
  cg->direction      = vectors[2];
  cg->product        = vectors[3];
  cg->preconditioned = vectors[4];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Release(Mixed *mixed)
{
  return OperatorReset(&((KSP_IOCG *)mixed)->op);
}

/* The reduction beyond which the inner residual no longer follows the true one. */
static double Floor(const KSP_IOCG *cg)
{
  const PsFormat format    = cg->op.format;
  const int      precision = ps_format_value_bits(format) - format.family->exponent_bits;

  return ldexp(4, -PetscMin(precision, cg->direction.precision == PS_FP64 ? 42 : 22));
}

/* What an inner solve carries from step to step. */
typedef struct {
  double norm, rz, curvature;
} Progress;

static KSPConvergedReason Breakdown(Progress last, double rz, double curvature)
{
  if (!isfinite(rz) || !isfinite(curvature)) return KSP_DIVERGED_NANORINF;
  if (rz == 0 || rz * last.rz < 0) return KSP_DIVERGED_INDEFINITE_PC;
  return curvature == 0 || curvature * last.curvature < 0 ? KSP_DIVERGED_INDEFINITE_MAT : KSP_CONVERGED_ITERATING;
}

static PetscErrorCode Step(KSP_IOCG *cg, bool first, Progress *progress, KSPConvergedReason *breakdown)
{
  Mixed       *mixed = &cg->mixed;
  Space       *space = &mixed->space;
  const Vector r = mixed->rhs, x = mixed->solution, p = cg->direction, q = cg->product;
  double       rz = progress->norm * progress->norm, curvature;
  Vector       z;

  PetscFunctionBegin;
  PetscCall(MixedPrecondition(mixed, r, cg->preconditioned, &z));
  if (!mixed->identity_pc) PetscCall(SpaceDots(space, r, 1, &z, &rz));
  PetscCall(SpaceCombine(space, p, NULL, first ? 1 : 2, (double[]){1, first ? 0 : rz / progress->rz}, (Vector[]){z, p}, NULL));
  PetscCall(SpaceMultiply(space, &cg->op, p, q));
  PetscCall(SpaceDots(space, p, 1, &q, &curvature));
  *breakdown = Breakdown(*progress, rz, curvature);
  if (*breakdown) PetscFunctionReturn(PETSC_SUCCESS);
  *progress = (Progress){0, rz, curvature};
  PetscCall(SpaceCombine(space, x, NULL, first ? 1 : 2, (double[]){rz / curvature, 1}, (Vector[]){p, x}, NULL));
  PetscCall(SpaceCombine(space, r, NULL, 2, (double[]){-rz / curvature, 1}, (Vector[]){q, r}, &progress->norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a device and a diagonal preconditioner, with one wait. The sums over the new residual follow from those over r and q before the
   step. They are measured again in the next, so their errors do not add up. */
static PetscErrorCode FusedStep(KSP_IOCG *cg, bool first, Progress *progress, KSPConvergedReason *breakdown)
{
  Mixed                *mixed = &cg->mixed;
  Space                *space = &mixed->space;
  const Vector          r = mixed->rhs, x = mixed->solution, p = cg->direction, q = cg->product;
  const PsConjugateStep step = {space->length, r.precision, mixed->inverse.weights, q.array, x.array, r.array, p.array};
  double                sums[PS_STEP_SUMS];

  PetscFunctionBegin;
  if (first) PetscCall(SpaceCombine(space, p, step.weights, 1, (double[]){1}, &r, NULL));
  PetscCall(SpaceMultiply(space, &cg->op, p, q));
  PetscCall(SpaceMeasureStep(space, &step, sums));
  const double rz = sums[PS_STEP_RWR];
  *breakdown      = Breakdown(*progress, rz, sums[PS_STEP_PQ]);
  if (*breakdown) PetscFunctionReturn(PETSC_SUCCESS);
  const double alpha   = rz / sums[PS_STEP_PQ];
  const double next_rz = rz + alpha * (alpha * sums[PS_STEP_QWQ] - 2 * sums[PS_STEP_RWQ]);
  const double next_rr = sums[PS_STEP_RR] + alpha * (alpha * sums[PS_STEP_QQ] - 2 * sums[PS_STEP_RQ]);
  *progress            = (Progress){sqrt(fmax(next_rr, 0)), rz, sums[PS_STEP_PQ]};
  if (first) PetscCall(SpaceZero(space, x));
  PetscCall(SpaceTakeStep(space, &step, alpha, fmax(next_rz / rz, 0)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(Mixed *mixed, double norm, double goal, KSPConvergedReason *breakdown)
{
  KSP_IOCG    *cg       = (KSP_IOCG *)mixed;
  const bool   fused    = mixed->space.executor.backend->on_device && (mixed->jacobi_instead || mixed->pc_generation < 0);
  const double enough   = norm * PetscMax(Floor(cg), goal / 2);
  Progress     progress = {.norm = norm};

  PetscFunctionBegin;
  for (PetscInt64 step = 0; step < (PetscInt64)cg->its * cg->growth && (!step || progress.norm > enough); step++) {
    PetscCall((fused ? FusedStep : Step)(cg, !step, &progress, breakdown));
    if (*breakdown) break;
    mixed->inner_steps++;
  }
  cg->out_of_steps = progress.norm > enough;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool RaisePrecision(Mixed *mixed, const char *why)
{
  KSP_IOCG      *cg     = (KSP_IOCG *)mixed;
  const PsFormat format = cg->op.format;

  if (cg->stage == STAGE_DOUBLE || ps_format_is_exact(format)) return false;
  /* A bit or two more would not be worth another packing. */
  const bool coarse = ps_format_value_bits(format) - format.family->exponent_bits < 19 && cg->stage == STAGE_USER_FORMAT;
  cg->stage         = coarse ? STAGE_SINGLE : STAGE_DOUBLE;
  MixedNote(mixed, coarse ? "raised the inner matrix to E8M21" : "raised the inner precision to FP64", why);
  mixed->built = false;
  return true;
}

static bool CureStall(Mixed *mixed, PetscInt idle)
{
  KSP_IOCG  *cg    = (KSP_IOCG *)mixed;
  const char why[] = "convergence stalled";
  char       what[64];

  if (idle < STALL) return false;
  if ((!cg->out_of_steps || cg->growth >= GROWTH_BEFORE_PRECISION) && RaisePrecision(mixed, why)) return true;
  if (!cg->out_of_steps || cg->growth >= MOST_GROWTH) return false;
  cg->growth *= 2;
  (void)PetscSNPrintf(what, sizeof(what), "raised the inner steps to %" PetscInt64_FMT, (PetscInt64)cg->its * cg->growth);
  MixedNote(mixed, what, why);
  return true;
}

static PetscErrorCode View(Mixed *mixed, PetscViewer viewer)
{
  const KSP_IOCG *cg = (KSP_IOCG *)mixed;
  char            format[PS_FORMAT_NAME_SIZE];

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "  inner iteration: at most %" PetscInt_FMT " CG steps\n", cg->its));
  if (!mixed->built) PetscFunctionReturn(PETSC_SUCCESS);
  ps_format_name(cg->op.format, format);
  PetscCall(
      PetscViewerASCIIPrintf(viewer, "  inner matrix %s, vectors FP%d\n", format, 8 * (int)ps_precision_bytes(cg->direction.precision)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPSetFromOptions_IOCG(KSP ksp, OptionItems PetscOptionsObject)
{
  PetscInt its = ((KSP_IOCG *)ksp->data)->its;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "IO-CG options");
  PetscCall(PetscOptionsInt("-ksp_iocg_inner_its", "CG steps in each outer iteration", "KSPIOCGSetInnerIterations", its, &its, NULL));
  PetscOptionsHeadEnd();
  PetscCall(KSPIOCGSetInnerIterations(ksp, its));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  KSPIOCG - "iocg", inner-outer CG: an FP64 answer to the assembled symmetric definite system, mostly from FP32 work

  Options Database Key:
. -ksp_iocg_inner_its <50> - see `KSPIOCGSetInnerIterations()`

  Level: beginner

.seealso: `KSPF3R`, `PCSDAINV`, `KSPFCG`
M*/
PetscErrorCode KSPCreate_IOCG(KSP ksp)
{
  static const MixedMethod method = {KSPFCG, 30, Restore, Build, Release, Solve, RaisePrecision, CureStall, View};

  PetscFunctionBegin;
  PetscCall(MixedCreate(ksp, &method, sizeof(KSP_IOCG)));
  ((KSP_IOCG *)ksp->data)->its = 50;
  ksp->ops->setfromoptions     = KSPSetFromOptions_IOCG;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  KSPIOCGSetInnerIterations - Sets the most CG steps in one outer iteration; the solver doubles them if it stalls

  Logically Collective

  Input Parameters:
+ ksp - the solver
- its - at least 1

  Options Database Key:
. -ksp_iocg_inner_its <50> - the same

  Level: intermediate

.seealso: `KSPIOCG`
@*/
PetscErrorCode KSPIOCGSetInnerIterations(KSP ksp, PetscInt its)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ksp, KSP_CLASSID, 1);
  if (!HasType(ksp, KSPIOCG)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(its >= 1, PetscObjectComm((PetscObject)ksp), PETSC_ERR_ARG_OUTOFRANGE,
             "-ksp_iocg_inner_its %" PetscInt_FMT " is out of range: it must be at least 1", its);
  ((KSP_IOCG *)ksp->data)->its = its;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  KSPIOCGGetInnerIterations - Gets the CG steps that were set

  Not Collective

  Input Parameter:
. ksp - the solver

  Output Parameter:
. its - the setting

  Level: intermediate

.seealso: `KSPIOCGSetInnerIterations()`
@*/
PetscErrorCode KSPIOCGGetInnerIterations(KSP ksp, PetscInt *its)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ksp, KSP_CLASSID, 1);
  CheckType(ksp, KSPIOCG);
  *its = ((KSP_IOCG *)ksp->data)->its;
  PetscFunctionReturn(PETSC_SUCCESS);
}
