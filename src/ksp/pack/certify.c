#include "ksp/pack/certify.h"

/* A norm that was tested may be this far from the true one. The program's own test cannot be asked again, so a rounded one gets less room. */
static const double SLACK = 2, SLACK_OF_OWN_TEST = 1.1;
/* Other methods, such as MINRES and TFQMR, test an estimate of their own, with or without a copy. */
static const double SLACK_OF_ESTIMATES = 100;
/* The two signs on which the user's preconditioner is asked: the first preconditioned norm over the change in x, which is below 1 in sound
   solves, and the true residual's relative size over the tested norm's, which a smooth b alone can take to 1e4. */
static const double MOST_INFLATION = 4, MOST_LAG = 1e5, MOST_GROWTH = 100;
/* Only an exact preconditioner or a tiny system gains so much in one application, or one iteration. FP64 would gain far more, and programs rely on that. */
static const double EXACT_GAIN = 1e-7, PLUNGE = 1e-5;
/* How far a recursive norm can fall before the rounding of the vectors shows in it. */
static const double FP32_REACH = 1e-6, FP64_REACH = 1e-12;
/* In iterations: asking costs little beside a long solve, and rounding costs a short one none. The forecast is a multiple of those so far. */
enum { SHORT_SOLVE = 20, LONG_SOLVE = 64, ENDLESS_SOLVE = 1000, PATIENCE_WITH_LEVELS = 30, FORECAST = 6 };

void AttemptTurn(Attempt *a, Turn turn, const char *why)
{
  if (!a->turn) a->turn = turn, a->why = why;
}

static bool IsPreconditioned(KSP ksp)
{
  return ksp->normtype == KSP_NORM_PRECONDITIONED || ksp->normtype == KSP_NORM_NATURAL;
}

/* Into work[0]. x may be NULL for zero. */
static PetscErrorCode Residual(Attempt *a, Vec x)
{
  PetscFunctionBegin;
  a->asked = false;
  if (!a->work[0]) PetscCall(VecDuplicate(a->ksp->vec_sol, &a->work[0]));
  PetscCall(x ? MatMult(a->ksp->pc->mat, x, a->work[0]) : VecCopy(a->ksp->vec_rhs, a->work[0]));
  if (x) PetscCall(VecAYPX(a->work[0], -1, a->ksp->vec_rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PCCopy *CopyOf(const Pack *pack)
{
  return pack->plan.mode == MODE_PC ? pack->stand_in.copy : pack->system.pc;
}

/* packamg itself runs on packed values, and a diagonal is not packed. Their copies differ in the vectors alone, whose errors the two signs show. */
bool CertifyCompares(const Pack *pack)
{
  return pack->facts.kind != KIND_PACKAMG && PCCopyGains(CopyOf(pack));
}

/* By the user's preconditioner into work[1], or by the copy into work[2]. */
static PetscErrorCode Precondition(Attempt *a, Vec r, bool packed)
{
  Pack        *pack      = a->pack;
  PC           pc        = a->ksp->pc;
  Vec         *z         = &a->work[1 + packed];
  const bool   stands_in = pack->stand_in.own_apply != NULL, by_stand_in = packed && pack->plan.mode == MODE_PC;
  ExactSection call; /* one application would not pay for packing the packsell matrices inside it */

  PetscFunctionBegin;
  if (!*z) PetscCall(VecDuplicate(r, z));
  PetscCall(PackedPCStandIn(&pack->stand_in, by_stand_in));
  if (PCIsOpaque(pack, pc)) ExactBegin(&call, NULL);
  else ExactBeginCall(&call, pc->mat);
  const PetscErrorCode error = packed && !by_stand_in ? PCCopyApplyToVec(pack->system.pc, r, *z) : PCApply(pc, r, *z);
  ExactEnd(&call);
  PetscCall(PackedPCStandIn(&pack->stand_in, stands_in));
  PetscCall(error);
  if (pc->mat->nullsp) PetscCall(MatNullSpaceRemove(pc->mat->nullsp, *z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Ask(Attempt *a)
{
  PetscFunctionBegin;
  if (a->asked) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Residual(a, a->guess));
  PetscCall(Precondition(a, a->work[0], false));
  a->asked = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The copy must make of the first residual about what the user's preconditioner does. */
static PetscErrorCode Compare(Attempt *a)
{
  double size, difference;

  PetscFunctionBegin;
  if (a->turn || a->compared) PetscFunctionReturn(PETSC_SUCCESS);
  a->compared = true;
  PetscCall(Ask(a));
  PetscCall(Precondition(a, a->work[0], true));
  PetscCall(VecAXPY(a->work[2], -1, a->work[1]));
  PetscCall(VecLength(a->work[1], &size));
  PetscCall(VecLength(a->work[2], &difference));
  const bool agrees = isfinite(size) && difference <= size / SLACK;
  a->first_step     = size;
  a->pack->agreed |= agrees && size > 0;
  if (!agrees) AttemptTurn(a, TURN_IN_DOUBT, "the packed preconditioner did not give the real one's result");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CertifyNeed(Attempt *a)
{
  double before, after;

  PetscFunctionBegin;
  if (a->asked || HasLevels(&a->pack->facts) || a->pack->facts.operator_is_kept || !a->pack->facts.stored)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Ask(a));
  if (!a->work[2]) PetscCall(VecDuplicate(a->work[0], &a->work[2]));
  PetscCall(MatMult(a->ksp->pc->mat, a->work[1], a->work[2]));
  PetscCall(VecAXPY(a->work[2], -1, a->work[0]));
  PetscCall(VecLength(a->work[0], &before));
  PetscCall(VecLength(a->work[2], &after));
  if (after < EXACT_GAIN * before) AttemptTurn(a, TURN_NEEDLESS, "the preconditioner is exact");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Monitors cannot be told later that a first norm was wrong. No sign will show under a count of iterations, nor under a plain norm. */
PetscErrorCode CertifyStart(Attempt *a)
{
  const Pack *pack        = a->pack;
  const bool  is_urgent   = IsPreconditioned(a->ksp) ? a->ksp->numbermonitors > 0 : CopyOf(pack)->packer->amplifies;
  const bool  is_unprobed = !pack->facts.stored && !HasLevels(&pack->facts); /* by CertifyNeed() */
  const bool  is_suspect  = (pack->facts.test != TEST_DEFAULT || pack->hidden || pack->facts.method.is_stock_only || is_unprobed ||
                           HasContrast(&pack->facts) || CopyOf(pack)->packer->amplifies) &&
                          CertifyCompares(pack);

  return a->asked || is_urgent || (is_suspect && !pack->agreed) ? Compare(a) : PETSC_SUCCESS;
}

static void NoteProgress(Attempt *a, double norm)
{
  const PetscInt its = a->ksp->its;

  if (!its) a->first = a->least = a->milestone = a->marks[1] = norm;
  a->last  = norm;
  a->least = fmin(a->least, norm);
  if (norm < a->milestone / 2) a->milestone = norm, a->milestone_at = its;
  if (its & (its - 1)) return;
  a->marks[0]     = a->marks[1];
  a->marked_at[0] = a->marked_at[1];
  a->marks[1]     = a->least;
  a->marked_at[1] = its;
}

/* At the rate of about the last half of the iterations. A plateau says little, so the forecast reaches only so far. */
static bool PaysToPack(Attempt *a)
{
  const KSP    ksp = a->ksp;
  Facts       *f   = &a->pack->facts;
  const double its = (double)ksp->its, most = fmin(f->max_it - its, (f->test == TEST_COUNT ? 1 : FORECAST) * its);
  const double goal     = f->test == TEST_DEFAULT ? ksp->ttol : USUAL_TOLERANCE * a->first;
  const bool   has_rate = f->test != TEST_COUNT && a->least < a->marks[0] && a->least > 0 && goal > 0;

  f->done      = its;
  f->remaining = has_rate ? fmin(most, log(a->least / goal) / log(a->marks[0] / a->least) * (its - (double)a->marked_at[0])) : most;
  if (f->test == TEST_OWN) f->remaining = fmax(f->remaining, fmin(most, its / 2));
  return PlanSolve(f).mode != MODE_STOCK;
}

/* The stock method might have got there. Rounding can cost a solve its final plunge, and a long one half its progress.
   Multigrid that takes so long is at the mercy of any rounding. */
static PetscErrorCode JudgeUnfinished(Attempt *a)
{
  const KSP    ksp   = a->ksp;
  const bool   known = a->pack->facts.test == TEST_DEFAULT, is_long = ksp->its > SHORT_SOLVE;
  const double short_by = known ? a->least / ksp->ttol : (double)INFINITY,
               progress = known ? 1 - log(short_by) / log(ksp->rnorm0 / ksp->ttol) : is_long;

  if (a->pack->plan.mode == MODE_ROUNDED && is_long && (ksp->its <= ENDLESS_SOLVE || progress > 0.5))
    AttemptTurn(a, TURN_LACKS_DIGITS, "the iterations ran out");
  if ((is_long && HasLevels(&a->pack->facts)) || short_by < SLACK || progress > (ksp->its > LONG_SOLVE ? 0.5 : 0.95) ||
      (!is_long && a->least < PLUNGE * a->first))
    AttemptTurn(a, TURN_IN_DOUBT, "the iterations ran out");
  return a->pack->agreed && !is_long ? PETSC_SUCCESS : Compare(a);
}

/* Under packamg, CG's residual may at first rise for long. Its ladder judges such a start. */
static PetscErrorCode JudgeProgress(Attempt *a)
{
  const Facts *f      = &a->pack->facts;
  const bool may_rise = f->kind == KIND_PACKAMG && f->method.is_symmetric && !a->milestone_at && f->trust == TRUST_FP32 && !HasContrast(f);
  const double patience = HasLevels(f) && !may_rise ? PATIENCE_WITH_LEVELS + f->restart : f->method.patience * fmax(f->restart, 1);
  const KSP    ksp      = a->ksp;

  PetscFunctionBegin;
  const bool has_stalled = patience > 0 && (double)(ksp->its - a->milestone_at) > patience + (double)a->milestone_at / 2;
  if (has_stalled && a->pack->plan.mode == MODE_ROUNDED) AttemptTurn(a, TURN_LACKS_DIGITS, "the residual stalled");
  if (has_stalled && HasLevels(f) && f->test != TEST_COUNT) AttemptTurn(a, TURN_IN_DOUBT, "the residual stalled");
  if (f->test == TEST_DEFAULT && a->last >= ksp->divtol * ksp->rnorm0) AttemptTurn(a, TURN_IN_DOUBT, "the residual grew beyond the limit");
  if (f->test == TEST_DEFAULT && ksp->its >= ksp->max_it) PetscCall(JudgeUnfinished(a));
  if (ksp->its - a->milestone_at > (HasLevels(f) ? SHORT_SOLVE / 2 : LONG_SOLVE) && CertifyCompares(a->pack)) PetscCall(Compare(a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By the last half of the iterations, at each power of two. A tolerance that FP64 cannot reach is no fault of the cycle's. */
static const char *WhyCycleIsPoor(const Attempt *a)
{
  const PetscInt its  = a->ksp->its;
  const double   gain = log10(a->marks[0] / a->marks[1]);

  if (a->marked_at[1] != its || a->pack->facts.test == TEST_COUNT || a->least < FP32_REACH * a->first) return NULL;
  return PCPackAMGWhyPoor(a->ksp->pc, its, (double)(its - a->marked_at[0]) / gain, a->pack->facts.restart > 0);
}

PetscErrorCode CertifyIteration(void *attempt, double norm, bool *stop)
{
  Attempt     *a       = attempt;
  const Facts *f       = &a->pack->facts;
  const Plan  *plan    = &a->pack->plan;
  const KSP    ksp     = a->ksp;
  const double fall    = PCIsMultigrid(PackTarget(a->pack, ksp)) ? FP32_REACH : PLUNGE; /* full multigrid may gain five digits at once */
  const bool   plunges = (ksp->its == 1 || plan->mode == MODE_ROUNDED) && norm < fall * a->last;
  const bool   passes  = f->test == TEST_DEFAULT && norm <= ksp->ttol;

  PetscFunctionBegin;
  NoteProgress(a, norm);
  if (!ksp->its || f->estimates) PetscFunctionReturn(PETSC_SUCCESS);
  if (f->is_listening && ksp->its == 1) {
    PetscCall(PackSurveyHidden(a->pack, ksp));
    a->pack->plan.may_switch = !f->is_listening && !f->obstacle;
    a->pack->plan.why        = f->is_listening ? plan->why : (f->obstacle ? f->obstacle : "its iterations are too few to pay for packing");
  }
  if (!passes && WhyCycleIsPoor(a)) AttemptTurn(a, TURN_CLIMBS, WhyCycleIsPoor(a));
  if (plan->mode == MODE_STOCK) {
    if (plan->may_switch && !passes && ksp->its < ksp->max_it && PaysToPack(a))
      AttemptTurn(a, TURN_PAYS_TO_PACK, "the solve turned out to be long");
  } else if (plunges) AttemptTurn(a, TURN_IN_DOUBT, "the residual fell to the level of the rounding");
  else if (!passes) PetscCall(JudgeProgress(a));
  *stop = a->turn != TURN_NONE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The tested norm of the true residual r. The recursion's serves if r itself has fallen as far; or if the user's own products made it, and it
   lies well above the rounding of the vectors. */
static PetscErrorCode PreconditionedNorm(Attempt *a, Vec r, bool is_backed, double lag, double *norm)
{
  const KSP   ksp      = a->ksp;
  const bool  asks     = (ksp->its >= LONG_SOLVE || HasContrast(&a->pack->facts)) && CertifyCompares(a->pack);
  const Plan *plan     = &a->pack->plan;
  const bool  is_clear = ksp->rnorm > (plan->narrow ? FP32_REACH : FP64_REACH) * a->first && lag <= MOST_LAG;

  PetscFunctionBegin;
  *norm = ksp->rnorm;
  if (!asks && (is_backed || (lag <= SLACK && plan->mode != MODE_ROUNDED) || (is_clear && plan->mode == MODE_PC)))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Precondition(a, r, !asks));
  PetscCall(VecDot(a->work[1 + !asks], ksp->normtype == KSP_NORM_NATURAL ? r : a->work[1 + !asks], norm));
  *norm = sqrt(fabs(*norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first residual's length, and whether the first norm was too large for the change in x that followed. Multigrid's first step is about
   that change, so a far larger one is rounding that has grown along a null vector. */
static PetscErrorCode LookBack(Attempt *a, double *length, bool *inflated)
{
  const KSP ksp = a->ksp;
  double    change;

  PetscFunctionBegin;
  if (a->guess && !a->asked) PetscCall(Residual(a, a->guess));
  Vec r = a->guess ? a->work[0] : ksp->vec_rhs, step = ksp->vec_sol;
  PetscCall(VecLength(r, length));
  if (a->guess) {
    if (!a->work[2]) PetscCall(VecDuplicate(r, &a->work[2]));
    PetscCall(VecWAXPY(step = a->work[2], -1, a->guess, ksp->vec_sol));
  }
  PetscCall(VecDot(step, ksp->normtype == KSP_NORM_NATURAL ? r : step, &change));
  if (a->first_step > 0 && CopyOf(a->pack)->packer->amplifies && ksp->normtype != KSP_NORM_NATURAL &&
      sqrt(change) > MOST_GROWTH * a->first_step)
    AttemptTurn(a, TURN_IN_DOUBT, "x grew far beyond the preconditioner's first step");
  *inflated = ksp->its && IsPreconditioned(ksp) && !(a->first <= MOST_INFLATION * sqrt(fabs(change)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* MINRES and its kin scale their first norm by the fall of sqrt(r . B r), which may be far from the fall of the norm that they name. */
static PetscErrorCode NaturalEstimate(Attempt *a, double *norm)
{
  const bool by_copy = !CertifyCompares(a->pack);
  double     squares[2];

  PetscFunctionBegin;
  for (int last = 0; last < 2; last++) {
    PetscCall(Residual(a, last ? a->ksp->vec_sol : a->guess));
    PetscCall(Precondition(a, a->work[0], by_copy));
    PetscCall(VecDot(a->work[0], a->work[1 + by_copy], &squares[last]));
  }
  *norm = a->first * sqrt(fabs(squares[1] / squares[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode JudgeConvergence(Attempt *a, Vec backed)
{
  const KSP   ksp          = a->ksp;
  const Plan *plan         = &a->pack->plan;
  const bool  own          = a->pack->facts.test == TEST_OWN;
  double      first_length = 0, norm;
  bool        inflated = false, at_floor = false;

  PetscFunctionBegin;
  if (IsPreconditioned(ksp) || CopyOf(a->pack)->packer->amplifies) PetscCall(LookBack(a, &first_length, &inflated));
  if (!backed) PetscCall(Residual(a, ksp->vec_sol));
  Vec r = backed ? backed : a->work[0];
  PetscCall(VecLength(r, &norm));
  const double lag = IsPreconditioned(ksp) ? norm / first_length / (ksp->rnorm / a->first) : 0;
  if (IsPreconditioned(ksp)) PetscCall(PreconditionedNorm(a, r, backed != NULL, lag, &norm));
  a->asked = false; /* work[1] may be gone */
  const double slack =
      a->pack->facts.method.is_stock_only ? SLACK_OF_ESTIMATES : (own && plan->mode == MODE_ROUNDED ? SLACK_OF_OWN_TEST : SLACK);
  const double  most   = slack * fmax(ksp->rnorm, own ? 0 : ksp->ttol);
  const Traits *method = &a->pack->facts.method;
  if (norm > most && method->is_stock_only && method->is_symmetric && IsPreconditioned(ksp)) PetscCall(NaturalEstimate(a, &norm));
  /* Where FP64 cannot resolve the residual, the stock method believes its recursion too. */
  if (!(norm <= most)) {
    PetscCall(ResidualIsAtFloor(ksp, r, &at_floor));
    if (!at_floor)
      AttemptTurn(a, plan->narrow || plan->mode == MODE_ROUNDED ? TURN_LACKS_DIGITS : TURN_IN_DOUBT,
                  "the true residual did not bear out the last norm");
  }
  if (inflated || at_floor || lag > fmax(MOST_LAG, 10 * a->pack->sound_lag)) PetscCall(Compare(a));
  if (a->compared && !a->turn && isfinite(lag)) a->pack->sound_lag = lag;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CertifyEnd(Attempt *a, const Gate *gate, Vec backed)
{
  const KSPConvergedReason reason = a->ksp->reason;
  const Facts             *f      = &a->pack->facts;

  PetscFunctionBegin;
  if (PCPackAMGWhyBroken(a->ksp->pc, reason)) AttemptTurn(a, TURN_CLIMBS, PCPackAMGWhyBroken(a->ksp->pc, reason));
  if (a->turn || a->pack->plan.mode == MODE_STOCK || (reason < 0 && gate->monitor_ended)) PetscFunctionReturn(PETSC_SUCCESS);
  if (reason < 0 && reason != KSP_DIVERGED_ITS && !gate->test_ended) AttemptTurn(a, TURN_IN_DOUBT, "the method seemed to break down");
  else if (f->estimates || f->test == TEST_COUNT) PetscFunctionReturn(PETSC_SUCCESS);
  else if (reason == KSP_CONVERGED_ATOL && !gate->test_ended && a->ksp->rnorm > fmax(a->ksp->ttol, a->ksp->abstol))
    AttemptTurn(a, TURN_IN_DOUBT, "the method ended on a product that was zero");
  else if (reason < 0 && f->test == TEST_OWN) PetscCall(JudgeUnfinished(a));
  else if (reason > 0 && (reason == KSP_CONVERGED_RTOL || reason == KSP_CONVERGED_ATOL || gate->test_ended))
    PetscCall(JudgeConvergence(a, backed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
