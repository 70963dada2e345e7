#include "ksp/pack/relay.h"

/* What the stock method must not see as the user set it. */
typedef struct {
  PetscErrorCode (*converged)(KSP, PetscInt, PetscReal, KSPConvergedReason *, void *);
  void      *context;
  PetscInt   monitors, max_it;
  PetscReal *history;
  PetscBool  guess_zero, error_if_not_converged;
} Controls;

typedef struct {
  Controls other;
  PetscInt first, *reported;
} Relay;

static void Exchange(KSP ksp, Controls *other)
{
  const Controls own = {ksp->converged, ksp->cnvP,       ksp->numbermonitors,     ksp->max_it,
                        ksp->res_hist,  ksp->guess_zero, ksp->errorifnotconverged};

  ksp->converged           = other->converged;
  ksp->cnvP                = other->context;
  ksp->numbermonitors      = other->monitors;
  ksp->max_it              = other->max_it;
  ksp->res_hist            = other->history;
  ksp->guess_zero          = other->guess_zero;
  ksp->errorifnotconverged = other->error_if_not_converged;
  *other                   = own;
}

static PetscErrorCode Report(KSP ksp, Relay *relay, PetscReal norm, KSPConvergedReason *reason)
{
  PetscFunctionBegin;
  if (ksp->its > *relay->reported) {
    *relay->reported = ksp->its;
    PetscCall(KSPLogResidualHistory(ksp, norm));
    PetscCall(KSPMonitor(ksp, ksp->its, norm));
  }
  PetscCall(ksp->converged(ksp, ksp->its, norm, reason, ksp->cnvP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  Relay         *relay = context;
  const PetscInt its   = ksp->its;

  Exchange(ksp, &relay->other);
  ksp->its                   = relay->first + iteration;
  const PetscErrorCode error = Report(ksp, relay, norm, reason);
  ksp->its                   = its;
  Exchange(ksp, &relay->other);
  return error;
}

PetscErrorCode KSPRelay(KSP ksp, PetscErrorCode (*solve)(KSP), PetscInt *reported)
{
  Relay relay = {{Test, &relay, 0, ksp->max_it - ksp->its, NULL, PETSC_FALSE, PETSC_FALSE}, ksp->its, reported};

  PetscFunctionBegin;
  ksp->reason = ksp->its < ksp->max_it ? KSP_CONVERGED_ITERATING : KSP_DIVERGED_ITS;
  if (ksp->reason) PetscFunctionReturn(PETSC_SUCCESS);
  Exchange(ksp, &relay.other);
  const PetscErrorCode error = solve(ksp);
  Exchange(ksp, &relay.other);
  ksp->its += relay.first;
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
