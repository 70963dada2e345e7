#include "pc/amg/pressure.h"

#include "sparse/dense.h"
#include "vec/noise.h"

/* A pressure's rows sum to about nothing: on average to less than this share of the diagonal. */
static const double MOST_ROW_SUM = 0.1;
/* The stage costs as much again as the factors, so it must be good: a trial has to gain a digit within so many steps. */
enum { TRIAL_STEPS = 8 };

/* The node's diagonal block, and the sum of all blocks in its rows. */
static PetscErrorCode ReadNode(Mat A, int block, PetscInt first, double *diagonal, double *sums)
{
  const PetscInt *columns;
  const double   *values;
  PetscInt        length;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(diagonal, block * block));
  PetscCall(PetscArrayzero(sums, block * block));
  for (int r = 0; r < block; r++) {
    PetscCall(MatGetRow(A, first + r, &length, &columns, &values));
    for (PetscInt k = 0; k < length; k++) {
      sums[r * block + columns[k] % block] += values[k];
      if (columns[k] >= first && columns[k] < first + block) diagonal[r * block + columns[k] - first] = values[k];
    }
    PetscCall(MatRestoreRow(A, first + r, &length, &columns, &values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The component whose decoupled rows have the least sums, or -1 if none is like a pressure. */
static PetscErrorCode FindPressure(Mat A, int block, PetscInt *component)
{
  double inverse[PS_MAX_DENSE * PS_MAX_DENSE], sums[PS_MAX_DENSE * PS_MAX_DENSE], totals[PS_MAX_DENSE] = {0};
  double least = MOST_ROW_SUM * (double)A->rmap->N / block;

  PetscFunctionBegin;
  for (PetscInt first = A->rmap->rstart; first < A->rmap->rend; first += block) {
    PetscCall(ReadNode(A, block, first, inverse, sums));
    if (!ps_dense_invert(block, inverse)) continue;
    for (int c = 0; c < block; c++) {
      double sum = 0;

      for (int r = 0; r < block; r++) sum += inverse[c * block + r] * sums[r * block + c];
      totals[c] += fmin(fabs(sum), 1);
    }
  }
  PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)A), totals, block, MPI_DOUBLE, MPI_SUM));
  *component = -1;
  for (int c = 0; c < block; c++) {
    if (totals[c] < least) least = totals[c], *component = c;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In a conservative scheme, fluxes cancel in the sums of the columns, which leaves the terms of storage. The weights cancel those of the
   other unknowns. The largest of a node is 1, so that the pressure's matrix stays nearly symmetric. */
static PetscErrorCode FindWeights(PressureStage *s, int block)
{
  double        inverse[PS_MAX_DENSE * PS_MAX_DENSE], unused[PS_MAX_DENSE * PS_MAX_DENSE], *weights;
  const double *row = inverse + s->component * block, *storage[PS_MAX_DENSE];
  Vec          *sums;

  PetscFunctionBegin;
  PetscCall(VecDuplicateVecs(s->weights, block, &sums));
  for (int r = 0; r < block; r++) {
    PetscCall(VecZeroEntries(s->whole[1]));
    PetscCall(VecStrideSet(s->whole[1], r, 1));
    PetscCall(MatMultTranspose(s->A, s->whole[1], sums[r]));
    PetscCall(VecGetArrayRead(sums[r], &storage[r]));
  }
  PetscCall(VecGetArray(s->weights, &weights));
  for (PetscInt first = 0; first < s->A->rmap->n; first += block) {
    double largest = 0;

    PetscCall(ReadNode(s->A, block, s->A->rmap->rstart + first, inverse, unused));
    for (int e = 0; e < block * block; e++) {
      if (e % block != s->component) inverse[e] = storage[e / block][first + e % block];
    }
    const bool decouples = ps_dense_invert(block, inverse);
    for (int r = 0; decouples && r < block; r++) largest = fmax(largest, fabs(row[r]));
    for (int r = 0; r < block; r++) weights[first + r] = isnormal(largest) ? row[r] / largest : r == s->component;
  }
  PetscCall(VecRestoreArray(s->weights, &weights));
  for (int r = 0; r < block; r++) PetscCall(VecRestoreArrayRead(sums[r], &storage[r]));
  PetscCall(VecDestroyVecs(block, &sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMultigrid(PressureStage *s, int block)
{
  MPI_Comm       comm  = PetscObjectComm((PetscObject)s->A);
  const PetscInt nodes = s->A->rmap->n / block, first = s->A->rmap->rstart;
  Mat            sum = NULL, term;
  IS             rows, columns;

  PetscFunctionBegin;
  PetscCall(ISCreateStride(comm, nodes, first + s->component, block, &columns));
  for (int r = 0; r < block; r++) {
    PetscCall(ISCreateStride(comm, nodes, first + r, block, &rows));
    PetscCall(MatCreateSubMatrix(s->A, rows, columns, MAT_INITIAL_MATRIX, &term));
    PetscCall(ISDestroy(&rows));
    if (!r) PetscCall(MatCreateVecs(term, &s->part[0], &s->part[1]));
    PetscCall(VecStrideGather(s->weights, r, s->part[0], INSERT_VALUES));
    PetscCall(MatDiagonalScale(term, s->part[0], NULL));
    if (r) PetscCall(MatAXPY(term, 1, sum, UNKNOWN_NONZERO_PATTERN));
    PetscCall(MatDestroy(&sum));
    sum = term;
  }
  PetscCall(ISDestroy(&columns));
  PetscCall(PCCreate(comm, &s->multigrid));
  PetscCall(PCSetOptionsPrefix(s->multigrid, "packamg_pressure_"));
  PetscCall(PCSetType(s->multigrid, PCPACKAMG));
  PetscCall(PCSetOperators(s->multigrid, sum, sum));
  PetscCall(MatDestroy(&sum));
  PetscCall(PCSetUp(s->multigrid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Minimises the residual of a random right-hand side, as GCR does. */
static PetscErrorCode Try(const PressureStage *s, bool *is_good)
{
  Vec    r, z, images[TRIAL_STEPS] = {0};
  double first, length, along;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(s->A, &z, &r));
  PetscCall(VecSetNoise(r, 0));
  PetscCall(VecLength(r, &first));
  for (int step = 0; step < TRIAL_STEPS && !*is_good; step++) {
    PetscCall(VecDuplicate(r, &images[step]));
    PetscCall(PressureStageApply(s, r, z));
    PetscCall(MatMult(s->A, z, images[step]));
    for (int i = 0; i < step; i++) {
      PetscCall(VecDot(images[step], images[i], &along));
      PetscCall(VecAXPY(images[step], -along, images[i]));
    }
    PetscCall(VecLength(images[step], &length));
    if (!isnormal(length)) break;
    PetscCall(VecScale(images[step], 1 / length));
    PetscCall(VecDot(r, images[step], &along));
    PetscCall(VecAXPY(r, -along, images[step]));
    PetscCall(VecLength(r, &length));
    *is_good = length < first / 10;
  }
  for (int step = 0; step < TRIAL_STEPS; step++) PetscCall(VecDestroy(&images[step]));
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PressureStageCreate(PressureStage *s, Mat A, PC factors)
{
  const int block   = (int)PetscAbsInt(A->rmap->bs);
  bool      is_good = false;

  PetscFunctionBegin;
  *s = (PressureStage){.factors = factors, .A = A, .component = -1};
  if (block > 1 && block <= PS_MAX_DENSE) PetscCall(FindPressure(A, block, &s->component));
  if (s->component < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateVecs(A, &s->whole[0], &s->whole[1]));
  PetscCall(VecDuplicate(s->whole[1], &s->weights));
  PetscCall(FindWeights(s, block));
  PetscCall(CreateMultigrid(s, block));
  if (PCPackAMGHasLevels(s->multigrid)) PetscCall(Try(s, &is_good));
  if (!is_good) PetscCall(PressureStageReset(s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PressureStageApply(const PressureStage *s, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(s->whole[0], s->weights, b));
  for (PetscInt r = 0; r < PetscAbsInt(s->A->rmap->bs); r++)
    PetscCall(VecStrideGather(s->whole[0], r, s->part[0], r ? ADD_VALUES : INSERT_VALUES));
  PetscCall(PCApply(s->multigrid, s->part[0], s->part[1]));
  PetscCall(VecZeroEntries(s->whole[0]));
  PetscCall(VecStrideScatter(s->part[1], s->component, s->whole[0], INSERT_VALUES));
  PetscCall(MatResidual(s->A, b, s->whole[0], s->whole[1]));
  PetscCall(PCApply(s->factors, s->whole[1], x));
  PetscCall(VecAXPY(x, 1, s->whole[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PressureStageApplyTranspose(const PressureStage *s, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(PCApplyTranspose(s->factors, b, x));
  PetscCall(MatMultTranspose(s->A, x, s->whole[0]));
  PetscCall(VecAYPX(s->whole[0], -1, b));
  PetscCall(VecStrideGather(s->whole[0], s->component, s->part[0], INSERT_VALUES));
  PetscCall(PCApplyTranspose(s->multigrid, s->part[0], s->part[1]));
  for (PetscInt r = 0; r < PetscAbsInt(s->A->rmap->bs); r++) PetscCall(VecStrideScatter(s->part[1], r, s->whole[0], INSERT_VALUES));
  PetscCall(VecPointwiseMult(s->whole[0], s->weights, s->whole[0]));
  PetscCall(VecAXPY(x, 1, s->whole[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PressureStageReset(PressureStage *s)
{
  PetscFunctionBegin;
  PetscCall(PCDestroy(&s->multigrid));
  PetscCall(VecDestroy(&s->weights));
  for (int i = 0; i < 2; i++) {
    PetscCall(VecDestroy(&s->whole[i]));
    PetscCall(VecDestroy(&s->part[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
