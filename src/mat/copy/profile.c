#include "mat/copy/profile.h"

/* Each is the largest over all ranks. */
enum { LARGEST, LARGEST_COUPLED, INVERSE_OF_SMALLEST, STIFF_SHARE, EXTREMES };

/* Of a large matrix's rows, these tell enough: packing itself notices a value that does not fit, and the solver a lack of digits. */
enum { SAMPLED_ROWS = 512 };

static void Measure(double entry, bool is_penalty, double extremes[EXTREMES])
{
  const double size = isfinite(entry) ? fabs(entry) : 1e300;

  if (entry == 1) return; /* the mark of a boundary condition, which is coupled to nothing */
  extremes[LARGEST]             = fmax(extremes[LARGEST], size);
  extremes[LARGEST_COUPLED]     = fmax(extremes[LARGEST_COUPLED], is_penalty ? 0 : size);
  extremes[INVERSE_OF_SMALLEST] = fmax(extremes[INVERSE_OF_SMALLEST], 1 / fmax(size, 1e-300));
}

/* It cannot overflow. */
static double SpanUpTo(double largest, const double extremes[EXTREMES])
{
  return fmin(largest, 1e150) * fmin(extremes[INVERSE_OF_SMALLEST], 1e150);
}

/* Of a node's first row. */
static double SizeOfRow(const PsCsr *csr, int size, int32_t node)
{
  double sum = 0;

  for (int64_t k = (int64_t)csr->row_start[node] * size; k < (int64_t)csr->row_start[node + 1] * size; k++)
    sum += fabs(csr->values[k * size]);
  return sum;
}

static PetscErrorCode MeasureBlocks(Mat A, double extremes[EXTREMES])
{
  Blocks   blocks;
  PsStatus status;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  const PsCsr  *csr    = &blocks.csr[0];
  const int32_t stride = csr->rows / SAMPLED_ROWS + 1;
  for (int64_t first = 0; status == PS_OK && first < csr->rows; first += stride) {
    /* An irregular step meets every field and every face of a grid. */
    const int32_t node = (int32_t)PetscMin(first + (int64_t)((uint64_t)first * UINT64_C(0x9e3779b97f4a7c15) >> 40) % stride, csr->rows - 1);
    const int64_t k    = ps_csr_find(csr, node, node);
    const double  diagonal = k < 0 ? 0 : fabs(csr->values[k * blocks.size * blocks.size]), sum = SizeOfRow(csr, blocks.size, node);
    const bool    is_penalty = blocks.size == 1 && islessequal(sum, (1 + 1e-12) * diagonal);

    for (int r = 0; r < blocks.size; r++) Measure(k < 0 ? 0 : csr->values[(k * blocks.size + r) * blocks.size + r], is_penalty, extremes);
    if (k >= 0 && isgreater(sum, 1.97 * diagonal)) extremes[STIFF_SHARE] += (double)stride / csr->rows;
  }
  PetscCall(BlocksClose(&blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureDiagonal(Mat A, double extremes[EXTREMES])
{
  const PetscScalar *entries;
  Vec                diagonal;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, NULL, &diagonal));
  PetscCall(MatGetDiagonal(A, diagonal));
  PetscCall(VecGetArrayRead(diagonal, &entries));
  for (PetscInt i = 0; i < A->rmap->n; i++) Measure(entries[i], false, extremes);
  PetscCall(VecRestoreArrayRead(diagonal, &entries));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool MatIsStored(Mat A)
{
  PetscBool is = PETSC_FALSE;

  (void)PetscObjectBaseTypeCompareAny((PetscObject)A, &is, MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ, MATMPIBAIJ, MATSEQSBAIJ, MATMPISBAIJ, "");
  return is && A->assembled;
}

double MatLocalNonzeros(Mat A)
{
  MatInfo info = {0};

  if (!MatIsStored(A) || MatGetInfo(A, MAT_LOCAL, &info)) return 0;
  return strstr(((PetscObject)A)->type_name, MATSBAIJ) ? 2 * info.nz_used - (double)A->rmap->n : info.nz_used;
}

PetscErrorCode ProfileOfPattern(Mat A, Profile *profile)
{
  double sums[2] = {MatLocalNonzeros(A), 1};

  PetscFunctionBegin;
  PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)A), sums, 2, MPI_DOUBLE, MPI_SUM));
  *profile = (Profile){.nonzeros     = sums[0] / sums[1],
                       .row_length   = sums[0] / (double)PetscMax(A->rmap->N, 1),
                       .moderate     = true,
                       .span         = 1,
                       .coupled_span = 1};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProfileOf(Mat A, Profile *profile)
{
  MPI_Comm comm               = PetscObjectComm((PetscObject)A);
  double   extremes[EXTREMES] = {0};

  PetscFunctionBegin;
  if (!MatIsStored(A) || A->factortype || !MatIsCongruent(A)) Measure(0, false, extremes);
  else PetscCall((MatHasBlocks(A) ? MeasureBlocks : MeasureDiagonal)(A, extremes));
  PetscCall(ReduceInPlace(comm, extremes, EXTREMES, MPI_DOUBLE, MPI_MAX));
  PetscCall(ProfileOfPattern(A, profile));
  const bool in_range   = extremes[LARGEST] < 0x1p50 && extremes[INVERSE_OF_SMALLEST] < 0x1p50;
  profile->span         = in_range ? extremes[LARGEST] * extremes[INVERSE_OF_SMALLEST] : 0x1p100;
  profile->coupled_span = SpanUpTo(extremes[LARGEST_COUPLED], extremes);
  profile->stiff        = extremes[STIFF_SHARE] > 0.5;
  profile->moderate     = profile->span < 0x1p44;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatDiagonalSpan(Mat A, double *span)
{
  double extremes[EXTREMES] = {0};

  PetscFunctionBegin;
  PetscCall(MeasureDiagonal(A, extremes));
  PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)A), extremes, EXTREMES, MPI_DOUBLE, MPI_MAX));
  *span = SpanUpTo(extremes[LARGEST], extremes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatHasLooseNode(Mat A, double finest_span, bool *has)
{
  static const double NOISE = 1e10;
  double              span  = 0;

  PetscFunctionBegin;
  if (MatIsStored(A)) PetscCall(MatDiagonalSpan(A, &span));
  *has = span > NOISE * fmax(finest_span, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PsStripValues ProfileValues(const Profile *profile)
{
  if (!profile->moderate) return PS_STRIP_DOUBLE;
  return profile->nonzeros < CACHED_NONZEROS ? PS_STRIP_SINGLE : PS_STRIP_HALF;
}

static int BestFactor(PetscInt size)
{
  static const int FACTORS[] = {3, 4, 5, 7, 2};

  for (size_t i = 0; i < sizeof(FACTORS) / sizeof(*FACTORS); i++) {
    if (size % FACTORS[i] == 0) return FACTORS[i];
  }
  return 1;
}

int StripBlockSize(Mat A)
{
  const PetscInt size  = PetscAbsInt(A->rmap->bs);
  PetscInt       nodes = 0, *sizes = NULL;
  Blocks         blocks;

  if (size > 1 && size <= PS_MAX_BLOCK && BlocksOfStored(A).size > 1) return (int)size;
  if (size > 1) return BestFactor(size);
  /* A program need not declare its blocks: AIJ finds them by itself. */
  if (!MatHasBlocks(A) || BlocksOf(A, &blocks) || MatInodeGetInodeSizes(blocks.mat[0], &nodes, &sizes, NULL) || !sizes || !nodes) return 1;
  const int block = BestFactor(InodeSize(sizes, 0));
  return A->rmap->n % block ? 1 : block;
}
