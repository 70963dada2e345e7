#include "tools/solve/solve.h"

enum { MOST_CONTESTANTS = 5, MOST_ROUNDS = 99 };

/* A gain below this is within the noise of a run. */
static const double LEAST_GAIN = 1.1;
/* Below this, the first run's one-time costs outweigh the solve, and every later run would seem to gain. */
static const double LEAST_NONZEROS = 10000;

typedef struct {
  bool    typed, rounds_the_system;
  char    method[72];
  Outcome outcome;
  double  seconds[2][MOST_ROUNDS], gains[2][MOST_ROUNDS]; /* of the set-up and the solve; of the solve and the whole */
} Contestant;

typedef struct {
  PetscInt   rounds;
  int        count;
  Contestant list[MOST_CONTESTANTS]; /* the first is the stock solver */
} Contest;

static void Enter(Contest *contest, bool typed, const char *prefix, const char *method, bool rounds_the_system)
{
  Contestant *c = &contest->list[contest->count++];

  *c = (Contestant){.typed = typed, .rounds_the_system = rounds_the_system};
  (void)snprintf(c->method, sizeof(c->method), "%s%.63s", prefix, method);
}

/* After the stock solver's first run, which tells what the options mean. */
static PetscErrorCode EnterRivals(Contest *contest)
{
  const Outcome *stock     = &contest->list[0].outcome;
  const char    *type      = stock->ksp_type;
  const bool     has_twin  = strcmp(type, KSPCG) == 0 || strcmp(type, KSPGMRES) == 0 || strcmp(type, KSPBCGS) == 0;
  PetscBool      twin_only = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-twin_only", &twin_only, NULL));
  if (!twin_only) Enter(contest, true, "", type, true);
  if (!twin_only && strstr(type, "cg") && !strstr(type, "bcg")) Enter(contest, true, "", KSPIOCG, false);
  if (has_twin) Enter(contest, false, "pack", type, false);
  if (has_twin && stock->is_multigrid) Enter(contest, true, "pack", type, false);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunOnce(Contest *contest, int i, PetscInt round, Mat A, Vec b, Vec x)
{
  Contestant       *c     = &contest->list[i];
  const Contestant *stock = contest->list;
  Mat               typed = NULL;

  PetscFunctionBegin;
  if (c->typed) PetscCall(MatConvert(A, MATPACKSELL, MAT_INITIAL_MATRIX, &typed));
  PetscCall(Solve(typed ? typed : A, b, x, c->method, &c->outcome));
  PetscCall(MatDestroy(&typed));
  c->seconds[0][round] = c->outcome.set_up_seconds;
  c->seconds[1][round] = c->outcome.solve_seconds;
  c->gains[0][round]   = stock->seconds[1][round] / c->seconds[1][round];
  c->gains[1][round]   = (stock->seconds[0][round] + stock->seconds[1][round]) / (c->seconds[0][round] + c->seconds[1][round]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double Median(PetscInt count, double *values)
{
  (void)PetscSortReal(count, values);
  return (values[count / 2] + values[(count - 1) / 2]) / 2;
}

static PetscErrorCode Report(Contest *contest, double nonzeros, PetscBool *failed)
{
  const Outcome    *stock = &contest->list[0].outcome;
  const Contestant *best  = NULL;
  double            most  = LEAST_GAIN;

  PetscFunctionBegin;
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n%-9s %-20s %8s %8s %5s %8s %8s %9s %11s %12s %12s\n", "matrix", "solver", "MB held", "MB read",
                        "its", "set-up/s", "solve/s", "the solve", "with set-up", "own residual", "exact resid."));
  for (Contestant *c = contest->list; c < contest->list + contest->count; c++) {
    const Outcome *o    = &c->outcome;
    const double   gain = Median(contest->rounds, c->gains[1]);
    char           solver[140];

    (void)snprintf(solver, sizeof(solver), "%s + %s", o->ksp_type, o->pc_type);
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-9s %-20s %8.1f %8.1f %5" PetscInt_FMT " %8.3f %8.3f %8.2fx %10.2fx %12.1e %12.1e%s\n",
                          c->typed ? MATPACKSELL : MATAIJ, solver, o->held_megabytes, o->product_megabytes, o->iterations,
                          Median(contest->rounds, c->seconds[0]), Median(contest->rounds, c->seconds[1]),
                          Median(contest->rounds, c->gains[0]), gain, c->rounds_the_system ? o->operator_residual : o->exact_residual,
                          o->exact_residual, o->reason < 0 ? "  did not converge" : ""));
    if (o->reason > 0 && gain > most && (!c->rounds_the_system || o->exact_residual <= 2 * stock->exact_residual)) best = c, most = gain;
  }
  *failed = (PetscBool)(stock->reason < 0 || contest->list[contest->count - 1].outcome.reason < 0);
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD,
                  "\nMB: of the matrix alone, held and read by one product. A stock solver on packsell solves the rounded system.\n"));
  if (stock->reason < 0) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "No advice: the stock solver did not converge.\n"));
  else if (nonzeros < LEAST_NONZEROS) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "Keep your options: this system is too small to time.\n"));
  else if (!best) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "Keep your options: nothing here makes this solve faster.\n"));
  else
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "Use %s-ksp_type %s: %.1f times as fast, set-up included.\n",
                          best->typed ? "-mat_type packsell " : "", best->method, most));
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
  Enter(&contest, false, "", given + (strncmp(given, "pack", 4) == 0 ? 4 : 0), false);
  for (PetscInt round = 0; round < contest.rounds; round++) {
    for (int i = 0; i < contest.count; i++) {
      PetscCall(RunOnce(&contest, i, round, A, b, x));
      if (!round && !i) PetscCall(EnterRivals(&contest));
    }
  }
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  PetscCall(Report(&contest, info.nz_used, failed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
