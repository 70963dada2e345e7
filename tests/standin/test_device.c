/* What only the stand-in can show of the CUDA back end, with any PETSc: copies, waits, and failures. */
#include <cuda_runtime_api.h>
#include <dlfcn.h>
#include <petsc/private/vecimpl.h>
#include "kernels/cuda/device.h"
#include "petsc_harness.h"
#include "standin.h"

enum { N = 400 };

/* Two host vectors that report device memory, as VECCUDA does. Their device arrays are filled and read by hand. */
static Vec     device_vectors[2];
static void   *device_arrays[2];
static PsQueue queue;

static PetscErrorCode GetDeviceArray(Vec v, PetscScalar **array, PetscMemType *type)
{
  *array = device_arrays[v == device_vectors[1]];
  *type  = PETSC_MEMTYPE_CUDA;
  return PETSC_SUCCESS;
}

static PetscErrorCode RestoreDeviceArray(Vec v, PetscScalar **array)
{
  (void)v, (void)array;
  return PETSC_SUCCESS;
}

static void Move(int i, bool to_device)
{
  const size_t bytes = (size_t)device_vectors[i]->map->n * sizeof(double);
  PetscScalar *host;

  TRY(VecGetArray(device_vectors[i], &host));
  CHECK((to_device ? ps_cuda_upload(&queue, device_arrays[i], host, bytes) : ps_cuda_download(&queue, host, device_arrays[i], bytes)) ==
        PS_OK);
  TRY(VecRestoreArray(device_vectors[i], &host));
}

static void CreateDeviceVectors(Vec x)
{
  for (int i = 0; i < 2; i++) {
    TRY(VecDuplicate(x, &device_vectors[i]));
    TRY(VecCopy(x, device_vectors[i]));
    CHECK(ps_cuda_allocate(&queue, (size_t)x->map->n * sizeof(double), &device_arrays[i]) == PS_OK);
    device_vectors[i]->ops->getarrayandmemtype     = GetDeviceArray;
    device_vectors[i]->ops->restorearrayandmemtype = RestoreDeviceArray;
  }
  Move(0, true);
}

static void DestroyDeviceVectors(void)
{
  for (int i = 0; i < 2; i++) {
    CHECK(ps_cuda_release(device_arrays[i]) == PS_OK);
    TRY(VecDestroy(&device_vectors[i]));
  }
}

static void device_vectors_are_used_in_place_and_auto_follows_them(void)
{
  Mat A = Sample(MATPACKSELL, N, N), rounded = Rounded(A, 20);
  Vec x, expected;

  TRY(MatCreateVecs(A, &x, &expected));
  Randomise(x, 1);
  CreateDeviceVectors(x);
  for (int transposed = 1; transposed >= 0; transposed--) {
    PetscErrorCode (*multiply)(Mat, Vec, Vec) = transposed ? MatMultTranspose : MatMult;

    TRY(multiply(A, device_vectors[0], device_vectors[1]));
    const Standin before = standin;
    TRY(multiply(A, device_vectors[0], device_vectors[1]));
    const long moved = standin.uploaded_bytes + standin.downloaded_bytes - before.uploaded_bytes - before.downloaded_bytes;
    CHECK(standin.launches > before.launches);
    /* In parallel, a PETSc without CUDA sends the border, and only that, through the host. */
    CHECK(PetscGlobalSize > 1 ? moved < A->rmap->n * 8 / 2 : !moved && standin.waits == before.waits, "%ld bytes", moved);
    Move(1, false);
    TRY(multiply(rounded, x, expected));
    CHECK(Difference(device_vectors[1], expected) < 1e-14);
  }
  CHECK(Info(A).kernel == MAT_PACKSELL_KERNEL_CUDA && Info(A).layout == MAT_PACKSELL_LAYOUT_DELTA);
  const long launches = standin.launches;
  CheckPacked(A, 20, "host vectors");
  CHECK(standin.launches == launches && Info(A).kernel != MAT_PACKSELL_KERNEL_CUDA);
  DestroyDeviceVectors();
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&expected));
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&rounded));
  CHECK(standin.allocations == 0);
}

static void exact_products_of_device_vectors_run_on_the_device_and_follow_changes(void)
{
  Mat A = Sample(MATPACKSELL, N, N), plain = Sample(MATAIJ, N, N);
  Vec x, expected;

  TRY(MatCreateVecs(A, &x, &expected));
  Randomise(x, 1);
  CreateDeviceVectors(x);
  TRY(MatSetOption(A, MAT_NEW_NONZERO_LOCATIONS, PETSC_FALSE));
  TRY(MatStoreValues(A));
  for (int round = 0; round < 3; round++) {
    if (round) TRY(MatScale(plain, round == 1 ? 4 : 0.25));
    if (round) TRY(round == 1 ? MatScale(A, 4) : MatRetrieveValues(A));
    TRY(MatPackSELLMultExact(A, device_vectors[0], device_vectors[1]));
    Move(1, false);
    TRY(MatMult(plain, x, expected));
    CHECK(Difference(device_vectors[1], expected) < 1e-14, "round %d", round);
  }
  DestroyDeviceVectors();
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&expected));
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&plain));
  CHECK(standin.allocations == 0);
}

static void *OnDevice(const void *from, size_t bytes)
{
  void *copy;

  CHECK(ps_cuda_allocate(&queue, bytes, &copy) == PS_OK && ps_cuda_upload(&queue, copy, from, bytes) == PS_OK);
  return copy;
}

static void coo_assembly_takes_device_pointers(void)
{
  PetscInt    rows[2][N], columns[2][N];
  PetscScalar values[N];
  Mat         A[2], copy;

  SetOptions("-mat_packsell_kernel cuda");
  for (int k = 0; k < N; k++) {
    rows[0][k] = rows[1][k] = k;
    columns[0][k] = columns[1][k] = (7 * k + PetscGlobalRank) % N;
    values[k]                     = k + 1;
  }
  void *arrays[] = {OnDevice(rows[1], sizeof(rows[1])), OnDevice(columns[1], sizeof(columns[1])), OnDevice(values, sizeof(values))};
  for (int i = 0; i < 2; i++) {
    TRY(MatCreate(PETSC_COMM_WORLD, &A[i]));
    TRY(MatSetSizes(A[i], PETSC_DECIDE, PETSC_DECIDE, N, N));
    TRY(MatSetType(A[i], i ? MATPACKSELL : MATAIJ));
    /* A debug PETSc would try the pointers on the host. */
    if (PetscDefined(USE_DEBUG)) TRY(PetscCheckPointerSetIntensity(0));
    TRY(MatSetPreallocationCOO(A[i], N, i ? arrays[0] : rows[0], i ? arrays[1] : columns[0]));
    TRY(MatSetValuesCOO(A[i], i ? arrays[2] : values, INSERT_VALUES));
    TRY(MatSetValuesCOO(A[i], values, ADD_VALUES));
  }
  CheckSameProducts(A[1], A[0], "from device arrays");
  void *managed = NULL;
  CHECK(!cudaMallocManaged(&managed, sizeof(values), cudaMemAttachGlobal));
  CHECK(ps_cuda_combine(&queue, &(PsCombination){N, PS_FP64, PS_FP64, 1, {arrays[2]}, {2}, .out = managed}, NULL) == PS_OK);
  TRY(MatSetValuesCOO(A[1], managed, INSERT_VALUES));
  CheckSameProducts(A[1], A[0], "from managed memory, which a kernel is still filling");
  CHECK(!cudaFree(managed));
  TRY(MatDuplicate(A[1], MAT_DO_NOT_COPY_VALUES, &copy));
  for (int i = 0; PETSC_VERSION_GE(3, 20, 0) && i < 2; i++) TRY(MatSetValuesCOO(copy, arrays[2], ADD_VALUES));
  if (PETSC_VERSION_GE(3, 20, 0)) CheckSameProducts(copy, A[0], "a duplicate, which shares the preallocation");
  TRY(MatConvert(A[1], MATAIJ, MAT_INPLACE_MATRIX, &A[1]));
  TRY(MatSetValuesCOO(A[1], values, INSERT_VALUES));
  TRY(MatScale(A[1], 2));
  CheckSameProducts(A[1], A[0], "as AIJ again");
  for (int i = 0; i < 3; i++) CHECK(ps_cuda_release(arrays[i]) == PS_OK);
  for (int i = 0; i < 3; i++) TRY(MatDestroy(i < 2 ? &A[i] : &copy));
}

/* Some PETSc releases hand a device's buffer to MPI without waiting for the kernels that use it. These two overhear ours. */
static long exchanges, early_exchanges;

typedef PetscErrorCode Exchange(PetscSF, MPI_Datatype, PetscMemType, const void *, PetscMemType, void *, MPI_Op);
#define OVERHEAR(name)                                                                                                                     \
  PetscErrorCode name(PetscSF sf, MPI_Datatype unit, PetscMemType from_type, const void *from, PetscMemType to_type, void *to, MPI_Op op)  \
  {                                                                                                                                        \
    exchanges++;                                                                                                                           \
    early_exchanges += standin.queued > 0;                                                                                                 \
    return ((Exchange *)dlsym(RTLD_NEXT, #name))(sf, unit, from_type, from, to_type, to, op);                                              \
  }
OVERHEAR(PetscSFBcastWithMemTypeBegin)
OVERHEAR(PetscSFReduceWithMemTypeBegin)

static void ghosts_are_exchanged_only_once_the_device_is_done_with_them(void)
{
  SetOptions("-mat_packsell_kernel cuda");
  Mat A = Sample(MATPACKSELL, N, N);
  Vec x, y;

  TRY(MatCreateVecs(A, &x, &y));
  exchanges = early_exchanges = 0;
  for (int i = 0; i < 4; i++) TRY((i % 2 ? MatMultTranspose : MatMult)(A, x, y));
  CHECK(exchanges == 4 && !early_exchanges, "%ld of %ld", early_exchanges, exchanges);
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&y));
  TRY(MatDestroy(&A));
}

static Standin WorkOfOneOuterIteration(Mat A, const char *options, PetscInt steps)
{
  SetOptions(options);
  KSP ksp = NewSolver(A);

  TRY(KSPIOCGSetInnerIterations(ksp, steps));
  const Standin before = standin;
  (void)SolveDefault(ksp);
  const Standin work = {.launches = standin.launches - before.launches, .waits = standin.waits - before.waits};
  TRY(KSPDestroy(&ksp));
  return work;
}

static void an_inner_cg_step_with_jacobi_takes_three_launches_and_one_wait(void)
{
  static const char *const choices[] = {"-mat_packsell_kernel cuda -ksp_type iocg -ksp_max_it 1 -pc_type jacobi",
                                        "-mat_packsell_kernel cuda -ksp_type iocg -ksp_max_it 1 -pc_type none"};
  Mat                      A         = Diffusion(40, 0.5, 1);

  for (int i = 0; i < COUNT(choices); i++) {
    (void)WorkOfOneOuterIteration(A, choices[i], 1); /* PETSc makes its handles */
    const Standin few = WorkOfOneOuterIteration(A, choices[i], 5), more = WorkOfOneOuterIteration(A, choices[i], 15);

    CHECK(more.launches - few.launches == 30 && more.waits - few.waits == 10, "ten steps took %ld launches and %ld waits",
          more.launches - few.launches, more.waits - few.waits);
  }
  TRY(MatDestroy(&A));
}

static void so_does_a_step_of_the_packed_cg(void)
{
  Mat     A = Diffusion(40, 0.5, 1);
  Standin work[3];

  for (int i = 0; i < 3; i++) {
    char options[256];

    (void)snprintf(options, sizeof(options),
                   "-mat_packsell_kernel cuda -packsell -ksp_pack_precision single -ksp_type cg -pc_type jacobi -ksp_norm_type "
                   "unpreconditioned -ksp_max_it %d",
                   i < 2 ? 5 : 15);
    work[i] = WorkOfOneOuterIteration(A, options, 1);
  }
  CHECK(work[2].launches - work[1].launches == 30 && work[2].waits - work[1].waits == 10, "ten steps took %ld launches and %ld waits",
        work[2].launches - work[1].launches, work[2].waits - work[1].waits);
  CHECK(SolveWith(A, "-mat_packsell_kernel cuda -packsell -ksp_pack_precision single -ksp_type cg -pc_type jacobi").residual < 1e-8);
  TRY(MatDestroy(&A));
}

static long UploadedBy(Mat A, Vec x, Vec y)
{
  const long before = standin.uploaded_bytes;

  TRY(MatMult(A, x, y));
  return standin.uploaded_bytes - before;
}

static void only_the_packed_arrays_go_up_and_only_after_a_change(void)
{
  SetOptions("-mat_packsell_kernel cuda -mat_packsell_D 12");
  Mat A = Generated("stencil27", 10);
  Vec x, y;

  TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
  TRY(MatCreateVecs(A, &x, &y));
  double     first = (double)UploadedBy(A, x, y);
  const long again = UploadedBy(A, x, y);
  TRY(MatScale(A, 3));
  CHECK(UploadedBy(A, x, y) > 5 * again && UploadedBy(A, x, y) == again && again < 10 * A->rmap->n);
  first -= (double)again;
  TRY(ReduceInPlace(PETSC_COMM_WORLD, &first, 1, MPI_DOUBLE, MPI_SUM));
  const double packed = Info(A).bytes;
  CHECK(first > 0.99 * packed && first < 1.1 * packed, "%g bytes for %g", first, packed);
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&y));
  TRY(MatDestroy(&A));
}

/* Whether the call failed on all ranks because of the allocation that was made to fail, or got through with fewer. */
static bool FailsAtAllocation(int number, PetscErrorCode (*call)(void *, Vec, Vec), void *object, Vec x, Vec y)
{
  standin.allocations_until_failure = PetscGlobalRank == PetscGlobalSize - 1 ? number : 0;
  CatchErrors();
  const PetscErrorCode error = call(object, x, y);
  CheckCaught(__FILE__, __LINE__, error ? error : PETSC_ERR_PLIB, error ? "out of GPU memory" : "");
  standin.allocations_until_failure = 0;
  return error != PETSC_SUCCESS;
}

static PetscErrorCode Multiply(void *A, Vec x, Vec y)
{
  return ((Mat)A)->ops->mult(A, x, y); /* MatMult() itself would leave x locked after an error */
}

static void running_out_of_device_memory_leaks_nothing_and_leaves_the_matrix_usable(void)
{
  bool failed = true;
  int  number = 1;

  SetOptions("-mat_packsell_kernel cuda");
  for (; failed; number++) {
    Mat A = Sample(MATPACKSELL, N, N);
    Vec x, y;

    TRY(MatCreateVecs(A, &x, &y));
    failed = FailsAtAllocation(number, Multiply, A, x, y);
    CheckPacked(A, 20, "after running out");
    TRY(VecDestroy(&x));
    TRY(VecDestroy(&y));
    TRY(MatDestroy(&A));
    CHECK(standin.allocations == 0, "allocation %d", number);
  }
  CHECK(number > 4);
}

static PetscErrorCode SetUp(void *ksp, Vec x, Vec y)
{
  (void)x, (void)y;
  return KSPSetUp(ksp);
}

static void a_solver_that_runs_out_of_device_memory_can_try_again(void)
{
  Mat  A      = Generated("hpcg", 4);
  bool failed = true;

  SetOptions("-mat_packsell_kernel cuda -ksp_type iocg -pc_type sdainv -pc_sdainv_drop_tol 0.03");
  for (int number = 1; failed; number++) {
    KSP ksp = NewSolver(A);

    failed = FailsAtAllocation(number, SetUp, ksp, NULL, NULL);
    CHECK(SolveDefault(ksp).residual < 1e-9);
    TRY(KSPDestroy(&ksp));
    CHECK(standin.allocations == 0, "allocation %d", number);
  }
  TRY(MatDestroy(&A));
}

static void each_failed_call_is_reported(void)
{
  SetOptions("-mat_packsell_kernel cuda");
  for (int number = 1; number <= 10; number++) {
    Mat A = Sample(MATPACKSELL, N, N);
    Vec x, y;

    TRY(MatCreateVecs(A, &x, &y));
    standin.calls_until_failure = number;
    CHECK_ERROR("() failed: injected failure", Multiply(A, x, y));
    CheckPacked(A, 20, "after a failed call");
    TRY(VecDestroy(&x));
    TRY(VecDestroy(&y));
    TRY(MatDestroy(&A));
    CHECK(standin.allocations == 0, "call %d", number);
  }
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(device_vectors_are_used_in_place_and_auto_follows_them);
  RUN(exact_products_of_device_vectors_run_on_the_device_and_follow_changes);
  if (PetscGlobalSize > 1) RUN(ghosts_are_exchanged_only_once_the_device_is_done_with_them);
  if (PetscGlobalSize == 1) RUN(an_inner_cg_step_with_jacobi_takes_three_launches_and_one_wait);
  if (PetscGlobalSize == 1) RUN(so_does_a_step_of_the_packed_cg);
  RUN(only_the_packed_arrays_go_up_and_only_after_a_change);
  RUN(running_out_of_device_memory_leaks_nothing_and_leaves_the_matrix_usable);
  RUN(a_solver_that_runs_out_of_device_memory_can_try_again);
  if (PetscGlobalSize == 1) RUN(each_failed_call_is_reported);
  RUN(coo_assembly_takes_device_pointers);
  return Finish();
}
