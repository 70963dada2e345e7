/* The facts that a plan is made from. It looks only at types that it knows, and applies none of the user's objects. */
#include <petsc/private/vecimpl.h>
#include "ksp/pack/pack.h"
#include "mat/resident.h"

enum { OPERATOR, PRECONDITIONER };
/* On fewer rows a rank, calls cost more than the work in them. */
enum { FEWEST_ROWS = 500 };

static bool IsHostVec(Vec x)
{
  return HasType(x, VECSEQ) || HasType(x, VECMPI);
}

/* An estimator follows the solver that it serves. */
static bool IsForced(const Pack *pack, KSP ksp)
{
  const Pack *served = PackServedBy(ksp);

  return pack->precision != KSP_PACK_PRECISION_AUTO || (served && served->precision != KSP_PACK_PRECISION_AUTO);
}

PetscErrorCode PackFindObstacle(const Pack *pack, KSP ksp, const char **obstacle)
{
  PC  pc = ksp->pc;
  Mat A  = pc->mat;

  PetscFunctionBegin;
  *obstacle = NULL;
  /* packamg's ladder needs its solves watched, however thinly they are spread. */
  const PetscInt64 fewest = (PetscInt64)FEWEST_ROWS * (HasType(PCThatRuns(pc), PCPACKAMG) ? 1 : A->rmap->size);
  if (!IsForced(pack, ksp) && A->rmap->N < fewest) *obstacle = "the system is too small for packing to pay";
  else if (ksp->transpose_solve) *obstacle = "the system is transposed";
  else if (!MatIsCongruent(A) || !MatIsCongruent(pc->pmat)) *obstacle = "a matrix's rows and columns are not known to be distributed alike";
  else if (ksp->calc_ritz || (pack->method->iterate && KSPHasNewerEndings(ksp)))
    *obstacle = "Ritz vectors, negative curvature or a least number of iterations were asked for";
  else if (ksp->pc_side == PC_SYMMETRIC) *obstacle = "the preconditioner is applied on both sides";
  else if (ksp->chknorm >= 0 || ksp->lagnorm || ksp->err_hist || ksp->max_it < 1)
    *obstacle = "norms are delayed, errors recorded or no iterations allowed";
  else if (pc->ops->applyBA || pc->ops->presolve || A->factortype) *obstacle = "the preconditioner changes the operator";
  else if (PCHasStandIn(pc)) *obstacle = "another solver is using its preconditioner";
  else if (A->nullsp && A->nullsp->remove) *obstacle = "a function removes the null space";
  else if (pack->method->find_obstacle) PetscCall(pack->method->find_obstacle(ksp, obstacle));
  for (int i = 0; i < PACK_SETTERS && !*obstacle; i++) *obstacle = pack->obstacles[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadSettings(const Pack *pack, KSP ksp, Vec x, Facts *f)
{
  PetscInt restart = 0;
  PCMGType cycle   = PC_MG_MULTIPLICATIVE;
  PC       pc      = PackTarget(pack, ksp);

  PetscFunctionBegin;
  if (pack->method == &PackGMRES || pack->method == &PackFGMRES) PetscCall(KSPGMRESGetRestart(ksp, &restart));
  if (PCIsMultigrid(pc)) PetscCall(PCMGGetType(pc, &cycle));
  f->method          = pack->method->traits;
  f->precision       = pack->precision;
  f->forced          = IsForced(pack, ksp);
  const bool is_cuda = VecTypeIsCUDA(((PetscObject)x)->type_name);
  f->is_resident     = is_cuda && MatLivesOnDevice(pc->mat);
  f->on_device       = f->is_resident || (is_cuda && MatIsPackSELL(pc->mat));
  f->trust           = pack->trust;
  f->why_distrust    = pack->why_distrust;
  f->test            = ksp->converged == KSPConvergedDefault ? TEST_DEFAULT : TEST_OWN;
  f->rtol            = ksp->rtol;
  f->abstol          = ksp->abstol;
  f->max_it          = (double)ksp->max_it;
  f->restart         = (double)restart;
  f->left            = ksp->pc_side == PC_LEFT;
  f->zero_guess      = ksp->guess_zero;
  f->wants_spectrum  = ksp->calc_sings;
  f->all_rows        = (double)pc->mat->rmap->N;
  f->rows            = f->all_rows / pc->mat->rmap->size;
  f->done            = 0;
  if (ksp->normtype == KSP_NORM_NONE || ksp->converged == KSPConvergedSkip) f->test = TEST_COUNT;
  if (PCIsMultigrid(pc)) f->kind = cycle == PC_MG_FULL ? KIND_FULL : (HasType(pc, PCMG) ? KIND_GEOMETRIC : KIND_ALGEBRAIC);
  else if (PCPackAMGHasLevels(pc) || HasType(PCThatRuns(pc), PCHYPRE)) f->kind = PCPackAMGHasLevels(pc) ? KIND_PACKAMG : KIND_HYPRE;
  else f->kind = HasType(pc, PCICC) || HasType(pc, PCILU) ? KIND_FACTORS : KIND_OTHER;
  f->pc_holds_operator = f->on_device && f->kind == KIND_PACKAMG && pc->mat == pc->pmat;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool Matches(Vec x, Mat A)
{
  return x && x->map->n == A->rmap->n && x->map->N == A->rmap->N;
}

/* Object states may differ between ranks, and the slowest rank sets the pace. One reduction settles all. */
static PetscErrorCode Reduce(Facts *f, MPI_Comm comm, bool *stopped, bool *is_new)
{
  bool          is_outer = !f->is_inner, unstored = !f->stored, is_fresh = !f->operator_lasts;
  double *const sizes[] = {&f->product.stock, &f->product.packed, &f->product.first, &f->product.again, &f->pc.stock,
                           &f->pc.packed,     &f->pc.first,       &f->pc.again,      &f->pass.stock};
  bool *const   flags[] = {
        stopped, is_new, &is_fresh, &is_outer, &unstored, &f->blocked, &f->pc_is_stale[0], &f->pc_is_stale[1], &f->operator_is_stale};
  enum { SIZES = sizeof(sizes) / sizeof(*sizes), ALL = SIZES + sizeof(flags) / sizeof(*flags) };
  double all[ALL];

  PetscFunctionBegin;
  for (int i = 0; i < ALL; i++) all[i] = i < SIZES ? *sizes[i] : *flags[i - SIZES];
  PetscCall(ReduceInPlace(comm, all, ALL, MPI_DOUBLE, MPI_MAX));
  for (int i = 0; i < SIZES; i++) *sizes[i] = all[i];
  for (int i = SIZES; i < ALL; i++) *flags[i - SIZES] = all[i] != 0;
  f->operator_lasts = !is_fresh;
  f->is_inner       = !is_outer;
  f->stored         = !unstored;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NameSolver(const Pack *pack, KSP ksp, char *name, size_t size)
{
  return PetscSNPrintf(name, size, "%s %s", pack->method->stock, ((PetscObject)ksp->pc)->type_name);
}

PetscErrorCode PackNoteHabits(const Pack *pack, KSP ksp)
{
  Estate *estate;

  PetscFunctionBegin;
  if (pack->facts.estimates || pack->facts.is_inner) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(EstateGet(ksp->pc->mat, &estate));
  PetscCall(NameSolver(pack, ksp, estate->solver, sizeof(estate->solver)));
  estate->habits = pack->facts.habits;
  estate->trust  = pack->trust;
  estate->values = pack->values[OPERATOR];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new solver goes on where the last of its kind on this matrix stopped. Its preconditioner is new, and so are its values. */
static PetscErrorCode InheritHabits(Pack *pack, KSP ksp, Facts *f)
{
  const Estate *estate = EstateOf(ksp->pc->mat);
  char          name[sizeof(estate->solver)];

  PetscFunctionBegin;
  f->operator_is_kept = estate && estate->order && !pack->system.built;
  if (f->operator_is_kept) pack->packed[1][OPERATOR] = estate->values;
  PetscCall(NameSolver(pack, ksp, name, sizeof(name)));
  if (!estate || f->habits.solves > 0 || pack->precision != KSP_PACK_PRECISION_AUTO || strcmp(name, estate->solver) != 0)
    PetscFunctionReturn(PETSC_SUCCESS);
  f->habits = estate->habits;
  if (estate->trust != TRUST_FP32)
    pack->trust = estate->trust, pack->why_distrust = "an earlier solver's copies of this matrix did not hold";
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SurveyMatrices(Pack *pack, KSP ksp, Vec b, Vec x, Facts *f)
{
  PC   pc = ksp->pc, target = PackTarget(pack, ksp);
  bool is_new = (Restamp(&pack->values[OPERATOR], pc->mat) && MatIsStored(pc->mat)) ||
                !StampsEqual(pack->values[PRECONDITIONER], PCSetUpStamp(target));

  PetscFunctionBegin;
  pack->values[PRECONDITIONER] = PCSetUpStamp(target);
  f->product = f->pc = f->pass = (Work){0};
  f->is_listening              = PCIsOpaque(pack, target);
  if (!f->is_listening) PetscCall(PCSurvey(target, &f->pc));
  if (f->pc.is_nonlinear && !f->method.is_flexible) f->pc.obstacle = "the method is not flexible, so Krylov smoothers pack for themselves";
  if (target->failedreason) f->pc.obstacle = "the preconditioner failed";
  WorkAddProduct(&f->product, pc->mat, 1);
  WorkAddVectors(&f->pass, pc->mat, 1, 0);
  if (ksp->reason == KSP_DIVERGED_PC_FAILED || pc->failedreason) f->pc.obstacle = "the preconditioner failed";
  if (!Matches(b, pc->mat) || !Matches(x, pc->mat)) f->pc.obstacle = "the vectors do not match the operator";
  f->stored   = MatIsStored(pc->mat) && !f->product.obstacle && !PCIsOpaque(pack, pc);
  f->blocked  = f->stored && StripBlockSize(pc->mat) > 1;
  f->built[0] = pack->stand_in.copy != NULL;
  f->built[1] = pack->system.built;
  for (int i = 0; i < 2; i++) f->pc_is_stale[i] = !StampsEqual(pack->packed[i][PRECONDITIONER], pack->values[PRECONDITIONER]);
  f->operator_is_stale = !StampsEqual(pack->packed[1][OPERATOR], pack->values[OPERATOR]);
  f->operator_lasts    = EstateOf(pc->mat) && StampsEqual(EstateOf(pc->mat)->values, pack->values[OPERATOR]);
  bool stopped         = f->pc.obstacle != NULL;
  PetscCall(Reduce(f, PetscObjectComm((PetscObject)ksp), &stopped, &is_new));
  if (stopped) f->obstacle = f->pc.obstacle ? f->pc.obstacle : "another rank cannot pack its part";
  if (!is_new) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall((f->is_resident ? ProfileOfPattern : ProfileOf)(MatIsStored(pc->mat) ? pc->mat : pc->pmat, &f->profile));
  if (f->habits.these_values > 0) f->habits.last_values = f->habits.these_values;
  f->habits.these_values = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackSurveyHidden(Pack *pack, KSP ksp)
{
  Facts     *f     = &pack->facts;
  const bool guess = f->zero_guess;
  const Test test  = f->test;
  int        order = MPI_UNEQUAL;

  PetscFunctionBegin;
  if (pack->hidden) PetscCallMPI(MPI_Comm_compare(PetscObjectComm((PetscObject)ksp), PetscObjectComm((PetscObject)pack->hidden), &order));
  bool serves = order == MPI_IDENT || order == MPI_CONGRUENT;
  PetscCall(OnAllRanks(PetscObjectComm((PetscObject)ksp), &serves));
  if (!serves) PetscCall(PCDestroy(&pack->hidden));
  if (!serves) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ReadSettings(pack, ksp, ksp->vec_sol, f));
  f->zero_guess = guess, f->test = test; /* the method and the gate have changed these two */
  PetscCall(SurveyMatrices(pack, ksp, ksp->vec_rhs, ksp->vec_sol, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackSurvey(Pack *pack, KSP ksp, Vec b, Vec x, bool is_inner)
{
  Facts *f = &pack->facts;

  PetscFunctionBegin;
  PetscCall(PackFindObstacle(pack, ksp, &f->obstacle));
  pack->has_nested_vectors = HasType(x, VECNEST);
  if (!f->obstacle && !IsHostVec(x) && !VecTypeIsCUDA(((PetscObject)x)->type_name) &&
      !(pack->has_nested_vectors && HasType(ksp->pc, PCFIELDSPLIT)))
    f->obstacle = "its vectors are neither standard nor CUDA ones";
  if (pack->hidden &&
      (!PCIsOpaque(pack, ksp->pc) || ((PetscObject)pack->hidden)->refct == 1 || !pack->hidden->setupcalled || PCHasStandIn(pack->hidden)))
    PetscCall(PackForget(pack));
  if (!f->obstacle && pack->trust == TRUST_NOTHING) f->obstacle = pack->why_distrust;
  if (f->obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  /* After a change of values, PETSc leaves this to the first PCApply(). */
  PetscCall(PCIsMultigrid(ksp->pc) ? PackSetUpMultigrid(pack, ksp) : PCSetUp(ksp->pc));
  if (HasType(ksp->pc, PCFIELDSPLIT)) PetscCall(PackSetUpSplits(pack, ksp->pc));
  f->is_inner = is_inner;
  PetscCall(InheritHabits(pack, ksp, f));
  PetscCall(ReadSettings(pack, ksp, x, f));
  PetscCall(SurveyMatrices(pack, ksp, b, x, f));
  f->estimates = PackServedBy(ksp) && IsHostVec(x) && pack->precision != KSP_PACK_PRECISION_DOUBLE && pack->trust == TRUST_FP32 &&
                 (f->stored || HasType(ksp->pc->mat, MATMFFD));
  PetscFunctionReturn(PETSC_SUCCESS);
}
