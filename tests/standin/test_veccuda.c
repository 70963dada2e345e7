/* PETSc's own CUDA vectors and matrices, on a device or with the stand-in preloaded. Only that counts what crosses the bus. */
#include <dlfcn.h>
#include <petsc/private/kspimpl.h>
#include <petscdmda.h>
#include "petsc_harness.h"
#include "standin.h"

static Standin uncounted, *counts;

static bool MakesDeviceVectors(Mat A)
{
  PetscBool on_device;
  Vec       x;

  TRY(MatCreateVecs(A, &x, NULL));
  TRY(PetscObjectTypeCompareAny((PetscObject)x, &on_device, VECSEQCUDA, VECMPICUDA, ""));
  TRY(VecDestroy(&x));
  return on_device;
}

static bool OptionsMakeDeviceVectors(const char *options)
{
  Mat A;

  SetOptions(options);
  TRY(MatCreate(PETSC_COMM_WORLD, &A));
  TRY(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, 10, 10));
  TRY(MatSetFromOptions(A));
  TRY(MatSetUp(A));
  const bool result = MakesDeviceVectors(A);
  TRY(MatDestroy(&A));
  return result;
}

static void the_matrix_makes_the_vectors_that_the_user_has(void)
{
  CHECK(!OptionsMakeDeviceVectors("-mat_type packsell"));
  CHECK(OptionsMakeDeviceVectors("-mat_type packsell -vec_type cuda"));
  CHECK(OptionsMakeDeviceVectors("-mat_type packsell -dm_vec_type cuda"));
  CHECK(OptionsMakeDeviceVectors("-mat_type packsell -mat_vec_type cuda"));
  CHECK(OptionsMakeDeviceVectors("-mat_type packsell -mat_packsell_kernel cuda"));
  CHECK(!OptionsMakeDeviceVectors("-mat_type packsell -vec_type cuda -mat_vec_type standard"));
  CHECK(!OptionsMakeDeviceVectors("-mat_type packsell -mat_packsell_kernel cuda -mat_vec_type standard"));
}

static void a_vector_type_that_was_set_holds_and_is_passed_on(void)
{
  Mat A = Sample(MATPACKSELL, 40, 40), derived[3];

  TRY(MatPackSELLSetKernel(A, MAT_PACKSELL_KERNEL_CUDA));
  TRY(MatPackSELLSetKernel(A, MAT_PACKSELL_KERNEL_AUTO));
  CHECK(!MakesDeviceVectors(A));
  TRY(MatSetVecType(A, VECCUDA));
  TRY(MatPackSELLSetKernel(A, MAT_PACKSELL_KERNEL_CUDA));
  TRY(MatPackSELLSetKernel(A, MAT_PACKSELL_KERNEL_AUTO));
  CHECK(MakesDeviceVectors(A));
  TRY(MatDuplicate(A, MAT_COPY_VALUES, &derived[0]));
  TRY(MatTranspose(A, MAT_INITIAL_MATRIX, &derived[1]));
  TRY(MatPtAP(A, A, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &derived[2]));
  TRY(MatAXPY(derived[0], 1, derived[2], DIFFERENT_NONZERO_PATTERN));
  for (int i = 0; i < COUNT(derived); i++) {
    CHECK(MakesDeviceVectors(derived[i]), "matrix %d", i);
    TRY(MatDestroy(&derived[i]));
  }
  TRY(MatDestroy(&A));
}

static void a_matrix_follows_its_dm(void)
{
  DM  grid;
  Mat A;

  TRY(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, 20, 1, 1, NULL, &grid));
  TRY(DMSetVecType(grid, VECCUDA));
  TRY(DMSetMatType(grid, MATPACKSELL));
  TRY(DMSetUp(grid));
  TRY(DMCreateMatrix(grid, &A));
  CHECK(MakesDeviceVectors(A));
  TRY(MatSetVecType(A, VECSTANDARD));
  Assemble(A);
  CHECK(!MakesDeviceVectors(A));
  TRY(MatDestroy(&A));
  TRY(DMDestroy(&grid));
}

static long rows_fetched;
static PetscErrorCode (*stock_get_row)(Mat, PetscInt, PetscInt *, PetscInt **, PetscScalar **);

static PetscErrorCode CountRow(Mat A, PetscInt row, PetscInt *count, PetscInt **columns, PetscScalar **values)
{
  rows_fetched++;
  return stock_get_row(A, row, count, columns, values);
}

static void conversion_from_cusparse_takes_the_devices_values_and_keeps_the_rest(void)
{
  for (int in_place = 0; in_place < 2; in_place++) {
    Mat          plain = Generated("elasticity", 3), A = Converted(plain, MATAIJCUSPARSE), B = A, rounded;
    MatNullSpace modes, kept;
    const char  *prefix;
    Vec          x, y;

    TRY(MatGetNearNullSpace(plain, &modes));
    TRY(MatSetNearNullSpace(A, modes));
    TRY(MatSetOptionsPrefix(A, "flow_"));
    TRY(MatCreateVecs(A, &x, &y));
    TRY(MatMult(A, x, y));
    TRY(MatScale(A, 3)); /* on the device alone */
    TRY(MatScale(plain, 3));
    stock_get_row  = A->ops->getrow;
    A->ops->getrow = CountRow;
    SetOptions("-flow_mat_packsell_D 4");
    TRY(MatConvert(A, MATPACKSELL, in_place ? MAT_INPLACE_MATRIX : MAT_INITIAL_MATRIX, &B));
    CHECK(!rows_fetched, "PETSc's basic converter was used");
    TRY(MatGetNearNullSpace(B, &kept));
    TRY(MatGetOptionsPrefix(B, &prefix));
    CHECK(modes && kept == modes && prefix && !strcmp(prefix, "flow_") && B->rmap->bs == 3 && MakesDeviceVectors(B));
    rounded = Rounded(plain, 18);
    CheckSameProducts(B, rounded, "converted");
    CHECK(Info(B).kernel == MAT_PACKSELL_KERNEL_CUDA);
    TRY(VecDestroy(&x));
    TRY(VecDestroy(&y));
    for (int i = 0; i < 4 - in_place; i++) TRY(MatDestroy(&(Mat[]){plain, rounded, B, A}[i]));
  }
}

static PetscErrorCode ForgetTheStart(KSP ksp, PetscInt iteration, PetscReal norm, void *largest)
{
  (void)norm;
  /* PETSc's FCG would fetch vectors for VecMTDot(), whatever the matrix. */
  if (HasType(ksp, KSPFCG) && HasType(ksp->pc, PCJACOBI)) VecKeepDotsOnDevice(ksp->work[1]);
  if (iteration == 1) counts->largest_transfer = counts->uploaded_bytes = counts->downloaded_bytes = counts->waits = 0;
  *(Standin *)largest = *counts;
  return PETSC_SUCCESS;
}

enum { CELLS = 48, SCALARS_BYTES = 32 * sizeof(double) };

/* Beside the stock solver on AIJ and host vectors. */
static void CheckSolveStaysOnDevice(const char *stock, const char *ours, const char *common, double tolerance)
{
  Standin  seen = {0};
  Solution solutions[2];
  Vec      x[2], b;
  char     options[512];

  for (int i = 0; i < 2; i++) {
    SetOptions("");
    Mat A = Diffusion(CELLS, 0.3, 1);

    (void)snprintf(options, sizeof(options), "%s %s", i ? ours : stock, common);
    SetOptions(options);
    if (i) TRY(MatConvert(A, strstr(ours, "aijcusparse") ? MATAIJCUSPARSE : MATPACKSELL, MAT_INPLACE_MATRIX, &A));
    if (i && !strstr(ours, "-vec_type")) TRY(MatSetVecType(A, VECCUDA));
    KSP ksp = NewSolver(A);
    TRY(KSPMonitorSet(ksp, ForgetTheStart, &seen, NULL));
    TRY(MatCreateVecs(A, &x[i], &b));
    TRY(SetDefaultRightHandSide(b));
    TRY(VecScale(b, 2)); /* which takes it to the device */
    if (HasType(A, PetscGlobalSize > 1 ? MATMPIAIJCUSPARSE : MATSEQAIJCUSPARSE)) TRY(MatMult(A, b, x[i])); /* and this the matrix */
    solutions[i] = SolveFor(ksp, b, x[i]);
    TRY(VecDestroy(&b));
    TRY(KSPDestroy(&ksp));
    TRY(MatDestroy(&A));
  }
  /* A restriction or the coarsest level takes up to five lines of cells from the next rank, and PETSc's own coarse solve is on the host.
     packamg gathers so small a coarse level on one rank, which takes all of them. */
  const long lines       = strstr(common, "packamg") ? CELLS / 2 : (strstr(common, "amg") ? 5 : 1);
  const long ghosts      = PetscGlobalSize > 1 ? CELLS * lines : (strstr(common, "cg -pc_type gamg") ? 100 : 0);
  const long ghost_bytes = ghosts * (long)sizeof(double);
  const bool is_on_host  = strstr(common, "sor") || strstr(common, "icc");
  const long moved       = seen.uploaded_bytes + seen.downloaded_bytes;
  CHECK(solutions[1].reason > 0 && solutions[1].iterations > 1 &&
            solutions[1].iterations <= solutions[0].iterations * (strstr(common, "packamg") ? 22 : 25) / 20 + 1,
        "%s: %d iterations for %d", options, (int)solutions[1].iterations, (int)solutions[0].iterations);
  CHECK(Difference(x[0], x[1]) < tolerance, "%s: x is off by %g", options, Difference(x[0], x[1]));
  CHECK(counts == &uncounted || is_on_host ||
            (moved > 0 && seen.largest_transfer <= PetscMax(SCALARS_BYTES, ghost_bytes) &&
             moved <= seen.waits * (SCALARS_BYTES + 2 * ghost_bytes)),
        "%s: %ld bytes, up to %ld at once", options, moved, seen.largest_transfer);
  for (int i = 0; i < 2; i++) TRY(VecDestroy(&x[i]));
}

#define GAMG "-pc_type gamg -pc_gamg_coarse_eq_limit 100 -mg_levels_pc_type jacobi"

static void solves_give_aijs_answers_and_move_only_scalars_and_ghosts(void)
{
  CheckSolveStaysOnDevice("", "-vec_type cuda", "-ksp_type cg -pc_type jacobi", 1e-6);
  CheckSolveStaysOnDevice("", "-vec_type cuda", "-ksp_type cg " GAMG, 1e-6);
  CheckSolveStaysOnDevice("", "", "-ksp_type fcg -pc_type jacobi", 1e-6);
  CheckSolveStaysOnDevice("", "", "-ksp_type fgmres -pc_type jacobi -ksp_rtol 1e-2", 1e-6);
  CheckSolveStaysOnDevice("-ksp_type cg", "-ksp_type packcg -ksp_pack_precision single", "-pc_type jacobi", 1e-8);
  CheckSolveStaysOnDevice("-ksp_type cg", "-ksp_type packcg -ksp_pack_precision single -vec_type cuda", GAMG, 1e-8);
  CheckSolveStaysOnDevice("-ksp_type cg", "-ksp_type packcg -ksp_pack_precision single", GAMG, 1e-8);
  for (int m = 0; m < 5; m++) {
    char options[128];

    (void)snprintf(options, sizeof(options), "-ksp_type %s -pc_type packamg", (const char *[]){"cg", "fcg", "gmres", "fgmres", "bcgs"}[m]);
    CheckSolveStaysOnDevice("-pc_packamg_smoother chebyshev", m % 2 ? "-packsell" : "-packsell -mat_type aijcusparse", options, 1e-7);
  }
  for (int i = 0; i < 4; i++) {
    static const char *const COPIES[] = {"-ksp_type gmres -pc_type sor", "-ksp_type cg -pc_type bjacobi -sub_pc_type icc",
                                         "-ksp_type bcgs -pc_type jacobi", "-ksp_type cg -pc_mg_cycle_type w " GAMG};

    CheckSolveStaysOnDevice("", "-packsell -ksp_pack_precision single -vec_type cuda", COPIES[i], 1e-6);
  }
  CheckSolveStaysOnDevice("-ksp_type cg", "-ksp_type iocg -ksp_iocg_inner_its 20", "-pc_type jacobi", 1e-8);
  CheckSolveStaysOnDevice("-ksp_type cg", "-ksp_type iocg -vec_type cuda", "-pc_type sdainv", 1e-8);
  CheckSolveStaysOnDevice("-ksp_type cg", "-ksp_type f3r", "-pc_type jacobi", 1e-8);
  CheckSolveStaysOnDevice("-pc_type jacobi", "-pc_type packsell -packsell_pc_type jacobi", "-ksp_type fcg", 1e-8);
}

/* PETSc leaves some of its own work on the default stream, so the second must block. */
static void a_solver_follows_petsc_to_another_stream(void)
{
  PetscDeviceContext first, second;
  Mat                A = Diffusion(30, 0.3, 1);

  SetOptions("-vec_type cuda -ksp_type packcg -ksp_pack_precision single -ksp_norm_type unpreconditioned " GAMG);
  TRY(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
  KSP            ksp      = NewSolver(A);
  const Solution expected = SolveDefault(ksp);
  TRY(PetscDeviceContextGetCurrentContext(&first));
  TRY(PetscDeviceContextSynchronize(first));
  counts->streams_block           = 1;
  counts->default_stream_launches = 0;
  TRY(PetscDeviceContextCreate(&second));
#if PETSC_VERSION_GE(3, 21, 0)
  TRY(PetscDeviceContextSetStreamType(second, PETSC_STREAM_NONBLOCKING));
#endif
  TRY(PetscDeviceContextSetUp(second));
  TRY(PetscDeviceContextSetCurrentContext(second));
  const Solution got = SolveDefault(ksp);
  CHECK(got.residual < 1.1e-9 && got.iterations == expected.iterations, "%d iterations for %d", (int)got.iterations,
        (int)expected.iterations);
  CHECK(!counts->default_stream_launches, "%ld launches", counts->default_stream_launches);
  TRY(KSPDestroy(&ksp));
  TRY(MatDestroy(&A));
  TRY(PetscDeviceContextSynchronize(second));
  TRY(PetscDeviceContextSetCurrentContext(first));
  TRY(PetscDeviceContextDestroy(&second));
}

static void the_log_has_the_time_and_the_flops_of_the_gpu(void)
{
  SetOptions("-vec_type cuda");
  Mat A = Sample(MATPACKSELL, 400, 400);
  Vec x, y;

  TRY(PetscLogDefaultBegin());
  TRY(PetscLogGpuTime());
  TRY(MatSetVecType(A, VECCUDA));
  TRY(MatCreateVecs(A, &x, &y));
  TRY(MatMult(A, x, y));
#if defined(PETSC_HAVE_CUDA) /* the linter sees a PETSc without */
  const double seconds = petsc_gtime, flops = petsc_gflops;
  TRY(MatMult(A, x, y));
  CHECK(petsc_gtime > seconds && petsc_gflops > flops);
#endif
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&y));
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  counts = dlsym(RTLD_DEFAULT, "standin");
  if (!counts) counts = &uncounted;
  Start(&argc, &argv);
  RUN(the_matrix_makes_the_vectors_that_the_user_has);
  RUN(a_vector_type_that_was_set_holds_and_is_passed_on);
  RUN(a_matrix_follows_its_dm);
  RUN(conversion_from_cusparse_takes_the_devices_values_and_keeps_the_rest);
  RUN(solves_give_aijs_answers_and_move_only_scalars_and_ghosts);
  /* PETSc's own exchanges keep their first stream, and only the stand-in can make two streams take turns. */
  if (PetscGlobalSize == 1 && counts != &uncounted) RUN(a_solver_follows_petsc_to_another_stream);
  RUN(the_log_has_the_time_and_the_flops_of_the_gpu);
  return Finish();
}
