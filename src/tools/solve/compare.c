/* -compare: the user's solver beside the others that this PETSc offers, ours or not. */
#include <unistd.h>
#include "tools/solve/solve.h"

enum { MOST_CONTESTANTS = 12, MOST_ROUNDS = 99 };

/* A gain below this is within the noise of a run. */
static const double LEAST_GAIN = 1.1;
/* Below this, the first run's one-time costs outweigh the solve, and every later run would seem to gain. */
static const double LEAST_NONZEROS = 10000;
/* Another preconditioner is dropped once it has taken so many times the best time, and at least so many seconds. */
static const double PATIENCE = 2, LEAST_PATIENCE = 0.2;

static const char HYPRE[] =
    "-pc_type hypre -pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i -pc_hypre_boomeramg_P_max 4 "
    "-pc_hypre_boomeramg_no_CF -pc_hypre_boomeramg_relax_type_down l1-Gauss-Seidel "
    "-pc_hypre_boomeramg_relax_type_up backward-l1-Gauss-Seidel";

typedef struct {
  Entry   entry;
  bool    rounds_the_system;
  char    advice[512];
  Outcome outcome;
  double  error;                                          /* of x, from the first contestant's */
  double  seconds[2][MOST_ROUNDS], gains[2][MOST_ROUNDS]; /* of the set-up and the solve; of the solve and the whole */
} Contestant;

typedef struct {
  PetscInt   rounds;
  int        count;
  double     best_seconds;
  Vec        reference;
  Contestant list[MOST_CONTESTANTS]; /* the first is the stock solver */
} Contest;

static Contestant *Enter(Contest *contest, Entry entry, const char *method)
{
  Contestant *c = &contest->list[contest->count++];

  *c = (Contestant){.entry = entry};
  (void)snprintf(c->entry.method, sizeof(c->entry.method), "%s", method);
  (void)snprintf(c->advice, sizeof(c->advice), "%s%s-ksp_type %s", entry.typed ? "-mat_type packsell " : "",
                 entry.switched ? "-packsell " : "", method);
  return c;
}

/* It is given the true residual that the user's solver reached. */
static PetscErrorCode EnterPeer(Contest *contest, const char *method, PCType type, const char *options, const char *more)
{
  const Outcome *stock = &contest->list[0].outcome;
  PetscErrorCode (*create)(PC);

  PetscFunctionBegin;
  PetscCall(PetscFunctionListFind(PCList, type, &create));
  if (!create) PetscFunctionReturn(PETSC_SUCCESS);
  Contestant *c = Enter(contest, (Entry){.switched = strcmp(type, PCPACKAMG) == 0}, method);
  c->entry.rtol = stock->reason > 0 ? fmax(stock->exact_residual, 1e-14) : stock->rtol;
  PetscCall(PetscSNPrintf(c->entry.options, sizeof(c->entry.options), "%s%s", options, more));
  PetscCall(PetscStrlcat(c->advice, " ", sizeof(c->advice)));
  PetscCall(PetscStrlcat(c->advice, c->entry.options, sizeof(c->advice)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EnterPeers(Contest *contest, Mat A, bool symmetric)
{
  const char *method = symmetric ? KSPCG : KSPGMRES, *factor = symmetric ? PCICC : PCILU;
  const bool  modes = A->nearnullsp != NULL;

  PetscFunctionBegin;
  PetscCall(EnterPeer(contest, method, PCPACKAMG, "-pc_type packamg", ""));
  PetscCall(EnterPeer(contest, method, PCHYPRE, HYPRE, " -pc_hypre_boomeramg_agg_nl 1"));
  PetscCall(EnterPeer(contest, method, PCHYPRE, HYPRE, " -pc_hypre_boomeramg_strong_threshold 0.5"));
  PetscCall(EnterPeer(contest, method, PCML, "-pc_type ml -mg_levels_ksp_max_it 1 -pc_ml_maxCoarseSize 500",
                      modes ? " -pc_ml_nullspace user" : ""));
  PetscCall(EnterPeer(contest, method, PCGAMG, "-pc_type gamg", ""));
  if (strcmp(contest->list[0].outcome.pc_type, factor) != 0)
    PetscCall(EnterPeer(contest, method, PCBJACOBI, "-pc_type bjacobi -sub_pc_type ", factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After the stock solver's first run, which tells what the options mean. */
static PetscErrorCode EnterRivals(Contest *contest, Mat A)
{
  const Outcome *stock     = &contest->list[0].outcome;
  const char    *type      = stock->ksp_type;
  const bool     symmetric = strstr(type, "cg") && !strstr(type, "bcg") && !strstr(type, "cgs");
  PetscBool      twin_only = PETSC_FALSE, type_only = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-twin_only", &twin_only, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-type_only", &type_only, NULL));
  if (!twin_only) Enter(contest, (Entry){.typed = true}, type)->rounds_the_system = true;
  if (stock->has_twin && !type_only) (void)Enter(contest, (Entry){.switched = true}, type);
  if (twin_only || type_only) PetscFunctionReturn(PETSC_SUCCESS);
  if (symmetric) (void)Enter(contest, (Entry){.typed = true}, KSPIOCG);
  PetscCall(EnterPeers(contest, A, symmetric));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void ShowProgress(const char *what)
{
  if (PetscGlobalRank == 0 && isatty(STDERR_FILENO)) (void)fprintf(stderr, "\r\033[K%.70s", what);
}

static PetscErrorCode RunOnce(Contest *contest, int i, PetscInt round, Mat A, Vec b, Vec x)
{
  Contestant       *c     = &contest->list[i];
  const Contestant *stock = contest->list;
  Mat               typed = NULL;
  PetscReal         size;

  PetscFunctionBegin;
  if (c->entry.options[0] && contest->best_seconds > 0) c->entry.patience = fmax(PATIENCE * contest->best_seconds, LEAST_PATIENCE);
  if (c->entry.typed) PetscCall(MatConvert(A, MATPACKSELL, MAT_INITIAL_MATRIX, &typed));
  ShowProgress(c->advice);
  PetscCall(Solve(typed ? typed : A, b, x, &c->entry, &c->outcome));
  ShowProgress("");
  PetscCall(MatDestroy(&typed));
  const double seconds = c->outcome.set_up_seconds + c->outcome.solve_seconds;
  c->seconds[0][round] = c->outcome.set_up_seconds;
  c->seconds[1][round] = c->outcome.solve_seconds;
  c->gains[0][round]   = stock->seconds[1][round] / c->seconds[1][round];
  c->gains[1][round]   = (stock->seconds[0][round] + stock->seconds[1][round]) / seconds;
  if (c->outcome.reason > 0 && (contest->best_seconds == 0 || seconds < contest->best_seconds)) contest->best_seconds = seconds;
  PetscCall(ReduceInPlace(PETSC_COMM_WORLD, &contest->best_seconds, 1, MPI_DOUBLE, MPI_MAX));
  if (!i) PetscCall(VecCopy(x, contest->reference));
  PetscCall(VecAXPY(x, -1, contest->reference));
  PetscCall(VecNorm(x, NORM_2, &c->error));
  PetscCall(VecNorm(contest->reference, NORM_2, &size));
  c->error /= size > 0 ? size : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double Median(PetscInt count, double *values)
{
  (void)PetscSortReal(count, values);
  return (values[count / 2] + values[(count - 1) / 2]) / 2;
}

static PetscErrorCode PrintLine(Contestant *c, PetscInt rounds)
{
  const Outcome *o = &c->outcome;
  char           solver[160];

  (void)snprintf(solver, sizeof(solver), "%s + %s%s", o->ksp_type, o->pc_type, c->entry.switched ? ", -packsell" : "");
  if (o->dropped)
    return PetscPrintf(PETSC_COMM_WORLD, "%-9s %-27s stopped for being slower\n", c->entry.typed ? MATPACKSELL : MATAIJ, solver);
  return PetscPrintf(PETSC_COMM_WORLD, "%-9s %-27s %7.1f %5" PetscInt_FMT " %8.3f %8.3f %8.2fx %10.2fx %10.1e %9.1e%s\n",
                     c->entry.typed ? MATPACKSELL : MATAIJ, solver, o->product_megabytes, o->iterations, Median(rounds, c->seconds[0]),
                     Median(rounds, c->seconds[1]), Median(rounds, c->gains[0]), Median(rounds, c->gains[1]), c->error, o->exact_residual,
                     o->reason < 0 ? "  did not converge" : "");
}

static PetscErrorCode Report(Contest *contest, double nonzeros, PetscBool *failed)
{
  const Outcome    *stock = &contest->list[0].outcome;
  const Contestant *best  = NULL;
  double            most  = stock->reason > 0 ? LEAST_GAIN : 0;

  PetscFunctionBegin;
  *failed = (PetscBool)(stock->reason < 0);
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n%-9s %-27s %7s %5s %8s %8s %9s %11s %10s %9s\n", "matrix", "solver", "MB read", "its",
                        "set-up/s", "solve/s", "the solve", "with set-up", "error in x", "residual"));
  for (Contestant *c = contest->list; c < contest->list + contest->count; c++) {
    const double gain = Median(contest->rounds, c->gains[1]);

    PetscCall(PrintLine(c, contest->rounds));
    if (c->outcome.reason > 0 && gain > most && (!c->rounds_the_system || c->outcome.exact_residual <= 2 * stock->exact_residual))
      best = c, most = gain;
  }
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD,
                  "\nMB read: by one MatMult(). The error is from the first line's x, and the residual is of the assembled system.\n"));
  if (stock->reason < 0 && best) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "Use %s: your solver did not converge.\n", best->advice));
  else if (stock->reason < 0) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "No advice: no solver converged.\n"));
  else if (nonzeros < LEAST_NONZEROS) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "Keep your options: this system is too small to time.\n"));
  else if (!best) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "Keep your options: nothing here is faster at the same residual.\n"));
  else PetscCall(PetscPrintf(PETSC_COMM_WORLD, "Use %s: %.1f times as fast, set-up included.\n", best->advice, most));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Compare(Mat A, Vec b, Vec x, PetscBool *failed)
{
  static Contest contest;
  char           given[64] = KSPGMRES;
  MatInfo        info;

  PetscFunctionBegin;
  contest = (Contest){.rounds = 1};
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-rounds", &contest.rounds, NULL));
  PetscCheck(contest.rounds >= 1 && contest.rounds <= MOST_ROUNDS, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-rounds must be from 1 to %d",
             MOST_ROUNDS);
  PetscCall(PetscOptionsGetString(NULL, NULL, "-ksp_type", given, sizeof(given), NULL));
  PetscCall(VecDuplicate(x, &contest.reference));
  (void)Enter(&contest, (Entry){0}, given + (strncmp(given, "pack", 4) == 0 ? 4 : 0));
  for (PetscInt round = 0; round < contest.rounds; round++) {
    for (int i = 0; i < contest.count; i++) {
      PetscCall(RunOnce(&contest, i, round, A, b, x));
      if (!round && !i) PetscCall(EnterRivals(&contest, A));
    }
  }
  PetscCall(VecCopy(contest.reference, x));
  PetscCall(VecDestroy(&contest.reference));
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  PetscCall(Report(&contest, info.nz_used, failed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
