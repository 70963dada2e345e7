/* What the solvers cost beside their kernels, on PETSc's own CUDA vectors and matrices: passes on the host, bytes on the bus, and launches. */
#include <cuda_runtime_api.h>
#include <sys/mman.h>
#include "mat/operator.h"
#include "petsc_harness.h"
#include "standin.h"

enum { CELLS = 64 };

typedef struct {
  Mat A;
  KSP ksp;
  Vec b, x;
} Problem;

/* It takes the matrix over. */
static Problem OnDevice(Mat A, MatType type, const char *options)
{
  Problem p = {.A = A};

  SetOptions(options);
  TRY(MatConvert(A, type, MAT_INPLACE_MATRIX, &p.A) || MatSetVecType(p.A, VECCUDA));
  p.ksp = NewSolver(p.A);
  TRY(MatCreateVecs(p.A, &p.x, &p.b) || SetDefaultRightHandSide(p.b) || VecScale(p.b, 2));
  return p;
}

static void Destroy(Problem *p)
{
  TRY(KSPDestroy(&p->ksp) || VecDestroy(&p->b) || VecDestroy(&p->x) || MatDestroy(&p->A));
}

static PetscInt Solve(const Problem *p)
{
  const Solution s = SolveFor(p->ksp, p->b, p->x);

  CHECK(s.reason > 0 && s.residual < 1e-5, "reason %d, residual %g", s.reason, s.residual);
  return s.iterations;
}

static long MatrixBytes(Mat A)
{
  MatInfo info;

  TRY(MatGetInfo(A, MAT_LOCAL, &info));
  return (long)info.nz_used * (long)sizeof(double);
}

/* The pages that lie wholly within the values. Any read of them ends the program. */
static void ProtectValues(const double *values, long bytes, int protection)
{
  const size_t skipped = -(uintptr_t)values % 4096;

  CHECK(mprotect((char *)values + skipped, ((size_t)bytes - skipped) / 4096 * 4096, protection) == 0);
}

static void a_second_solve_reads_no_values_on_the_host(void)
{
  static const char *const CASES[][2] = {{MATAIJCUSPARSE, "-packsell -ksp_type cg -pc_type jacobi -ksp_pack_precision single"},
                                         {MATPACKSELL, "-packsell -ksp_type gmres -pc_type packamg -ksp_pack_precision double"},
                                         {MATAIJCUSPARSE, "-packsell -ksp_type cg -pc_type packamg"},
                                         {MATPACKSELL, "-ksp_type iocg -pc_type jacobi"}};

  for (int i = 0; i < COUNT(CASES); i++) {
    Problem        p     = OnDevice(Diffusion(CELLS, 0.3, 1), CASES[i][0], CASES[i][1]);
    const PetscInt first = Solve(&p);
    const double  *values, *lent;
    Blocks         blocks;

    TRY(BlocksOf(p.A, &blocks) || MatSeqAIJGetArrayRead(blocks.mat[0], &lent));
    values = lent;
    TRY(MatSeqAIJRestoreArrayRead(blocks.mat[0], &lent));
    const long bytes = MatrixBytes(blocks.mat[0]);
    ProtectValues(values, bytes, PROT_NONE);
    CHECK(Solve(&p) == first, "%s", CASES[i][1]);
    ProtectValues(values, bytes, PROT_READ | PROT_WRITE);
    Destroy(&p);
  }
}

/* An aijcusparse matrix with A's pattern, and A's values in device memory, for MatSetValuesCOO(). */
static Mat ForCOO(Mat A, double **on_device)
{
  const PetscInt *columns;
  const double   *entries;
  PetscInt       *i, *j, length, count = 0;
  const size_t    bytes = (size_t)MatrixBytes(A);
  double         *values;
  Mat             B;

  TRY(PetscMalloc3(bytes / 8, &i, bytes / 8, &j, bytes / 8, &values));
  for (PetscInt row = A->rmap->rstart; row < A->rmap->rend; row++) {
    TRY(MatGetRow(A, row, &length, &columns, &entries));
    for (PetscInt k = 0; k < length; k++, count++) i[count] = row, j[count] = columns[k], values[count] = entries[k];
    TRY(MatRestoreRow(A, row, &length, &columns, &entries));
  }
  TRY(MatCreate(PETSC_COMM_WORLD, &B) || MatSetLayouts(B, A->rmap, A->cmap) || MatSetType(B, MATAIJCUSPARSE));
  TRY(MatSetPreallocationCOO(B, count, i, j));
  CHECK(!cudaMalloc((void **)on_device, bytes) && !cudaMemcpy(*on_device, values, bytes, cudaMemcpyHostToDevice));
  TRY(PetscFree3(i, j, values) || MatDestroy(&A));
  return B;
}

/* A fresh solver has the host's packer, so the same x to the bit means the same words and row sums. */
static void new_values_stay_on_the_device(void)
{
  static const char *const OPTIONS[] = {"-packsell -ksp_type cg -pc_type none -ksp_pack_precision single",
                                        "-packsell -ksp_type cg -pc_type none -ksp_pack_precision double"};

  for (int i = 0; i < COUNT(OPTIONS); i++) {
    double *values[2];
    Mat     A = ForCOO(Diffusion(CELLS / 2, 0.3, 1), &values[0]), other = ForCOO(Diffusion(CELLS / 2, 0.5, 2), &values[1]);
    Vec     expected;

    TRY(MatSetValuesCOO(A, values[0], INSERT_VALUES));
    Problem p = OnDevice(A, MATAIJCUSPARSE, OPTIONS[i]);
    TRY(VecDuplicate(p.x, &expected));
    (void)Solve(&p);
    for (int change = 0; change < 3; change++) {
      standin.largest_transfer = 0;
      TRY(change == 1 ? MatScale(A, 1.0 / 3) : MatSetValuesCOO(A, values[!change], INSERT_VALUES));
      (void)Solve(&p);
      /* The first time, PETSc sends the row offsets of the block of ghosts. */
      CHECK(standin.largest_transfer <= (PetscGlobalSize == 1 ? 100 : (change ? 8 * CELLS : 4 * A->rmap->n + 4)), "%ld bytes at once",
            standin.largest_transfer);
      KSP fresh = NewSolver(A);
      (void)SolveFor(fresh, p.b, expected);
      CHECK(Difference(p.x, expected) == 0 && ViewHas(p.ksp, "packed in format"), "change %d", change);
      TRY(KSPDestroy(&fresh));
    }
    TRY(MatScale(A, 1e-45)); /* beyond the words' range, so the host takes over */
    (void)Solve(&p);
    CHECK(!cudaFree(values[0]) && !cudaFree(values[1]));
    TRY(VecDestroy(&expected) || MatDestroy(&other));
    Destroy(&p);
  }
}

static void a_short_solve_on_a_new_matrix_packs_nothing(void)
{
  Problem p = OnDevice(Generated("hpcg", 36), MATAIJCUSPARSE, "-packsell -ksp_type cg -pc_type jacobi -ksp_max_it 10");

  TRY(MatMult(p.A, p.b, p.x));
  standin.uploaded_bytes = 0;
  CHECK(SolveFor(p.ksp, p.b, p.x).iterations == 10 && !ViewHas(p.ksp, "packed"));
  CHECK(standin.uploaded_bytes < MatrixBytes(p.A) / 8, "%ld bytes", standin.uploaded_bytes);
  Destroy(&p);
}

#define AMG "-packsell -ksp_type cg -ksp_norm_type unpreconditioned -ksp_rtol 1e-8 -pc_type packamg"

static void packamg_takes_few_launches_and_sends_the_finest_matrix_once(void)
{
  const PetscInt size = 52; /* for four levels, as at the default size */
  long           sent[2];

  Mat            A       = Generated("poisson", size);
  const PetscInt on_host = SolveWith(A, AMG " -pc_packamg_smoother chebyshev").iterations;
  TRY(MatDestroy(&A));
  for (int switched = 0; switched < 2; switched++) {
    Problem p = OnDevice(Generated("poisson", size), MATAIJCUSPARSE, switched ? AMG : AMG " -packsell 0");

    TRY(MatMult(p.A, p.b, p.x));
    standin.uploaded_bytes = 0;
    (void)Solve(&p);
    sent[switched]            = standin.uploaded_bytes;
    standin.launches          = 0;
    const PetscInt iterations = Solve(&p);
    CHECK(10 * iterations <= 13 * on_host, "%d iterations, and %d with second visits", (int)iterations, (int)on_host);
    /* A product with ghosts takes two more. */
    CHECK(!switched || standin.launches <= (PetscGlobalSize == 1 ? 40 : 80) * iterations, "%ld launches", standin.launches / iterations);
    CHECK(!switched || (ViewHas(p.ksp, "operator packed") && sent[1] < sent[0] + MatrixBytes(p.A) / 4), "%ld bytes for %ld", sent[1],
          sent[0]);
    Destroy(&p);
  }
}

static void a_reused_packamg_no_longer_lends_its_finest_level(void)
{
  Problem p = OnDevice(Diffusion(CELLS, 0.3, 1), MATAIJCUSPARSE, AMG);

  const PetscInt first = Solve(&p);
  TRY(MatScale(p.A, 3));
  CHECK(Solve(&p) <= first + 1);
  TRY(KSPSetReusePreconditioner(p.ksp, PETSC_TRUE) || MatScale(p.A, 5));
  CHECK(Solve(&p) <= first + 1 && !ViewHas(p.ksp, "went on"));
  Destroy(&p);
}

static void ghosts_arrive_after_a_change_of_stream(void)
{
  PetscDeviceContext first, second;
  Problem            p = OnDevice(Sample(MATAIJ, 400, 400), MATPACKSELL, "");
  Vec                expected, other;

  TRY(VecDuplicate(p.x, &expected) || VecDuplicate(p.x, &other));
  Randomise(other, 3);
  TRY(MatMult(p.A, p.b, expected) || MatMult(p.A, other, p.x));
  TRY(PetscDeviceContextGetCurrentContext(&first) || PetscDeviceContextSynchronize(first) || PetscDeviceContextCreate(&second));
#if PETSC_VERSION_GE(3, 21, 0)
  TRY(PetscDeviceContextSetStreamType(second, PETSC_STREAM_NONBLOCKING));
#endif
  TRY(PetscDeviceContextSetUp(second) || PetscDeviceContextSetCurrentContext(second));
  TRY(MatMult(p.A, p.b, p.x));
  TRY(PetscDeviceContextSynchronize(second) || PetscDeviceContextSetCurrentContext(first));
  CHECK(Difference(p.x, expected) == 0);
  TRY(VecDestroy(&expected) || VecDestroy(&other));
  Destroy(&p);
  TRY(PetscDeviceContextDestroy(&second));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(a_second_solve_reads_no_values_on_the_host);
  RUN(new_values_stay_on_the_device);
  RUN(a_short_solve_on_a_new_matrix_packs_nothing);
  RUN(packamg_takes_few_launches_and_sends_the_finest_matrix_once);
  RUN(a_reused_packamg_no_longer_lends_its_finest_level);
  RUN(ghosts_arrive_after_a_change_of_stream);
  return Finish();
}
