/* -ksp_type packcg: preconditioned conjugate gradients with reliable updates (Clark et al., arXiv 0911.3191). */
#include "ksp/packsellksp.h"
#include "ksp/pack/twin.h"

typedef struct {
  Vector r, z, p, q;
  double rz;
  bool   precise; /* r and q are carried in FP64 as well */
} CG;

/* Rounding r to FP32 puts error back along eigenvectors that CG has dealt with, and removing it again takes a quarter more iterations.
   That error matters only while r is this far above the tolerance. */
static const double PRECISE_ABOVE = 1e6;

static PetscErrorCode ChoosePrecision(Run *run, CG *cg, double norm, bool r_is_new)
{
  System    *system      = run->system;
  const bool was_precise = cg->precise;

  PetscFunctionBegin;
  cg->precise = cg->r.precision == PS_FP32 && system->A.kind == SHADOW_STRIPS && run->ksp->normtype != KSP_NORM_NONE &&
                (was_precise || r_is_new) && norm > PRECISE_ABOVE * run->ksp->ttol * run->scale;
  if (!cg->precise || !r_is_new) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SpaceNeed(run->space, PS_FP64, 2, system->precise));
  PetscCall(SpaceScale(run->space, system->precise[0], 1, cg->r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z = B r, and r . z with the norm that is reported, in one reduction. */
static PetscErrorCode Precondition(Run *run, CG *cg, double *norm)
{
  const bool of_z = run->ksp->normtype == KSP_NORM_PRECONDITIONED;
  double     dots[2];

  PetscFunctionBegin;
  PetscCall(SystemPrecondition(run->system, cg->r, cg->z));
  PetscCall(SpaceDots(run->space, cg->z, of_z ? 2 : 1, (Vector[]){cg->r, cg->z}, dots));
  cg->rz = dots[0];
  *norm  = sqrt(fabs(dots[of_z]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Measure(Run *run, CG *cg, double *norm)
{
  PetscFunctionBegin;
  if (run->ksp->normtype != KSP_NORM_UNPRECONDITIONED) PetscCall(Precondition(run, cg, norm));
  else PetscCall(SpaceNorm(run->space, cg->r, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(Run *run)
{
  double norm = 0, previous_rz = 0, previous_curvature = 0, unused;
  Vector v[3];
  bool   doubt;

  PetscFunctionBegin;
  PetscCall(SystemVectors(run->system, 0, 3, v));
  CG cg = {v[0], v[1], v[2], v[1], 0, false}; /* q takes the place of z */
  PetscCall(RunResidual(run, cg.r, false));
  PetscCall(Measure(run, &cg, &norm));
  PetscCall(RunReport(run, norm));
  while (!RunHasEnded(run)) {
    const bool first = previous_rz == 0 || run->lost_track;
    double     curvature;

    if (run->ksp->normtype == KSP_NORM_UNPRECONDITIONED) PetscCall(Precondition(run, &cg, &unused));
    if (!RunRequires(run, cg.rz != 0 && cg.rz * previous_rz >= 0, "the preconditioner seemed indefinite")) break;
    PetscCall(
        SpaceCombine(run->space, cg.p, NULL, first ? 1 : 2, (double[]){1, first ? 0 : cg.rz / previous_rz}, (Vector[]){cg.z, cg.p}, NULL));
    PetscCall(ChoosePrecision(run, &cg, norm, run->updated_at == run->ksp->its));
    const Vector r = cg.precise ? run->system->precise[0] : cg.r, q = cg.precise ? run->system->precise[1] : cg.q;
    PetscCall(SystemMultiply(run->system, cg.p, q, &curvature));
    if (!RunRequires(run, curvature != 0 && curvature * previous_curvature >= 0, "the matrix seemed indefinite")) break;
    const double step = cg.rz / curvature;
    PetscCall(RunAdd(run, 1, &step, &cg.p));
    PetscCall(SpaceAccumulate(run->space, r, 1, (double[]){-step}, &q));
    if (cg.precise) PetscCall(SpaceScale(run->space, cg.r, 1, r));
    previous_rz        = cg.rz;
    previous_curvature = curvature;
    run->ksp->its++;

    if (RunUpdateIsDue(run)) PetscCall(RunUpdate(run, cg.r, false));
    PetscCall(Measure(run, &cg, &norm));
    PetscCall(RunNeedsConfirming(run, norm, &doubt));
    if (doubt) PetscCall(RunUpdate(run, cg.r, false));
    if (doubt) PetscCall(Measure(run, &cg, &norm));
    PetscCall(RunReport(run, norm));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* These settings have no getters, so their setters are overheard. */
enum { SINGLE_REDUCTION, RADIUS, OBJECTIVE };
static const char *const SETTERS[] = {"KSPCGUseSingleReduction_C", "KSPCGSetRadius_C", "KSPCGSetObjectiveTarget_C"};
static const char *const STOCK[]   = {"KSPPackStockSingleReduction_C", "KSPPackStockRadius_C", "KSPPackStockObjectiveTarget_C"};

static PetscErrorCode UseSingleReduction(KSP ksp, PetscBool use)
{
  PetscFunctionBegin;
  PetscUseMethod(ksp, STOCK[SINGLE_REDUCTION], (KSP, PetscBool), (ksp, use));
  KSPPackSetObstacle(ksp, SINGLE_REDUCTION, use ? "a single reduction was asked for" : NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetRadius(KSP ksp, PetscReal radius)
{
  PetscFunctionBegin;
  PetscUseMethod(ksp, STOCK[RADIUS], (KSP, PetscReal), (ksp, radius));
  KSPPackSetObstacle(ksp, RADIUS, radius != 0 ? "it has a trust region" : NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetObjectiveTarget(KSP ksp, PetscReal target)
{
  PetscFunctionBegin;
  PetscUseMethod(ksp, STOCK[OBJECTIVE], (KSP, PetscReal), (ksp, target));
  KSPPackSetObstacle(ksp, OBJECTIVE, target != 0 ? "it has a target for the objective" : NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Overhear(KSP ksp, int setting, ShellOperation ours)
{
  ShellOperation stock;

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction((PetscObject)ksp, SETTERS[setting], &stock));
  if (!stock) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, STOCK[setting], stock));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, SETTERS[setting], ours));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Forget(KSP ksp)
{
  PetscFunctionBegin;
  for (int setting = SINGLE_REDUCTION; setting <= OBJECTIVE; setting++)
    PetscCall(PetscObjectComposeFunction((PetscObject)ksp, STOCK[setting], NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  KSPPACKCG - "packcg", `KSPCG` on packed copies of the operator and the preconditioner, with the FP64 answer of the assembled system

  Options Database Key:
. -ksp_pack_precision <auto,single,double> - see `KSPPackSetPrecision()`

  Level: beginner

.seealso: `KSPCG`, `KSPPACKGMRES`, `KSPPACKBCGS`
M*/
PetscErrorCode KSPCreate_PackCG(KSP ksp)
{
  static const PackMethod method = {.name = KSPPACKCG, .twin = KSPCG, .iterate = Iterate, .destroy = Forget, .is_sensitive = true};

  PetscFunctionBegin;
  PetscCall(KSPPackCreate(ksp, &method));
  PetscCall(Overhear(ksp, SINGLE_REDUCTION, (ShellOperation)(void (*)(void))UseSingleReduction));
  PetscCall(Overhear(ksp, RADIUS, (ShellOperation)(void (*)(void))SetRadius));
  PetscCall(Overhear(ksp, OBJECTIVE, (ShellOperation)(void (*)(void))SetObjectiveTarget));
  PetscFunctionReturn(PETSC_SUCCESS);
}
