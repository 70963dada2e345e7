/* Checks and matrices for the tests that use PETSc. They run on any number of ranks, and with any -mat_packsell_kernel. */
#pragma once

#include "harness.h"
#include "tools/tool.h"

/* An error that a test does not expect ends the program, which run.sh counts as a failure. */
#define TRY(...) PetscCallAbort(PETSC_COMM_WORLD, __VA_ARGS__)

#undef RUN
#define RUN(test) (test(), Report(#test))
void Start(int *argc, char ***argv);
void Report(const char *name);
/* For main() to return. */
int Finish(void);

/* The call must fail, with these words in its message. */
#define CHECK_ERROR(words, ...) (CatchErrors(), CheckCaught(__FILE__, __LINE__, (__VA_ARGS__), words))
void CatchErrors(void);
void CheckCaught(const char *file, int line, PetscErrorCode error, const char *words);

/* Replaces the options that the last call gave. Report() clears them. */
void SetOptions(const char *options);
/* What viewing the object prints, on rank 0; good until the next call. */
const char *Viewed(void *object, PetscViewerFormat format);
bool        ViewHas(void *object, const char *words);
/* A file's name that all ranks agree on. */
const char *ScratchFile(void);

void Assemble(Mat A);
/* A banded matrix with a few far entries and a dominant diagonal, the same on any number of ranks, that takes new entries. */
void FillSample(Mat A);
Mat  NewMatrix(MatType type, PetscInt rows, PetscInt columns);
Mat  Sample(MatType type, PetscInt rows, PetscInt columns);
Mat  Generated(const char *problem, PetscInt n);
/* On n x n cells, with coefficients over so many decades. `anchor` is added to the diagonal along one edge; 0 leaves a null space, attached. */
Mat Diffusion(PetscInt n, double decades, double anchor);
/* NULL, with the test skipped, without the real matrices. */
Mat Real(const char *name);
Mat Converted(Mat A, MatType type);
/* An AIJ copy whose entries were rounded by the tests' own code. */
Mat Rounded(Mat A, int mantissa_bits);

void Randomise(Vec x, int seed);
/* The largest difference, relative to the largest entry of `expected`. */
double Difference(Vec got, Vec expected);
/* That the four products of A match those of `expected` to FP64's rounding. */
void CheckSameProducts(Mat A, Mat expected, const char *what);
/* That A is packed, and multiplies as its current values rounded to so many bits do. */
void            CheckPacked(Mat A, int mantissa_bits, const char *what);
MatPackSELLInfo Info(Mat A);

typedef struct {
  KSPConvergedReason reason;
  PetscInt           iterations;
  double             residual; /* against the assembled matrix, relative to b */
} Solution;

/* From the options, with rtol 1e-9. */
KSP NewSolver(Mat A);
/* With packsell-solve's default right-hand side, from a zero guess. */
Solution SolveDefault(KSP ksp);
Solution SolveFor(KSP ksp, Vec b, Vec x);
Solution SolveWith(Mat A, const char *options);
