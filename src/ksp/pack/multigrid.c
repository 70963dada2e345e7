/* What the switch does for multigrid's set-up: faster Galerkin products, and estimates of eigenvalues on packed levels. */
#include "ksp/pack/pack.h"
#include "pc/multigrid/polynomial.h"

/* With fewer rows a rank, the faster Galerkin products save too little, and the set-up stays PETSc's to the bit. */
enum { FEWEST_LENT_ROWS = 2000 };

typedef struct {
  const Pack *pack;
  Mat         finest;
} Owner;

static Owner owner;

PetscErrorCode PackSetUpMultigrid(Pack *pack, KSP ksp)
{
  const Owner   outer  = owner;
  const int64_t before = MatLentProducts();
  PC            pc     = ksp->pc;
  const bool pays = pack->precision != KSP_PACK_PRECISION_AUTO || pc->pmat->rmap->N >= (PetscInt64)FEWEST_LENT_ROWS * pc->pmat->rmap->size;
  /* A singular system's last pivot is a rounding error, which other sums, or a prolongator smoothed by other estimates, can make zero. */
  const bool   is_singular = pc->mat->nullsp || pc->pmat->nullsp, lends = pays && !is_singular;
  ExactSection exact; /* the few products of PETSc's own estimates would not pay for packing a packsell matrix */

  PetscFunctionBegin;
  PetscCall(PCSetErrorIfFailure(pc, ksp->errorifnotconverged));
  if (lends) PetscCall(MatLendProductsBegin(pc->pmat));
  ExactBegin(&exact, pc->mat);
  owner                      = (Owner){is_singular && !HasType(pc, PCMG) ? NULL : pack, pc->pmat};
  const PetscErrorCode error = PCSetUp(pc);
  owner                      = outer;
  ExactEnd(&exact);
  if (lends) PetscCall(MatLendProductsEnd(pc->pmat));
  PetscCall(error);
  pack->set_up_packed |= MatLentProducts() != before;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackSetUpSplits(Pack *pack, PC pc)
{
  PCCompositeType type;
  PetscInt        count;
  KSP            *solvers;
  bool            fixed = true;

  PetscFunctionBegin;
  PetscCall(PCFieldSplitGetType(pc, &type));
  if (type == PC_COMPOSITE_GKB) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCFieldSplitGetSubKSP(pc, &count, &solvers));
  for (PetscInt i = 0; i < count; i++) fixed &= !KSPPolynomialObstacle(solvers[i]);
  PetscErrorCode error = OnAllRanks(PetscObjectComm((PetscObject)pc), &fixed);
  for (PetscInt i = 0; fixed && !error && i < count; i++) {
    if (PCIsMultigrid(solvers[i]->pc)) error = PackSetUpMultigrid(pack, solvers[i]);
    if (!error) error = KSPSetUp(solvers[i]);
  }
  PetscCall(PetscFree(solvers));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It takes one cycle of steps from zero, which nobody watches. */
static bool IsEstimator(KSP ksp)
{
  const PackMethod *method  = PackOf(ksp)->method;
  PetscInt          restart = ksp->max_it;
  PetscBool         named   = PETSC_FALSE;

  (void)PetscStrendswith(((PetscObject)ksp)->prefix, "esteig_", &named);
  if (method == &PackGMRES) (void)KSPGMRESGetRestart(ksp, &restart);
  return named && (method == &PackCG || method == &PackGMRES) && restart >= ksp->max_it && ksp->calc_sings && ksp->guess_zero &&
         ksp->converged == KSPConvergedDefault && ksp->normtype != KSP_NORM_NONE && !ksp->numbermonitors;
}

const Pack *PackServedBy(KSP ksp)
{
  return owner.pack && owner.pack->precision != KSP_PACK_PRECISION_DOUBLE && IsEstimator(ksp) ? owner.pack : NULL;
}

bool PackServesFinest(KSP ksp)
{
  return ksp->pc->pmat == owner.finest;
}
