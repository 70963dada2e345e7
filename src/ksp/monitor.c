/* -ksp_monitor_true_residual ::ascii_info_detail: the residual against the rounded matrix beside that against the assembled one. */
#include "ksp/packsellksp.h"

static PetscErrorCode ResidualNorm(KSP ksp, PetscErrorCode (*multiply)(Mat, Vec, Vec), Vec x, Vec r, PetscReal *norm)
{
  Mat A;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(multiply(A, x, r));
  PetscCall(VecAYPX(r, -1, ksp->vec_rhs));
  PetscCall(VecNorm(r, NORM_2, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultTransposeExact(Mat A, Vec x, Vec y)
{
  ExactSection call;

  ExactBeginCall(&call, A);
  const PetscErrorCode error = MatMultTranspose(A, x, y);
  ExactEnd(&call);
  return error;
}

PetscErrorCode KSPMonitorExactResidual(KSP ksp, PetscInt iteration, PetscReal norm, PetscViewerAndFormat *output)
{
  PetscViewer viewer  = output->viewer;
  PetscReal   rounded = 0, exact = 0, rhs;
  PetscInt    tabs;
  Vec         x, r;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(ksp->vec_sol, &x));
  PetscCall(VecDuplicate(ksp->vec_rhs, &r));
  PetscCall(KSPBuildSolution(ksp, x, NULL));
  PetscCall(ResidualNorm(ksp, ksp->transpose_solve ? MatMultTranspose : MatMult, x, r, &rounded));
  PetscCall(ResidualNorm(ksp, ksp->transpose_solve ? MultTransposeExact : MatPackSELLMultExact, x, r, &exact));
  PetscCall(VecLength(ksp->vec_rhs, &rhs));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&r));

  PetscCall(PetscObjectGetTabLevel((PetscObject)ksp, &tabs));
  PetscCall(PetscViewerASCIIAddTab(viewer, tabs));
  if (!iteration && ((PetscObject)ksp)->prefix)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  Residuals of solver %s:\n", ((PetscObject)ksp)->prefix));
  PetscCall(PetscViewerASCIIPrintf(
      viewer, "%3" PetscInt_FMT " KSP resid norm %.6e rounded resid norm %.6e exact resid norm %.6e exact/||b|| %.6e\n", iteration, norm,
      rounded, exact, rhs > 0 ? exact / rhs : exact));
  PetscCall(PetscViewerASCIISubtractTab(viewer, tabs));
  PetscFunctionReturn(PETSC_SUCCESS);
}
