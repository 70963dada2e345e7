#include "tools/solve/solve.h"

#include "ksp/packsellksp.h"

static PetscErrorCode MeasureMemory(Mat A, Outcome *outcome)
{
  MatPackSELLInfo packed;
  MatInfo         info;

  PetscFunctionBegin;
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  outcome->product_megabytes = (info.nz_used * (sizeof(PetscScalar) + sizeof(PetscInt)) + (double)A->rmap->N * sizeof(PetscInt)) / 1e6;
  if (!MatIsPackSELL(A)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatPackSELLGetInfo(A, &packed));
  outcome->product_megabytes = packed.bytes / 1e6;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Now(double *seconds)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  *seconds = MPI_Wtime();
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A device may still be working on x when KSPSolve() returns, and a norm waits for it. */
static PetscErrorCode TimeSolve(KSP ksp, Vec b, Vec x, double *seconds)
{
  double start, norm;
  bool   on_device;

  PetscFunctionBegin;
  PetscCall(VecLivesOnDevice(x, &on_device));
  PetscCall(Now(&start));
  PetscCall(KSPSolve(ksp, b, x));
  if (on_device) PetscCall(VecDot(x, x, &norm));
  PetscCall(Now(seconds));
  *seconds -= start;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Through the options, so that the method reads its own. */
static PetscErrorCode Configure(KSP ksp, KSPType method)
{
  char      given[256];
  PetscBool is_given;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-ksp_type", given, sizeof(given), &is_given));
  if (method) PetscCall(PetscOptionsSetValue(NULL, "-ksp_type", method));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(is_given ? PetscOptionsSetValue(NULL, "-ksp_type", given) : PetscOptionsClearValue(NULL, "-ksp_type"));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ksp_type", &is_given)); /* marks it as used again */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under a prefix, so that none of the user's options reach it. With `set` false, they are taken out again. */
static PetscErrorCode SetOwnOptions(const Entry *entry, bool set)
{
  char words[sizeof(entry->options)], name[128], *rest;

  PetscFunctionBegin;
  PetscCall(PetscStrncpy(words, entry->options, sizeof(words)));
  for (const char *word = strtok_r(words, " ", &rest), *next; word; word = next) {
    next = strtok_r(NULL, " ", &rest);
    if (word[0] != '-') continue;
    PetscCall(PetscSNPrintf(name, sizeof(name), "-rival_%s", word + 1));
    PetscCall(set ? PetscOptionsSetValue(NULL, name, next && next[0] != '-' ? next : NULL) : PetscOptionsClearValue(NULL, name));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ConfigureRival(KSP ksp, const Entry *entry)
{
  PetscFunctionBegin;
  PetscCall(SetOwnOptions(entry, true));
  PetscCall(KSPSetOptionsPrefix(ksp, "rival_"));
  PetscCall(KSPSetType(ksp, entry->method));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(ksp, fmin(entry->rtol, 0.5), PETSC_DEFAULT, PETSC_DEFAULT, entry->switched ? 500 : PETSC_DEFAULT));
  PetscCall(KSPSetFromOptions(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  double   deadline;
  Outcome *outcome;
} Timer;

static PetscErrorCode DropIfLate(KSP ksp, PetscInt iteration, PetscReal norm, void *context)
{
  Timer *timer = context;

  PetscFunctionBegin;
  (void)norm;
  timer->outcome->dropped = MPI_Wtime() > timer->deadline;
  PetscCall(OnAnyRank(PETSC_COMM_WORLD, &timer->outcome->dropped));
  if (timer->outcome->dropped) ksp->max_it = PetscMax(iteration, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Solve(Mat A, Vec b, Vec x, const Entry *entry, Outcome *outcome)
{
  const bool is_rival = entry && entry->options[0];
  double     times[2] = {0};
  PetscBool  twice    = PETSC_FALSE;
  KSPType    ksp_type;
  PCType     pc_type;
  KSP        ksp;
  PC         pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  if (entry) PetscCall(KSPSetPackSELL(ksp, (PetscBool)entry->switched));
  PetscCall(is_rival ? ConfigureRival(ksp, entry) : Configure(ksp, entry ? entry->method : NULL));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(KSPGetType(ksp, &ksp_type));
  PetscCall(PCGetType(pc, &pc_type));
  PetscCall(PetscStrncpy(outcome->ksp_type, ksp_type, sizeof(outcome->ksp_type)));
  PetscCall(PetscStrncpy(outcome->pc_type, pc_type, sizeof(outcome->pc_type)));
  outcome->has_twin = KSPCanPack(ksp);
  outcome->dropped  = false;
  outcome->rtol     = ksp->rtol;
  const bool packs_for_itself =
      KSPIsPack(ksp) || strcmp(ksp_type, KSPIOCG) == 0 || strcmp(ksp_type, KSPF3R) == 0 || strcmp(pc_type, PCPACKSELL) == 0;

  PetscCall(Now(&times[0]));
  Timer timer = {times[0] + (entry ? entry->patience : 0), outcome};
  if (is_rival && entry->patience > 0 && !entry->switched) PetscCall(KSPMonitorSet(ksp, DropIfLate, &timer, NULL));
  if (MatIsPackSELL(A) && !packs_for_itself) PetscCall(MatMult(A, b, x)); /* packing belongs to the set-up */
  PetscCall(VecZeroEntries(x));
  PetscCall(KSPSetUp(ksp));
  PetscCall(KSPSetUpOnBlocks(ksp));
  PetscCall(KSPPackPrepare(ksp, x));
  PetscCall(Now(&times[1]));
  outcome->set_up_seconds = times[1] - times[0];
  PetscCall(TimeSolve(ksp, b, x, &outcome->solve_seconds));
  if (!entry) PetscCall(PetscOptionsGetBool(NULL, NULL, "-twice", &twice, NULL));
  if (twice) PetscCall(VecZeroEntries(x));
  if (twice) PetscCall(TimeSolve(ksp, b, x, &outcome->second_seconds));

  PetscCall(KSPGetIterationNumber(ksp, &outcome->iterations));
  PetscCall(KSPGetConvergedReason(ksp, &outcome->reason));
  outcome->dropped &= outcome->reason < 0;
  if (is_rival) PetscCall(SetOwnOptions(entry, false));
  else if (outcome->reason == KSP_DIVERGED_PC_FAILED) PetscCall(PCView(pc, PETSC_VIEWER_STDOUT_WORLD));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(RelativeResidual(MatMult, A, b, x, &outcome->operator_residual));
  PetscCall(RelativeResidual(MatPackSELLMultExact, A, b, x, &outcome->exact_residual));
  PetscCall(MeasureMemory(A, outcome));
  PetscFunctionReturn(PETSC_SUCCESS);
}
