#include "pc/multigrid/krylov.h"

#include "sparse/givens.h"
#include "vec/nullspace.h"

void KrylovRead(Krylov *k, KSP ksp)
{
  const bool is_gmres = HasType(ksp, KSPGMRES) || HasType(ksp, KSPFGMRES);
  PetscInt   restart  = ksp->max_it;

  k->method = KRYLOV_NONE;
  if ((!is_gmres && !HasType(ksp, KSPCG)) || !ksp->pc || !ksp->pc->mat || KSPHasHooks(ksp) || NullSpaceOf(ksp)) return;
  if (is_gmres) (void)KSPGMRESGetRestart(ksp, &restart);
  const bool is_fixed = ksp->converged == KSPConvergedSkip && ksp->max_it >= 1 && ksp->max_it <= PetscMin(restart, MOST_STEPS);
  if (!is_fixed || ksp->calc_sings || ksp->pc_side == PC_SYMMETRIC || ksp->pc->mat->transnullsp || ksp->pc->ops->applyBA) return;
  k->steps = (int)ksp->max_it;
  if (!is_gmres) k->method = KRYLOV_CG;
  else k->method = ksp->pc_side == PC_RIGHT ? KRYLOV_RIGHT_GMRES : KRYLOV_LEFT_GMRES;
}

static PetscErrorCode Need(Space *space, PsPrecision precision, int count, Vector *vectors)
{
  PetscFunctionBegin;
  for (int i = 0; i < count; i++) PetscCall(SpaceNeed(space, precision, 1, &vectors[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(Shadow *A, Vector b, Vector x, bool from_zero, Vector r)
{
  return from_zero ? SpaceScale(A->rows, r, 1, b) : ShadowApply(A, (Product){.x = x, .y = r, .b = b});
}

static PetscErrorCode Advance(Space *space, Vector x, bool from_zero, int count, const double *factors, const Vector *terms)
{
  if (from_zero) return SpaceCombine(space, x, NULL, count, factors, terms, NULL);
  return count ? SpaceAccumulate(space, x, count, factors, terms) : PETSC_SUCCESS;
}

static PetscErrorCode RunCG(Krylov *k, Shadow *A, PCCopy *pc, Vector b, Vector x, bool from_zero)
{
  Space *space = A->rows;
  double rz, previous = 0, curvature;

  PetscFunctionBegin;
  PetscCall(Need(space, x.precision, 3, k->basis));
  const Vector r = k->basis[0], z = k->basis[1], p = k->basis[2];
  PetscCall(Residual(A, b, x, from_zero, r));
  for (int step = 0; step < k->steps; step++, previous = rz) {
    PetscCall(PCCopyApply(pc, r, z));
    PetscCall(SpaceDots(space, r, 1, &z, &rz));
    if (rz == 0) break;
    PetscCall(SpaceCombine(space, p, NULL, step ? 2 : 1, (double[]){1, step ? rz / previous : 0}, (Vector[]){z, p}, NULL));
    PetscCall(ShadowApply(A, (Product){.x = p, .y = z}));
    PetscCall(SpaceDots(space, p, 1, &z, &curvature));
    PetscCall(Advance(space, x, from_zero, 1, (double[]){rz / curvature}, &p));
    from_zero = false;
    if (step + 1 < k->steps) PetscCall(SpaceAccumulate(space, r, 1, (double[]){-rz / curvature}, &z));
  }
  PetscCall(Advance(space, x, from_zero, 0, NULL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes basis[j + 1] from basis[j], by classical Gram-Schmidt, and leaves column j of the Hessenberg matrix. */
static PetscErrorCode Expand(Krylov *k, Shadow *A, PCCopy *pc, int j, double *column)
{
  const bool   left = k->method == KRYLOV_LEFT_GMRES;
  const Vector next = k->basis[j + 1], between = k->images[left ? 0 : j];
  double       factors[MOST_STEPS + 1];

  PetscFunctionBegin;
  PetscCall(left ? ShadowApply(A, (Product){.x = k->basis[j], .y = between}) : PCCopyApply(pc, k->basis[j], between));
  PetscCall(left ? PCCopyApply(pc, between, next) : ShadowApply(A, (Product){.x = between, .y = next}));
  PetscCall(SpaceDots(A->rows, next, j + 1, k->basis, column));
  for (int i = 0; i <= j; i++) factors[i] = -column[i];
  factors[j + 1] = 1;
  PetscCall(SpaceCombine(A->rows, next, NULL, j + 2, factors, k->basis, &column[j + 1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunGMRES(Krylov *k, Shadow *A, PCCopy *pc, Vector b, Vector x, bool from_zero)
{
  const bool   left = k->method == KRYLOV_LEFT_GMRES;
  double       cosines[MOST_STEPS], sines[MOST_STEPS], rhs[MOST_STEPS + 1], triangle[MOST_STEPS][MOST_STEPS + 1], weights[MOST_STEPS];
  const Givens givens = {cosines, sines, rhs};
  double       length;
  int          count = 0;

  PetscFunctionBegin;
  PetscCall(Need(A->rows, x.precision, k->steps + 1, k->basis));
  PetscCall(Need(A->rows, x.precision, left ? 1 : k->steps, k->images));
  if (!left || !from_zero) PetscCall(Residual(A, b, x, from_zero, left ? k->images[0] : k->basis[0]));
  if (left) PetscCall(PCCopyApply(pc, from_zero ? b : k->images[0], k->basis[0]));
  PetscCall(SpaceNorm(A->rows, k->basis[0], &length));
  for (rhs[0] = length; count < k->steps && length != 0; count++) {
    PetscCall(SpaceScale(A->rows, k->basis[count], 1 / length, k->basis[count]));
    PetscCall(Expand(k, A, pc, count, triangle[count]));
    length = triangle[count][count + 1];
    if (!GivensRotate(&givens, triangle[count], count)) break;
  }
  GivensSolve(&givens, triangle[0], MOST_STEPS + 1, count, weights);
  PetscCall(Advance(A->rows, x, from_zero, count, weights, left ? k->basis : k->images));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KrylovApply(Krylov *k, Shadow *A, PCCopy *pc, Vector b, Vector x, bool from_zero)
{
  return (k->method == KRYLOV_CG ? RunCG : RunGMRES)(k, A, pc, b, x, from_zero);
}
