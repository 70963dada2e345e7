/* A pack method's solve: which system it begins on, and which it turns to when an attempt is given up. */
#include <petsc/private/vecimpl.h>
#include "ksp/pack/pack.h"

/* On fewer rows a rank, calls cost more than the work in them. */
enum { FEWEST_ROWS = 500, SHORT_ROW = 10 };
/* What a smoother can be expected to take in a solve, on the copies that its estimator lends it. */
enum { STEPS_OF_CYCLES = 16 };

/* Within this span of the diagonal, FP32 sums cost GMRES no iterations. */
static const double EVEN_SPAN = 1e3;

static bool IsHostVec(Vec x)
{
  return HasType(x, VECSEQ) || HasType(x, VECMPI);
}

/* An estimator follows the solver that it serves. */
static bool IsForced(const Pack *pack, KSP ksp)
{
  const Pack *served = PackServedBy(ksp, &(bool){false});

  return pack->precision != KSP_PACK_PRECISION_AUTO || (served && served->precision != KSP_PACK_PRECISION_AUTO);
}

/* What needs no communication, and is the same on all ranks. */
static PetscErrorCode FindObstacle(const Pack *pack, KSP ksp, Vec x, const char **obstacle)
{
  PC  pc = ksp->pc;
  Mat A  = pc->mat;

  PetscFunctionBegin;
  *obstacle = NULL;
  if (!IsForced(pack, ksp) && A->rmap->N < (PetscInt64)FEWEST_ROWS * A->rmap->size)
    *obstacle = "the system is too small for packing to pay";
  else if (ksp->transpose_solve) *obstacle = "the system is transposed";
  else if (!MatIsCongruent(A) || !MatIsCongruent(pc->pmat)) *obstacle = "a matrix's rows and columns are distributed differently";
  else if (!IsHostVec(x) && !VecTypeIsCUDA(((PetscObject)x)->type_name)) *obstacle = "its vectors are neither standard nor CUDA ones";
  else if (ksp->calc_ritz || KSPHasNewerEndings(ksp))
    *obstacle = "Ritz vectors, negative curvature or a least number of iterations were asked for";
  else if (ksp->pc_side == PC_SYMMETRIC) *obstacle = "the preconditioner is applied on both sides";
  else if (ksp->chknorm >= 0 || ksp->lagnorm || ksp->err_hist || ksp->max_it < 1)
    *obstacle = "norms are delayed, errors recorded or no iterations allowed";
  else if (pc->ops->applyBA || pc->ops->presolve || A->factortype) *obstacle = "the preconditioner changes the operator";
  else if (A->nullsp && A->nullsp->remove) *obstacle = "a function removes the null space";
  else if (pack->method->find_obstacle) PetscCall(pack->method->find_obstacle(ksp, obstacle));
  for (int i = 0; i < PACK_SETTERS && !*obstacle; i++) *obstacle = pack->obstacles[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool Matches(Vec x, Mat A)
{
  return x && x->map->n == A->rmap->n && x->map->N == A->rmap->N;
}

static PetscErrorCode Survey(Pack *pack, KSP ksp, Vec b, Vec x, Work *work)
{
  PetscFunctionBegin;
  PetscCall(FindObstacle(pack, ksp, x, &pack->why_stock));
  if (pack->why_stock) PetscFunctionReturn(PETSC_SUCCESS);
  /* After a change of values, PETSc leaves this to the first PCApply(). */
  PetscCall(PCIsMultigrid(ksp->pc) ? PackSetUpMultigrid(pack, ksp) : PCSetUp(ksp->pc));
  if (HasType(ksp->pc, PCFIELDSPLIT)) PetscCall(PackSetUpSplits(pack, ksp->pc));
  PetscCall(PCSurvey(ksp->pc, work));
  if (ksp->reason == KSP_DIVERGED_PC_FAILED || ksp->pc->failedreason) work->obstacle = "the preconditioner failed";
  if (!Matches(b, ksp->pc->mat) || !Matches(x, ksp->pc->mat)) work->obstacle = "the vectors do not match the operator";
  bool stopped = work->obstacle != NULL;
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)ksp), &stopped));
  if (stopped) pack->why_stock = work->obstacle ? work->obstacle : "another rank cannot pack its part";
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What rules out a rounded operator, whatever its values are. */
static const char *WhyNotRounded(const Pack *pack, KSP ksp)
{
  if (pack->precision == KSP_PACK_PRECISION_DOUBLE) return "that was asked for";
  if (pack->estimates) return NULL;
  if (!KSPTestsByDefault(ksp)) return "no true residual can back this convergence test";
  if (ksp->calc_sings && !pack->method->is_symmetric) return "eigenvalues were asked for";
  return pack->why_exact;
}

static bool IsMultigrid(PC pc)
{
  return PCIsMultigrid(pc) || HasType(pc, PCHYPRE) || PCPackAMGHasLevels(pc);
}

/* Beyond about six decades, FP32 directions can cost CG a quarter more iterations. On short rows beyond the cache, vectors are most of the traffic, so
   with incomplete factors they still pay up to eight. */
static PsPrecision RoundedVectors(const Pack *pack, KSP ksp, const Profile *profile)
{
  if (pack->precision == KSP_PACK_PRECISION_SINGLE || !pack->method->is_symmetric || IsMultigrid(ksp->pc)) return PS_FP32;
  const bool strong =
      (HasType(ksp->pc, PCICC) || HasType(ksp->pc, PCILU)) && profile->row_length < SHORT_ROW && profile->nonzeros > CACHED_NONZEROS;
  return ksp->rtol >= (strong ? 1e-8 : 1e-6) ? PS_FP32 : PS_FP64;
}

static PetscErrorCode Build(Pack *pack, KSP ksp, Vec like)
{
  bool    blocked = StripBlockSize(ksp->pc->mat) > 1;
  Profile profile;

  PetscFunctionBegin;
  PetscCall(ProfileOf(ksp->pc->mat, &profile));
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)ksp), &blocked));
  if (pack->precision == KSP_PACK_PRECISION_AUTO && !pack->why_exact) {
    if (!profile.moderate) pack->why_exact = "the diagonal has zeros or spans many decades";
    else if (pack->method->is_sensitive && blocked && !IsMultigrid(ksp->pc) && ksp->rtol < 1e-4)
      pack->why_exact = "rounding delays this method on systems with several unknowns a node";
  }
  const bool wide = pack->method->is_sensitive || profile.span > EVEN_SPAN;
  if (!WhyNotRounded(pack, ksp))
    PetscCall(SystemBuild(&pack->packed, ksp, like, SYSTEM_ROUNDED, RoundedVectors(pack, ksp, &profile), wide));
  else PetscCall(SystemBuild(&pack->packed, ksp, like, SYSTEM_EXACT, PS_FP64, true));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdateCopies(Pack *pack, KSP ksp, Vec like)
{
  System *system = &pack->packed;
  bool    fits = false, is_finest = false;

  PetscFunctionBegin;
  PetscCall(SystemReset(&pack->plain));
  PetscCall(PackedPCReset(&pack->mixed));
  if ((system->mode != SYSTEM_ROUNDED || !WhyNotRounded(pack, ksp)) && pack->estimates == (system->lent != NULL))
    PetscCall(SystemCheck(system, like, &fits));
  if (pack->estimates) (void)PackServedBy(ksp, &is_finest);
  else PetscCall(MatPackSELLPrepareExact(ksp->pc->mat, like));
  PetscCall(fits ? SystemRefresh(system) : (pack->estimates ? SystemBuildLent(system, ksp, like, is_finest) : Build(pack, ksp, like)));
  if (system->built) PetscFunctionReturn(PETSC_SUCCESS);
  pack->why_exact = "the matrix or the preconditioner needs their range or their digits";
  if (pack->estimates) pack->mode = SYSTEM_PLAIN;
  else PetscCall(SystemBuild(system, ksp, like, SYSTEM_EXACT, PS_FP64, true));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdateMixed(Pack *pack, KSP ksp, Vec like)
{
  Settings given, settings = DefaultSettings;

  PetscFunctionBegin;
  PetscCall(SystemReset(&pack->packed));
  PetscCall(MatPackSELLSettingsFor(ksp->pc->pmat, &given));
  settings.kernel = given.kernel;
  /* On the left, FP32's errors stay in the seventh digit of the norm that is tested. */
  const bool harmless = pack->method->is_flexible || (ksp->pc_side == PC_LEFT && ksp->rtol >= 1e-5);
  pack->mixed.narrow  = harmless && !pack->why_exact && pack->precision != KSP_PACK_PRECISION_DOUBLE;
  PetscCall(PackedPCUpdate(&pack->mixed, ksp->pc, &settings, like));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static System *SystemOf(Pack *pack)
{
  return pack->mode >= SYSTEM_EXACT ? &pack->packed : &pack->plain;
}

/* Brings the system of `pack->mode` up to date. */
static PetscErrorCode Ready(Pack *pack, KSP ksp, Vec like)
{
  PetscFunctionBegin;
  if (pack->mode != SYSTEM_PLAIN) {
    PetscCall(PetscLogEventBegin(KSP_PackSetUp, 0, 0, 0, 0));
    PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
    const PetscErrorCode error = (pack->mode == SYSTEM_MIXED ? UpdateMixed : UpdateCopies)(pack, ksp, like);
    PetscCall(PetscFPTrapPop());
    PetscCall(PetscLogEventEnd(KSP_PackSetUp, 0, 0, 0, 0));
    if (error) PetscCall(PackForget(pack));
    PetscCall(error);
    ChoicePacked(&pack->choice, pack->mode);
  }
  if (pack->mode < SYSTEM_EXACT) PetscCall(SystemBorrow(&pack->plain, ksp, like, pack->mode == SYSTEM_MIXED ? &pack->mixed : NULL));
  pack->mode            = SystemOf(pack)->mode;
  pack->why_not_rounded = WhyNotRounded(pack, ksp);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Choose(Pack *pack, KSP ksp, Vec b, Vec x)
{
  const bool stored = MatIsStored(ksp->pc->mat), may_pack = !pack->why_plain;
  Work       work = {0};

  PetscFunctionBegin;
  pack->mode = SYSTEM_PLAIN;
  PetscCall(Survey(pack, ksp, b, x, &work));
  if (pack->why_stock) PetscFunctionReturn(PETSC_SUCCESS);
  pack->estimates = PackServedBy(ksp, &(bool){false}) && IsHostVec(x) && pack->precision != KSP_PACK_PRECISION_DOUBLE && !pack->why_exact &&
                    (stored || HasType(ksp->pc->mat, MATMFFD));
  const Modes modes = {{true, may_pack && !pack->estimates, may_pack && (stored || pack->estimates)},
                       {true, pack->mixed.copy != NULL, pack->packed.built},
                       !WhyNotRounded(pack, ksp)};
  PetscCall(ChoiceBegin(&pack->choice, ksp, pack->method, &work, modes));
  /* The counts are a CPU's, so a device always packs. */
  if (IsForced(pack, ksp) || !IsHostVec(x))
    pack->mode = !may_pack ? SYSTEM_PLAIN : (modes.allowed[SYSTEM_EXACT] ? SYSTEM_EXACT : SYSTEM_MIXED);
  else if (pack->estimates) pack->mode = ChoiceMidway(&pack->choice, 0, (double)ksp->max_it + STEPS_OF_CYCLES);
  else PetscCall(ChoiceAtStart(&pack->choice, ksp, pack->is_inner, &pack->mode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackPrepare(Pack *pack, KSP ksp, Vec like)
{
  PetscFunctionBegin;
  PetscCall(Choose(pack, ksp, like, like));
  if (!pack->why_stock) PetscCall(Ready(pack, ksp, like));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool PaysToPack(void *chooser, double repeated, double remaining)
{
  Pack *pack = chooser;

  pack->mode = ChoiceMidway(&pack->choice, repeated, remaining);
  return pack->mode != SYSTEM_PLAIN;
}

/* An overflow in low precision is expected, and is recovered from. */
static PetscErrorCode Attempt(Pack *pack, Run *run)
{
  const bool packed = pack->mode != SYSTEM_PLAIN;

  PetscFunctionBegin;
  PetscCall(Ready(pack, run->ksp, run->ksp->vec_sol));
  PetscCall(RunBegin(run, SystemOf(pack)));
  if (packed) PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  pack->run            = run;
  PetscErrorCode error = pack->method->iterate(run);
  pack->run            = NULL;
  if (!error && !run->turn) error = RunCommit(run);
  if (packed) PetscCall(PetscFPTrapPop());
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds the next attempt's mode, and where it starts. */
static PetscErrorCode Turn(Pack *pack, Run *run, Vec guess)
{
  static const char *const NEXT[] = {"went on with PETSc's own matrices", "packed the preconditioner", "went on in FP64"};
  KSP                      ksp    = run->ksp;

  PetscFunctionBegin;
  run->pays_to_pack = NULL;
  if (run->turn != RUN_PAYS_TO_PACK) {
    if (pack->why_not_rounded && (pack->mode != SYSTEM_MIXED || !pack->mixed.narrow) && pack->precision == KSP_PACK_PRECISION_AUTO)
      pack->why_plain = "packed copies did not hold";
    pack->why_exact = "less precision did not hold";
    pack->mode      = run->turn == RUN_IS_IN_DOUBT || pack->estimates ? SYSTEM_PLAIN : SYSTEM_EXACT;
  }
  if (pack->note_count < PACK_NOTES)
    PetscCall(PetscSNPrintf(pack->notes[pack->note_count++], sizeof(pack->notes[0]), "at iteration %" PetscInt_FMT ", %s: %s", ksp->its,
                            run->trouble, run->turn == RUN_PAYS_TO_PACK && pack->mode == SYSTEM_EXACT ? "packed" : NEXT[pack->mode]));
  ksp->its = run->turn <= RUN_LACKS_DIGITS && run->updated_at == run->restart_at ? run->restart_at : 0;
  if (!ksp->its) PetscCall(guess ? VecCopy(guess, ksp->vec_sol) : VecZeroEntries(ksp->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveFrom(Pack *pack, KSP ksp, Vec guess)
{
  Run run = {.ksp          = ksp,
             .reported     = -1,
             .spectrum     = ksp->calc_sings ? &pack->spectrum : NULL,
             .pays_to_pack = pack->why_plain || pack->estimates ? NULL : PaysToPack,
             .chooser      = pack};

  PetscFunctionBegin;
  ksp->its = 0;
  do {
    if (run.turn) PetscCall(Turn(pack, &run, guess));
    PetscCall(Attempt(pack, &run));
  } while (run.turn);
  ksp->its = PetscMax(ksp->its, run.reported);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackSolve(Pack *pack, KSP ksp)
{
  Vec guess = NULL;

  PetscFunctionBegin;
  pack->note_count = 0;
  PetscCall(Choose(pack, ksp, ksp->vec_rhs, ksp->vec_sol));
  pack->ran_own = !pack->why_stock;
  if (!pack->ran_own) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SpectrumReset(&pack->spectrum));
  if (!ksp->guess_zero) {
    PetscCall(VecDuplicate(ksp->vec_sol, &guess));
    PetscCall(VecCopy(ksp->vec_sol, guess));
  }
  const PetscErrorCode error = SolveFrom(pack, ksp, guess);
  PetscCall(VecDestroy(&guess));
  PetscCall(error);
  ChoiceEnd(&pack->choice, pack->mode, ksp->its);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackForget(Pack *pack)
{
  PetscFunctionBegin;
  PetscCall(SystemReset(&pack->plain));
  PetscCall(SystemReset(&pack->packed));
  PetscCall(PackedPCReset(&pack->mixed));
  PetscCall(VecDestroy(&pack->solution));
  pack->why_exact = pack->why_plain = NULL;
  pack->mode                        = SYSTEM_PLAIN;
  PetscFunctionReturn(PETSC_SUCCESS);
}
