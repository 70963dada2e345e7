#include "pc/multigrid/cycle.h"

enum { RHS, SOLUTION };

PetscErrorCode CycleCreate(Cycle *cycle, PetscInt count, const PetscInt *rows, Space *finest, const Packer *packer)
{
  const MatPackSELLKernel kernel = finest->executor.backend->on_device ? MAT_PACKSELL_KERNEL_CUDA : packer->settings.kernel;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(count, &cycle->levels));
  cycle->count = count;
  for (PetscInt i = 0; i < count; i++) {
    CycleLevel *level = &cycle->levels[i];

    level->visits = 1;
    level->space  = i == count - 1 ? finest : &level->own;
    if (i < count - 1) PetscCall(SpaceCreate(level->space, finest->comm, rows[i], kernel, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

void CycleFollowStream(Cycle *cycle)
{
  for (PetscInt i = 0; i < cycle->count - 1; i++)
    cycle->levels[i].own.executor.queue.stream = cycle->levels[cycle->count - 1].space->executor.queue.stream;
}

/* A V- or W-cycle from level i down. */
// NOLINTNEXTLINE(misc-no-recursion): once a level
static PetscErrorCode Visit(Cycle *cycle, PetscInt i, Vector b, Vector x, bool from_zero)
{
  CycleLevel *level = &cycle->levels[i];

  PetscFunctionBegin;
  if (i) PetscCall(SpaceNeed(level->space, x.precision, 1, &level->residual));
  PetscCall(cycle->descend(cycle->owner, i, b, x, from_zero, level->residual));
  if (!i) PetscFunctionReturn(PETSC_SUCCESS);
  const Vector *below = level[-1].system;
  PetscCall(ShadowApply(&level->restriction, (Product){.x = level->residual, .y = below[RHS]}));
  for (int visit = 0; visit < (i == 1 ? 1 : level->visits); visit++) PetscCall(Visit(cycle, i - 1, below[RHS], below[SOLUTION], !visit));
  PetscCall(ShadowApply(&level->interpolation, (Product){.x = below[SOLUTION], .y = x, .add = x, .factor = level->stretch}));
  PetscCall(cycle->ascend(cycle->owner, i, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Full, Kaskade and additive multigrid all restrict b to every level, and then work their way up. */
static PetscErrorCode Climb(Cycle *cycle, PCMGType type, Vector b, Vector x)
{
  CycleLevel    *levels = cycle->levels;
  const PetscInt top    = cycle->count - 1;
  const bool     adds   = type == PC_MG_ADDITIVE;

  PetscFunctionBegin;
  levels[top].system[RHS]      = b;
  levels[top].system[SOLUTION] = x;
  for (PetscInt i = top; i > 0; i--)
    PetscCall(ShadowApply(&levels[i].restriction, (Product){.x = levels[i].system[RHS], .y = levels[i - 1].system[RHS]}));
  for (PetscInt i = 0; i <= top; i++) {
    const Vector rhs = levels[i].system[RHS], solution = levels[i].system[SOLUTION];

    if (adds) PetscCall(cycle->descend(cycle->owner, i, rhs, solution, true, (Vector){0}));
    if (i)
      PetscCall(ShadowApply(&levels[i].interpolation,
                            (Product){.x = levels[i - 1].system[SOLUTION], .y = solution, .add = adds ? solution : (Vector){0}}));
    if (type == PC_MG_FULL) PetscCall(Visit(cycle, i, rhs, solution, !i));
    else if (!adds) PetscCall(cycle->descend(cycle->owner, i, rhs, solution, !i, (Vector){0}));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CycleApply(Cycle *cycle, PCMGType type, Vector b, Vector x, bool from_zero)
{
  PetscFunctionBegin;
  CycleFollowStream(cycle);
  for (PetscInt i = 0; i < cycle->count - 1; i++) PetscCall(SpaceNeed(cycle->levels[i].space, x.precision, 2, cycle->levels[i].system));
  PetscCall(type == PC_MG_MULTIPLICATIVE ? Visit(cycle, cycle->count - 1, b, x, from_zero) : Climb(cycle, type, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CycleReset(Cycle *cycle)
{
  PetscFunctionBegin;
  for (; cycle->count; cycle->count--) {
    CycleLevel *level = &cycle->levels[cycle->count - 1];

    PetscCall(ShadowReset(&level->interpolation));
    PetscCall(ShadowReset(&level->restriction));
    PetscCall(SpaceReset(&level->own));
  }
  PetscCall(PetscFree(cycle->levels));
  PetscFunctionReturn(PETSC_SUCCESS);
}
