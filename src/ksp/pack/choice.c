#include "ksp/pack/choice.h"

enum { OPERATOR, PRECONDITIONER, MODES = 3 };

/* Packing must promise this much, since the counts are rough. */
static const double MARGIN = 0.92;
/* What any first packing costs besides its parts: objects, and fresh pages for vectors. */
static const double FIRST_PACKING = 1e6, FIRST_PACKING_A_ROW = 50;
/* What a solver inside another one's iteration can expect at least. */
static const double INNER_SOLVES = 4;

static SystemMode Counted(SystemMode mode)
{
  return PetscMin(mode, SYSTEM_EXACT);
}

/* Object states may differ between ranks. */
static PetscErrorCode NoticeValues(Choice *choice, PC pc)
{
  bool is_new = Restamp(&choice->values[OPERATOR], pc->mat) && MatIsStored(pc->mat);

  PetscFunctionBegin;
  is_new |= !StampsEqual(choice->values[PRECONDITIONER], PCSetUpStamp(pc));
  choice->values[PRECONDITIONER] = PCSetUpStamp(pc);
  PetscCall(OnAnyRank(PetscObjectComm((PetscObject)pc), &is_new));
  if (is_new && choice->these_values > 0) choice->last_values = choice->these_values;
  if (is_new) choice->these_values = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ChoiceBegin(Choice *choice, KSP ksp, const PackMethod *method, const Work *work, Modes modes)
{
  const double uses = method->applications, rows = (double)ksp->pc->mat->rmap->n;
  Work         A = {0}, vectors = {0};

  PetscFunctionBegin;
  PetscCall(NoticeValues(choice, ksp->pc));
  WorkAddProduct(&A, ksp->pc->mat, 1);
  WorkAddVectors(&vectors, ksp->pc->mat, method->passes, modes.rounded ? 0.55 * method->passes : method->passes);
  const double narrow = modes.rounded ? 1 : 1.4, converted = work->packed * 1.15 + 4 * rows;
  const bool   starts = ksp->pc_side == PC_LEFT; /* with an application of the preconditioner */

  choice->iteration[SYSTEM_PLAIN] = uses * (A.stock + work->stock) + vectors.stock;
  choice->iteration[SYSTEM_MIXED] = uses * (A.stock + converted) + vectors.stock;
  choice->iteration[SYSTEM_EXACT] = uses * narrow * (A.packed + work->packed) + vectors.packed;
  choice->solve[SYSTEM_PLAIN]     = starts * work->stock;
  choice->solve[SYSTEM_MIXED]     = starts * converted + 0.05 * work->again;
  choice->solve[SYSTEM_EXACT]     = (starts + (starts && modes.rounded)) * work->packed + A.stock + 12 * rows + 0.05 * work->again;
  for (int mode = SYSTEM_MIXED; mode < MODES; mode++) {
    const bool   has_A = mode == SYSTEM_EXACT;
    const double first = work->first + has_A * A.first + (work->first > 0) * (FIRST_PACKING + FIRST_PACKING_A_ROW * rows);

    choice->again[mode] = work->again + has_A * A.again;
    choice->due[mode]   = fmax(first - choice->credit / 2, choice->again[mode]);
    if (modes.built[mode])
      choice->due[mode] = !StampsEqual(choice->packed[mode][PRECONDITIONER], choice->values[PRECONDITIONER]) * work->again +
                          (has_A && !StampsEqual(choice->packed[mode][OPERATOR], choice->values[OPERATOR])) * A.again;
    if (!modes.allowed[mode]) choice->iteration[mode] = PETSC_INFINITY / 1e30;
  }
  /* The slowest rank sets the pace. */
  static_assert(offsetof(Choice, values) == 4 * sizeof(double[MODES]), "the four arrays are reduced as one");
  PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)ksp), choice, 4 * MODES, MPI_DOUBLE, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static SystemMode Cheapest(const Choice *choice, double repeated, double iterations, double solves)
{
  SystemMode best  = SYSTEM_PLAIN;
  double     least = MARGIN * (iterations * choice->iteration[best] + (repeated > 0 ? 0 : solves) * choice->solve[best]);

  for (SystemMode mode = SYSTEM_MIXED; mode <= SYSTEM_EXACT; mode++) {
    const double cost = choice->due[mode] + (iterations + repeated) * choice->iteration[mode] + solves * choice->solve[mode];

    if (cost < least) best = mode, least = cost;
  }
  return best;
}

/* A cautious guess for a first solve. Where there is none, the solve begins plain and shows its rate. */
static PetscErrorCode Guess(KSP ksp, double *iterations)
{
  const bool tested = KSPTestsByDefault(ksp);
  Profile    profile;
  PCMGType   type;

  PetscFunctionBegin;
  *iterations = 0;
  if (ksp->normtype == KSP_NORM_NONE && ksp->max_it < 1000) *iterations = (double)ksp->max_it;
  if (PCPackAMGHasLevels(ksp->pc)) *iterations = fmax(-2.5 * log10(fmax(ksp->rtol, 1e-14)), 1);
  if (*iterations > 0 || !tested || !ksp->guess_zero || ksp->abstol > 1e-12) PetscFunctionReturn(PETSC_SUCCESS);
  const double digits = -log10(fmax(ksp->rtol, 1e-14));
  if (PCIsMultigrid(ksp->pc)) {
    PetscCall(PCMGGetType(ksp->pc, &type));
    *iterations = digits * (type == PC_MG_FULL ? 0.3 : (HasType(ksp->pc, PCMG) ? 0.7 : 1.3));
  } else {
    PetscCall(ProfileOf(ksp->pc->pmat, &profile));
    if (profile.stiff && profile.row_length > 4 && profile.nonzeros > CACHED_NONZEROS)
      *iterations = 0.1 * digits * cbrt((double)ksp->pc->pmat->rmap->N);
  }
  *iterations = fmin(*iterations, (double)ksp->max_it);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ChoiceAtStart(const Choice *choice, KSP ksp, bool is_inner, SystemMode *mode)
{
  double each = choice->solves > 1 ? (choice->last_iterations[0] + choice->last_iterations[1]) / 2 : choice->last_iterations[0];

  PetscFunctionBegin;
  if (choice->solves == 0) PetscCall(Guess(ksp, &each));
  /* Values that have outlived the last ones are expected to last as long again. */
  const double left  = choice->last_values - choice->these_values;
  const double ahead = fmax(is_inner && choice->last_values == 0 ? INNER_SOLVES * each : each, left > 0 ? left : choice->these_values);
  *mode              = each > 0 ? Cheapest(choice, 0, ahead, ahead / each) : SYSTEM_PLAIN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

SystemMode ChoiceMidway(const Choice *choice, double repeated, double remaining)
{
  return Cheapest(choice, fmax(repeated, 0.5), remaining, 1);
}

void ChoicePacked(Choice *choice, SystemMode mode)
{
  memcpy(choice->packed[Counted(mode)], choice->values, sizeof(choice->values));
  choice->credit = 0;
}

void ChoiceEnd(Choice *choice, SystemMode mode, PetscInt iterations)
{
  const double its   = (double)iterations;
  double       saved = -INFINITY;

  for (SystemMode other = SYSTEM_MIXED; mode == SYSTEM_PLAIN && other <= SYSTEM_EXACT; other++) {
    saved = fmax(saved, its * (MARGIN * choice->iteration[mode] - choice->iteration[other]) + choice->solve[mode] - choice->solve[other] -
                            (choice->these_values == 0) * choice->again[other]);
  }
  choice->credit             = fmax(choice->credit + saved, 0);
  choice->last_iterations[1] = choice->last_iterations[0];
  choice->last_iterations[0] = its;
  choice->these_values += its;
  choice->solves++;
}
