/* What counts as a difference. Rounding moves every Krylov method a little, and BiCGStab, restarts and indefinite or singular systems a lot. */
#include "twin/twin.h"

static bool Near(double a, double b, double tolerance)
{
  return fabs(a - b) <= tolerance * fabs(b) || !isfinite(b);
}

/* After MatScale(), PETSc's SOR keeps the old diagonal of a BAIJ matrix. A reused packamg has the finest level that it last packed. */
static bool MayBeStale(const Program *p)
{
  const bool reuses = ProgramDoes(p, REUSE, MOST_STEPS);

  return (!strcmp(p->storage, MATBAIJ) && strstr(p->pc->options, "sor")) || (reuses && IsPackAMG(p));
}

/* On three ranks, GAMG's own sums depend on the order in which messages arrive, and its aggregates on their last bits. */
static bool HasChanceLevels(const Program *p)
{
  return PetscGlobalSize > 2 && strstr(p->pc->options, "gamg");
}

static double Distance(Vec got, Vec expected)
{
  PetscReal size, distance;

  PetscCallAbort(PETSC_COMM_WORLD, VecNorm(expected, NORM_2, &size) || VecAXPY(got, -1, expected) || VecNorm(got, NORM_2, &distance));
  return size > 0 ? distance / size : distance;
}

/* A solver that is told to pack has faster Galerkin products in any case. */
static bool MustBeStock(const Program *p, const Sight *ours)
{
  const bool has_levels = strstr(p->pc->options, "type mg") || strstr(p->pc->options, "gamg");

  return !ours->packed && !HasChanceLevels(p) && p->subject != UNDER_MATRIX_TYPE && (!has_levels || !strcmp(p->precision, "auto"));
}

static const char *UnpackedDifference(const Program *p, const Sight *stock, const Sight *ours)
{
  /* A pack type asks a shell twice whether it is linear. */
  if (ours->reason != stock->reason || ours->iterations != stock->iterations || (ours->calls != stock->calls && p->subject == UNDER_SWITCH))
    return "nothing was packed, but the reason, the iterations or the calls differ";
  return isfinite(stock->residual) && Distance(ours->x, stock->x) != 0 ? "nothing was packed, but x has other bits" : NULL;
}

static const char *AnswerDifference(const Program *p, int step, const Sight *stock, const Sight *ours)
{
  const Action action = p->actions[step];
  const double tolerance =
      action == ABSOLUTE || action == FAR_GUESS || p->problem == INCLUSION ? 1e-5 : (action == MANY_DIGITS ? 1e-10 : 1e-7);
  const bool is_exact = stock->iterations == 1 && stock->residual < 1e-13 && p->subject != UNDER_MATRIX_TYPE;
  const bool knows_x  = strstr(stock->getters, "norm 1") && action != TINY_RHS && action != ZERO_RHS;

  if (!(ours->residual <= 300 * stock->residual + (is_exact ? 1e-13 : tolerance))) return "the residual is far larger";
  if (action == INDEFINITE || action == ZERO_PIVOT) return NULL;
  if (p->problem == LOOSE && IsPackAMG(p) && !strcmp(p->method, KSPBCGS)) return NULL; /* both sides are ours, and as much luck */
  if (p->problem == LOOSE) return ours->x_error <= 1e3 * (stock->x_error + 30) ? NULL : "x has grown along the loose part";
  if (p->problem == NEUMANN)
    return p->subject != UNDER_MATRIX_TYPE && fabs(stock->mean) < 1e-15 && fabs(ours->mean) > 1e-12 ? "x has a part in the null space"
                                                                                                    : NULL;
  /* A conductor's x is what the tolerance leaves open, and FP32 that was asked for may use all of that. */
  if (p->problem == INCLUSION)
    return !knows_x || ours->x_error <= (strcmp(p->precision, "single") ? 300 : 3000) * stock->x_error + 1e-4 ? NULL
                                                                                                              : "x is far less accurate";
  return Distance(ours->x, stock->x) <= 1e-4 + 1e3 * stock->residual ? NULL : "x differs";
}

static const char *SolverDifference(const Program *p, int step, const Sight *stock, const Sight *ours)
{
  const bool is_tame = p->actions[step] != INDEFINITE && p->actions[step] != ZERO_PIVOT && p->problem != NEUMANN && p->problem != LOOSE;

  if (ours->wrapped_norm != stock->wrapped_norm) return "b has a stale norm";
  if (ours->iterations && stock->iterations && ours->inner_reason != stock->inner_reason) return "a block's solver has another reason";
  if (ours->iterations && stock->iterations && (ours->monitored_reason > 0) != (stock->monitored_reason > 0))
    return "the last monitor saw another reason";
  if (!is_tame || HasChanceLevels(p)) return NULL;
  if (ours->largest_singular_value != 0 && stock->largest_singular_value != 0 &&
      !Near(ours->largest_singular_value, stock->largest_singular_value, 0.05))
    return "the singular values differ";
  if (!p->pc->varies && !MayBeStale(p) && !Near(ours->first_norm, stock->first_norm, p->problem == INCLUSION ? 1 : 0.01))
    return "the solve began with another preconditioner";
  return Near(ours->pc_norms[0], stock->pc_norms[0], 1e-3) && Near(ours->pc_norms[1], stock->pc_norms[1], 1e-3)
             ? NULL
             : "the PC itself has changed";
}

const char *SightsDiffer(const Program *p, int step, const Sight *stock, const Sight *ours)
{
  const bool indefinite = p->actions[step] == INDEFINITE || p->actions[step] == ZERO_PIVOT;
  const bool erratic    = indefinite || !strcmp(p->method, KSPBCGS) || p->pc->varies || ProgramDoes(p, REUSE, step);
  const bool easy       = stock->iterations < (erratic ? 60 : 150);

  if (stock->error || ours->error)
    return stock->error == ours->error || (stock->error && p->actions[step] != SHORT_VECTOR) ? NULL : "the errors differ";
  /* Where the stock method fails, callbacks may have seen a packed attempt get further. */
  if (ours->misuse && !stock->misuse && !(stock->reason < 0 && (indefinite || p->problem == LOOSE)) &&
      !((indefinite || stock->reason < 0) && strstr(ours->misuse, "norm")))
    return ours->misuse;
  if (strcmp(stock->getters, ours->getters) != 0) return "the getters differ";
  if (MustBeStock(p, ours)) return ours->wrapped_norm == stock->wrapped_norm ? UnpackedDifference(p, stock, ours) : "b has a stale norm";
  if (stock->reason == KSP_DIVERGED_PC_FAILED && stock->iterations == 0)
    return ours->reason == stock->reason ? NULL : "a failed PC went unreported";
  if (stock->reason < 0 && stock->iterations <= 3 && stock->residual > 1e-4 && !p->pc->varies && stock->reason != KSP_DIVERGED_NANORINF &&
      (!indefinite || !strstr(p->pc->options, "mg")) && (p->problem != INCLUSION || stock->reason == KSP_DIVERGED_ITS))
    return ours->reason == stock->reason && ours->iterations == stock->iterations ? NULL : "an early ending differs";
  if (stock->reason < 0 || (!easy && ours->reason < 0) || (indefinite && (ours->reason < 0 || stock->residual > 1e-6))) return NULL;
  /* A loose part's pivot is a rounding error, so that order decides how far the stock method gets. */
  if (ours->fell_back || (stock->residual > 1e-2 && p->problem == LOOSE)) return NULL;
  if (ours->reason < 0 && ours->iterations == stock->iterations + 1 && ours->residual < 1e-9) return NULL; /* stopped a step short */
  if (ours->reason < 0) return "only the plugin failed";
  /* Where the system is nearly singular, BiCGStab's iterations are a matter of luck, and FP32 that was asked for may cost any number.
     So may another multigrid. */
  const bool is_delayed =
      p->problem >= LOOSE && (!strcmp(p->precision, "single") || !strcmp(p->method, KSPBCGS) || strstr(p->pc->options, "packsell_amg"));
  /* A true residual restarts GMRES, which can cost it a cycle that was about to end; and twelve digits are at FP64's floor. */
  const bool may_double = erratic || (strstr(p->method, KSPGMRES) && stock->residual > 1e-8) || p->actions[step] == MANY_DIGITS;
  if (easy && !indefinite && !is_delayed && stock->residual < 1e-4 &&
      (double)ours->iterations > (may_double ? 2 : 1.5) * (double)stock->iterations + 8)
    return "the plugin took far more iterations";
  const char *difference = AnswerDifference(p, step, stock, ours);
  return difference ? difference : SolverDifference(p, step, stock, ours);
}
