/* packamg judges its cycle by the solves that use it, which costs nothing, and climbs a short ladder where the cycle is poor. */
#include "pc/amg/amg.h"

/* The hierarchy is built anew for new values once a digit takes this much longer than it did at first. */
static const double WEAR = 1.5;
/* In iterations a digit. A cheap cycle beats its peers well beyond 50, and CG may show no gain for that many; so it gets a long trial. A
   method that minimises its residual shows within one restart that it stands still. */
static const double POOR_RATE = 200, STANDSTILL = 1000;
enum { LONG_TRIAL = 128, SHORT_TRIAL = 32 };

static bool CanClimb(PC pc)
{
  const PC_PackAMG *amg = pc->data;

  return HasType(pc, PCPACKAMG) && amg->rung != AMG_RUNG_RESIGNED && !amg->has_failed && pc->pmat->rmap->N > AMG_DIRECT_ROWS;
}

const char *PCPackAMGWhyPoor(PC pc, PetscInt iterations, double rate, bool minimises)
{
  if (!CanClimb(PCThatRuns(pc))) return NULL;
  if (minimises && iterations >= SHORT_TRIAL && rate > STANDSTILL) return "the residual stood still";
  return iterations >= LONG_TRIAL && rate > POOR_RATE ? "a digit took hundreds of iterations" : NULL;
}

/* An indefinite matrix has the same effect, so this goes up one rung at most. */
const char *PCPackAMGWhyBroken(PC pc, KSPConvergedReason reason)
{
  const PC_PackAMG *amg = PCThatRuns(pc)->data;

  if (reason != KSP_DIVERGED_INDEFINITE_PC || !CanClimb(PCThatRuns(pc)) || amg->rung != AMG_RUNG_USUAL) return NULL;
  return "the rounded cycle was indefinite";
}

PetscErrorCode PCPackAMGClimb(PC pc, const char *why)
{
  PC_PackAMG *amg = PCThatRuns(pc)->data;

  amg->rung += amg->rung == AMG_RUNG_USUAL && amg->hierarchy.is_unfit ? 2 : 1;
  amg->why_climbed = why;
  return amg->replaced && amg->rung == AMG_RUNG_PEER ? PCSubstituteWithdraw(amg->replaced) : PCPackAMGRebuild(PCThatRuns(pc));
}

const char *PCPackAMGRung(PC pc)
{
  const char *const NAMES[] = {NULL, "levels with FP64 values", PetscDefined(HAVE_HYPRE) ? "hypre's levels" : "GAMG's levels",
                               "the usual levels again, as the peer's did no better"};

  pc = PCThatRuns(pc);
  return HasType(pc, PCPACKAMG) ? NAMES[((const PC_PackAMG *)pc->data)->rung] : NULL;
}

/* Under the switch, a solve asks the same while it runs, and starts again on the next rung. Here the next solve gains. */
PetscErrorCode PCPostSolve_PackAMG(PC pc, KSP ksp, Vec b, Vec x)
{
  PC_PackAMG *amg = pc->data;

  (void)b, (void)x;
  if (ksp->its < 3 || !(ksp->rnorm > 0) || !(ksp->rnorm0 > 0) || ksp->normtype == KSP_NORM_NONE) return PETSC_SUCCESS;
  const double rate = (double)ksp->its / fmax(log10(ksp->rnorm0 / ksp->rnorm), 0.1);
  const char  *why  = ksp->reason < 0 ? PCPackAMGWhyBroken(pc, ksp->reason) : NULL;
  if (!why) why = PCPackAMGWhyPoor(pc, ksp->its, rate, false);
  if (why) return PCPackAMGClimb(pc, why);
  if (amg->first_rate == 0) amg->first_rate = rate;
  amg->is_worn |= rate > WEAR * amg->first_rate;
  return PETSC_SUCCESS;
}
