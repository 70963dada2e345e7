#include "ksp/pack/gate.h"

static const char KEY[] = "KSPPackGate";

static PetscErrorCode GatedTest(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *context);
static PetscErrorCode GatedMonitor(KSP ksp, PetscInt iteration, PetscReal norm, void *context);

/* While the user's code runs, the KSP is as the user knows it, and the user may change it. */
static void Lift(const Gate *gate)
{
  gate->ksp->converged      = gate->test;
  gate->ksp->monitor[0]     = gate->monitor;
  gate->ksp->numbermonitors = gate->monitors;
}

static void Lower(Gate *gate)
{
  gate->test                = gate->ksp->converged;
  gate->monitor             = gate->ksp->monitor[0];
  gate->monitors            = gate->ksp->numbermonitors;
  gate->ksp->converged      = GatedTest;
  gate->ksp->monitor[0]     = GatedMonitor;
  gate->ksp->numbermonitors = 1;
}

static void RewindHistory(KSP ksp, PetscCount length)
{
  while ((PetscCount)ksp->res_hist_len > length) ksp->res_hist_len--;
}

/* Some methods call the monitors first, and some the test. */
static PetscErrorCode Admit(Gate *gate, PetscInt iteration, double norm)
{
  PetscFunctionBegin;
  if (gate->stopped || iteration <= gate->judged) PetscFunctionReturn(PETSC_SUCCESS);
  gate->judged = iteration;
  if (!iteration &&
      !(norm <= 2 * gate->first_norm && gate->first_norm <= 2 * norm)) { /* what has been seen was wrong, and does not count */
    gate->monitored = gate->tested = gate->monitored_before = gate->tested_before = 0;
    gate->first_norm = gate->least_rejected = norm;
  }
  const PetscInt its = gate->ksp->its; /* not every method keeps it current */
  gate->ksp->its     = iteration;
  PetscCall(gate->judge(gate->context, norm, &gate->stopped));
  gate->ksp->its = its;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GatedMonitor(KSP ksp, PetscInt iteration, PetscReal norm, void *context)
{
  Gate                    *gate   = ContextOf(ksp, KEY);
  const KSPConvergedReason before = ksp->reason;

  PetscFunctionBegin;
  (void)context;
  PetscCall(Admit(gate, iteration, norm));
  gate->monitored_reason = before;
  if (iteration < gate->monitored_before) RewindHistory(ksp, gate->history_end);
  if (gate->stopped || !gate->monitors || iteration < gate->monitored_before) PetscFunctionReturn(PETSC_SUCCESS);
  gate->monitored   = iteration + 1;
  gate->history_end = (PetscCount)ksp->res_hist_len;
  Lift(gate);
  const PetscErrorCode error = KSPMonitor(ksp, iteration, norm);
  Lower(gate);
  PetscCall(error);
  gate->monitor_ended |= ksp->reason != before;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GatedTest(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  Gate      *gate = ContextOf(ksp, KEY);
  const bool own  = gate->test != KSPConvergedDefault && gate->test != KSPConvergedSkip;

  PetscFunctionBegin;
  PetscCall(Admit(gate, iteration, norm));
  /* The program's test is asked again only if this attempt is well ahead of the one that it has seen. */
  if (gate->stopped || (own && iteration < gate->tested_before && norm >= gate->least_rejected / 2)) {
    *reason = gate->stopped ? KSP_DIVERGED_BREAKDOWN : KSP_CONVERGED_ITERATING;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* With a guess, a test begins by applying the preconditioner to b. */
  if (!iteration && gate->stand_in) PetscCall(PackedPCStandIn(gate->stand_in, false));
  Lift(gate);
  const PetscErrorCode error = ksp->converged(ksp, iteration, norm, reason, context);
  Lower(gate);
  PetscCall(error);
  if (!iteration && gate->stand_in) PetscCall(PackedPCStandIn(gate->stand_in, true));
  gate->monitor_ended = false;
  gate->test_ended    = own && *reason;
  if (*reason) PetscFunctionReturn(PETSC_SUCCESS);
  gate->tested         = PetscMax(gate->tested, iteration + 1);
  gate->least_rejected = fmin(gate->least_rejected, norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GateOpen(Gate *gate, PackedPC *stand_in)
{
  KSP ksp = gate->ksp;

  PetscFunctionBegin;
  if (!gate->test) gate->history_end = (PetscCount)ksp->res_hist_len;
  RewindHistory(ksp, gate->history_end);
  gate->stand_in         = stand_in;
  gate->judged           = -1;
  gate->monitored_before = gate->monitored;
  gate->tested_before    = gate->tested;
  gate->stopped = gate->monitor_ended = gate->test_ended = false;
  PetscCall(SetContext(ksp, KEY, gate));
  if (stand_in) PetscCall(PackedPCStandIn(stand_in, true));
  Lower(gate);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GateClose(Gate *gate)
{
  PetscFunctionBegin;
  Lift(gate);
  if (gate->stand_in) PetscCall(PackedPCStandIn(gate->stand_in, false));
  PetscCall(SetContext(gate->ksp, KEY, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GateFinish(const Gate *gate)
{
  KSP                      ksp    = gate->ksp;
  const KSPConvergedReason reason = ksp->reason;

  PetscFunctionBegin;
  if (reason < 0 || !ksp->its || ksp->its >= gate->monitored_before || gate->monitored_before > ksp->max_it)
    PetscFunctionReturn(PETSC_SUCCESS);
  ksp->its = gate->monitored_before;
  PetscCall(KSPLogResidualHistory(ksp, ksp->rnorm));
  ksp->reason = gate->monitored_reason;
  PetscCall(KSPMonitor(ksp, ksp->its, ksp->rnorm));
  ksp->reason = reason;
  PetscFunctionReturn(PETSC_SUCCESS);
}
