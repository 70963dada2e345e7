/* Links the library, and starts PETSc twice. programs.sh runs it with -dll_append as well. */
#include <packsell.h>

int main(int argc, char **argv)
{
  MPI_Init(&argc, &argv);
  for (int round = 1; round <= 2; round++) {
    MatType type;
    Mat     A;

    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    PetscCall(PackSELLInitializePackage());
    PetscCall(PackSELLInitializePackage());
    PetscCall(MatCreateConstantDiagonal(PETSC_COMM_WORLD, 4, 4, PETSC_DETERMINE, PETSC_DETERMINE, 2, &A));
    PetscCall(MatConvert(A, MATPACKSELL, MAT_INPLACE_MATRIX, &A));
    PetscCall(MatGetType(A, &type));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "round %d: %s\n", round, type));
    PetscCall(MatDestroy(&A));
    PetscCall(PetscFinalize());
  }
  return MPI_Finalize();
}
