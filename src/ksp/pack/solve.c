/* A solve under the switch: survey, plan, run and certify, until an attempt stands. Each starts from the user's guess, and the last resort is the
   stock method. */
#include "ksp/pack/certify.h"
#include "pc/multigrid/hidden.h"

static PetscErrorCode FreeCopies(Pack *pack)
{
  PetscFunctionBegin;
  PetscCall(SystemReset(&pack->system));
  PetscCall(PackedPCReset(&pack->stand_in));
  pack->facts.built[0] = pack->facts.built[1] = false;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdateSystem(Pack *pack, KSP ksp, Vec like, bool *is_new)
{
  const Plan *plan   = &pack->plan;
  System     *system = &pack->system;
  const bool  lends  = pack->facts.estimates;
  /* Copies with more digits than the plan asks for will do. */
  const bool too_coarse =
      (system->rounded && plan->mode != MODE_ROUNDED) || (system->packer.precision == PS_FP32 && !plan->narrow && !lends);
  bool fits = false;

  PetscFunctionBegin;
  PetscCall(PackedPCReset(&pack->stand_in));
  if (!too_coarse && lends == (system->lent != NULL)) PetscCall(SystemCheck(system, like, &fits));
  if (!lends) PetscCall(MatPackSELLPrepareExact(ksp->pc->mat, like));
  *is_new = !fits;
  if (fits) PetscCall(SystemRefresh(system));
  else if (lends) PetscCall(SystemBuildLent(system, ksp, like, PackServesFinest(ksp)));
  else PetscCall(SystemBuild(system, ksp, like, plan));
  if (system->built && !system->rounded)
    pack->plan = (Plan){.mode = MODE_FP64, .why = plan->why ? plan->why : "an earlier solve needed that"};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdateStandIn(Pack *pack, KSP ksp, Vec like, bool *is_new)
{
  Settings given, settings = DefaultSettings;
  PC       target = PackTarget(pack, ksp);
  Vec      own    = NULL;

  PetscFunctionBegin;
  PetscCall(SystemReset(&pack->system));
  PetscCall(MatPackSELLSettingsFor(target->pmat, &given));
  settings.kernel             = given.kernel;
  pack->stand_in.narrow       = pack->plan.narrow && target == ksp->pc; /* nobody knows what a shell makes of the result */
  pack->stand_in.keeps_values = pack->plan.keeps_values;
  if (target != ksp->pc) PetscCall(MatCreateVecs(target->pmat, &own, NULL));
  const PetscErrorCode error = PackedPCUpdate(&pack->stand_in, target, &settings, own ? own : like);
  PetscCall(VecDestroy(&own));
  PetscCall(error);
  *is_new           = pack->stand_in.is_new;
  pack->plan.narrow = pack->stand_in.packer.precision == PS_FP32;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings the plan's copies up to date. */
static PetscErrorCode Ready(Attempt *attempt, Vec like, bool *is_new)
{
  Pack      *pack   = attempt->pack;
  const bool copies = pack->plan.mode >= MODE_FP64;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(KSP_PackSetUp, 0, 0, 0, 0));
  const PetscErrorCode error = (copies ? UpdateSystem : UpdateStandIn)(pack, attempt->ksp, like, is_new);
  PetscCall(PetscLogEventEnd(KSP_PackSetUp, 0, 0, 0, 0));
  if (error) PetscCall(FreeCopies(pack));
  PetscCall(error);
  if (copies && !pack->system.built)
    AttemptTurn(attempt, TURN_LACKS_DIGITS, "the matrix or the preconditioner needs their range or their digits");
  if (!copies && !PCCopyGains(pack->stand_in.copy))
    AttemptTurn(attempt, TURN_NEEDLESS, "the operator is PETSc's own, and the preconditioner has no faster copy");
  if (*is_new) pack->sound_lag = 0;
  /* A profile's sample can miss a small stiff part. */
  Mat P = attempt->ksp->pc->pmat;
  if (*is_new && !attempt->turn && !pack->facts.estimates && CertifyCompares(pack) && MatIsStored(P))
    PetscCall(MatDiagonalSpan(P, &pack->facts.whole_span));
  pack->agreed &= !*is_new && !pack->facts.pc_is_stale[copies];
  pack->facts.built[copies] = !attempt->turn;
  PetscCall(PetscArraycpy(pack->packed[copies], pack->values, 2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(Attempt *attempt, Gate *gate, PetscErrorCode (*run_stock)(KSP))
{
  Pack *pack = attempt->pack;
  KSP   ksp  = attempt->ksp;
  Run   run  = {.ksp = ksp, .spectrum = ksp->calc_sings ? &pack->spectrum : NULL, .tests_by_default = pack->facts.test == TEST_DEFAULT};

  PetscFunctionBegin;
  run.is_watched = ksp->numbermonitors || ksp->converged != KSPConvergedDefault;
  run.amplifies  = pack->plan.mode == MODE_ROUNDED && HasLevels(&pack->facts);
  run.may_stray  = pack->facts.kind == KIND_PACKAMG && !run.spectrum;
  pack->run      = pack->plan.mode >= MODE_FP64 ? &run : NULL;
  PetscCall(GateOpen(gate, pack->plan.mode == MODE_PC ? &pack->stand_in : NULL));
  PC *const            outer = PCMultigridListen(pack->facts.is_listening ? &pack->hidden : NULL);
  const PetscErrorCode error = pack->run ? RunMethod(&run, &pack->system, pack->method->iterate) : run_stock(ksp);
  pack->run                  = NULL;
  (void)PCMultigridListen(outer);
  PetscCall(GateClose(gate));
  if (pack->facts.is_listening) PetscCall(PCDestroy(&pack->hidden)); /* the ranks have not agreed on it */
  PetscCall(error);
  if (run.drift) AttemptTurn(attempt, TURN_LACKS_DIGITS, run.drift);
  PetscCall(CertifyEnd(attempt, gate, run.backed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunPacked(Attempt *attempt, Gate *gate, PetscErrorCode (*run_stock)(KSP))
{
  const Pack *pack   = attempt->pack;
  bool        is_new = false;

  PetscFunctionBegin;
  if (!pack->facts.built[pack->plan.mode >= MODE_FP64] && !pack->facts.estimates) PetscCall(CertifyNeed(attempt));
  if (!attempt->turn) PetscCall(Ready(attempt, attempt->ksp->vec_sol, &is_new));
  if (!attempt->turn && !pack->facts.estimates) {
    if (is_new) PetscCall(CertifyNeed(attempt));
    PetscCall(CertifyStart(attempt));
  }
  if (!attempt->turn) PetscCall(Iterate(attempt, gate, run_stock));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An overflow or a breakdown on copies is no error, and must leave no mark. */
static PetscErrorCode TryPacked(Attempt *attempt, Gate *gate, PetscErrorCode (*run_stock)(KSP))
{
  KSP             ksp       = attempt->ksp;
  const PetscBool strict[2] = {ksp->errorifnotconverged, ksp->pc->erroriffailure};

  PetscFunctionBegin;
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  ksp->errorifnotconverged = ksp->pc->erroriffailure = PETSC_FALSE;
  const PetscErrorCode error                         = RunPacked(attempt, gate, run_stock);
  ksp->errorifnotconverged                           = strict[0];
  ksp->pc->erroriffailure                            = strict[1];
  if (attempt->turn) ksp->pc->failedreason = PC_NOERROR;
  PetscCall(PetscFPTrapPop());
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The next plan, and what later solves may trust. A solver that was told to pack tries again. */
static PetscErrorCode Replan(Pack *pack, const Attempt *attempt)
{
  Facts     *f       = &pack->facts;
  const bool rounded = pack->plan.narrow || pack->plan.mode == MODE_ROUNDED;

  PetscFunctionBegin;
  if (attempt->turn == TURN_CLIMBS) {
    KSP ksp = attempt->ksp;

    PetscCall(FreeCopies(pack));
    PetscCall(PCPackAMGClimb(ksp->pc, attempt->why));
    PetscCall(PackSurvey(pack, ksp, ksp->vec_rhs, ksp->vec_sol, f->is_inner));
    f->forced = true;
  } else if (attempt->turn != TURN_PAYS_TO_PACK) {
    const bool later = pack->precision != KSP_PACK_PRECISION_AUTO || (rounded && attempt->turn != TURN_NEEDLESS);

    pack->trust        = later ? TRUST_FP64 : TRUST_NOTHING;
    pack->why_distrust = f->why_distrust = attempt->why;
    f->trust                             = attempt->turn == TURN_LACKS_DIGITS && rounded && !f->estimates ? TRUST_FP64 : TRUST_NOTHING;
    f->forced                            = true;
    PetscCall(FreeCopies(pack));
  }
  pack->plan = PlanSolve(f);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveFrom(Pack *pack, KSP ksp, Vec guess, PetscErrorCode (*run_stock)(KSP))
{
  static const char *const NEXT[] = {"went on with the stock method", "went on with a packed preconditioner", "went on in FP64", "packed"};
  Attempt                  attempt;
  Gate                     gate = {.ksp = ksp, .judge = CertifyIteration, .context = &attempt};

  PetscFunctionBegin;
  for (;;) {
    attempt                    = (Attempt){.pack = pack, .ksp = ksp, .guess = guess};
    const PetscErrorCode error = (pack->plan.mode == MODE_STOCK ? Iterate : TryPacked)(&attempt, &gate, run_stock);
    for (int i = 0; i < 3; i++) PetscCall(VecDestroy(&attempt.work[i]));
    PetscCall(error);
    if (!attempt.turn) break;
    PetscCall(Replan(pack, &attempt));
    if (attempt.first == 0) ksp->its = 0; /* it never began */
    if (pack->note_count < PACK_NOTES)
      PetscCall(PetscSNPrintf(
          pack->notes[pack->note_count++], sizeof(pack->notes[0]), "at iteration %" PetscInt_FMT ", %s: %s", ksp->its, attempt.why,
          attempt.turn != TURN_CLIMBS ? NEXT[pack->plan.mode]
                                      : (PCPackAMGRung(ksp->pc) ? PCPackAMGRung(ksp->pc) : "the program's own preconditioner")));
    ksp->reason = KSP_CONVERGED_ITERATING;
    PetscCall(guess ? VecCopy(guess, ksp->vec_sol) : VecZeroEntries(ksp->vec_sol));
  }
  pack->facts.habits = PlanLearn(&pack->facts, pack->plan.mode, (double)ksp->its);
  PetscCall(PackNoteHabits(pack, ksp));
  PetscCall(GateFinish(&gate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackSolve(Pack *pack, KSP ksp, bool is_inner, PetscErrorCode (*run_stock)(KSP))
{
  Vec guess = NULL;

  PetscFunctionBegin;
  pack->note_count = 0;
  pack->has_solved = true;
  PetscCall(PackSurvey(pack, ksp, ksp->vec_rhs, ksp->vec_sol, is_inner));
  pack->plan = PlanSolve(&pack->facts);
  PetscCall(SpectrumReset(&pack->spectrum));
  if (!pack->facts.obstacle && !ksp->guess_zero) {
    PetscCall(VecDuplicate(ksp->vec_sol, &guess));
    PetscCall(VecCopy(ksp->vec_sol, guess));
  }
  const PetscErrorCode error = pack->facts.obstacle ? run_stock(ksp) : SolveFrom(pack, ksp, guess, run_stock);
  PetscCall(VecDestroy(&guess));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackPrepare(Pack *pack, KSP ksp, Vec like)
{
  Attempt attempt = {.pack = pack, .ksp = ksp};
  bool    is_new;

  PetscFunctionBegin;
  PetscCall(PackSurvey(pack, ksp, like, like, false));
  pack->plan = PlanSolve(&pack->facts);
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  const PetscErrorCode error = pack->plan.mode == MODE_STOCK ? PETSC_SUCCESS : Ready(&attempt, like, &is_new);
  PetscCall(PetscFPTrapPop());
  PetscCall(error);
  if (attempt.turn) PetscCall(Replan(pack, &attempt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackForget(Pack *pack)
{
  PetscFunctionBegin;
  PetscCall(FreeCopies(pack));
  PetscCall(VecDestroy(&pack->solution));
  PetscCall(PCDestroy(&pack->hidden));
  pack->trust      = TRUST_FP32;
  pack->plan       = (Plan){.mode = MODE_STOCK};
  pack->has_solved = pack->set_up_packed = false;
  PetscFunctionReturn(PETSC_SUCCESS);
}
