/* Usage: twin -dll_append PLUGIN [-seed FIRST] [-sequences COUNT] [-first_release] [-show] [-patience SECONDS] */
#include <signal.h>
#include <unistd.h>
#include "twin/twin.h"

static const Program *running;
static bool           running_plugin;
static PetscInt       patience = 200;

static PetscErrorCode ReportCrash(int signal, void *unused)
{
  printf("FAIL twin: signal %d %s the plugin\n", signal, running_plugin ? "with" : "without");
  ProgramPrint(running);
  return PetscSignalHandlerDefault(signal, unused);
}

/* Ranks that have parted ways wait for each other for ever. */
// NOLINTBEGIN(bugprone-signal-handler,cert-sig30-c): the process is lost anyway
static void ReportHang(int signal)
{
  (void)signal;
  printf("FAIL twin: a hang %s the plugin\n", running_plugin ? "with" : "without");
  ProgramPrint(running);
  (void)sleep(1); /* for the other ranks' reports */
  _exit(1);
}
// NOLINTEND(bugprone-signal-handler,cert-sig30-c)

static bool Near(double a, double b, double tolerance)
{
  return fabs(a - b) <= tolerance * fabs(b) || !isfinite(b);
}

/* After MatScale(), PETSc's SOR keeps the old diagonal of a BAIJ matrix. A reused packamg has the finest level that it last packed. */
static bool MayBeStale(const Program *p)
{
  bool reuses = false;

  for (int i = 0; i < p->count; i++) reuses |= p->actions[i] == REUSE;
  return (!strcmp(p->storage, MATBAIJ) && strstr(p->pc->options, "sor")) || (reuses && strstr(p->pc->options, "packamg"));
}

static double Distance(Vec got, Vec expected)
{
  PetscReal size, distance;

  PetscCallAbort(PETSC_COMM_WORLD, VecNorm(expected, NORM_2, &size) || VecAXPY(got, -1, expected) || VecNorm(got, NORM_2, &distance));
  return size > 0 ? distance / size : distance;
}

/* Rounding moves every Krylov method a little, and BiCGStab, restarts and indefinite systems a lot. Only what it cannot explain counts. */
static const char *Difference(const Program *p, int step, const Sight *stock, const Sight *ours)
{
  const bool indefinite = p->actions[step] == INDEFINITE, erratic = indefinite || !strcmp(p->method, KSPBCGS) || p->pc->varies;
  const bool easy = stock->iterations < (erratic ? 60 : 150);

  if (stock->error || ours->error)
    return stock->error == ours->error || (stock->error && p->actions[step] != SHORT_VECTOR) ? NULL : "the errors differ";
  if (ours->misuse && !stock->misuse && !((indefinite || stock->reason < 0) && strstr(ours->misuse, "norm"))) return ours->misuse;
  if (strcmp(stock->getters, ours->getters) != 0) return "the getters differ";
  if (stock->reason == KSP_DIVERGED_PC_FAILED && stock->iterations == 0)
    return ours->reason == stock->reason ? NULL : "a failed PC went unreported";
  if (stock->reason < 0 && stock->iterations <= 3 && stock->residual > 1e-4 && !p->pc->varies && stock->reason != KSP_DIVERGED_NANORINF &&
      (!indefinite || !strstr(p->pc->options, "mg")))
    return ours->reason == stock->reason && ours->iterations == stock->iterations ? NULL : "an early ending differs";
  if (stock->reason < 0 || (!easy && ours->reason < 0) || (indefinite && (ours->reason < 0 || stock->residual > 1e-6))) return NULL;
  if (ours->reason < 0) return "only the plugin failed";
  if (easy && !indefinite && (double)ours->iterations > (erratic ? 2 : 1.5) * (double)stock->iterations + 8)
    return "the plugin took far more iterations";
  if (!(ours->residual <= 300 * stock->residual + 1e-6)) return "the residual is far larger";
  if (!indefinite && p->problem != NEUMANN && Distance(ours->x, stock->x) > 1e-4 + 1e3 * stock->residual) return "x differs";
  if (ours->largest_singular_value != 0 && stock->largest_singular_value != 0 &&
      !Near(ours->largest_singular_value, stock->largest_singular_value, 0.05))
    return "the singular values differ";
  if (p->problem == NEUMANN) return NULL;
  if (!indefinite && !p->pc->varies && !MayBeStale(p) && !Near(ours->first_norm, stock->first_norm, 0.01))
    return "the solve began with another preconditioner";
  return Near(ours->pc_norms[0], stock->pc_norms[0], 1e-3) && Near(ours->pc_norms[1], stock->pc_norms[1], 1e-3)
             ? NULL
             : "the PC itself has changed";
}

static const char *Compare(const Program *p, bool show)
{
  Sight       sights[2][MOST_STEPS];
  int         counts[2];
  const char *difference = NULL;

  running = p;
  (void)alarm((unsigned)patience);
  for (int side = 0; side < 2; side++) counts[side] = ProgramRun(p, running_plugin = side, sights[side]);
  for (int step = 0; step < PetscMin(counts[0], counts[1]) && !difference; step++) {
    difference = Difference(p, step, &sights[0][step], &sights[1][step]);
    for (int side = 0; show && !PetscGlobalRank && side < 2 && (difference || step == p->count - 1); side++) {
      const Sight *s = &sights[side][step];

      printf("    %s: error %d, reason %d, %d iterations, residual %.1e; %s\n", side ? "plugin" : "stock ", (int)s->error, s->reason,
             (int)s->iterations, s->residual, s->getters);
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
  (void)signal(SIGALRM, ReportHang);
  PetscCall(PetscPushSignalHandler(ReportCrash, NULL));
  if (!show) PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  for (PetscInt seed = first; seed < first + count; seed++) {
    Program program = ProgramDraw((unsigned long)seed, first_release);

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
