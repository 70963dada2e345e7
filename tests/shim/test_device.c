/* What only the shim can show of the CUDA back end: copies, waits, and failures. */
#include <petsc/private/vecimpl.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>
#include "kernels/cuda/device.h"
#include "petsc_harness.h"
#include "shim.h"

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

static void device_vectors_are_used_in_place_and_auto_follows_them(void)
{
  Mat A = Sample(MATPACKSELL, N, N), rounded = Rounded(A, 20);
  Vec x, expected;

  TRY(MatCreateVecs(A, &x, &expected));
  Randomise(x, 1);
  TRY(MatCreateVecs(A, &device_vectors[0], &device_vectors[1]));
  TRY(VecCopy(x, device_vectors[0]));
  for (int i = 0; i < 2; i++) {
    CHECK(ps_cuda_allocate(&queue, (size_t)A->rmap->n * sizeof(double), &device_arrays[i]) == PS_OK);
    device_vectors[i]->ops->getarrayandmemtype     = GetDeviceArray;
    device_vectors[i]->ops->restorearrayandmemtype = RestoreDeviceArray;
  }
  Move(0, true);
  for (int transposed = 1; transposed >= 0; transposed--) {
    PetscErrorCode (*multiply)(Mat, Vec, Vec) = transposed ? MatMultTranspose : MatMult;

    TRY(multiply(A, device_vectors[0], device_vectors[1]));
    const Shim before = shim;
    TRY(multiply(A, device_vectors[0], device_vectors[1]));
    const long moved = shim.uploaded_bytes + shim.downloaded_bytes - before.uploaded_bytes - before.downloaded_bytes;
    CHECK(shim.launches > before.launches);
    /* In parallel, a PETSc without CUDA sends the border, and only that, through the host. */
    CHECK(PetscGlobalSize > 1 ? moved < A->rmap->n * 8 / 2 : !moved && shim.synchronisations == before.synchronisations, "%ld bytes",
          moved);
    Move(1, false);
    TRY(multiply(rounded, x, expected));
    CHECK(Difference(device_vectors[1], expected) < 1e-14);
  }
  CHECK(Info(A).kernel == MAT_PACKSELL_KERNEL_CUDA && Info(A).layout == MAT_PACKSELL_LAYOUT_DELTA);
  const long launches = shim.launches;
  CheckPacked(A, 20, "host vectors");
  CHECK(shim.launches == launches && Info(A).kernel != MAT_PACKSELL_KERNEL_CUDA);
  for (int i = 0; i < 2; i++) {
    CHECK(ps_cuda_release(device_arrays[i]) == PS_OK);
    TRY(VecDestroy(&device_vectors[i]));
  }
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&expected));
  TRY(MatDestroy(&A));
  TRY(MatDestroy(&rounded));
  CHECK(shim.allocations == 0);
}

static long UploadedBy(Mat A, Vec x, Vec y)
{
  const long before = shim.uploaded_bytes;

  TRY(MatMult(A, x, y));
  return shim.uploaded_bytes - before;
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
  CHECK(first > 0.99 * packed && first < 1.03 * packed, "%g bytes for %g", first, packed);
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&y));
  TRY(MatDestroy(&A));
}

/* Whether the call failed on all ranks because of the allocation that was made to fail, or got through with fewer. */
static bool FailsAtAllocation(int number, PetscErrorCode (*call)(void *, Vec, Vec), void *object, Vec x, Vec y)
{
  shim.allocations_until_failure = PetscGlobalRank == PetscGlobalSize - 1 ? number : 0;
  CatchErrors();
  const PetscErrorCode error = call(object, x, y);
  CheckCaught(__FILE__, __LINE__, error ? error : PETSC_ERR_PLIB, error ? "out of GPU memory" : "");
  shim.allocations_until_failure = 0;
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
    CHECK(shim.allocations == 0, "allocation %d", number);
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
    CHECK(shim.allocations == 0, "allocation %d", number);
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
    shim.calls_until_failure = number;
    CHECK_ERROR("() failed: injected failure", Multiply(A, x, y));
    CheckPacked(A, 20, "after a failed call");
    TRY(VecDestroy(&x));
    TRY(VecDestroy(&y));
    TRY(MatDestroy(&A));
    CHECK(shim.allocations == 0, "call %d", number);
  }
}

static void the_shim_catches_the_host_touching_device_memory(void)
{
  void *memory;
  int   status = 0;

  CHECK(ps_cuda_allocate(&queue, 8, &memory) == PS_OK);
  if (fork() == 0) {
    (void)signal(SIGSEGV, SIG_DFL);
    _exit(*(volatile char *)memory);
  }
  (void)wait(&status);
  CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGSEGV);
  CHECK(ps_cuda_add_at(&queue, memory, memory, 1, (double[]){0}) == PS_DEVICE_FAILED, "a kernel was given a host pointer");
  CHECK(ps_cuda_release(memory) == PS_OK);
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(device_vectors_are_used_in_place_and_auto_follows_them);
  RUN(only_the_packed_arrays_go_up_and_only_after_a_change);
  RUN(running_out_of_device_memory_leaks_nothing_and_leaves_the_matrix_usable);
  RUN(a_solver_that_runs_out_of_device_memory_can_try_again);
  if (PetscGlobalSize == 1) RUN(each_failed_call_is_reported);
  if (PetscGlobalSize == 1) RUN(the_shim_catches_the_host_touching_device_memory);
  return Finish();
}
