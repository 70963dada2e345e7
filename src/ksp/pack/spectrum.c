#include "ksp/pack/spectrum.h"

typedef struct {
  PetscInt row, column;
  double   value;
} Entry;

PetscErrorCode SpectrumAddColumn(Spectrum *spectrum, PetscInt column, int count, const double *entries)
{
  PetscFunctionBegin;
  PetscCall(KSPDestroy(&spectrum->small));
  if (!column) spectrum->entries.count = 0;
  spectrum->steps = column + 1;
  for (int i = 0; i < count; i++)
    CallBackend(ps_list_append(&spectrum->entries, &(Entry){column + 1 - count + i, column, entries[i]}, 1, sizeof(Entry)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpectrumAddBelow(Spectrum *spectrum, double entry)
{
  return CheckStatus(PETSC_COMM_SELF,
                     ps_list_append(&spectrum->entries, &(Entry){spectrum->steps, spectrum->steps - 1, entry}, 1, sizeof(Entry)));
}

static PetscErrorCode Assemble(const Spectrum *spectrum, bool symmetric, Mat *H)
{
  const PetscInt size    = spectrum->steps + 1;
  const Entry   *entries = spectrum->entries.items;

  PetscFunctionBegin;
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, size, size, symmetric ? PetscMin(3, size) : size, NULL, H));
  for (const Entry *e = entries; spectrum->steps && e < entries + spectrum->entries.count; e++) {
    PetscCall(MatSetValue(*H, e->row, e->column, e->value, INSERT_VALUES));
    if (symmetric) PetscCall(MatSetValue(*H, e->column, e->row, e->value, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*H, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*H, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the first unit vector, a Krylov method finds a Hessenberg matrix again. */
PetscErrorCode SpectrumSolver(Spectrum *spectrum, bool symmetric, PetscErrorCode (*create)(KSP), KSP *solver)
{
  const PetscInt steps = PetscMax(spectrum->steps, 1);
  Mat            H;
  Vec            b, x;
  PC             pc;

  PetscFunctionBegin;
  *solver = spectrum->small;
  if (*solver) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Assemble(spectrum, symmetric, &H));
  PetscCall(MatCreateVecs(H, &x, &b));
  PetscCall(VecSetValue(b, 0, spectrum->steps > 0, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(b));
  PetscCall(VecAssemblyEnd(b));
  PetscCall(KSPCreate(PETSC_COMM_SELF, &spectrum->small));
  *solver = spectrum->small;
  PetscCall(KSPSetOptionsPrefix(*solver, "packsell_spectrum_"));
  PetscCall(create(*solver));
  PetscCall(PetscObjectChangeTypeName((PetscObject)*solver, symmetric ? KSPCG : KSPGMRES));
  PetscCall(KSPGMRESSetRestart(*solver, steps));
  PetscCall(KSPGetPC(*solver, &pc));
  PetscCall(PCSetType(pc, PCNONE));
  PetscCall(KSPSetOperators(*solver, H, H));
  PetscCall(KSPSetTolerances(*solver, 0, 0, PETSC_MAX_REAL, steps));
  PetscCall(KSPSetComputeSingularValues(*solver, PETSC_TRUE));
  PetscCall(KSPSetUp(*solver));
  /* Not through KSPSolve(), which would show in the user's log as a solve that failed. */
  (*solver)->vec_rhs = b;
  (*solver)->vec_sol = x;
  PetscUseTypeMethod(*solver, solve);
  PetscCall(MatDestroy(&H));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpectrumReset(Spectrum *spectrum)
{
  ps_list_free(&spectrum->entries);
  spectrum->steps = 0;
  return KSPDestroy(&spectrum->small);
}
