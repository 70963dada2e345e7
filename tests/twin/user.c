#include "twin/user.h"

#include <petsc/private/kspimpl.h> /* C has no setter for the reason */

/* Stock GMRES shows the iteration of a restart twice. A test may be asked again by a second attempt that is ahead of the first. */
static void Follow(User *u, PetscInt *last, PetscInt iteration)
{
  const bool may_repeat = last == &u->tested || (iteration == *last && strstr(u->program->method, KSPGMRES));

  u->sight->calls++;
  if (iteration > *last + 1 || (iteration <= *last && !may_repeat)) u->sight->misuse = "a callback missed or repeated an iteration";
  *last = PetscMax(*last, iteration);
}

PetscErrorCode RelativeResidual(const User *u, Vec x, bool transposed, double *residual)
{
  PetscReal size;
  Vec       r;

  PetscCall(VecDuplicate(x, &r));
  PetscCall((transposed ? MatMultTranspose : MatMult)(u->A, x, r));
  PetscCall(VecAXPY(r, -1, u->b));
  PetscCall(VecNorm(r, NORM_2, residual));
  PetscCall(VecNorm(u->b, NORM_2, &size));
  *residual /= size > 0 ? size : 1;
  return VecDestroy(&r);
}

PetscErrorCode Monitor(KSP ksp, PetscInt iteration, PetscReal norm, void *user)
{
  User       *u = user;
  KSPNormType type;
  PetscReal   size, built;
  Vec         x;

  Follow(u, &u->monitored, iteration);
  PetscCall(KSPGetConvergedReason(ksp, &u->sight->monitored_reason));
  if (u->stops && iteration == 2) ksp->reason = KSP_DIVERGED_ITS;
  PetscCall(KSPGetNormType(ksp, &type));
  if (iteration % 4 != 1 || type != KSP_NORM_UNPRECONDITIONED) return PETSC_SUCCESS;
  PetscCall(KSPBuildSolution(ksp, NULL, &x));
  PetscCall(RelativeResidual(u, x, false, &built));
  PetscCall(VecNorm(u->b, NORM_2, &size));
  if (norm > 1e-2 * size && size > 1e-20 && fabs(built * size - norm) > 0.1 * norm)
    u->sight->misuse = "a monitor's x did not have its norm";
  return PETSC_SUCCESS;
}

PetscErrorCode OwnTest(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *user)
{
  static PetscReal first;
  User            *u = user;

  (void)ksp;
  Follow(u, &u->tested, iteration);
  if (!iteration) first = norm;
  *reason = norm <= u->tolerance * first || norm < 1e-100 ? KSP_CONVERGED_RTOL : KSP_CONVERGED_ITERATING;
  return PETSC_SUCCESS;
}

PetscErrorCode ApplyShellPC(PC pc, Vec in, Vec out)
{
  User       *u;
  PetscObject mark;

  PetscCall(PCShellGetContext(pc, &u));
  PetscCall(PetscObjectQuery((PetscObject)in, "mark", &mark));
  if (!mark) u->sight->misuse = "a shell PC got a vector that is no duplicate of the user's";
  return u->hidden ? PCApply(u->hidden, in, out) : VecCopy(in, out);
}

PetscErrorCode MultiplyShell(Mat shell, Vec x, Vec y)
{
  User *u;

  PetscCall(MatShellGetContext(shell, &u));
  u->sight->calls++;
  return MatMult(u->A, x, y);
}

static PetscErrorCode (*own_product)(Mat, Vec, Vec);

static PetscErrorCode MultiplyShifted(Mat A, Vec x, Vec y)
{
  PetscCall(own_product(A, x, y));
  return VecAXPY(y, 0x1p-10, x);
}

PetscErrorCode OverrideProduct(Mat A)
{
  PetscErrorCode (*now)(Mat, Vec, Vec);

  PetscCall(MatGetOperation(A, MATOP_MULT, (Operation *)&now));
  if (now != MultiplyShifted) own_product = now;
  return MatSetOperation(A, MATOP_MULT, (Operation)MultiplyShifted);
}
