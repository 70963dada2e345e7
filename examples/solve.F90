! A full-accuracy solve from Fortran, which names the types and loads the plugin at run time:
!   ./solve -dll_append /path/to/libpacksell.so
program solve
#include <petsc/finclude/petscksp.h>
  use petscksp
  implicit none
  PetscInt, parameter :: n = 1000, most_iterations = 100
  PetscScalar, parameter :: diagonal = 2.1d0, neighbour = -1, one = 1
  PetscReal, parameter :: rtol = 1d-10, atol = 0, dtol = 1d5
  PetscInt :: i, first, last
  PetscReal :: residual, size
  PetscMPIInt :: rank
  PetscErrorCode :: ierr
  Mat :: A
  Vec :: x, b
  KSP :: ksp
  PC :: pc

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(MatCreate(PETSC_COMM_WORLD, A, ierr))
  PetscCallA(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, n, n, ierr))
  PetscCallA(MatSetType(A, 'packsell', ierr))
  PetscCallA(MatSetUp(A, ierr))
  PetscCallA(MatGetOwnershipRange(A, first, last, ierr))
  do i = first, last - 1
    PetscCallA(MatSetValue(A, i, i, diagonal, INSERT_VALUES, ierr))
    if (i == 0) cycle
    PetscCallA(MatSetValue(A, i, i - 1, neighbour, INSERT_VALUES, ierr))
    PetscCallA(MatSetValue(A, i - 1, i, neighbour, INSERT_VALUES, ierr))
  end do
  PetscCallA(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatCreateVecs(A, x, b, ierr))
  PetscCallA(VecSet(b, one, ierr))

  PetscCallA(KSPCreate(PETSC_COMM_WORLD, ksp, ierr))
  PetscCallA(KSPSetOperators(ksp, A, A, ierr))
  PetscCallA(KSPSetType(ksp, 'iocg', ierr))
  PetscCallA(KSPGetPC(ksp, pc, ierr))
  PetscCallA(PCSetType(pc, 'sdainv', ierr))
  PetscCallA(KSPSetTolerances(ksp, rtol, atol, dtol, most_iterations, ierr))
  PetscCallA(KSPSolve(ksp, b, x, ierr))

  ! The norm that iocg ends with is recomputed from the assembled matrix.
  PetscCallA(KSPGetResidualNorm(ksp, residual, ierr))
  PetscCallA(VecNorm(b, NORM_2, size, ierr))
  PetscCallMPIA(MPI_Comm_rank(PETSC_COMM_WORLD, rank, ierr))
  if (rank == 0) print '(a, es8.1)', 'exact residual', residual/size

  PetscCallA(KSPDestroy(ksp, ierr))
  PetscCallA(VecDestroy(x, ierr))
  PetscCallA(VecDestroy(b, ierr))
  PetscCallA(MatDestroy(A, ierr))
  PetscCallA(PetscFinalize(ierr))
end program solve
