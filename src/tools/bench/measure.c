/* Checking and timing. The candidates take turns within each round, so that a noisy moment touches them all. */
#include <float.h>
#include "vec/space.h"
#include "tools/bench/bench.h"

static PetscErrorCode Median(PetscInt count, double *values, double *median)
{
  PetscFunctionBegin;
  PetscCall(PetscSortReal(count, values));
  *median = (values[(count - 1) / 2] + values[count / 2]) / 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StartClock(double *clock)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  *clock = MPI_Wtime();
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the slowest rank's time. */
static PetscErrorCode StopClock(double *clock)
{
  *clock = PetscMax(MPI_Wtime() - *clock, 1e-9);
  return ReduceInPlace(PETSC_COMM_WORLD, clock, 1, MPI_DOUBLE, MPI_MAX);
}

/* The time of one product. */
static PetscErrorCode TimeBatch(const Bench *bench, Candidate *candidate, int repeats, double *seconds)
{
  PetscFunctionBegin;
  if (candidate->on_device) {
    PetscCall(TimeOnDevice(bench, candidate, repeats, seconds));
  } else {
    PetscCall(StartClock(seconds));
    for (int i = 0; i < repeats; i++) PetscCall(candidate->multiply(bench, candidate));
    PetscCall(StopClock(seconds));
  }
  *seconds /= repeats;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(const Bench *bench, Candidate *candidate)
{
  /* Room for rounding the matrix, x and y to the vectors' precision, and for the order of a long sum. */
  static const double slack[] = {[PS_FP16] = 0x1p-9, [PS_FP32] = 256 * (double)FLT_EPSILON, [PS_FP64] = 256 * DBL_EPSILON};
  PetscReal           error, x_norm;

  PetscFunctionBegin;
  PetscCall(VecSet(bench->y, bench->norm)); /* so that a row that is never written shows */
  PetscCall(candidate->multiply(bench, candidate));
  if (candidate->fetch) PetscCall(candidate->fetch(bench, candidate));
  PetscCall(VecAXPY(bench->y, -1, bench->reference));
  PetscCall(VecNorm(bench->y, NORM_INFINITY, &error));
  PetscCall(VecNorm(bench->x, NORM_INFINITY, &x_norm));
  candidate->backward_error = error == 0 ? 0 : error / bench->norm / x_norm;
  candidate->wrong          = !(candidate->backward_error <= candidate->rounding + slack[candidate->vectors]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BenchMeasure(Bench *bench)
{
  double seconds[MOST_CANDIDATES][MOST_ROUNDS] = {0}, ratios[MOST_CANDIDATES][MOST_ROUNDS];
  int    repeats[MOST_CANDIDATES]              = {0};

  PetscFunctionBegin;
  for (int c = 0; c < bench->count; c++) {
    PetscCall(Check(bench, &bench->candidates[c]));
    PetscCall(TimeBatch(bench, &bench->candidates[c], 2, &seconds[c][0]));
    repeats[c] = (int)PetscClipInterval(bench->batch_seconds / seconds[c][0], 1, 1e6);
  }
  for (PetscInt round = 0; round < bench->rounds; round++) {
    for (int c = 0; c < bench->count; c++) {
      PetscCall(TimeBatch(bench, &bench->candidates[c], repeats[c], &seconds[c][round]));
      ratios[c][round] = seconds[0][round] / seconds[c][round];
    }
  }
  for (int c = 0; c < bench->count; c++) {
    PetscCall(Median(bench->rounds, seconds[c], &bench->candidates[c].seconds));
    PetscCall(Median(bench->rounds, ratios[c], &bench->candidates[c].speed_up));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BenchMeasureStream(Bench *bench, PetscInt megabytes)
{
  enum { PASSES = 5 };
  const PetscInt length = megabytes * (1 << 17) / PetscGlobalSize;
  double         seconds[PASSES], median, sum;
  Space          space;
  Vector         v;

  PetscFunctionBegin;
  PetscCall(SpaceCreate(&space, PETSC_COMM_WORLD, length, MAT_PACKSELL_KERNEL_AUTO, NULL));
  PetscCall(SpaceAllocate(&space, PS_FP64, 1, &v));
  for (PetscInt i = 0; i < length; i++) ((double *)v.array)[i] = 1;
  for (int pass = 0; pass < PASSES; pass++) {
    PetscCall(StartClock(&seconds[pass]));
    PetscCall(SpaceDots(&space, v, 1, &v, &sum));
    PetscCall(StopClock(&seconds[pass]));
  }
  PetscCall(SpaceReset(&space));
  PetscCall(Median(PASSES, seconds, &median));
  bench->stream_rate = sum * sizeof(double) / median;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BenchMeasurePacking(Bench *bench, double *pack, double *refresh)
{
  enum { TRIES = 3 };
  double   seconds[2][TRIES];
  Executor executor = {0};

  PetscFunctionBegin;
  PetscCall(ExecutorSelect(&executor, bench->settings.kernel, NULL));
  for (int i = 0; i < TRIES; i++) {
    Operator op = {0};

    for (int again = 0; again < 2; again++) {
      OperatorConfigure(&op, &bench->settings, NULL);
      PetscCall(StartClock(&seconds[again][i]));
      PetscCall(OperatorPrepare(&op, bench->A, &executor, bench->transposed));
      PetscCall(StopClock(&seconds[again][i]));
    }
    PetscCall(OperatorReset(&op));
  }
  PetscCall(ExecutorReset(&executor));
  PetscCall(Median(TRIES, seconds[0], pack));
  PetscCall(Median(TRIES, seconds[1], refresh));
  *pack /= bench->candidates[0].seconds;
  *refresh /= bench->candidates[0].seconds;
  PetscFunctionReturn(PETSC_SUCCESS);
}
