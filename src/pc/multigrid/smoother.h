/* The copy of a KSP inside a PC: a multigrid smoother, or the solver of a block. Any but a fixed polynomial, or on
   a level a few Krylov steps, goes through conversion. */
#pragma once

#include "pc/multigrid/krylov.h"
#include "pc/multigrid/lent.h"
#include "pc/multigrid/polynomial.h"
#include "vec/nullspace.h"

/* It starts out zeroed. */
typedef struct {
  KSP         ksp;
  PC          owner;
  Space      *space;
  Packer     *packer;
  const char *obstacle;
  Polynomial  polynomial;
  bool        is_on_level;
  Krylov      krylov;
  PCCopy     *pc;
  Shadow     *A, own;
  LentLevel  *lent; /* if set, `pc` and `A` are its */
  NullSpace   null;
  Vector      work[2];
  Vec         b, x;
} Smoother;

/* `packed_anyway`, if given, is the matrix of a multigrid's level, whose packing the caller counts. */
PetscErrorCode SmootherSurvey(KSP ksp, Mat packed_anyway, Work *work);
/* As those of a PCCopy. `A`, if given, is a shadow of the KSP's operator that the caller makes afterwards, and keeps up to date,
   unless the smoother has borrowed one. */
PetscErrorCode SmootherCreate(Smoother *smoother, KSP ksp, PC owner, Space *space, Packer *packer, Shadow *A);
PetscErrorCode SmootherCheck(Smoother *smoother, KSP ksp, bool *fits);
PetscErrorCode SmootherRefresh(Smoother *smoother);
/* With `from_zero`, what x holds is ignored. */
PetscErrorCode SmootherApply(Smoother *smoother, Vector b, Vector x, bool from_zero);
PetscErrorCode SmootherView(const Smoother *smoother, PetscViewer viewer);
PetscErrorCode SmootherReset(Smoother *smoother);

/* Whether it gains anything over the KSP itself. */
static inline bool SmootherIsPacked(const Smoother *smoother)
{
  return smoother->pc && (smoother->pc->type || smoother->A);
}
