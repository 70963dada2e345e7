/* Each packed copy of a preconditioner, against PCApply(). */
#include "pc/copy/copy.h"
#include "petsc_harness.h"

/* In Debian's PETSc with 64-bit indices, ASM's own set-up fails on several ranks if it calls a partitioner. */
#ifdef PETSC_USE_64BIT_INDICES
  #define TWO_BLOCKS "-pc_asm_local_blocks 2 -mat_partitioning_type current"
#else
  #define TWO_BLOCKS "-pc_asm_local_blocks 2"
#endif

static PC NewPC(Mat A)
{
  PC pc;

  TRY(PCCreate(PetscObjectComm((PetscObject)A), &pc));
  TRY(PCSetOperators(pc, A, A));
  TRY(PCSetFromOptions(pc));
  return pc;
}

static bool HasConvertedPart(const PCCopy *copy)
{
  PetscViewer viewer;
  char        text[8192] = "";
  const char *path       = ScratchFile();

  TRY(PetscViewerASCIIOpen(PETSC_COMM_WORLD, path, &viewer));
  TRY(PCCopyView(copy, viewer));
  TRY(PetscViewerDestroy(&viewer));
  FILE *file = PetscGlobalRank ? NULL : fopen(path, "r");
  CHECK(PetscGlobalRank || (file && fread(text, 1, sizeof(text) - 1, file)));
  if (file) (void)fclose(file);
  return strstr(text, "not packed");
}

/* In both precisions and with each of this machine's kernels. */
static void CheckCopy(Mat A, const char *options, bool wholly_packed)
{
  Vec in, got, expected;

  SetOptions(options);
  TRY(MatCreateVecs(A, &in, &got));
  TRY(VecDuplicate(got, &expected));
  Randomise(in, 1);
  PC pc = NewPC(A);
  TRY(PCApply(pc, in, expected));
  for (int choice = 0; choice < 6; choice++) {
    const MatPackSELLKernel kernel = (MatPackSELLKernel)(MAT_PACKSELL_KERNEL_SCALAR + choice / 2);
    Packer                  packer = {.precision = choice % 2 ? PS_FP64 : PS_FP32, .settings = DefaultSettings};
    Space                   space;
    PCCopy                 *copy;
    Vector                  v[2];

    if (!ps_backend((PsKernel)kernel, &(const char *){NULL})) continue;
    packer.settings.kernel = kernel;
    TRY(SpaceCreate(&space, PETSC_COMM_WORLD, A->rmap->n, kernel, in));
    TRY(PCCopyCreate(pc, &space, &packer, &copy));
    TRY(SpaceAllocate(&space, packer.precision, 2, v));
    TRY(SpaceFromVec(&space, in, 1, NULL, v[0], NULL));
    TRY(PCCopyApply(copy, v[0], v[1]));
    TRY(SpaceToVec(&space, v[1], 1, NULL, got));
    const bool converted = HasConvertedPart(copy);
    /* PETSc's own block SOR can meet a singular coarse block. */
    const double difference = isnan(Difference(expected, expected)) && isnan(Difference(got, got)) ? 0 : Difference(got, expected);
    /* A nearly singular one amplifies FP32's errors, by how much depends on the vector. */
    const double most = choice % 2 == 0 && strstr(options, "levels_pc_type sor") ? 1e-3 : 2e-4;
    CHECK(!packer.unfit && difference < most && (!wholly_packed || !converted), "%s, %s, FP%d: off by %g, %s", options,
          MatPackSELLKernels[kernel], choice % 2 ? 64 : 32, difference, converted ? "converted" : "packed");
    TRY(PCCopyDestroy(&copy));
    TRY(SpaceReset(&space));
  }
  TRY(PCDestroy(&pc));
  TRY(VecDestroy(&in));
  TRY(VecDestroy(&got));
  TRY(VecDestroy(&expected));
}

static void CheckCopies(const char *problem, PetscInt n, const char *common, const char *const *choices, bool wholly_packed)
{
  Mat A = Generated(problem, n);

  for (; *choices; choices++) {
    char options[400];

    (void)snprintf(options, sizeof(options), "%s %s", common, *choices);
    CheckCopy(A, options, wholly_packed);
  }
  TRY(MatDestroy(&A));
}

#define CHOICES(...) ((const char *const[]){__VA_ARGS__, NULL})

static void diagonal_preconditioners(void)
{
  const char *const *choices = CHOICES("none", "jacobi", "jacobi -pc_jacobi_type rowmax", "jacobi -pc_jacobi_abs", "pbjacobi", "sdainv");

  CheckCopies("convection", 7, "-pc_type", choices, true);
  CheckCopies("elasticity", 5, "-pc_type", choices, true);
}

static void incomplete_factors_with_fill_orderings_and_shifts(void)
{
  const char *const *choices = CHOICES("", "-sub_pc_factor_levels 1", "-sub_pc_factor_mat_ordering_type rcm",
                                       "-sub_pc_factor_levels 1 -sub_pc_factor_mat_ordering_type nd", "-sub_pc_factor_shift_type nonzero",
                                       "-sub_pc_factor_shift_type positive_definite");

  CheckCopies("convection", 11, "-pc_type bjacobi -sub_pc_type ilu", choices, true);
  CheckCopies("poisson", 11, "-pc_type bjacobi -sub_pc_type icc", choices, true);
  CheckCopies("elasticity", 9, "-pc_type bjacobi -sub_pc_type ilu", choices, true);
  CheckCopies("elasticity", 9, "-pc_type bjacobi -sub_pc_type icc", choices, true);
}

static void sor_in_each_direction_and_on_inodes(void)
{
  const char *const *choices = CHOICES("", "-pc_sor_local_forward", "-pc_sor_local_backward", "-pc_sor_its 2", "-pc_sor_lits 2",
                                       "-pc_sor_local_forward -pc_sor_its 2 -pc_sor_lits 2");

  CheckCopies("convection", 7, "-pc_type sor", choices, true);
  CheckCopies("poisson", 7, "-pc_type sor -pc_sor_omega 1.3", choices, true);
  CheckCopies("elasticity", 5, "-pc_type sor", choices, true);
}

static void blocks_and_overlap(void)
{
  CheckCopies("convection", 8, "-pc_type",
              CHOICES("bjacobi -pc_bjacobi_local_blocks 3", "bjacobi -sub_pc_type sor", "bjacobi -sub_pc_type jacobi", "asm",
                      "asm -pc_asm_overlap 2 -pc_asm_type basic", ("asm " TWO_BLOCKS), "asm -pc_asm_type interpolate",
                      "asm -pc_asm_type none -sub_pc_type sor"),
              true);
}

static void what_has_no_copy_goes_through_conversion(void)
{
  CheckCopies("poisson", 7, "-pc_type",
              CHOICES("bjacobi -sub_pc_type lu", "bjacobi -pc_bjacobi_blocks 1", "redundant",
                      ("asm -pc_asm_local_type multiplicative " TWO_BLOCKS), "gamg -pc_mg_type full", "gamg -pc_mg_type additive",
                      "gamg -mg_levels_pc_type bjacobi -mg_levels_sub_pc_type lu"),
              false);
}

static void multigrid_with_each_smoother_and_cycle(void)
{
  const char *const *choices =
      CHOICES("-mg_levels_pc_type jacobi", "-mg_levels_pc_type sor", "-mg_levels_pc_type pbjacobi -mg_levels_ksp_max_it 3",
              "-mg_levels_pc_type jacobi -pc_mg_cycle_type w", "-mg_levels_pc_type bjacobi", "-mg_levels_pc_type asm",
              "-mg_levels_ksp_type richardson -mg_levels_pc_type sor", "-mg_levels_pc_type jacobi -pc_mg_multiplicative_cycles 2",
              "-mg_levels_ksp_type richardson -mg_levels_ksp_richardson_scale 0.6 -mg_levels_pc_type jacobi");

  CheckCopies("poisson", 11, "-pc_type gamg -pc_gamg_coarse_eq_limit 10", choices, false);
  CheckCopies("elasticity", 6, "-pc_type gamg", choices, false);
}

static void the_solver_type_gives_packed_factors_to_a_stock_method(void)
{
  Mat A = Generated("poisson", 8);

  for (int icc = 0; icc < 2; icc++) {
    const Solution stock = SolveWith(A, icc ? "-ksp_type cg -pc_type bjacobi -sub_pc_type icc" : "-pc_type bjacobi");

    SetOptions(icc ? "-ksp_type cg -pc_type bjacobi -sub_pc_type icc -sub_pc_factor_mat_solver_type packsell"
                   : "-pc_type bjacobi -sub_pc_factor_mat_solver_type packsell");
    KSP            ksp    = NewSolver(A);
    const Solution packed = SolveDefault(ksp);
    CHECK(packed.residual < 1e-7 && packed.iterations <= stock.iterations + 1 && ViewHas(ksp, "sweeps packed"), "icc %d", icc);
    TRY(KSPDestroy(&ksp));
  }
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(diagonal_preconditioners);
  RUN(incomplete_factors_with_fill_orderings_and_shifts);
  RUN(sor_in_each_direction_and_on_inodes);
  RUN(blocks_and_overlap);
  RUN(what_has_no_copy_goes_through_conversion);
  RUN(multigrid_with_each_smoother_and_cycle);
  RUN(the_solver_type_gives_packed_factors_to_a_stock_method);
  return Finish();
}
