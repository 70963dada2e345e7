/* The outer iteration of iocg and f3r. A private FCG or FGMRES does the arithmetic; the user's KSP keeps the monitors and the test. */
#include "ksp/nested/mixed.h"

enum { FGMRES_RESTART = 100, MOST_FRUITLESS_RESTARTS = 10 };

static PetscErrorCode MultiplyAssembled(KSP ksp, Vec x, Vec y)
{
  ExactSection exact;

  ExactBegin(&exact, ksp->pc->mat);
  PetscErrorCode error = ExactReachInside(&exact, ksp->pc->mat, x);
  if (!error) error = (ksp->transpose_solve ? MatMultTranspose : MatMult)(ksp->pc->mat, x, y);
  ExactEnd(&exact);
  return error;
}

/* FGMRES minimises a norm, so it gets the system with its rows weighted. */
static Vec OuterWeights(const Mixed *mixed)
{
  return HasType(mixed->outer, KSPFGMRES) ? mixed->row_weights : NULL;
}

static PetscErrorCode MultExact(Mat shell, Vec x, Vec y)
{
  Mixed *mixed;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &mixed));
  PetscCall(MultiplyAssembled(mixed->ksp, x, y));
  if (OuterWeights(mixed)) PetscCall(VecPointwiseMult(y, y, mixed->row_weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveInner(Mixed *mixed, Vec r, PetscReal r_norm, double *factor, KSPConvergedReason *breakdown)
{
  const KSP ksp  = mixed->ksp;
  double    norm = 0;

  PetscFunctionBegin;
  PetscCall(MixedBuild(mixed, r));
  *factor = 1 / r_norm / mixed->largest_scale;
  PetscCall(SpaceFromVec(&mixed->space, r, *factor, mixed->scale_weights, mixed->rhs, &norm));
  if (norm > 0 && norm < 1e-3) { /* the rows' scales differ widely */
    *factor /= norm;
    PetscCall(SpaceFromVec(&mixed->space, r, *factor, mixed->scale_weights, mixed->rhs, &norm));
  }
  *breakdown = KSP_CONVERGED_ITERATING;
  /* The inner norm is that of the scaled system. Where the outer one lags behind it, stopping at the goal is stopping too early. */
  const double goal = ksp->rnorm > 0 && mixed->idle < 2 && !mixed->row_weights ? ksp->ttol / ksp->rnorm : 0;
  PetscCall(mixed->method->solve(mixed, norm, goal, breakdown));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* More precision cures what rounding caused; what is left is the preconditioner's fault or the matrix's. */
static bool Recover(Mixed *mixed, KSPConvergedReason breakdown)
{
  if (breakdown == KSP_DIVERGED_INDEFINITE_PC && MixedUseJacobi(mixed, "the preconditioner is indefinite")) return true;
  return mixed->method->raise_precision(mixed, breakdown == KSP_DIVERGED_NANORINF ? "Inf or NaN arose" : "the inner iteration broke down");
}

static PetscErrorCode ApplyInner(PC shell, Vec r, Vec z)
{
  KSPConvergedReason breakdown = KSP_CONVERGED_ITERATING;
  PetscErrorCode     error     = PETSC_SUCCESS;
  PetscReal          r_norm;
  double             factor = 1;
  Mixed             *mixed;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(shell, &mixed));
  VecKeepDotsOnDevice(z);
  if (OuterWeights(mixed)) {
    PetscCall(VecPointwiseDivide(mixed->residual, r, mixed->row_weights));
    r = mixed->residual;
  }
  PetscCall(VecLength(r, &r_norm));
  /* An overflow in low precision is expected, and is recovered from. */
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  while (r_norm > 0) {
    error = SolveInner(mixed, r, r_norm, &factor, &breakdown);
    if (error || !breakdown || !Recover(mixed, breakdown)) break;
  }
  PetscCall(PetscFPTrapPop());
  PetscCall(error);
  mixed->failure = breakdown;
  if (breakdown || r_norm == 0) PetscCall(VecCopy(r, z)); /* a harmless last step */
  else PetscCall(SpaceToVec(&mixed->space, mixed->solution, 1 / factor, mixed->scale_weights, z));
  if (mixed->ksp->pc->mat->nullsp) PetscCall(MatNullSpaceRemove(mixed->ksp->pc->mat->nullsp, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscReal reported, balanced; /* the user's norm, and one that sees all the rows */
} Norms;

/* Of the residual of x, or of b itself if x is NULL. */
static PetscErrorCode TrueNorms(KSP ksp, Vec x, Norms *norms)
{
  const Mixed *mixed = ksp->data;
  const Vec    r     = x ? mixed->residual : ksp->vec_rhs;

  PetscFunctionBegin;
  if (x) PetscCall(MultiplyAssembled(ksp, x, r));
  if (x) PetscCall(VecAYPX(r, -1, ksp->vec_rhs));
  if (ksp->normtype == KSP_NORM_PRECONDITIONED) PetscCall(KSP_PCApply(ksp, r, mixed->work));
  PetscCall(VecLength(ksp->normtype == KSP_NORM_PRECONDITIONED ? mixed->work : r, &norms->reported));
  norms->balanced = norms->reported;
  if (!mixed->row_weights) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecPointwiseMult(mixed->work, r, mixed->row_weights));
  PetscCall(VecNorm(mixed->work, NORM_2, &norms->balanced));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Applies the user's test, and then PETSc's usual limits. */
static PetscErrorCode Judge(KSP ksp, Norms norms)
{
  const Mixed *mixed = ksp->data;

  PetscFunctionBegin;
  ksp->rnorm  = norms.reported;
  ksp->reason = KSP_CONVERGED_ITERATING;
  if (PetscIsInfOrNanReal(ksp->rnorm)) ksp->reason = KSP_DIVERGED_NANORINF;
  else PetscCall(ksp->converged(ksp, ksp->its, ksp->rnorm, &ksp->reason, ksp->cnvP));
  /* A few huge rows, as of a penalty, can pass the test for all the others. */
  if (ksp->reason == KSP_CONVERGED_RTOL && mixed->weighted_goal > 0 && norms.balanced > mixed->weighted_goal && !mixed->failure)
    ksp->reason = KSP_CONVERGED_ITERATING;
  if (ksp->reason <= 0 && mixed->failure) ksp->reason = mixed->failure;
  if (!ksp->reason && ksp->its >= ksp->max_it) ksp->reason = KSP_DIVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Announce(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(KSPLogResidualHistory(ksp, ksp->rnorm));
  PetscCall(KSPMonitor(ksp, ksp->its, ksp->rnorm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Progress is a tenfold drop of the residual. */
static void WatchProgress(Mixed *mixed, PetscReal norm)
{
  const bool progress = norm <= mixed->mark / 10;

  mixed->idle++;
  if (progress || mixed->method->cure_stall(mixed, mixed->idle)) {
    mixed->mark = PetscMin(norm, mixed->mark);
    mixed->idle = 0;
  } else if (mixed->idle >= mixed->method->patience) {
    if (norm > mixed->mark / 2 && mixed->ksp->normtype != KSP_NORM_NONE) mixed->failure = KSP_DIVERGED_BREAKDOWN;
    mixed->mark = PetscMin(norm, mixed->mark);
    mixed->idle = 0;
  }
}

/* The norm here is the outer iteration's estimate. If it would end the solve, the iteration is announced later, with the true one. */
static PetscErrorCode TestOuter(KSP outer, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  Mixed *mixed = context;
  KSP    ksp   = mixed->ksp;
  Norms  norms = {norm, norm};

  PetscFunctionBegin;
  *reason = KSP_CONVERGED_ITERATING;
  if (mixed->first_iteration + iteration == ksp->its) PetscFunctionReturn(PETSC_SUCCESS); /* a start or restart */
  ksp->its = mixed->first_iteration + iteration;
  if (mixed->row_weights || ksp->normtype == KSP_NORM_PRECONDITIONED) {
    PetscCall(KSPBuildSolution(outer, mixed->iterate, NULL));
    PetscCall(TrueNorms(ksp, mixed->iterate, &norms));
  }
  if (!mixed->failure) WatchProgress(mixed, norms.balanced);
  PetscCall(Judge(ksp, norms));
  if (ksp->reason || norm == 0) *reason = KSP_CONVERGED_ITS;
  else PetscCall(Announce(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateOuter(Mixed *mixed)
{
  KSP ksp = mixed->ksp;
  Mat A   = ksp->pc->mat, exact;
  PC  shell;

  PetscFunctionBegin;
  PetscCall(MatCreateShell(PetscObjectComm((PetscObject)ksp), A->rmap->n, A->cmap->n, A->rmap->N, A->cmap->N, mixed, &exact));
  PetscCall(MatShellSetOperation(exact, MATOP_MULT, (ShellOperation)MultExact));
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)ksp), &mixed->outer));
  PetscCall(KSPSetPackSELL(mixed->outer, PETSC_FALSE));
  /* A prefix of its own keeps options such as -ksp_view from acting twice. */
  PetscCall(KSPSetOptionsPrefix(mixed->outer, "packsell_private_"));
  PetscCall(KSPSetType(mixed->outer, mixed->method->outer_type));
  PetscCall(KSPSetOperators(mixed->outer, exact, exact));
  PetscCall(MatDestroy(&exact));
  PetscCall(KSPGMRESSetRestart(mixed->outer, FGMRES_RESTART));
  PetscCall(KSPSetNormType(mixed->outer, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(mixed->outer, 0, 0, PETSC_DEFAULT, INT32_MAX - 2));
  PetscCall(KSPSetConvergenceTest(mixed->outer, TestOuter, mixed, NULL));
  PetscCall(KSPGetPC(mixed->outer, &shell));
  PetscCall(PCSetType(shell, PCSHELL));
  PetscCall(PCShellSetContext(shell, mixed));
  PetscCall(PCShellSetApply(shell, ApplyInner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A failure may have been seen by some ranks only. */
static PetscErrorCode PCHasFailed(PC pc, int *failed)
{
  *failed = pc->failedreason != PC_NOERROR;
  return ReduceInPlace(PetscObjectComm((PetscObject)pc), failed, 1, MPI_INT, MPI_MAX);
}

static PetscErrorCode KSPSetUp_Mixed(KSP ksp)
{
  Mixed *mixed = ksp->data;
  int    failed;

  PetscFunctionBegin;
  PetscCall(KSPDestroy(&mixed->outer));
  PetscCall(KSPSetWorkVecs(ksp, 5));
  mixed->residual  = ksp->work[0];
  mixed->work      = ksp->work[1];
  mixed->last_good = ksp->work[2];
  mixed->iterate   = ksp->work[3];
  mixed->outer_rhs = ksp->work[4];
  PetscCall(CreateOuter(mixed));
  if (KSPScalesSystem(ksp)) PetscFunctionReturn(PETSC_SUCCESS); /* the matrix is about to change */
  /* PETSc would set the PC up after this, but packing needs it, and belongs to the set-up's time. */
  PetscCall(PCSetErrorIfFailure(ksp->pc, ksp->errorifnotconverged));
  PetscCall(PCSetUp(ksp->pc));
  PetscCall(PCHasFailed(ksp->pc, &failed));
  if (failed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MixedUpdateSystem(mixed));
  PetscCall(MixedBuild(mixed, mixed->residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunOuter(KSP ksp)
{
  Mixed *mixed = ksp->data;

  PetscFunctionBegin;
  mixed->first_iteration = ksp->its;
  PetscCall(KSPSetInitialGuessNonzero(mixed->outer, (PetscBool)(ksp->its || !ksp->guess_zero)));
  PetscCall(MatPackSELLPrepareExact(ksp->pc->mat, ksp->vec_sol));
  PetscCall(VecCopy(ksp->vec_sol, mixed->last_good));
  if (OuterWeights(mixed)) PetscCall(VecPointwiseMult(mixed->outer_rhs, ksp->vec_rhs, mixed->row_weights));
  mixed->running             = true;
  const PetscErrorCode error = KSPSolve(mixed->outer, OuterWeights(mixed) ? mixed->outer_rhs : ksp->vec_rhs, ksp->vec_sol);
  mixed->running             = false;
  PetscCall(error);
  /* The outer iteration's own trouble, such as FGMRES losing orthogonality, is met by a restart as long as it gets anywhere. */
  if (!mixed->failure && ksp->its == mixed->first_iteration)
    mixed->failure = mixed->outer->reason < 0 ? mixed->outer->reason : KSP_DIVERGED_BREAKDOWN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A residual that has blown up is blamed on the inner iteration as long as something about that can change. */
static bool RecoverFromDivergence(Mixed *mixed)
{
  const KSP  ksp   = mixed->ksp;
  const char why[] = "the residual grew beyond the limit";

  if ((ksp->reason != KSP_DIVERGED_DTOL && ksp->reason != KSP_DIVERGED_NANORINF) || !ksp->its || ksp->its >= ksp->max_it) return false;
  return mixed->method->raise_precision(mixed, why) || mixed->method->cure_stall(mixed, mixed->method->patience) ||
         MixedUseJacobi(mixed, why);
}

static PetscErrorCode PrepareSolve(KSP ksp)
{
  Mixed   *mixed    = ksp->data;
  Settings settings = DefaultSettings;
  Norms    of_rhs;

  PetscFunctionBegin;
  PetscCall(MixedUpdateSystem(mixed));
  settings.kernel = mixed->settings.kernel;
  if (!mixed->pc_generation) PetscCall(PackedPCUpdate(&mixed->packed_pc, ksp->pc, &settings, mixed->residual));
  mixed->weighted_goal = 0;
  if (!mixed->row_weights || ksp->normtype_set != KSP_NORM_DEFAULT || ksp->converged != KSPConvergedDefault)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TrueNorms(ksp, NULL, &of_rhs));
  mixed->weighted_goal = 10 * ksp->rtol * of_rhs.balanced;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPSolve_Mixed(KSP ksp)
{
  Mixed    *mixed = ksp->data;
  PetscReal best  = PETSC_INFINITY;
  Norms     norms = {0, 0};
  int       failed, fruitless = 0;

  PetscFunctionBegin;
  PetscCheck(!ksp->transpose_solve || HasType(ksp, KSPIOCG), PetscObjectComm((PetscObject)ksp), PETSC_ERR_SUP,
             "f3r does not solve with the transpose; use -ksp_use_explicittranspose");
  ksp->its           = 0;
  mixed->inner_steps = mixed->idle = 0;
  PetscCall(PCSetUp(ksp->pc)); /* after a change of values, PETSc leaves this to the first PCApply() */
  PetscCall(PCHasFailed(ksp->pc, &failed));
  if (failed) {
    ksp->reason = KSP_DIVERGED_PC_FAILED;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  mixed->failure = KSP_CONVERGED_ITERATING;
  PetscCall(PrepareSolve(ksp));
  /* Only here, on the recomputed residual of the assembled system, can the solve end. */
  for (;;) {
    PetscCall(TrueNorms(ksp, ksp->guess_zero && !ksp->its ? NULL : ksp->vec_sol, &norms));
    if (norms.balanced < best / 2) fruitless = 0;
    else if (++fruitless >= MOST_FRUITLESS_RESTARTS && !mixed->failure) mixed->failure = KSP_DIVERGED_BREAKDOWN;
    best = mixed->mark = PetscMin(best, norms.balanced);
    ksp->rnorm         = norms.reported;
    PetscCall(Announce(ksp));
    PetscCall(Judge(ksp, norms));
    if (!ksp->reason && norms.reported == 0) ksp->reason = KSP_CONVERGED_ATOL;
    if (RecoverFromDivergence(mixed)) {
      PetscCall(VecCopy(mixed->last_good, ksp->vec_sol));
      fruitless = 0;
    } else if (ksp->reason) {
      break;
    }
    PetscCall(RunOuter(ksp));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPBuildSolution_Mixed(KSP ksp, Vec into, Vec *solution)
{
  const Mixed *mixed = ksp->data;
  Vec          built = into ? into : ksp->vec_sol;

  PetscFunctionBegin;
  if (mixed->running) PetscCall(KSPBuildSolution(mixed->outer, into, &built));
  else if (into) PetscCall(VecCopy(ksp->vec_sol, into));
  if (solution) *solution = built;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPBuildResidual_Mixed(KSP ksp, Vec work, Vec into, Vec *residual)
{
  PetscFunctionBegin;
  PetscCall(KSPBuildSolution_Mixed(ksp, work, NULL));
  PetscCall(MultiplyAssembled(ksp, work, into));
  PetscCall(VecAYPX(into, -1, ksp->vec_rhs));
  *residual = into;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPView_Mixed(KSP ksp, PetscViewer viewer)
{
  Mixed *mixed = ksp->data;

  PetscFunctionBegin;
  if (!HasType(viewer, PETSCVIEWERASCII)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "  outer iteration: %s in FP64 on the assembled matrix\n", mixed->method->outer_type));
  PetscCall(mixed->method->view(mixed, viewer));
  if (mixed->built) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  kernel %s, preconditioner applied in %s\n", mixed->space.executor.backend->name,
                                     mixed->pc_in ? "FP64, through conversion" : "the inner precision"));
    if (mixed->pc_in && mixed->packed_pc.copy) PetscCall(PCCopyView(mixed->packed_pc.copy, viewer));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  %" PetscInt64_FMT " preconditioned inner steps in the last solve\n", mixed->inner_steps));
  }
  for (int i = 0; i < mixed->note_count; i++) PetscCall(PetscViewerASCIIPrintf(viewer, "  %s\n", mixed->notes[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPReset_Mixed(KSP ksp)
{
  Mixed *mixed = ksp->data;

  PetscFunctionBegin;
  PetscCall(MixedResetSystem(mixed));
  PetscCall(PackedPCReset(&mixed->packed_pc));
  PetscCall(KSPDestroy(&mixed->outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPDestroy_Mixed(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(KSPReset_Mixed(ksp));
  PetscCall(PetscFree(ksp->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MixedCreate(KSP ksp, const MixedMethod *method, size_t bytes)
{
  Mixed *mixed;

  PetscFunctionBegin;
  PetscCall(PetscCalloc(bytes, &mixed));
  *mixed                  = (Mixed){.method = method, .ksp = ksp, .pc_id = -1};
  ksp->data               = mixed;
  ksp->ops->setup         = KSPSetUp_Mixed;
  ksp->ops->solve         = KSPSolve_Mixed;
  ksp->ops->buildsolution = KSPBuildSolution_Mixed;
  ksp->ops->buildresidual = KSPBuildResidual_Mixed;
  ksp->ops->view          = KSPView_Mixed;
  ksp->ops->reset         = KSPReset_Mixed;
  ksp->ops->destroy       = KSPDestroy_Mixed;
  const PCSide side       = strcmp(method->outer_type, KSPFCG) == 0 ? PC_LEFT : PC_RIGHT;
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, side, 3));
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_PRECONDITIONED, PC_LEFT, 2));
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, side, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}
