#include "petsc_harness.h"

#include <unistd.h>

static char caught[1024], current_options[1024], scratch[] = "/tmp/packsell-test-XXXXXX";

void Start(int *argc, char ***argv)
{
  if (PetscInitialize(argc, argv, NULL, NULL)) exit(1);
  TRY(PackSELLInitializePackage());
  if (!PetscGlobalRank) (void)close(mkstemp(scratch));
  MPI_Bcast(scratch, sizeof(scratch), MPI_CHAR, 0, PETSC_COMM_WORLD);
}

void Report(const char *name)
{
  SetOptions("");
  TRY(ReduceInPlace(PETSC_COMM_WORLD, &failed_checks, 1, MPI_INT, MPI_SUM));
  report(name, !PetscGlobalRank);
}

int Finish(void)
{
  char info[sizeof(scratch) + 8];

  (void)snprintf(info, sizeof(info), "%s.info", scratch);
  (void)unlink(scratch);
  (void)unlink(info);
  return PetscFinalize() ? 1 : exit_status();
}

const char *ScratchFile(void)
{
  MPI_Barrier(PETSC_COMM_WORLD);
  return scratch;
}

static PetscErrorCode Catch(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode error, PetscErrorType type,
                            const char *message, void *context)
{
  (void)comm, (void)line, (void)function, (void)file, (void)context;
  if (type == PETSC_ERROR_INITIAL) (void)snprintf(caught, sizeof(caught), "%s", message);
  return error;
}

#if defined(PETSC_USE_DEBUG)
static PetscStack stack_before; /* an error leaves its frames on a debug build's stack */
#endif

void CatchErrors(void)
{
  caught[0] = 0;
  TRY(PetscPushErrorHandler(Catch, NULL));
#if defined(PETSC_USE_DEBUG)
  stack_before = petscstack;
#endif
}

void CheckCaught(const char *file, int line, PetscErrorCode error, const char *words)
{
#if defined(PETSC_USE_DEBUG)
  petscstack = stack_before;
#endif
  TRY(PetscPopErrorHandler());
  if (!error || !strstr(caught, words)) check_failed(file, line, words, " the error was '%s'", caught);
}

void SetOptions(const char *options)
{
  char *rest = NULL;

  for (char *word = strtok_r(current_options, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
    if (word[0] == '-' && word[1] >= 'a') TRY(PetscOptionsClearValue(NULL, word));
  }
  (void)snprintf(current_options, sizeof(current_options), "%s", options);
  TRY(PetscOptionsInsertString(NULL, options));
}

const char *Viewed(void *object, PetscViewerFormat format)
{
  static char text[1 << 16];
  PetscViewer viewer;

  TRY(PetscViewerASCIIOpen(PETSC_COMM_WORLD, ScratchFile(), &viewer));
  TRY(PetscViewerPushFormat(viewer, format));
  TRY(PetscObjectView(object, viewer));
  TRY(PetscViewerPopFormat(viewer));
  TRY(PetscViewerDestroy(&viewer));
  FILE *file                                   = fopen(ScratchFile(), "r");
  text[fread(text, 1, sizeof(text) - 1, file)] = 0;
  (void)fclose(file);
  return text;
}

bool ViewHas(void *object, const char *words)
{
  return strstr(Viewed(object, PETSC_VIEWER_ASCII_INFO), words) != NULL;
}

void Assemble(Mat A)
{
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
}

void FillSample(Mat A)
{
  PetscInt first, end, columns;

  TRY(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  TRY(MatGetOwnershipRange(A, &first, &end));
  TRY(MatGetSize(A, NULL, &columns));
  for (PetscInt row = first; row < end && columns; row++) {
    const PetscInt at[] = {row - 7, row - 1, row, row + 1, row + 7, row % 5 ? -1 : (row * 37 + 11) % columns};

    for (int k = 0; k < COUNT(at); k++) {
      if (at[k] >= 0 && at[k] < columns) TRY(MatSetValue(A, row, at[k], RandomValue(row, at[k]) + 4 * (at[k] == row), INSERT_VALUES));
    }
  }
  Assemble(A);
}

Mat NewMatrix(MatType type, PetscInt rows, PetscInt columns)
{
  Mat A;

  TRY(MatCreate(PETSC_COMM_WORLD, &A));
  TRY(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, rows, columns));
  TRY(MatSetType(A, type));
  TRY(MatSetUp(A)); /* without preallocation, for which PETSc 3.19 and later swap the operations */
  TRY(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  return A;
}

Mat Sample(MatType type, PetscInt rows, PetscInt columns)
{
  Mat A = NewMatrix(type, rows, columns);

  FillSample(A);
  return A;
}

Mat Generated(const char *problem, PetscInt n)
{
  Mat A;

  TRY(ProblemCreate(problem, &n, &A));
  return A;
}

Mat Diffusion(PetscInt n, double decades, double anchor)
{
  Mat A = NULL;

  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n * n, n * n, 5, NULL, 4, NULL, &A));
  for (PetscInt i = A->rmap->rstart; i < A->rmap->rend; i++) {
    const PetscInt neighbours[] = {i % n ? i - 1 : -1, (i + 1) % n ? i + 1 : -1, i - n, i + n < n * n ? i + n : -1};
    double         diagonal     = i < n ? anchor : 0;

    for (int k = 0; k < COUNT(neighbours); k++) {
      const double weight = pow(10, decades * RandomValue(PetscMin(i, neighbours[k]), PetscMax(i, neighbours[k])));

      if (neighbours[k] < 0) continue;
      diagonal += weight;
      TRY(MatSetValue(A, i, neighbours[k], -weight, INSERT_VALUES));
    }
    TRY(MatSetValue(A, i, i, diagonal, INSERT_VALUES));
  }
  Assemble(A);
  if (anchor == 0) {
    MatNullSpace constants;

    TRY(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &constants));
    TRY(MatSetNullSpace(A, constants));
    TRY(MatSetTransposeNullSpace(A, constants));
    TRY(MatNullSpaceDestroy(&constants));
  }
  return A;
}

Mat Real(const char *name)
{
  Mat A = NULL;

  if (real_matrix(name)) TRY(FileReadMatrix(real_matrix(name), &A, &(bool){false}));
  return A;
}

Mat Converted(Mat A, MatType type)
{
  Mat B;

  TRY(MatConvert(A, type, MAT_INITIAL_MATRIX, &B));
  return B;
}

/* Moves each row's rounding error onto its diagonal entry, by the manual's rule. */
static void KeepRowSums(Mat exact, Mat rounded, int mantissa_bits)
{
  for (PetscInt row = exact->rmap->rstart; row < exact->rmap->rend; row++) {
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscInt           count;
    double             error = 0, entry = 0;

    TRY(MatGetRow(exact, row, &count, &columns, &values));
    for (PetscInt k = 0; k < count; k++) {
      error += round_to_bits(values[k], mantissa_bits) - values[k];
      if (columns[k] == row) entry = values[k];
    }
    TRY(MatRestoreRow(exact, row, &count, &columns, &values));
    const double own = round_to_bits(entry, mantissa_bits) - entry, bound = (ldexp(1, -mantissa_bits - 1) - 0x1p-52) * fabs(entry);
    const double size = fmin(fabs(error), (bound + (error < 0 ? -own : own)) * (1 - 0x1p-22));
    if (isfinite(error) && size > 0 && size < 1e38) TRY(MatSetValue(rounded, row, row, (float)copysign(size, -error), ADD_VALUES));
  }
  Assemble(rounded);
}

Mat Rounded(Mat A, int mantissa_bits)
{
  PetscBool keeps = PETSC_TRUE;

  Mat    B = Converted(A, MATAIJ);
  Blocks blocks;

  TRY(BlocksOf(B, &blocks));
  for (int b = 0; b < blocks.count; b++) {
    PetscScalar *values;
    MatInfo      info;

    if (MatIsPackSELL(blocks.mat[b])) TRY(MatPackSELLUninstall(blocks.mat[b]));
    TRY(MatGetInfo(blocks.mat[b], MAT_LOCAL, &info));
    TRY(MatSeqAIJGetArray(blocks.mat[b], &values));
    for (PetscInt k = 0; k < (PetscInt)info.nz_used; k++) values[k] = round_to_bits(values[k], mantissa_bits);
    TRY(MatSeqAIJRestoreArray(blocks.mat[b], &values));
  }
  TRY(BlocksOf(A, &blocks));
  if (MatIsPackSELL(A) || MatIsPackSELL(blocks.mat[0])) TRY(MatPackSELLGetRowSums(MatIsPackSELL(A) ? A : blocks.mat[0], &keeps));
  if (keeps && MatIsCongruent(A)) KeepRowSums(A, B, mantissa_bits);
  return B;
}

void Randomise(Vec x, int seed)
{
  PetscScalar *values;
  PetscInt     first, end;

  TRY(VecGetOwnershipRange(x, &first, &end));
  TRY(VecGetArrayWrite(x, &values));
  for (PetscInt i = first; i < end; i++) values[i - first] = RandomValue(i, -100 - seed);
  TRY(VecRestoreArrayWrite(x, &values));
}

double Difference(Vec got, Vec expected)
{
  PetscReal error, size, sum;
  Vec       difference;

  TRY(VecDuplicate(got, &difference));
  TRY(VecWAXPY(difference, -1, got, expected));
  TRY(VecNorm(difference, NORM_INFINITY, &error));
  TRY(VecNorm(difference, NORM_1, &sum)); /* the maximum can pass over a NaN */
  TRY(VecNorm(expected, NORM_INFINITY, &size));
  TRY(VecDestroy(&difference));
  return isnan(sum) ? sum : (error == 0 ? 0 : error / size);
}

static void Apply(Mat A, bool transposed, int mode, Vec x, Vec add, Vec y)
{
  TRY(mode == 2 ? VecCopy(add, y) : VecSet(y, 1e10));
  if (!mode) TRY((transposed ? MatMultTranspose : MatMult)(A, x, y));
  else TRY((transposed ? MatMultTransposeAdd : MatMultAdd)(A, x, mode == 2 ? y : add, y));
}

void CheckSameProducts(Mat A, Mat expected, const char *what)
{
  for (int transposed = 0; transposed < 2; transposed++) {
    Vec x, add, y[2];

    TRY(MatCreateVecs(A, transposed ? &add : &x, transposed ? &x : &add));
    Randomise(x, 1);
    Randomise(add, 2);
    for (int i = 0; i < 2; i++) TRY(VecDuplicate(add, &y[i]));
    for (int mode = 0; mode < 3; mode++) {
      Apply(A, transposed, mode, x, add, y[0]);
      Apply(expected, transposed, mode, x, add, y[1]);
      const double difference = Difference(y[0], y[1]);
      CHECK(difference < 1e-13, "%s, transposed %d, mode %d: off by %g", what, transposed, mode, difference);
    }
    for (int i = 0; i < 2; i++) TRY(VecDestroy(&y[i]));
    TRY(VecDestroy(&x));
    TRY(VecDestroy(&add));
  }
}

void CheckPacked(Mat A, int mantissa_bits, const char *what)
{
  Mat expected = Rounded(A, mantissa_bits);

  CheckSameProducts(A, expected, what);
  TRY(MatDestroy(&expected));
}

MatPackSELLInfo Info(Mat A)
{
  MatPackSELLInfo info;

  TRY(MatPackSELLGetInfo(A, &info));
  return info;
}

KSP NewSolver(Mat A)
{
  KSP ksp;

  TRY(KSPCreate(PETSC_COMM_WORLD, &ksp));
  TRY(KSPSetOperators(ksp, A, A));
  TRY(KSPSetTolerances(ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  TRY(KSPSetFromOptions(ksp));
  return ksp;
}

Solution SolveFor(KSP ksp, Vec b, Vec x)
{
  Solution solution = {.residual = INFINITY};
  Mat      A;

  TRY(KSPSolve(ksp, b, x));
  TRY(KSPGetConvergedReason(ksp, &solution.reason));
  TRY(KSPGetIterationNumber(ksp, &solution.iterations));
  TRY(KSPGetOperators(ksp, &A, NULL));
  if (solution.reason != KSP_DIVERGED_PC_FAILED && solution.reason != KSP_DIVERGED_NANORINF) {
    TRY(RelativeResidual(MatPackSELLMultExact, A, b, x, &solution.residual));
  }
  return solution;
}

Solution SolveDefault(KSP ksp)
{
  Mat A;
  Vec x, b;

  TRY(KSPGetOperators(ksp, &A, NULL));
  TRY(MatCreateVecs(A, &x, &b));
  TRY(SetDefaultRightHandSide(b));
  if (A->transnullsp) TRY(MatNullSpaceRemove(A->transnullsp, b));
  const Solution solution = SolveFor(ksp, b, x);
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&b));
  return solution;
}

Solution SolveWith(Mat A, const char *options)
{
  SetOptions(options);
  KSP            ksp      = NewSolver(A);
  const Solution solution = SolveDefault(ksp);

  TRY(KSPDestroy(&ksp));
  return solution;
}
