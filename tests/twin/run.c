/* Runs a program as its user would have written it. */
#include "twin/user.h"

static PetscErrorCode Fill(Vec v, int variant)
{
  PetscInt first, end;

  PetscCall(VecGetOwnershipRange(v, &first, &end));
  for (PetscInt i = first; i < end; i++)
    PetscCall(VecSetValue(v, i, (double)(Scramble((unsigned long long)i * 64 + (unsigned)variant) % 2001) / 1000 - 1, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(v));
  return VecAssemblyEnd(v);
}

static PetscErrorCode Nest(User *u)
{
  Mat inner;

  PetscCall(MatDestroy(&u->shell));
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 1, NULL, 1, NULL, &u->A, &inner));
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 1, NULL, 1, NULL, &inner, &u->shell));
  return MatDestroy(&inner);
}

static PetscErrorCode SetOperators(User *u)
{
  MatNullSpace constants = NULL;

  if (u->nests) PetscCall(Nest(u));
  if (u->singular) PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &constants));
  PetscCall(MatSetNullSpace(u->A, constants));
  if (u->shell) PetscCall(MatSetNullSpace(u->shell, constants));
  PetscCall(MatNullSpaceDestroy(&constants));
  if (strstr(u->program->pc->options, "hidden_") && !u->hidden) {
    PetscCall(PCCreate(PETSC_COMM_WORLD, &u->hidden));
    PetscCall(PCSetOptionsPrefix(u->hidden, "hidden_"));
    PetscCall(PCSetFromOptions(u->hidden));
  }
  if (u->hidden) PetscCall(PCSetOperators(u->hidden, u->P ? u->P : u->A, u->P ? u->P : u->A));
  return KSPSetOperators(u->ksp, u->shell ? u->shell : u->A, u->P ? u->P : u->A);
}

static PetscErrorCode SetInterpolations(User *u)
{
  PetscInt rows;
  PC       pc;

  if (!strstr(u->program->pc->options, "type mg")) return PETSC_SUCCESS;
  PetscCall(KSPGetPC(u->ksp, &pc));
  PetscCall(VecGetLocalSize(u->x, &rows));
  for (PetscInt level = 2; level > 0; level--) {
    Mat P;

    PetscCall(MatrixCreateInterpolation(u->program->block, rows, &P));
    PetscCall(PCMGSetInterpolation(pc, level, P));
    PetscCall(MatGetLocalSize(P, NULL, &rows));
    PetscCall(MatDestroy(&P));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode CreateSolver(User *u)
{
  PC pc;

  PetscCall(KSPDestroy(&u->ksp));
  u->has_own_test = u->wants_spectrum = false;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &u->ksp));
  PetscCall(SetOperators(u));
  PetscCall(KSPSetFromOptions(u->ksp));
  PetscCall(SetInterpolations(u));
  PetscCall(KSPSetResidualHistory(u->ksp, &u->first_norm, 1, PETSC_TRUE));
  PetscCall(KSPGetPC(u->ksp, &pc));
  if (strstr(u->program->pc->options, "-pc_type shell")) PetscCall(PCShellSetContext(pc, u));
  return PCShellSetApply(pc, ApplyShellPC);
}

static PetscErrorCode AddMatrix(User *u, int step)
{
  Mat other;

  PetscCall(MatrixCreate(u->program, u->type, step + 1, &other));
  PetscCall(MatrixAddLinks(other, step + 3));
  PetscCall(MatAXPY(u->A, 0.5, other, DIFFERENT_NONZERO_PATTERN));
  return MatDestroy(&other);
}

static PetscErrorCode ChangeMatrix(User *u, Action action, int step)
{
  const Program *p   = u->program;
  const bool     aij = !strcmp(p->storage, MATAIJ), sbaij = !strcmp(p->storage, MATSBAIJ);
  PetscInt       row   = 5 + step;
  Mat            other = NULL;

  /* PCMG's Galerkin products do not survive a new pattern. */
  if ((action == NEW_ENTRIES || action == AXPY) && strstr(p->pc->options, "type mg")) return PETSC_SUCCESS;
  if (action == SCALE) PetscCall(MatScale(u->A, step % 2 ? 2 : 0.5));
  if (action == SHIFT || action == RETRIEVE) u->singular = false;
  if (action == SHIFT || (action == RETRIEVE && p->problem == NEUMANN)) PetscCall(MatShift(u->A, 1));
  /* LAPACK may never return from the eigenvalues of a CG that broke down. */
  if (action == INDEFINITE && strstr(p->pc->options, "esteig_ksp_type cg")) return PETSC_SUCCESS;
  if (action == INDEFINITE) PetscCall(MatShift(u->A, -7.3125));
  /* PETSc's factors do not survive new blocks in BAIJ, nor does MPIBAIJ its first ghosts. */
  if (action == NEW_ENTRIES && (aij || (!sbaij && !strstr(p->pc->options, "ilu") && p->problem != LINES)))
    PetscCall(MatrixAddLinks(u->A, step));
  /* MatAXPY() may hide one. PCREDUNDANT does not survive that, nor a parallel PCASM, nor GAMG where it keeps its products. */
  const bool trusts = (PetscGlobalSize > 1 && strstr(p->pc->options, "asm")) || strstr(p->pc->options, "type redundant") ||
                      (PETSC_VERSION_GE(3, 19, 0) && strstr(p->pc->options, "gamg"));
  if (action == AXPY && aij && !trusts) PetscCall(AddMatrix(u, step));
  if (action == ZERO_ROWS && aij && p->problem != NEUMANN) PetscCall(MatZeroRowsColumns(u->A, 1, &row, 1, NULL, NULL));
  /* These three fail on one rank alone, and leave the others waiting. */
  if (action == ZERO_PIVOT && PetscGlobalSize > 1 &&
      (strstr(p->pc->options, "sor") || strstr(p->pc->options, "pbjacobi") || !strcmp(p->method, KSPLGMRES)))
    return PETSC_SUCCESS;
  if (action == ZERO_PIVOT && aij) PetscCall(MatSetOption(u->A, MAT_KEEP_NONZERO_PATTERN, PETSC_TRUE));
  if (action == ZERO_PIVOT && aij) PetscCall(MatZeroRowsColumns(u->A, 1, &(PetscInt){p->side * p->side * p->block - 1}, 0, NULL, NULL));
  if (action == OVERRIDE && p->subject != UNDER_MATRIX_TYPE && p->block == 1 && !u->singular) PetscCall(OverrideProduct(u->A));
  if (action == TYPE_AGAIN) action = REASSEMBLE;
  if (action == REASSEMBLE) PetscCall(MatZeroEntries(u->A));
  if (action == REASSEMBLE) PetscCall(MatrixFill(p, step + 1, u->A));
  if (action == OTHER_OPERATOR) PetscCall(MatrixCreate(p, u->type, step + 1, &other));
  if (action == REASSEMBLE || action == OTHER_OPERATOR) u->singular = p->problem == NEUMANN;
  if (action == INDEFINITE) u->singular = false;
  if (action == CONVERT && aij) PetscCall(MatConvert(u->A, MATAIJ, MAT_INITIAL_MATRIX, &other));
  if (other) PetscCall(MatDestroy(&u->A));
  if (other) u->A = other;
  /* After MatRetrieveValues(), PETSc's own SOR keeps the old diagonal, and multigrid a part of its levels. */
  if (action != RETRIEVE || !aij || strstr(p->pc->options, "sor") || strstr(p->pc->options, "mg")) return PETSC_SUCCESS;
  if (u->stores) return PETSC_SUCCESS; /* MatStoreValues() overruns its buffer once the pattern has grown */
  u->stores = true;
  PetscCall(MatSetOption(u->A, MAT_NEW_NONZERO_LOCATIONS, PETSC_FALSE));
  PetscCall(MatStoreValues(u->A));
  PetscCall(MatShift(u->A, 0.25));
  PetscCall(SetOperators(u));
  PetscCall(KSPSolve(u->ksp, u->b, u->x));
  return MatRetrieveValues(u->A);
}

static PetscErrorCode ChangeSolver(User *u, Action action, int step)
{
  PetscBool   reuses;
  PetscViewer viewer;
  PetscInt    rows;
  PC          pc;

  if (action == NEW_SOLVER) PetscCall(CreateSolver(u));
  PetscCall(KSPGetPC(u->ksp, &pc));
  PetscCall(KSPGetReusePreconditioner(u->ksp, &reuses));
  PetscCall(VecGetLocalSize(u->x, &rows));
  /* A reused pbjacobi, or SOR on BAIJ, points into its first matrix, even after that is gone. */
  const bool keeps_blocks =
      strstr(u->program->pc->options, "pbjacobi") || (strstr(u->program->pc->options, "sor") && !strcmp(u->program->storage, MATBAIJ));
  if (action == REUSE && !keeps_blocks) PetscCall(KSPSetReusePreconditioner(u->ksp, (PetscBool)!reuses));
  /* PETSc's FCG and fieldsplit do not survive a reset. */
  if (action == RESET && strcmp(u->program->method, KSPFCG) != 0 && !strstr(u->program->pc->options, "fieldsplit")) {
    PetscCall(KSPReset(u->ksp));
    PetscCall(SetInterpolations(u));
  }
  if (action == GUESS) u->guesses = !u->guesses;
  if (action == MONITOR || action == STOP) PetscCall(KSPMonitorSet(u->ksp, Monitor, u, NULL));
  if (action == OWN_TEST) PetscCall(KSPSetConvergenceTest(u->ksp, OwnTest, u, NULL));
  u->has_own_test |= action == OWN_TEST;
  u->stops = action == STOP;
  u->nests |= action == NEST && !strstr(u->program->pc->options, "fieldsplit");
  if (action == TYPE_AGAIN && !strstr(u->program->pc->options, "shell")) {
    PetscCall(PCSetType(pc, PCNONE));
    PetscCall(SetOperators(u));
    PetscCall(PCSetFromOptions(pc));
    PetscCall(SetInterpolations(u));
  }
  if (action == RESTART) PetscCall(KSPGMRESSetRestart(u->ksp, 12));
  if (action == PC_OPTIONS) PetscCall(PetscOptionsInsertString(NULL, "-pc_sor_diagonal_shift 0.5 -pc_jacobi_abs"));
  if (action == PC_OPTIONS && !strncmp(u->program->pc->options, "-pc_type sor", 12) && u->program->block == 1 &&
      !strcmp(u->program->storage, MATAIJ))
    PetscCall(PCSetFromOptions(pc));
  if (action == SINGULAR_VALUES && !step) PetscCall(KSPSetComputeSingularValues(u->ksp, (PetscBool)(u->wants_spectrum = true)));
  if (action == OTHER_PMAT && keeps_blocks && PetscGlobalSize > 1) return PETSC_SUCCESS; /* MPIBAIJ's duplicate cannot always relax */
  if (action == OTHER_PMAT) PetscCall(MatDestroy(&u->P));
  if (action == OTHER_PMAT) PetscCall(MatDuplicate(u->A, MAT_COPY_VALUES, &u->P));
  if (action == OTHER_PMAT) PetscCall(MatShift(u->P, 0.5));
  if (action == OTHER_PMAT) PetscCall(MatSetNullSpace(u->P, NULL));
  if (action == SHELL_OPERATOR && !u->shell) {
    PetscCall(MatCreateShell(PETSC_COMM_WORLD, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, u, &u->shell));
    PetscCall(MatShellSetOperation(u->shell, MATOP_MULT, (Operation)MultiplyShell));
  }
  if (action != VIEW || !step) return PETSC_SUCCESS;
  PetscCall(PetscViewerASCIIOpen(PETSC_COMM_WORLD, "/dev/null", &viewer));
  PetscCall(KSPView(u->ksp, viewer));
  return PetscViewerDestroy(&viewer);
}

static bool CanTranspose(const User *u)
{
  const char *pc = u->program->pc->options;

  return !u->shell && !u->singular && u->monitored < -1 && !strcmp(u->program->storage, MATAIJ) && !strstr(u->program->variant, "right") &&
         strcmp(u->program->method, KSPFGMRES) != 0 &&
         (!strcmp(pc, "-pc_type ilu") || !strcmp(pc, "-pc_type jacobi") || !strcmp(pc, "-pc_type packamg"));
}

static PetscErrorCode MakeVectors(User *u, Action action, int step)
{
  PetscScalar sum;
  PetscInt    rows;

  PetscCall(Fill(u->known, step + 16));
  if (u->program->problem >= LOOSE) PetscCall((action == TRANSPOSE ? MatMultTranspose : MatMult)(u->A, u->known, u->b));
  PetscCall(VecSum(u->b, &sum));
  PetscCall(VecGetSize(u->b, &rows));
  if (u->singular) PetscCall(VecShift(u->b, -sum / (double)rows));
  if (action == TINY_RHS || action == ZERO_RHS) PetscCall(VecScale(u->b, action == TINY_RHS ? 1e-30 : 0));
  PetscCall(Fill(u->x, step + 32));
  return VecScale(u->x, action == FAR_GUESS ? 1e3 : 1);
}

/* The program tells PETSc nothing of its writes, which is safe as long as nobody has asked for the vector's norm. */
static PetscErrorCode SolveWrapped(User *u)
{
  PetscScalar *array;
  PetscInt     rows;
  Vec          b;

  PetscCall(VecGetLocalSize(u->b, &rows));
  PetscCall(PetscMalloc1(rows, &array));
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, u->program->block, rows, PETSC_DETERMINE, array, &b));
  PetscCall(VecAXPBY(b, 1, 0, u->b));
  PetscCall(KSPSolve(u->ksp, b, u->x));
  for (PetscInt i = 0; i < rows; i++) array[i] *= 2;
  PetscCall(VecNorm(b, NORM_INFINITY, &u->sight->wrapped_norm));
  PetscCall(VecDestroy(&b));
  return PetscFree(array);
}

static PetscErrorCode Step(User *u, Action action, int step)
{
  const char *pc = u->program->pc->options;
  PetscInt    rows;
  Vec         b = u->b;

  PetscCall(Fill(u->b, step));
  u->tolerance = action == MANY_DIGITS ? 1e-12 : 1e-9;
  u->stops     = false;
  PetscCall(KSPSetTolerances(u->ksp, 1e-9, 1e-100, PETSC_DEFAULT, 400));
  if (action == MONITOR || action == STOP) u->monitored = -1;
  u->monitored = PetscMin(u->monitored, -1), u->tested = -1;
  PetscCall(ChangeMatrix(u, action, step));
  PetscCall(ChangeSolver(u, action, step));
  PetscCall(SetOperators(u));
  if (action == TRANSPOSE && !CanTranspose(u)) action = NOTHING;
  PetscCall(MakeVectors(u, action, step));
  PetscCall(VecGetSize(u->b, &rows));
  PetscCall(
      KSPSetInitialGuessNonzero(u->ksp, (PetscBool)((u->guesses || action == FAR_GUESS) && action != TINY_RHS && action != ZERO_RHS)));
  PetscCall(KSPSetTolerances(u->ksp, u->has_own_test ? 1e-5 : u->tolerance, action == ABSOLUTE ? 1e-6 : 1e-100, PETSC_DEFAULT,
                             action == FEW_ITERATIONS && !u->wants_spectrum ? 3 : 400));
  if (action == SHORT_VECTOR && PetscGlobalSize == 1 && !u->shell && !strcmp(pc, "-pc_type jacobi"))
    PetscCall(VecCreateSeq(PETSC_COMM_WORLD, rows - 1, &b));
  u->monitored = PetscMin(u->monitored, -1), u->tested = -1;
  const bool           wraps = action == WRAP && !strstr(pc, "shell");
  const PetscErrorCode error = wraps ? SolveWrapped(u) : (action == TRANSPOSE ? KSPSolveTranspose : KSPSolve)(u->ksp, b, u->x);
  if (b != u->b) PetscCall(VecDestroy(&b));
  PetscCall(error);
  if (u->program->views) PetscCall(KSPView(u->ksp, NULL));
  return Look(u, action);
}

static PetscErrorCode Begin(User *u, bool with_plugin)
{
  const Program *p = u->program;
  PetscContainer mark;
  char           options[1024];

  (void)snprintf(options, sizeof(options),
                 "-ksp_type %s%s %s %s -mat_packsell_D 2 -packsell %d -ksp_pack_precision %s -fieldsplit_ksp_pack_precision %s",
                 with_plugin && p->subject == UNDER_PACK_NAME ? "pack" : "", p->method, p->variant, p->pc->options,
                 with_plugin && p->subject == UNDER_SWITCH, p->precision, p->precision);
  PetscCall(PetscOptionsInsertString(NULL, options));
  u->type = with_plugin && p->subject == UNDER_MATRIX_TYPE ? "packsell" : p->storage;
  PetscCall(MatrixCreate(p, u->type, 0, &u->A));
  PetscCall(MatCreateVecs(u->A, &u->x, &u->b));
  PetscCall(VecDuplicate(u->x, &u->known));
  PetscCall(CountPackings(&u->packings));
  PetscCall(PetscContainerCreate(PETSC_COMM_WORLD, &mark));
  PetscCall(PetscObjectCompose((PetscObject)u->x, "mark", (PetscObject)mark));
  PetscCall(PetscObjectCompose((PetscObject)u->b, "mark", (PetscObject)mark));
  PetscCall(PetscContainerDestroy(&mark));
  return CreateSolver(u);
}

int ProgramRun(const Program *program, bool with_plugin, Sight sights[MOST_STEPS])
{
  User         u     = {.program = program, .singular = program->problem == NEUMANN, .monitored = -2, .sight = sights};
  int          count = 0;
  PetscOptions options;

  memset(sights, 0, MOST_STEPS * sizeof(*sights));
  PetscCallAbort(PETSC_COMM_WORLD, PetscOptionsCreate(&options));
  PetscCallAbort(PETSC_COMM_WORLD, PetscOptionsPush(options));
  PetscCallAbort(PETSC_COMM_WORLD, Begin(&u, with_plugin));
  for (bool goes_on = true; goes_on && count < program->count; count++) {
    u.sight        = &sights[count];
    u.sight->error = Step(&u, program->actions[count], count);
    goes_on        = !u.sight->error && program->actions[count] != INDEFINITE && program->actions[count] != ZERO_PIVOT;
  }
  /* After an error, PETSc's objects may hold locks. */
  if (!u.sight->error) {
    PetscCallAbort(PETSC_COMM_WORLD, KSPDestroy(&u.ksp) || PCDestroy(&u.hidden) || MatDestroy(&u.A) || MatDestroy(&u.P) ||
                                         MatDestroy(&u.shell) || VecDestroy(&u.known) || VecDestroy(&u.b) || VecDestroy(&u.x));
  }
  PetscCallAbort(PETSC_COMM_WORLD, PetscOptionsPop());
  PetscCallAbort(PETSC_COMM_WORLD, PetscOptionsDestroy(&options));
  return count;
}
