#include "tools/solve/solve.h"

static const char HELP[] = "packsell-solve: solves A x = b with any KSP, and reports the residual against the assembled matrix.\n"
                           "  -f FILE               PETSc binary, Matrix Market or Harwell-Boeing, compressed or not, or NAME.tar.gz\n"
                           "  -problem NAME [-n N]  " PROBLEM_NAMES "\n"
                           "  -rhs FILE             b, which may be in the matrix's own file. By default it is the problem's load,\n"
                           "                        or else b_i is the fractional part of 0.6180339887498949 (i + 1)\n"
                           "  -near_null_space FILE its vectors, for multigrid; in the matrix's own file, those after b\n"
                           "  -scale                scales A to a unit diagonal. A default b goes with the scaled matrix;\n"
                           "                        one from -rhs is scaled too, and x then solves the system in the files\n"
                           "  -solution FILE        writes x as a Matrix Market array\n"
                           "  -twice                solves again, and times that too\n"
                           "  -compare              runs the solver beside ours, hypre, ML, GAMG and ICC or ILU, and names the fastest\n"
                           "  -twin_only            leaves out all alternatives but -packsell\n"
                           "  -type_only            leaves out all but -mat_type packsell\n"
                           "  -rounds N             repeats the comparison, and reports medians\n"
                           "  -traceback            PETSc's full report of an error\n"
                           "PETSc's options apply, such as -packsell -pc_type packamg. -ksp_rtol is 1e-9.\n";

/* A pack solver reads these along with the kernel, and then picks its own formats. */
static PetscErrorCode WarnOfFormat(void)
{
  static const char *const options[] = {"-mat_packsell_D",      "-mat_packsell_W", "-mat_packsell_value", "-mat_packsell_rtol",
                                        "-mat_packsell_layout", "-mat_packsell_C", "-mat_packsell_sigma", "-mat_packsell_row_sums"};

  PetscFunctionBegin;
  for (size_t i = 0; i < sizeof(options) / sizeof(*options); i++) {
    PetscBool given;

    PetscCall(PetscOptionsHasName(NULL, NULL, options[i], &given));
    if (given) ToolWarn(options[i] + 1, "; a pack solver picks its own formats");
  }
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
                        "solver            %s + %s\niterations        %" PetscInt_FMT
                        " (%s)\nset-up            %.4f s\nsolve             %.4f s\n",
                        o.ksp_type, o.pc_type, o.iterations, KSPConvergedReasons[o.reason], o.set_up_seconds, o.solve_seconds));
  if (o.second_seconds > 0) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "second solve      %.6f s\n", o.second_seconds));
  if (MatIsPackSELL(A))
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "rounded residual  %.3e (||b - Ax|| / ||b|| with the packed matrix)\n", o.operator_residual));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "exact residual    %.3e (||b - Ax|| / ||b|| with the assembled matrix)\n", o.exact_residual));
  if (!MatIsPackSELL(A) && strncmp(o.ksp_type, "pack", 4) == 0) PetscCall(WarnOfFormat());
  *failed = (PetscBool)(o.reason < 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The new type may ask for other vectors. */
static PetscErrorCode ConvertSystem(Mat *A, MatType type, Vec *x, Vec *b)
{
  Vec old = *b;

  PetscFunctionBegin;
  PetscCall(MatConvert(*A, type, MAT_INPLACE_MATRIX, A));
  PetscCall(VecDestroy(x));
  PetscCall(MatCreateVecs(*A, x, b));
  PetscCall(VecCopy(old, *b));
  PetscCall(VecDestroy(&old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(PetscBool *failed)
{
  char name[PETSC_MAX_PATH_LEN], type[PETSC_MAX_PATH_LEN], rhs[PETSC_MAX_PATH_LEN], solution[PETSC_MAX_PATH_LEN], modes[PETSC_MAX_PATH_LEN];
  bool has_system  = false;
  PetscBool scaled = PETSC_FALSE, compare = PETSC_FALSE;
  MatInfo   info;
  Mat       A;
  Vec       x, b, scale, load;

  PetscFunctionBegin;
  PetscCall(ToolGetName("-mat_type", type));
  PetscCall(ToolGetName("-rhs", rhs));
  PetscCall(ToolGetName("-solution", solution));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-scale", &scaled, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-compare", &compare, NULL));
  PetscCall(ToolGetName("-near_null_space", modes));
  PetscCall(ToolGetMatrix(&A, name, &has_system));
  PetscCall(PetscObjectQuery((PetscObject)A, PROBLEM_LOAD, (PetscObject *)&load));
  PetscCheck(A->rmap->N == A->cmap->N && A->rmap->N, PETSC_COMM_WORLD, PETSC_ERR_ARG_SIZ,
             "%s is %" PetscInt_FMT " x %" PetscInt_FMT ", but a solve needs a square matrix with rows", name, A->rmap->N, A->cmap->N);
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  PetscCall(MatCreateVecs(A, &scale, NULL));
  if (scaled) PetscCall(ScaleToUnitDiagonal(A, scale));
  if (modes[0]) PetscCall(FileReadNearNullSpace(modes, A, scaled ? scale : NULL));
  const bool own_rhs = rhs[0] || load;
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(rhs[0] ? FileReadVector(rhs, b) : (load ? VecCopy(load, b) : SetDefaultRightHandSide(b)));
  if (scaled && own_rhs) PetscCall(VecPointwiseMult(b, b, scale));
  if (type[0] && !compare) PetscCall(ConvertSystem(&A, type, &x, &b));

  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "matrix            %s%s: %" PetscInt_FMT " rows, %.0f nonzeros, %d rank%s\n", name,
                        scaled ? ", scaled" : "", A->rmap->N, info.nz_used, PetscGlobalSize, PetscGlobalSize > 1 ? "s" : ""));
  if (has_system && !rhs[0])
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "note              the file also holds a b; to solve for it, name the file with -rhs too\n"));
  PetscCall(compare ? Compare(A, b, x, failed) : SolveAndReport(A, b, x, failed));
  if (scaled && own_rhs) PetscCall(VecPointwiseMult(x, x, scale));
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
