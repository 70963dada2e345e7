/* PETSc's own formats and the packed ones as candidates. */
#include "vec/space.h"
#include "tools/bench/bench.h"

const char *const PRECISION_NAMES[] = {"FP16", "FP32", "FP64"};

Candidate *BenchAdd(Bench *bench, const char *name, const char *format, PsPrecision vectors)
{
  Candidate *candidate = &bench->candidates[bench->count++];

  *candidate = (Candidate){.vectors = vectors};
  (void)snprintf(candidate->name, sizeof(candidate->name), "%s", name);
  (void)snprintf(candidate->format, sizeof(candidate->format), "%s", format);
  return candidate;
}

Candidate *BenchAddPeer(Bench *bench, const char *name, PsPrecision precision)
{
  Candidate *peer = BenchAdd(bench, name, PRECISION_NAMES[precision], precision);

  peer->is_peer = true;
  peer->bytes   = bench->nonzeros * (double)(ps_precision_bytes(precision) + 4) + 4.0 * (double)bench->A->rmap->N;
  return peer;
}

PetscErrorCode BenchDropFrom(Bench *bench, int first)
{
  PetscFunctionBegin;
  for (; bench->count > first; bench->count--) PetscCall(bench->candidates[bench->count - 1].destroy(&bench->candidates[bench->count - 1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultiplyMat(const Bench *bench, Candidate *candidate)
{
  return (bench->transposed ? MatMultTranspose : MatMult)(candidate->data, bench->x, bench->y);
}

static PetscErrorCode DestroyMat(Candidate *candidate)
{
  Mat A = candidate->data;

  return MatDestroy(&A);
}

static void Holds(Candidate *candidate, Mat A, double bytes)
{
  candidate->data     = A;
  candidate->bytes    = bytes;
  candidate->multiply = MultiplyMat;
  candidate->destroy  = DestroyMat;
}

PetscErrorCode AddAIJ(Bench *bench)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)bench->A));
  Holds(BenchAddPeer(bench, "PETSc AIJ", PS_FP64), bench->A,
        bench->nonzeros * (8 + sizeof(PetscInt)) + (double)bench->A->rmap->N * sizeof(PetscInt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies the workload into a matrix of another type, preallocated from its rows' lengths; MatConvert() can take minutes. */
static PetscErrorCode CopyAs(Mat A, MatType type, PetscInt block_size, Mat *B)
{
  const PetscInt rows = A->rmap->n / block_size;
  PetscInt      *counts[2];
  Blocks         blocks;
  PsStatus       status;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(rows, &counts[0], rows, &counts[1]));
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  for (int b = 0; b < blocks.count; b++) {
    for (PetscInt i = 0; i < rows; i++) counts[b][i] = (PetscInt)ps_csr_length(&blocks.csr[b], (int32_t)(i * block_size)) / block_size;
  }
  PetscCall(BlocksClose(&blocks));
  PetscCall(MatCreate(PETSC_COMM_WORLD, B));
  PetscCall(MatSetSizes(*B, A->rmap->n, A->cmap->n, A->rmap->N, A->cmap->N));
  PetscCall(MatSetType(*B, type));
  PetscCall(MatSeqBAIJSetPreallocation(*B, block_size, 0, counts[0]));
  PetscCall(MatMPIBAIJSetPreallocation(*B, block_size, 0, counts[0], 0, counts[1]));
  PetscCall(MatSeqSELLSetPreallocation(*B, 0, counts[0]));
  PetscCall(MatMPISELLSetPreallocation(*B, 0, counts[0], 0, counts[1]));
  PetscCall(PetscFree2(counts[0], counts[1]));
  for (PetscInt row = A->rmap->rstart; row < A->rmap->rend; row++) {
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscInt           count;

    PetscCall(MatGetRow(A, row, &count, &columns, &values));
    PetscCall(MatSetValues(*B, 1, &row, count, columns, values, INSERT_VALUES));
    PetscCall(MatRestoreRow(A, row, &count, &columns, &values));
  }
  PetscCall(MatAssemblyBegin(*B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*B, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AddSELL(Bench *bench)
{
  MatInfo info;
  Mat     B;

  PetscFunctionBegin;
  PetscCall(CopyAs(bench->A, MATSELL, 1, &B));
  PetscCall(MatGetInfo(B, MAT_GLOBAL_SUM, &info));
  Holds(BenchAddPeer(bench, "PETSc SELL", PS_FP64), B, info.nz_allocated * (8 + sizeof(PetscInt)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AddBAIJ(Bench *bench)
{
  PetscInt size;
  Mat      B;

  PetscFunctionBegin;
  PetscCall(MatGetBlockSize(bench->A, &size));
  if (size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CopyAs(bench->A, MATBAIJ, size, &B));
  Holds(BenchAddPeer(bench, "PETSc BAIJ", PS_FP64), B, bench->nonzeros * (8 + (double)sizeof(PetscInt) / (double)(size * size)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The packed product on vectors that PETSc does not have: FP32, FP16, or on a device. */
typedef struct {
  Operator op;
  Space    spaces[2]; /* of x and y */
  Vector   x, y;
  double  *scale;
} Raw;

static PetscErrorCode MultiplyRaw(const Bench *bench, Candidate *candidate)
{
  Raw *raw = candidate->data;

  return OperatorApply(&raw->op, &raw->spaces[0].executor, bench->transposed, candidate->vectors, raw->x.array, NULL, raw->y.array);
}

static PetscErrorCode FetchRaw(const Bench *bench, Candidate *candidate)
{
  Raw *raw = candidate->data;

  return SpaceToVec(&raw->spaces[1], raw->y, raw->scale ? 1 / bench->unit : 1, NULL, bench->y);
}

static PetscErrorCode DestroyRaw(Candidate *candidate)
{
  Raw *raw = candidate->data;

  PetscFunctionBegin;
  PetscCall(OperatorReset(&raw->op));
  for (int i = 0; i < 2; i++) PetscCall(SpaceReset(&raw->spaces[i]));
  PetscCall(PetscFree(raw->scale));
  PetscCall(PetscFree(raw));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateRaw(const Bench *bench, const Settings *settings, PsPrecision vectors, Raw **result)
{
  const PetscInt longer = PetscMax(bench->A->rmap->n, bench->A->cmap->n);
  PetscInt       lengths[2];
  Raw           *raw;

  PetscFunctionBegin;
  PetscCall(PetscNew(&raw));
  if (vectors == PS_FP16 || (vectors == PS_FP32 && fabs(log2(bench->unit)) > 64)) PetscCall(PetscMalloc1(longer + 1, &raw->scale));
  for (PetscInt i = 0; raw->scale && i < longer; i++) raw->scale[i] = sqrt(bench->unit);
  PetscCall(VecGetLocalSize(bench->x, &lengths[0]));
  PetscCall(VecGetLocalSize(bench->y, &lengths[1]));
  for (int i = 0; i < 2; i++) {
    PetscCall(SpaceCreate(&raw->spaces[i], PETSC_COMM_WORLD, lengths[i], settings->kernel, NULL));
    PetscCall(SpaceAllocate(&raw->spaces[i], vectors, 1, i ? &raw->y : &raw->x));
  }
  PetscCall(SpaceFromVec(&raw->spaces[0], bench->x, 1, NULL, raw->x, NULL));
  OperatorConfigure(&raw->op, settings, raw->scale);
  PetscCall(OperatorPrepare(&raw->op, bench->A, &raw->spaces[0].executor, bench->transposed));
  *result = raw;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AddPacked(Bench *bench, const char *name, const Settings *settings, PsPrecision vectors, MatPackSELLInfo *info)
{
  const bool on_device = settings->kernel == MAT_PACKSELL_KERNEL_CUDA;
  Candidate *candidate = BenchAdd(bench, name, "", vectors);

  PetscFunctionBegin;
  if (vectors == PS_FP64 && !on_device) {
    Mat B;

    PetscCall(MatConvert(bench->A, MATPACKSELL, MAT_INITIAL_MATRIX, &B));
    PetscCall(MatPackSELLConfigure(B, settings));
    PetscCall(MatPackSELLGetInfo(B, info));
    Holds(candidate, B, 0);
  } else {
    Raw *raw = NULL;

    PetscCheck(vectors == PS_FP64 || !bench->transposed, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-transpose takes FP64 vectors only");
    PetscCall(CreateRaw(bench, settings, vectors, &raw));
    PetscCall(OperatorGetInfo(&raw->op, bench->A, &raw->spaces[0].executor, info));
    PetscCheck(vectors == PS_FP64 || info->W < 64, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-vectors %s needs W=16 or W=32, not format %s",
               PRECISION_NAMES[vectors], info->format);
    candidate->data     = raw;
    candidate->multiply = MultiplyRaw;
    candidate->fetch    = FetchRaw;
    candidate->destroy  = DestroyRaw;
  }
  PetscCall(PetscStrncpy(candidate->format, info->format, sizeof(candidate->format)));
  candidate->on_device = on_device;
  candidate->bytes     = info->bytes;
  candidate->rounding  = info->error;
  PetscFunctionReturn(PETSC_SUCCESS);
}
