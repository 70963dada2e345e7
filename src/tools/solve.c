#include "tools/tool.h"

static const char HELP[] = "packsell-solve: solves A x = b with any KSP, and reports the residual against the assembled matrix.\n"
                           "  -f FILE               Matrix Market, gzipped or not, or PETSc binary\n"
                           "  -problem NAME [-n N]  hpcg, hpgmp, stencil27, stencil7, block3, mesh27, mesh_block3, powerlaw\n"
                           "  -rhs FILE             b; by default b_i is the fractional part of 0.6180339887498949 (i + 1)\n"
                           "  -scale                scales A to a unit diagonal. A default b goes with the scaled matrix;\n"
                           "                        one from -rhs is scaled too, and x then solves the system in the files\n"
                           "  -solution FILE        writes x as a Matrix Market array\n"
                           "  -compare              solves with AIJ, with packsell and with iocg, side by side\n"
                           "  -traceback            PETSc's full report of an error\n"
                           "PETSc's options apply, such as -mat_type packsell -ksp_type iocg -pc_type sdainv. -ksp_rtol is 1e-9.\n";

typedef struct {
  char               solver[128];
  PetscInt           iterations;
  KSPConvergedReason reason;
  double             set_up_seconds, solve_seconds;
  double             operator_residual, exact_residual; /* relative to b */
  double             product_megabytes, held_megabytes;
} Outcome;

static PetscErrorCode MeasureMemory(Mat A, Outcome *outcome)
{
  MatPackSELLInfo packed;
  MatInfo         info;

  PetscFunctionBegin;
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  outcome->held_megabytes    = (info.nz_used * (sizeof(PetscScalar) + sizeof(PetscInt)) + (double)A->rmap->N * sizeof(PetscInt)) / 1e6;
  outcome->product_megabytes = outcome->held_megabytes;
  if (!MatIsPackSELL(A)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatPackSELLGetInfo(A, &packed));
  outcome->product_megabytes = packed.bytes / 1e6;
  outcome->held_megabytes += outcome->product_megabytes;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Now(double *seconds)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  *seconds = MPI_Wtime();
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `method`, if given, overrides -ksp_type. */
static PetscErrorCode Solve(Mat A, Vec b, Vec x, KSPType method, Outcome *outcome)
{
  double  times[3] = {0};
  KSPType ksp_type;
  PCType  pc_type;
  KSP     ksp;
  PC      pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetFromOptions(ksp));
  if (method) PetscCall(KSPSetType(ksp, method));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(KSPGetType(ksp, &ksp_type));
  PetscCall(PCGetType(pc, &pc_type));
  PetscCall(PetscSNPrintf(outcome->solver, sizeof(outcome->solver), "%s + %s", ksp_type, pc_type));
  const bool packs_for_itself = strcmp(ksp_type, KSPIOCG) == 0 || strcmp(ksp_type, KSPF3R) == 0 || strcmp(pc_type, PCPACKSELL) == 0;

  PetscCall(Now(&times[0]));
  if (MatIsPackSELL(A) && !packs_for_itself) PetscCall(MatMult(A, b, x)); /* packing belongs to the set-up */
  PetscCall(VecZeroEntries(x));
  PetscCall(KSPSetUp(ksp));
  PetscCall(KSPSetUpOnBlocks(ksp));
  PetscCall(Now(&times[1]));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(Now(&times[2]));
  outcome->set_up_seconds = times[1] - times[0];
  outcome->solve_seconds  = times[2] - times[1];

  PetscCall(KSPGetIterationNumber(ksp, &outcome->iterations));
  PetscCall(KSPGetConvergedReason(ksp, &outcome->reason));
  if (outcome->reason == KSP_DIVERGED_PC_FAILED) PetscCall(PCView(pc, PETSC_VIEWER_STDOUT_WORLD));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(RelativeResidual(MatMult, A, b, x, &outcome->operator_residual));
  PetscCall(RelativeResidual(MatPackSELLMultExact, A, b, x, &outcome->exact_residual));
  PetscCall(MeasureMemory(A, outcome));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveAndReport(Mat A, Vec b, Vec x, PetscBool *failed)
{
  Outcome         o = {0};
  MatPackSELLInfo info;

  PetscFunctionBegin;
  PetscCall(Solve(A, b, x, NULL, &o));
  if (MatIsPackSELL(A)) {
    PetscCall(MatPackSELLGetInfo(A, &info));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "packed            %s, kernel %s, %.2f bytes/nonzero\n", info.format,
                          MatPackSELLKernels[info.kernel], info.bytes / PetscMax(info.nonzeros, 1)));
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD,
                        "solver            %s\niterations        %" PetscInt_FMT
                        " (%s)\nset-up            %.4f s\nsolve             %.4f s\n",
                        o.solver, o.iterations, KSPConvergedReasons[o.reason], o.set_up_seconds, o.solve_seconds));
  if (MatIsPackSELL(A))
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "rounded residual  %.3e (||b - Ax|| / ||b|| with the packed matrix)\n", o.operator_residual));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "exact residual    %.3e (||b - Ax|| / ||b|| with the assembled matrix)\n", o.exact_residual));
  *failed = (PetscBool)(o.reason < 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Compare(Mat A, Vec b, Vec x, PetscBool *failed)
{
  Outcome o[3] = {0};
  Mat     packed;

  PetscFunctionBegin;
  PetscCall(MatConvert(A, MATPACKSELL, MAT_INITIAL_MATRIX, &packed));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n%-9s %-15s %9s %9s %5s %8s %8s %8s %12s %12s\n", "matrix", "solver", "MB held", "MB read",
                        "its", "set-up/s", "solve/s", "speed-up", "own residual", "exact resid."));
  for (int i = 0; i < 3; i++) {
    PetscCall(Solve(i ? packed : A, b, x, i == 2 ? KSPIOCG : NULL, &o[i]));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-9s %-15s %9.1f %9.1f %5" PetscInt_FMT " %8.3f %8.3f %7.2fx %12.1e %12.1e%s\n",
                          i ? MATPACKSELL : MATAIJ, o[i].solver, o[i].held_megabytes, o[i].product_megabytes, o[i].iterations,
                          o[i].set_up_seconds, o[i].solve_seconds, o[0].solve_seconds / o[i].solve_seconds,
                          i == 2 ? o[i].exact_residual : o[i].operator_residual, o[i].exact_residual,
                          o[i].reason < 0 ? "  did not converge" : ""));
    if (o[i].reason < 0) *failed = PETSC_TRUE;
  }
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD,
                  "\nMB read: by one product. A stock solver on packsell solves the rounded system; iocg solves the assembled one.\n"));
  PetscCall(MatDestroy(&packed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(PetscBool *failed)
{
  char      name[PETSC_MAX_PATH_LEN], type[PETSC_MAX_PATH_LEN], rhs[PETSC_MAX_PATH_LEN], solution[PETSC_MAX_PATH_LEN];
  PetscBool scaled = PETSC_FALSE, compare = PETSC_FALSE;
  MatInfo   info;
  Mat       A;
  Vec       x, b, scale;

  PetscFunctionBegin;
  PetscCall(ToolGetName("-mat_type", type));
  PetscCall(ToolGetName("-rhs", rhs));
  PetscCall(ToolGetName("-solution", solution));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-scale", &scaled, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-compare", &compare, NULL));
  PetscCall(ToolGetMatrix(&A, name));
  PetscCheck(A->rmap->N == A->cmap->N && A->rmap->N, PETSC_COMM_WORLD, PETSC_ERR_ARG_SIZ,
             "%s is %" PetscInt_FMT " x %" PetscInt_FMT ", but a solve needs a square matrix with rows", name, A->rmap->N, A->cmap->N);
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  PetscCall(MatCreateVecs(A, &scale, NULL));
  if (scaled) PetscCall(ScaleToUnitDiagonal(A, scale));
  if (type[0] && !compare) PetscCall(MatConvert(A, type, MAT_INPLACE_MATRIX, &A));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(rhs[0] ? FileReadVector(rhs, b) : SetDefaultRightHandSide(b));
  if (scaled && rhs[0]) PetscCall(VecPointwiseMult(b, b, scale));

  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "matrix            %s%s: %" PetscInt_FMT " rows, %.0f nonzeros, %d rank%s\n", name,
                        scaled ? ", scaled" : "", A->rmap->N, info.nz_used, PetscGlobalSize, PetscGlobalSize > 1 ? "s" : ""));
  PetscCall(compare ? Compare(A, b, x, failed) : SolveAndReport(A, b, x, failed));
  if (scaled && rhs[0]) PetscCall(VecPointwiseMult(x, x, scale));
  if (solution[0]) PetscCall(FileWriteVector(solution, x));
  PetscCall(VecDestroy(&scale));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return ToolMain(argc, argv, HELP, Run);
}
