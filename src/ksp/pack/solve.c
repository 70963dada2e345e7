/* A pack method's solve: on the rounded system, then if need be on the exact one, and in the end as the stock method. */
#include "ksp/pack/pack.h"
#include "ksp/pack/relay.h"

/* Packing costs about as much as so many stock iterations save. */
enum { ITERATIONS_THAT_PAY = 30, FEWEST_NONZEROS = 500 };
enum { SHORT_ROW = 10 };

static bool IsAnyOf(PC pc, const PCType *types)
{
  while (*types && !HasType(pc, *types)) types++;
  return *types != NULL;
}

static bool IsMultigrid(PC pc)
{
  return PCIsMultigrid(pc) || HasType(pc, PCHYPRE);
}

PetscErrorCode PackFindObstacle(const Pack *pack, KSP ksp, const char **obstacle)
{
  PC        pc     = ksp->pc;
  PetscBool is_aij = PETSC_FALSE;

  PetscFunctionBegin;
  *obstacle = NULL;
  if (pc->mat) PetscCall(MatIsAIJ(pc->mat, &is_aij));
  if (!is_aij || pc->mat->factortype) *obstacle = "the operator is not an AIJ matrix";
  else if (!MatIsCongruent(pc->mat)) *obstacle = "the operator's rows and columns are distributed differently";
  else if (ksp->calc_sings || ksp->calc_ritz) *obstacle = "eigenvalues were asked for";
  else if (ksp->pc_side == PC_SYMMETRIC) *obstacle = "the preconditioner is applied on both sides";
  else if (ksp->chknorm >= 0 || ksp->lagnorm || ksp->err_hist) *obstacle = "norms are delayed, or errors recorded";
  else if (PCScalesSystem(pc) || pc->ops->applyBA) *obstacle = "the preconditioner changes the operator";
  else if (IsAnyOf(pc, (PCType[]){PCLU, PCCHOLESKY, PCSVD, PCQR, PCREDUNDANT, NULL}))
    *obstacle = "a direct solver leaves too few iterations to pay for packing";
  else if (pack->method->find_obstacle) PetscCall(pack->method->find_obstacle(ksp, obstacle));
  for (int i = 0; i < PACK_OBSTACLE_SLOTS && !*obstacle; i++) *obstacle = pack->obstacles[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NULL if the operator may be rounded. */
static const char *WhyExact(const Pack *pack, KSP ksp, const Profile *profile, bool blocked)
{
  if (pack->precision != KSP_PACK_PRECISION_AUTO) return pack->precision == KSP_PACK_PRECISION_DOUBLE ? "that was asked for" : NULL;
  if (!profile->moderate) return "the diagonal has zeros or spans many decades";
  if (profile->nonzeros < CACHED_NONZEROS) return "the matrix fits in cache";
  if (pack->method->is_sensitive && blocked && !IsMultigrid(ksp->pc) && ksp->rtol < 1e-4)
    return "rounding delays this method on systems with several unknowns a node";
  return NULL;
}

/* Beyond about six decades, FP32 directions can cost CG a quarter more iterations. On short rows vectors are most of the traffic, so
   with incomplete factors they still pay up to eight. */
static PsPrecision RoundedVectors(const Pack *pack, KSP ksp, const Profile *profile)
{
  if (pack->precision == KSP_PACK_PRECISION_SINGLE || strcmp(pack->method->twin, KSPCG) != 0 || IsMultigrid(ksp->pc)) return PS_FP32;
  const bool strong = IsAnyOf(ksp->pc, (PCType[]){PCICC, PCILU, NULL}) && profile->row_length < SHORT_ROW;
  return ksp->rtol >= (strong ? 1e-8 : 1e-6) ? PS_FP32 : PS_FP64;
}

static PetscErrorCode Build(Pack *pack, KSP ksp, Vec like)
{
  bool    blocked = StripBlockSize(ksp->pc->mat) > 1;
  Profile profile;

  PetscFunctionBegin;
  PetscCall(SystemReset(&pack->system));
  PetscCall(ProfileOf(ksp->pc->mat, &profile));
  if (pack->precision == KSP_PACK_PRECISION_AUTO && profile.nonzeros < FEWEST_NONZEROS)
    pack->why_stock = "the matrix is too small for packing to pay";
  else if (pack->precision == KSP_PACK_PRECISION_AUTO && profile.dominant && pack->stock_iterations < ITERATIONS_THAT_PAY)
    pack->why_stock = "the diagonal is so dominant that packing will not pay yet";
  if (pack->why_stock) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)ksp), &blocked));
  pack->why_exact = WhyExact(pack, ksp, &profile, blocked);
  PetscCall(SystemBuild(&pack->system, ksp, like, !pack->why_exact, pack->why_exact ? PS_FP64 : RoundedVectors(pack, ksp, &profile)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Update(Pack *pack, KSP ksp, Vec like)
{
  bool fits;

  PetscFunctionBegin;
  PetscCall(SystemCheck(&pack->system, ksp, like, &fits));
  PetscCall(MatPackSELLPrepareExact(ksp->pc->mat, like));
  PetscCall(fits ? SystemRefresh(&pack->system) : Build(pack, ksp, like));
  if (pack->system.built || pack->why_stock) PetscFunctionReturn(PETSC_SUCCESS);
  pack->why_exact = "the matrix or the preconditioner needs their range or their digits";
  PetscCall(SystemBuild(&pack->system, ksp, like, false, PS_FP64));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackPrepare(Pack *pack, KSP ksp, Vec like)
{
  PetscFunctionBegin;
  PetscCall(PackFindObstacle(pack, ksp, &pack->why_stock));
  if (ksp->transpose_solve) pack->why_stock = "the system is transposed";
  if (pack->why_stock) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCSetUp(ksp->pc)); /* after a change of values, PETSc leaves this to the first PCApply() */
  bool failed = ksp->reason == KSP_DIVERGED_PC_FAILED || ksp->pc->failedreason;
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)ksp), &failed));
  if (failed || ksp->pc->mat->factortype) pack->why_stock = failed ? "the preconditioner failed" : "the operator was factored in place";
  if (pack->why_stock) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(KSP_PackSetUp, 0, 0, 0, 0));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  const PetscErrorCode error = Update(pack, ksp, like);
  PetscCall(PetscFPTrapPop());
  PetscCall(PetscLogEventEnd(KSP_PackSetUp, 0, 0, 0, 0));
  if (error) PetscCall(SystemReset(&pack->system));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Note(Pack *pack, KSP ksp, const char *why, const char *what)
{
  if (pack->note_count < PACK_NOTES)
    (void)PetscSNPrintf(pack->notes[pack->note_count++], sizeof(pack->notes[0]), "at iteration %" PetscInt_FMT ", %s: %s", ksp->its, why,
                        what);
}

static PetscErrorCode RestoreGuess(KSP ksp, Vec guess)
{
  return guess ? VecCopy(guess, ksp->vec_sol) : VecZeroEntries(ksp->vec_sol);
}

/* An overflow in low precision is expected, and is recovered from. */
static PetscErrorCode Attempt(Pack *pack, KSP ksp, Vec guess, Run *run)
{
  PetscReal size = 0;

  PetscFunctionBegin;
  PetscCall(RunBegin(run, ksp, &pack->system, run->reported));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  pack->run            = run;
  PetscErrorCode error = pack->method->iterate(run);
  pack->run            = NULL;
  if (!error) error = RunCommit(run);
  if (!error && run->trouble) error = VecNorm(ksp->vec_sol, NORM_2, &size);
  PetscCall(PetscFPTrapPop());
  PetscCall(error);
  if (run->trouble == RUN_OVERFLOW || run->trouble == RUN_DIVERGED || !isfinite(size)) PetscCall(RestoreGuess(ksp, guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `reported` is -1 if the user has seen nothing of this solve. */
static PetscErrorCode SolveStock(Pack *pack, KSP ksp, PetscInt *reported)
{
  Mat A = ksp->pc->mat;

  PetscFunctionBegin;
  if (!pack->stock_is_set_up) PetscCall(pack->stock.setup(ksp));
  pack->stock_is_set_up = pack->stock_is_running = true;
  const bool           exact                     = MatPackSELLExactBegin(A);
  const PetscErrorCode error                     = *reported < 0 ? pack->stock.solve(ksp) : KSPRelay(ksp, pack->stock.solve, reported);
  MatPackSELLExactEnd(exact);
  pack->stock_is_running = false;
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolvePacked(Pack *pack, KSP ksp, Vec guess)
{
  Run run = {.reported = -1};

  PetscFunctionBegin;
  ksp->its = 0;
  PetscCall(Attempt(pack, ksp, guess, &run));
  if (!ksp->reason && pack->system.rounded && run.trouble != RUN_NOTHING_TO_DO && !run.at_floor) {
    Note(pack, ksp, run.trouble, "went on in FP64");
    pack->why_exact = "less precision did not hold";
    PetscCall(SystemBuild(&pack->system, ksp, ksp->vec_sol, false, PS_FP64));
    PetscCall(Attempt(pack, ksp, guess, &run));
  }
  if (ksp->reason) PetscFunctionReturn(PETSC_SUCCESS);
  Note(pack, ksp, run.trouble, "went on as the stock method");
  const bool moved = ksp->its > 0 && run.trouble != RUN_OVERFLOW && run.trouble != RUN_DIVERGED && !run.at_floor;
  PetscCall(SolveStock(pack, ksp, &run.reported));
  if (!moved || ksp->reason > 0 || ksp->its >= ksp->max_it) PetscFunctionReturn(PETSC_SUCCESS);
  Note(pack, ksp, "that failed", "started again from the initial guess");
  PetscCall(RestoreGuess(ksp, guess));
  PetscCall(SolveStock(pack, ksp, &run.reported));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackSolve(Pack *pack, KSP ksp)
{
  Vec guess = NULL;

  PetscFunctionBegin;
  pack->note_count = 0;
  PetscCall(PackPrepare(pack, ksp, ksp->vec_sol));
  if (pack->why_stock) {
    PetscCall(SolveStock(pack, ksp, &(PetscInt){-1}));
    pack->stock_iterations += ksp->its;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!ksp->guess_zero) {
    PetscCall(VecDuplicate(ksp->vec_sol, &guess));
    PetscCall(VecCopy(ksp->vec_sol, guess));
  }
  const PetscErrorCode error = SolvePacked(pack, ksp, guess);
  PetscCall(VecDestroy(&guess));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
