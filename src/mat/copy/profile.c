#include "mat/copy/profile.h"

enum { SAMPLED_ROWS = 256 };

/* Each is the largest over all ranks. */
enum { LARGEST, INVERSE_OF_SMALLEST, COUPLING, EXTREMES };

static void MeasureDiagonal(const double *diagonal, PetscInt count, double extremes[EXTREMES])
{
  double smallest = 1e300, largest = 0;

  for (PetscInt i = 0; i < count; i++) {
    const double size = isfinite(diagonal[i]) ? fabs(diagonal[i]) : 1e300;

    if (diagonal[i] == 1) continue; /* the mark of a boundary condition, which is coupled to nothing */
    smallest = size < smallest ? size : smallest;
    largest  = size > largest ? size : largest;
  }
  extremes[LARGEST]             = largest;
  extremes[INVERSE_OF_SMALLEST] = 1 / fmax(smallest, 1e-300);
}

/* The mean, over a sample of the coupled rows, of the other entries' size relative to the diagonal's. */
static double Coupling(const Blocks *blocks, const double *diagonal)
{
  const int32_t rows  = blocks->csr[0].rows;
  double        total = 0, count = 0;

  for (int64_t row = 0; row < rows; row += rows / SAMPLED_ROWS + 1) {
    const double own = fabs(diagonal[row]);
    double       sum = 0;

    for (const PsCsr *csr = blocks->csr; csr < blocks->csr + blocks->count; csr++) {
      for (PsIndex k = csr->row_start[row]; k < csr->row_start[row + 1]; k++) sum += fabs(csr->values[k]);
    }
    if (sum == own) continue;
    total += isfinite(sum) && sum < 3 * own ? sum / own - 1 : 2;
    count++;
  }
  return total / fmax(count, 1);
}

PetscErrorCode ProfileOf(Mat A, Profile *profile)
{
  MPI_Comm           comm               = PetscObjectComm((PetscObject)A);
  double             extremes[EXTREMES] = {0}, sums[2] = {0, 1};
  const PetscScalar *entries;
  Blocks             blocks;
  PsStatus           status;
  Vec                diagonal;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, NULL, &diagonal));
  PetscCall(MatGetDiagonal(A, diagonal));
  PetscCall(VecGetArrayRead(diagonal, &entries));
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  MeasureDiagonal(entries, A->rmap->n, extremes);
  if (status == PS_OK) extremes[COUPLING] = Coupling(&blocks, entries);
  for (int b = 0; status == PS_OK && b < blocks.count; b++) sums[0] += (double)ps_csr_nonzeros(&blocks.csr[b]);
  PetscCall(BlocksClose(&blocks));
  PetscCall(VecRestoreArrayRead(diagonal, &entries));
  PetscCall(VecDestroy(&diagonal));
  PetscCall(ReduceInPlace(comm, extremes, EXTREMES, MPI_DOUBLE, MPI_MAX));
  PetscCall(ReduceInPlace(comm, sums, 2, MPI_DOUBLE, MPI_SUM));
  profile->nonzeros   = sums[0] / sums[1];
  profile->row_length = sums[0] / (double)PetscMax(A->rmap->N, 1);
  profile->moderate =
      extremes[LARGEST] < 0x1p50 && extremes[INVERSE_OF_SMALLEST] < 0x1p50 && extremes[LARGEST] * extremes[INVERSE_OF_SMALLEST] < 0x1p44;
  profile->dominant = extremes[COUPLING] < 0.8;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PsStripValues ProfileValues(const Profile *profile)
{
  if (!profile->moderate) return PS_STRIP_DOUBLE;
  return profile->nonzeros < CACHED_NONZEROS ? PS_STRIP_SINGLE : PS_STRIP_HALF;
}

int StripBlockSize(Mat A)
{
  const PetscInt size  = PetscAbsInt(A->rmap->bs);
  PetscInt       nodes = 0, *sizes = NULL;
  Blocks         blocks;

  if (size > 1) return size % 3 == 0 ? 3 : (size % 2 == 0 ? 2 : 1);
  /* A program need not declare its blocks: AIJ finds them by itself. */
  if (BlocksOf(A, &blocks) || MatInodeGetInodeSizes(blocks.mat[0], &nodes, &sizes, NULL) || !sizes || !nodes) return 1;
  return InodeSize(sizes, 0) == 3 && A->rmap->n % 3 == 0 ? 3 : (InodeSize(sizes, 0) % 2 == 0 && A->rmap->n % 2 == 0 ? 2 : 1);
}
