/* Usage: twin -dll_append PLUGIN [-seed FIRST] [-sequences COUNT] [-first_release] [-show] [-patience SECONDS] */
#include <signal.h>
#include <unistd.h>
#include "twin/twin.h"

static const Program *running;
static bool           running_plugin;
static PetscInt       patience = 200;

static PetscErrorCode ReportCrash(int signal, void *unused)
{
  printf("FAIL twin: signal %d %s the plugin, at seed %lu\n", signal, running_plugin ? "with" : "without", running->seed);
  ProgramPrint(running);
  return PetscSignalHandlerDefault(signal, unused);
}

/* Ranks that have parted ways wait for each other for ever, and a damaged heap aborts. */
// NOLINTBEGIN(bugprone-signal-handler,cert-sig30-c): the process is lost anyway
static void ReportEnd(int signal)
{
  printf("FAIL twin: %s %s the plugin, at seed %lu\n", signal == SIGALRM ? "a hang" : "an abort", running_plugin ? "with" : "without",
         running->seed);
  ProgramPrint(running);
  (void)sleep(1); /* for the other ranks' reports */
  _exit(1);
}
// NOLINTEND(bugprone-signal-handler,cert-sig30-c)

static const char *Compare(const Program *p, bool show)
{
  Sight       sights[2][MOST_STEPS];
  int         counts[2];
  const char *difference = NULL;

  running = p;
  (void)alarm((unsigned)patience);
  for (int side = 0; side < 2; side++) counts[side] = ProgramRun(p, running_plugin = side, sights[side]);
  for (int step = 0; step < PetscMin(counts[0], counts[1]) && !difference; step++) {
    difference = SightsDiffer(p, step, &sights[0][step], &sights[1][step]);
    for (int side = 0; show && !PetscGlobalRank && side < 2 && (difference || step == p->count - 1); side++) {
      const Sight *s = &sights[side][step];

      printf("    %s: error %d, reason %d, %d iterations, residual %.1e, error of x %.1e; %s\n", side ? "plugin" : "stock ", (int)s->error,
             s->reason, (int)s->iterations, s->residual, s->x_error, s->getters);
    }
  }
  for (int i = 0; i < 2 * MOST_STEPS; i++) PetscCallAbort(PETSC_COMM_WORLD, VecDestroy(&sights[i % 2][i / 2].x));
  return difference;
}

/* Drops each action that the failure can do without. */
static Program Shortest(Program p)
{
  for (int i = p.count - 1; i >= 0 && p.count > 1; i--) {
    Program shorter = p;

    memmove(shorter.actions + i, p.actions + i + 1, (size_t)(--shorter.count - i) * sizeof(Action));
    if (Compare(&shorter, false)) p = shorter;
  }
  return p;
}

int main(int argc, char **argv)
{
  PetscInt  first = 1, count = 100, failures = 0;
  PetscBool first_release = PETSC_FALSE, show = PETSC_FALSE;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-sequences", &count, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-first_release", &first_release, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-show", &show, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-patience", &patience, NULL));
  PetscCall(PetscLogDefaultBegin());
  (void)signal(SIGALRM, ReportEnd);
  (void)signal(SIGABRT, ReportEnd);
  PetscCall(PetscPushSignalHandler(ReportCrash, NULL));
  if (!show) PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  for (PetscInt seed = first; seed < first + count; seed++) {
    Program program = ProgramDraw((unsigned long)seed, first_release);

    program.views = show;
    if (show) ProgramPrint(&program);
    if (!Compare(&program, show)) continue;
    failures++;
    program = Shortest(program);
    ProgramPrint(&program);
    const char *difference = Compare(&program, true);
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "FAIL twin: %s\n", difference ? difference : "a difference that does not repeat"));
  }
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD, "%s twin: %d of %d sequences agree\n", failures ? "FAIL" : "ok", (int)(count - failures), (int)count));
  PetscCall(PetscFinalize());
  return failures > 0;
}
