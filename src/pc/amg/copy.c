/* The packed cycle of PCPACKAMG. */
#include "pc/amg/amg.h"
#include "pc/amg/seidel.h"
#include "pc/multigrid/coarse.h"
#include "pc/multigrid/cycle.h"
#include "pc/multigrid/smoother.h"

enum { CHEBYSHEV_STEPS = 2, POWER_STEPS = 12 };

typedef struct {
  Seidel seidel;
  /* Or else: */
  Shadow     A;
  Polynomial chebyshev;
  Vector     inverse_diagonal, work[2];
} Level;

typedef struct {
  PCCopy            copy;
  Cycle             cycle;
  Level             levels[AMG_MOST_LEVELS]; /* from the coarsest */
  Coarse            coarse;
  Smoother          factors;
  PCPackAMGSmoother smoother;
  int64_t           builds, set_ups;
  bool              exact;
} Copy_AMG;

static bool has_packed;

bool PCPackAMGHasPacked(void)
{
  return has_packed;
}

static PC_PackAMG *StateOf(const Copy_AMG *amg)
{
  return amg->copy.pc->data;
}

/* A level's place in the hierarchy, which begins with the finest. */
static int DepthOf(const Copy_AMG *amg, PetscInt i)
{
  return (int)(amg->cycle.count - 1 - i);
}

static const AMGLevel *SourceOf(const Copy_AMG *amg, PetscInt i)
{
  return &StateOf(amg)->hierarchy.levels[DepthOf(amg, i)];
}

static PetscErrorCode Ascend(void *owner, PetscInt i, Vector b, Vector x)
{
  Copy_AMG *amg   = owner;
  Level    *level = &amg->levels[i];

  if (!level->A.mat) return SeidelAscend(&level->seidel, b, x, amg->cycle.levels[i].residual);
  return PolynomialApply(&level->chebyshev, &level->A, level->inverse_diagonal, b, x, level->work[0], false);
}

static PetscErrorCode Descend(void *owner, PetscInt i, Vector b, Vector x, bool from_zero, Vector residual)
{
  Copy_AMG *amg   = owner;
  Level    *level = &amg->levels[i];

  PetscFunctionBegin;
  if (!i && (amg->coarse.ksp || amg->factors.ksp)) {
    PetscCall(amg->coarse.ksp ? CoarseSolve(&amg->coarse, amg->cycle.levels[0].space, b, x) : SmootherApply(&amg->factors, b, x, true));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!level->A.mat) PetscCall(SeidelDescend(&level->seidel, b, x, from_zero, residual));
  else PetscCall(PolynomialApply(&level->chebyshev, &level->A, level->inverse_diagonal, b, x, level->work[0], from_zero));
  if (level->A.mat && residual.array) PetscCall(ShadowApply(&level->A, (Product){.x = x, .y = residual, .b = b}));
  if (!i) PetscCall(Ascend(owner, i, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The power method approaches the largest eigenvalue from below, so the interval reaches well beyond its estimate. */
static PetscErrorCode FitChebyshev(Level *level, Space *space, PsPrecision precision)
{
  double largest = 1;
  Vec    diagonal, noise; /* two, since a device may still be reading the first */

  PetscFunctionBegin;
  PetscCall(SpaceNeed(space, precision, 1, &level->inverse_diagonal));
  PetscCall(SpaceNeed(space, precision, 2, level->work));
  PetscCall(MatCreateVecs(level->A.mat, &noise, &diagonal));
  PetscCall(MatGetDiagonal(level->A.mat, diagonal));
  PetscCall(VecReciprocal(diagonal));
  PetscCall(SpaceFromVec(space, diagonal, 1, NULL, level->inverse_diagonal, NULL));
  PetscCall(VecSetNoise(noise, 0));
  PetscCall(SpaceFromVec(space, noise, 1, NULL, level->work[0], NULL));
  for (int step = 0; step < POWER_STEPS && largest > 0; step++) {
    const Vector next = level->work[!(step % 2)];

    PetscCall(ShadowApply(
        &level->A, (Product){.x = level->work[step % 2], .y = next, .weights = level->inverse_diagonal.array, .factor = 1 / largest}));
    PetscCall(SpaceNorm(space, next, &largest));
  }
  PetscCall(VecDestroy(&diagonal));
  PetscCall(VecDestroy(&noise));
  largest = fmax(largest, 1);
  PolynomialOfChebyshev(&level->chebyshev, CHEBYSHEV_STEPS, 0.2 * largest, 1.2 * largest);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Row sums keep what 16 bits do to a constant, but to no other mode. */
static PsStripValues ValuesOf(const Copy_AMG *amg, const AMGLevel *source)
{
  if (amg->exact || amg->copy.packer->keeps_values) return PS_STRIP_DOUBLE;
  return StateOf(amg)->hierarchy.has_modes || StateOf(amg)->hierarchy.cancels || source->nonzeros < CACHED_NONZEROS / 4.0 ? PS_STRIP_SINGLE
                                                                                                                          : PS_STRIP_HALF;
}

static PetscErrorCode CreateSmoother(Copy_AMG *amg, PetscInt i)
{
  const AMGLevel *source = SourceOf(amg, i);
  Level          *level  = &amg->levels[i];
  Space          *space  = amg->cycle.levels[i].space;
  Packer         *packer = amg->copy.packer;
  bool            packed = !packer->in_slices && amg->smoother != PC_PACKAMG_SMOOTHER_CHEBYSHEV;

  PetscFunctionBegin;
  if (packed) PetscCall(SeidelPack(&level->seidel, source, space, packer, ValuesOf(amg, source), &packed));
  if (packed) PetscCall(HierarchyShedMatrix(&StateOf(amg)->hierarchy, DepthOf(amg, i)));
  if (packed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SeidelReset(&level->seidel));
  PetscCall(PackerLayOut(packer, space, source->A));
  level->A = (Shadow){.packer = packer, .rows = space, .columns = space, .values = ValuesOf(amg, source)};
  PetscCall(ShadowCreate(&level->A, source->A, false));
  if (!DepthOf(amg, i) && packer->in_slices && level->A.values != PS_STRIP_DOUBLE) amg->copy.matrix = &level->A;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A second visit must be cheap beside this level in bytes, and in messages: the level below has fewer ranks, or work enough to hide them.
   A device reads half a million nonzeros in the time of a launch, and the visit takes twenty. */
static int VisitsBelow(const AMGLevel *level, bool on_device)
{
  static const double MOST_SHARE = 0.4, NONZEROS_THAT_HIDE = 3e4, NONZEROS_THAT_HIDE_LAUNCHES = 1e7;
  const AMGLevel     *below = level + 1;
  const bool is_quiet       = below->ranks <= 2 || 2 * below->ranks <= level->ranks || below->nonzeros > NONZEROS_THAT_HIDE * below->ranks;

  if (on_device && below->nonzeros < NONZEROS_THAT_HIDE_LAUNCHES * below->ranks) return 1;
  return below->nonzeros < MOST_SHARE * level->nonzeros && is_quiet ? 2 : 1;
}

/* One visit of levels that are not solved exactly corrects too little. A longer step keeps a symmetric cycle definite, and on two levels alone
   it keeps the eigenvalues below 2. */
static double StretchOf(const Copy_AMG *amg, PetscInt i)
{
  static const double STRETCH     = 1.4;
  const bool          lacks_visit = i > 1 && amg->cycle.levels[i].visits == 1 && amg->copy.space->executor.backend->on_device;

  return lacks_visit && DepthOf(amg, i) < 2 && StateOf(amg)->hierarchy.symmetric ? STRETCH : 0;
}

static PetscErrorCode CreateTransfers(Copy_AMG *amg, PetscInt i)
{
  const AMGLevel     *source = SourceOf(amg, i);
  CycleLevel         *stage  = &amg->cycle.levels[i];
  const PsStripValues values = StateOf(amg)->hierarchy.has_modes ? ValuesOf(amg, source) : PS_STRIP_HALF;
  Mat                 P;

  PetscFunctionBegin;
  stage->visits        = VisitsBelow(source, stage->space->executor.backend->on_device);
  stage->stretch       = StretchOf(amg, i);
  stage->interpolation = (Shadow){.packer = amg->copy.packer, .rows = stage->space, .columns = stage[-1].space, .values = values};
  stage->restriction   = (Shadow){.packer = amg->copy.packer, .rows = stage[-1].space, .columns = stage->space, .values = values};
  PetscCall(GalerkinGetProlongator(&source->galerkin, stage->space->comm, &P));
  PetscCall(ShadowCreate(&stage->interpolation, P, false));
  PetscCall(ShadowFreeze(&stage->interpolation));
  PetscCall(ShadowCreate(&stage->restriction, P, true));
  PetscCall(ShadowFreeze(&stage->restriction));
  PetscCall(MatDestroy(&P));
  HierarchyShedProlongator(&StateOf(amg)->hierarchy, DepthOf(amg, i));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdateCoarse(Copy_AMG *amg)
{
  const PC_PackAMG *state = StateOf(amg);

  if (state->hierarchy.bottom != AMG_SOLVES) return PETSC_SUCCESS;
  return CoarseUpdate(&amg->coarse, state->coarse, amg->copy.pc, PetscMax(state->nullity, PCNullity(amg->copy.pc)));
}

/* After the matrices are packed: what needs products with them, and the notes for PCView(). */
static PetscErrorCode Finish(Copy_AMG *amg)
{
  static const char *const VALUES[] = {"16-bit", "32-bit", "FP64"};
  Packer                  *packer   = amg->copy.packer;

  PetscFunctionBegin;
  amg->set_ups = StateOf(amg)->set_ups;
  PetscCall(OnAnyRank(amg->copy.space->comm, &packer->unfit));
  if (packer->unfit && packer->precision != PS_FP64) PetscFunctionReturn(PETSC_SUCCESS);
  if (amg->coarse.ksp) PetscCall(CoarsePack(&amg->coarse, amg->cycle.levels[0].space, packer));
  for (PetscInt i = 0; i < amg->cycle.count; i++) {
    const CycleLevel *stage  = &amg->cycle.levels[i];
    Level            *level  = &amg->levels[i];
    const PsStrips   *sweeps = level->seidel.sweeps.strips;
    AMGPacked        *note   = &StateOf(amg)->levels[DepthOf(amg, i)];

    if (level->A.mat) PetscCall(FitChebyshev(level, stage->space, packer->precision));
    *note = (AMGPacked){(double)(sweeps[0].bytes + sweeps[1].bytes) + ShadowBytes(&level->A) + ShadowBytes(&stage->interpolation) +
                            ShadowBytes(&stage->restriction),
                        level->A.mat ? "Chebyshev" : (level->seidel.space ? "Gauss-Seidel" : NULL),
                        packer->in_slices ? "slices" : VALUES[level->A.mat ? level->A.strips.values : sweeps->values]};
    PetscCall(ReduceInPlace(stage->space->comm, &note->bytes, 1, MPI_DOUBLE, MPI_SUM));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PackLevels(PCCopy *copy)
{
  Copy_AMG         *amg   = (Copy_AMG *)copy;
  const PC_PackAMG *state = StateOf(amg);
  const Hierarchy  *h     = &state->hierarchy;
  PetscInt          rows[AMG_MOST_LEVELS];

  PetscFunctionBegin;
  PetscCall(PCPackAMGRestore(copy->pc));
  if (state->pressure.multigrid) copy->obstacle = "its stage for the pressure packs for itself";
  if (state->has_failed) copy->obstacle = "its set-up failed";
  if (copy->obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  has_packed    = true;
  amg->builds   = state->builds;
  amg->smoother = state->smoother;
  for (int i = 0; i < h->count; i++) rows[i] = h->levels[h->count - 1 - i].rows;
  amg->cycle = (Cycle){.descend = Descend, .ascend = Ascend, .owner = amg};
  PetscCall(CycleCreate(&amg->cycle, h->count, rows, copy->space, copy->packer));
  PetscCall(UpdateCoarse(amg));
  amg->exact = amg->coarse.amplifies || h->rung == AMG_RUNG_THOROUGH;
  copy->packer->unfit |= amg->exact && copy->packer->precision != PS_FP64;
  if (amg->exact && copy->packer->precision != PS_FP64) PetscFunctionReturn(PETSC_SUCCESS);
  if (h->bottom >= AMG_FACTORS)
    PetscCall(SmootherCreate(&amg->factors, state->coarse, copy->pc, amg->cycle.levels[0].space, copy->packer, NULL));
  else if (h->bottom == AMG_SOLVES) PetscCall(PackerLayOut(copy->packer, amg->cycle.levels[0].space, SourceOf(amg, 0)->A));
  for (PetscInt i = h->bottom != AMG_RELAXES; i < h->count; i++) PetscCall(CreateSmoother(amg, i));
  for (PetscInt i = 1; i < h->count; i++) PetscCall(CreateTransfers(amg, i));
  PetscCall(Finish(amg));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(PCCopy *copy)
{
  const bool           own_pages = ps_use_own_pages(true);
  const PetscErrorCode error     = PackLevels(copy);

  (void)ps_use_own_pages(own_pages);
  return error;
}

static PetscErrorCode Check(PCCopy *copy, bool *fits)
{
  Copy_AMG         *amg   = (Copy_AMG *)copy;
  const PC_PackAMG *state = StateOf(amg);
  const bool        same  = amg->builds == state->builds && amg->smoother == state->smoother && !state->has_failed;

  PetscFunctionBegin;
  *fits &= same;
  if (!same || amg->set_ups == state->set_ups) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UpdateCoarse(amg));
  *fits &= amg->exact || !amg->coarse.amplifies;
  if (amg->factors.ksp) PetscCall(SmootherCheck(&amg->factors, state->coarse, fits));
  for (PetscInt i = 0; i < amg->cycle.count; i++) {
    if (amg->levels[i].A.mat) PetscCall(ShadowCheck(&amg->levels[i].A, SourceOf(amg, i)->A, fits));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refresh(PCCopy *copy)
{
  Copy_AMG *amg = (Copy_AMG *)copy;

  PetscFunctionBegin;
  if (amg->set_ups == StateOf(amg)->set_ups) PetscFunctionReturn(PETSC_SUCCESS);
  CycleFollowStream(&amg->cycle);
  PetscCall(SmootherRefresh(&amg->factors));
  for (PetscInt i = 0; i < amg->cycle.count; i++) {
    Level *level = &amg->levels[i];

    if (level->A.mat) PetscCall(ShadowRefresh(&level->A));
    else if (level->seidel.space) PetscCall(CreateSmoother(amg, i));
  }
  PetscCall(Finish(amg));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PCCopy *copy, Vector in, Vector out)
{
  return CycleApply(&((Copy_AMG *)copy)->cycle, PC_MG_MULTIPLICATIVE, in, out, true);
}

static PetscErrorCode Describe(const PCCopy *copy, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "packamg: packed%s\n", ((const Copy_AMG *)copy)->exact ? " with FP64 values" : "");
}

static PetscErrorCode Destroy(PCCopy *copy)
{
  Copy_AMG *amg = (Copy_AMG *)copy;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < amg->cycle.count; i++) {
    PetscCall(SeidelReset(&amg->levels[i].seidel));
    PetscCall(ShadowReset(&amg->levels[i].A));
  }
  PetscCall(SmootherReset(&amg->factors));
  PetscCall(CoarseReset(&amg->coarse));
  PetscCall(CycleReset(&amg->cycle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With several levels, PCApply() packs the same cycle, in FP64 and between two conversions. So the copy costs nothing more, and should always be chosen. */
static PetscErrorCode Survey(PC pc, Work *work)
{
  const PC_PackAMG *state   = pc->data;
  Work              product = {0}, coarse = {0};

  PetscFunctionBegin;
  if (state->coarse && state->hierarchy.bottom != AMG_RELAXES) PetscCall(CoarseSurvey(state->coarse, &coarse));
  if (state->pressure.multigrid) coarse = (Work){0}, WorkAddConverted(&coarse, pc->pmat, 5);
  WorkAddProduct(&product, pc->pmat, 1);
  const double another =
      state->levels[0].bytes > 0 && !state->packed.copy ? 8 * product.first : 0; /* so that a solver stays with the one it has */
  WorkAdd(work,
          state->hierarchy.count == 1 ? &coarse
                                      : &(Work){10 * product.stock, 4 * product.packed, .first = another, .obstacle = coarse.obstacle},
          1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PCCopyType PCCopyAMG = {sizeof(Copy_AMG), Survey, Create, Check, Refresh, Apply, Describe, Destroy};
