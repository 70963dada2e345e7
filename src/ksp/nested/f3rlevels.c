#include "ksp/nested/f3rlevels.h"

#include <float.h>
#include "sparse/givens.h"

enum { CALLS_BETWEEN_WEIGHTS = 64 };

PetscErrorCode NestedAllocate(Nested *nested, Mixed *mixed, PsPrecision fgmres_precision, PsPrecision richardson_precision)
{
  Richardson *richardson = &nested->richardson;
  Space      *space      = &mixed->space;

  PetscFunctionBegin;
  for (Fgmres *level = nested->fgmres; level < nested->fgmres + 2; level++) {
    PetscCall(SpaceAllocate(space, fgmres_precision, level->steps, level->basis + 1));
    PetscCall(SpaceAllocate(space, fgmres_precision, level->steps, level->preconditioned));
  }
  PetscCall(SpaceAllocate(space, richardson_precision, richardson->steps, richardson->residuals));
  PetscCall(SpaceAllocate(space, richardson_precision, richardson->steps, richardson->updates));
  PetscCall(SpaceAllocate(space, richardson_precision, 1, &richardson->product));
  for (int k = 0; k < richardson->steps; k++) richardson->weights[k] = 1;
  richardson->calls = 0;
  /* Typical entries come to 1/16, and a lone spike stays far below FP16's largest number. */
  richardson->boost = PetscClipInterval(sqrt((double)mixed->matrix->rmap->N) / 16, 1, 1024);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z approximates the inverse applied to factor * v. */
static PetscErrorCode Smooth(Richardson *level, Mixed *mixed, Vector v, double factor, Vector z)
{
  Space     *space = &mixed->space;
  const bool tune  = ++level->calls % CALLS_BETWEEN_WEIGHTS == 0;
  Vector     r     = v, updates[PS_MAX_TERMS];
  double     factors[PS_MAX_TERMS];

  PetscFunctionBegin;
  if (level->product.precision != v.precision) {
    r = level->residuals[0];
    PetscCall(SpaceCombine(space, r, NULL, 1, (double[]){factor * level->boost}, &v, NULL));
    factor = 1 / level->boost;
  }
  for (int k = 0; k < level->steps; k++) {
    const bool last   = k + 1 == level->steps;
    double     weight = level->weights[k], dots[2];

    PetscCall(MixedPrecondition(mixed, r, level->updates[k], &updates[k]));
    if (tune || !last) PetscCall(SpaceMultiply(space, level->op, updates[k], level->product));
    if (tune) {
      PetscCall(SpaceDots(space, level->product, 2, (Vector[]){r, level->product}, dots));
      const int64_t samples = level->calls / CALLS_BETWEEN_WEIGHTS + 1;
      if (dots[1] > 0) weight = dots[0] / dots[1];
      level->weights[k] += (weight - level->weights[k]) / (double)samples;
    }
    factors[k] = weight * factor;
    if (last) break;
    PetscCall(SpaceCombine(space, level->residuals[k + 1], NULL, 2, (double[]){1, -weight}, (Vector[]){r, level->product}, NULL));
    r = level->residuals[k + 1];
  }
  mixed->inner_steps += level->steps;
  PetscCall(SpaceCombine(space, z, NULL, level->steps, factors, updates, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Classical Gram-Schmidt for basis vector j + 1, which gives column j. The last vector is needed for its norm alone. */
static PetscErrorCode Orthogonalise(Fgmres *level, Space *space, int j, double *norms)
{
  double    *column = level->triangle[j];
  const bool last   = j + 1 == level->steps;
  double     factors[NESTED_MOST_STEPS + 1];
  Vector     terms[NESTED_MOST_STEPS + 1];

  PetscFunctionBegin;
  PetscCall(SpaceDots(space, level->basis[j + 1], last ? j + 2 : j + 1, level->basis, column));
  factors[0] = 1;
  terms[0]   = level->basis[j + 1];
  for (int i = 0; i <= j; i++) {
    column[i] /= norms[i];
    factors[i + 1] = -column[i] / norms[i];
    terms[i + 1]   = level->basis[i];
    if (last) column[j + 1] -= column[i] * column[i];
  }
  if (last) column[j + 1] = column[j + 1] < 0 ? 0 : sqrt(column[j + 1]);
  else PetscCall(SpaceCombine(space, terms[0], NULL, j + 2, factors, terms, &column[j + 1]));
  norms[j + 1] = column[j + 1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z approximates the inverse applied to `size` * v / `norm`, where `norm` is that of v. */
// NOLINTNEXTLINE(misc-no-recursion): two levels deep
static PetscErrorCode Iterate(Nested *nested, int depth, Mixed *mixed, Vector v, double norm, double size, double goal, Vector z,
                              KSPConvergedReason *breakdown)
{
  Fgmres      *level  = &nested->fgmres[depth];
  const double enough = PetscMax(goal, 16 * (v.precision == PS_FP64 ? DBL_EPSILON : (double)FLT_EPSILON));
  double       cosines[NESTED_MOST_STEPS], sines[NESTED_MOST_STEPS], rhs[NESTED_MOST_STEPS + 1] = {1};
  const Givens givens                       = {cosines, sines, rhs};
  double       norms[NESTED_MOST_STEPS + 1] = {norm}, factors[NESTED_MOST_STEPS] = {0};
  int          done = 0;

  PetscFunctionBegin;
  level->basis[0] = v;
  for (; done < level->steps && (!done || fabs(givens.rhs[done]) > enough); done++) {
    const Vector from = level->basis[done], to = level->preconditioned[done];

    if (depth) PetscCall(Smooth(&nested->richardson, mixed, from, 1 / norms[done], to));
    else PetscCall(Iterate(nested, 1, mixed, from, norms[done], 1, 0, to, breakdown));
    if (*breakdown) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(SpaceMultiply(&mixed->space, level->op, to, level->basis[done + 1]));
    PetscCall(Orthogonalise(level, &mixed->space, done, norms));
    if (!isfinite(norms[done + 1])) *breakdown = KSP_DIVERGED_NANORINF;
    if (*breakdown || !GivensRotate(&givens, level->triangle[done], done)) break;
  }
  if (!done && !*breakdown) *breakdown = KSP_DIVERGED_BREAKDOWN;
  if (*breakdown) PetscFunctionReturn(PETSC_SUCCESS);
  GivensSolve(&givens, (const double *)level->triangle, NESTED_MOST_STEPS + 2, done, factors);
  for (int i = 0; i < done; i++) factors[i] *= size;
  PetscCall(SpaceCombine(&mixed->space, z, NULL, done, factors, level->preconditioned, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NestedSolve(Nested *nested, Mixed *mixed, double norm, double goal, KSPConvergedReason *breakdown)
{
  return Iterate(nested, 0, mixed, mixed->rhs, norm, norm, goal, mixed->solution, breakdown);
}
