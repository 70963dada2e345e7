/* The twin test's matrices. */
#include "twin/twin.h"

/* A small patch in the middle of the grid. */
static bool IsInside(const Program *p, PetscInt node)
{
  const PetscInt width = 2 + (PetscInt)(p->seed % 4), x = node % p->side - p->side / 3, y = node / p->side - p->side / 3;

  return x >= 0 && x < width && y >= 0 && y < width && p->side > 2 * width;
}

static double Conductance(const Program *p, int variant, PetscInt a, PetscInt b)
{
  const unsigned long bits  = Scramble(((unsigned long long)(a + b) * 64 + (unsigned)variant) * 1000003 + p->seed);
  const double        usual = (double)(1 + bits % 4);

  if (p->problem == LOOSE) return IsInside(p, a) != IsInside(p, b) ? 0 : usual * 1.37;
  if (p->problem == INCLUSION && IsInside(p, a) && IsInside(p, b)) return usual * pow(10, 4 + (double)(p->seed / 4 % 7));
  if (p->problem == LINES) return usual * 1.37;
  return usual * (p->problem == CONTRAST && PetscMin(a, b) / p->side % 6 < 3 ? 64 : 1);
}

/* Each pair of nodes is coupled by a multiple of one positive definite block. */
static PetscErrorCode AddBlock(Mat A, int block, PetscInt node, PetscInt other, double factor)
{
  double values[MOST_UNKNOWNS * MOST_UNKNOWNS];

  for (int e = 0; e < block * block; e++) values[e] = factor * (e % (block + 1) ? 0.125 : 1);
  return MatSetValuesBlocked(A, 1, &node, 1, &other, values, ADD_VALUES);
}

static PetscErrorCode Assemble(Mat A)
{
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY);
}

PetscErrorCode MatrixFill(const Program *p, int variant, Mat A)
{
  PetscInt first, end;

  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt node = first / p->block; node < end / p->block; node++) {
    const PetscInt x = node % p->side, y = node / p->side;
    const PetscInt neighbours[] = {x ? node - 1 : -1, y ? node - p->side : -1, x + 1 < p->side ? node + 1 : -1,
                                   y + 1 < p->side ? node + p->side : -1};

    for (int k = 0; k < 4; k++) {
      const double weight = Conductance(p, variant, node, PetscMax(neighbours[k], 0)) + (p->problem == CONVECTION && k < 2 ? 2 : 0);

      if (weight == 0 || (p->problem == LINES && k % 2)) continue;
      if (neighbours[k] >= 0) PetscCall(AddBlock(A, p->block, node, neighbours[k], -weight));
      if (neighbours[k] >= 0 || p->problem != NEUMANN) PetscCall(AddBlock(A, p->block, node, node, weight));
    }
  }
  return Assemble(A);
}

PetscErrorCode MatrixCreate(const Program *p, MatType type, int variant, Mat *A)
{
  const PetscInt rows = (PetscInt)p->side * p->side * p->block;

  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, PETSC_DECIDE, PETSC_DECIDE, rows, rows));
  PetscCall(MatSetBlockSize(*A, p->block));
  PetscCall(MatSetType(*A, type));
  PetscCall(MatSetFromOptions(*A));
  PetscCall(MatSeqAIJSetPreallocation(*A, 7 * p->block, NULL));
  PetscCall(MatMPIAIJSetPreallocation(*A, 7 * p->block, NULL, 4 * p->block, NULL));
  PetscCall(MatSeqBAIJSetPreallocation(*A, p->block, 7, NULL));
  PetscCall(MatMPIBAIJSetPreallocation(*A, p->block, 7, NULL, 4, NULL));
  PetscCall(MatSeqSBAIJSetPreallocation(*A, p->block, 7, NULL));
  PetscCall(MatMPISBAIJSetPreallocation(*A, p->block, 7, NULL, 4, NULL));
  if (!strcmp(type, MATSBAIJ)) PetscCall(MatSetOption(*A, MAT_IGNORE_LOWER_TRIANGULAR, PETSC_TRUE));
  PetscCall(MatSetOption(*A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  return MatrixFill(p, variant, *A);
}

PetscErrorCode MatrixAddLinks(Mat A, int variant)
{
  PetscInt first, end, rows, block;

  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(MatGetSize(A, &rows, NULL));
  PetscCall(MatGetBlockSize(A, &block));
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_LOCATIONS, PETSC_TRUE));
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  for (PetscInt node = first / block; node < end / block; node++) {
    const PetscInt other = rows / block - 1 - node;

    if (PetscMin(node, other) % 7 != variant % 7 || other == node) continue;
    PetscCall(AddBlock(A, (int)block, node, other, -0.5));
    PetscCall(AddBlock(A, (int)block, node, node, 0.5));
  }
  return Assemble(A);
}

PetscErrorCode MatrixCreateInterpolation(int block, PetscInt fine_rows, Mat *P)
{
  PetscInt first_row, first_column;

  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, fine_rows, (fine_rows / block + 2) / 3 * block, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0,
                         NULL, P));
  PetscCall(MatGetOwnershipRange(*P, &first_row, NULL));
  PetscCall(MatGetOwnershipRangeColumn(*P, &first_column, NULL));
  for (PetscInt i = 0; i < fine_rows; i++)
    PetscCall(MatSetValue(*P, first_row + i, first_column + i / block / 3 * block + i % block, 1, INSERT_VALUES));
  return Assemble(*P);
}
