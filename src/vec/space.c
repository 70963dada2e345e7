#include "vec/space.h"

#include <float.h>

PetscErrorCode SpaceCreate(Space *space, MPI_Comm comm, PetscInt length, MatPackSELLKernel kernel, Vec like)
{
  PetscFunctionBegin;
  *space = (Space){.comm = comm, .rows = (int32_t)length, .length = (int32_t)length, .like = like};
  PetscCall(CheckStatus(comm, length == space->length ? PS_OK : PS_TOO_LARGE));
  PetscCall(ExecutorSelect(&space->executor, kernel, like));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceCreateVecs(const Space *space, Mat A, Vec *first, Vec *second)
{
  PetscFunctionBegin;
  PetscCall(space->like ? VecDuplicate(space->like, first) : MatCreateVecs(A, first, NULL));
  PetscCall(VecDuplicate(*first, second));
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool SpaceAdopt(Space *space, PsOrder *order)
{
  if (space->order)
    return space->order == order ||
           (space->length == order->length && memcmp(space->order->row, order->row, (size_t)order->length * sizeof(*order->row)) == 0);
  space->order  = ps_order_share(order);
  space->length = order->length;
  return true;
}

PetscErrorCode SpaceRelease(Space *space, size_t allocations)
{
  PetscFunctionBegin;
  while (space->allocations.count > allocations)
    CallBackend(space->executor.backend->release(((void **)space->allocations.items)[--space->allocations.count]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceReset(Space *space)
{
  PetscFunctionBegin;
  PetscCall(SpaceRelease(space, 0));
  ps_order_release(&space->order);
  ps_list_free(&space->allocations);
  PetscCall(ExecutorReset(&space->executor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceFollow(Space *space, MatPackSELLKernel kernel, Vec like, bool *moved)
{
  const PsBackend *own = space->executor.backend;

  PetscFunctionBegin;
  *moved      = true;
  space->like = like;
  if (!own) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ExecutorSelect(&space->executor, kernel, like));
  *moved                  = space->executor.backend != own;
  space->executor.backend = own;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PsStatus Allocate(Space *space, PsPrecision precision, Vector *vector)
{
  const PsBackend *backend = space->executor.backend;
  /* Vectors that all start on a huge page would compete for the same sets of the cache. */
  const size_t stagger = space->allocations.count % 16 * (4096 + 256);
  void        *memory;

  PS_TRY(backend->allocate(&space->executor.queue,
                           stagger + ((size_t)space->length + (size_t)space->ghosts + 1) * ps_precision_bytes(precision), &memory));
  if (ps_list_append(&space->allocations, &memory, 1, sizeof(memory)) != PS_OK) {
    (void)backend->release(memory);
    return PS_NO_MEMORY;
  }
  *vector = (Vector){(char *)memory + stagger, precision};
  return PS_OK;
}

PetscErrorCode SpaceAllocate(Space *space, PsPrecision precision, int count, Vector *vectors)
{
  PsStatus status = PS_OK;

  PetscFunctionBegin;
  for (int i = 0; i < count && status == PS_OK; i++) status = Allocate(space, precision, &vectors[i]);
  PetscCall(CheckStatus(space->comm, status));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PsStatus UploadWeights(Space *space, PsPrecision precision, const double *values, Vector *weights)
{
  const size_t length = (size_t)space->length;

  PS_TRY(Allocate(space, precision, weights));
  if (precision == PS_FP64) return space->executor.backend->upload(&space->executor.queue, weights->array, values, length * sizeof(double));
  float *narrow = ps_allocate(length * sizeof(*narrow));
  if (!narrow) return PS_NO_MEMORY;
  for (size_t i = 0; i < length; i++) narrow[i] = (float)values[i];
  const PsStatus status = space->executor.backend->upload(&space->executor.queue, weights->array, narrow, length * sizeof(*narrow));
  ps_release(narrow);
  return status;
}

PetscErrorCode SpaceWeights(Space *space, PsPrecision precision, const double *values, const void **weights)
{
  const double tolerance = precision == PS_FP64 ? 4 * DBL_EPSILON : (double)FLT_EPSILON / 4;
  Vector       vector    = {0};
  bool         ones      = true;

  PetscFunctionBegin;
  for (int32_t i = 0; ones && i < space->length; i++) ones = fabs(values[i] - 1) <= tolerance;
  PetscCall(CheckStatus(space->comm, ones ? PS_OK : UploadWeights(space, precision == PS_FP64 ? PS_FP64 : PS_FP32, values, &vector)));
  *weights = vector.array;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceCombine(Space *space, Vector out, const void *weights, int count, const double *factors, const Vector *terms,
                            double *norm)
{
  const PsBackend *backend = space->executor.backend;
  int              done    = 0;

  PetscFunctionBegin;
  /* A long sum takes several passes, each with the one before as a term; its terms must then have the precision of `out`. */
  do {
    PsCombination pass = {.length        = space->length,
                          .precision     = count ? terms[0].precision : out.precision,
                          .out_precision = out.precision,
                          .out           = out.array,
                          .wide          = space->wide && norm};

    if (done) {
      pass.terms[0]   = out.array;
      pass.factors[0] = 1;
      pass.count      = 1;
    }
    for (; pass.count < PS_MAX_TERMS && done < count; pass.count++, done++) {
      pass.terms[pass.count]   = terms[done].array;
      pass.factors[pass.count] = factors[done];
    }
    pass.weights = done == count ? weights : NULL;
    CallKernel(&space->executor, combine, &pass, done == count ? norm : NULL);
  } while (done < count);
  PetscCall(LogFlops(backend->on_device, (2.0 * count + (norm ? 2 : 0)) * space->rows));
  if (!norm) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ReduceInPlace(space->comm, norm, 1, MPI_DOUBLE, MPI_SUM));
  *norm = sqrt(*norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceAccumulate(Space *space, Vector out, int count, const double *factors, const Vector *terms)
{
  const PsBackend *backend = space->executor.backend;

  PetscFunctionBegin;
  for (int done = 0; done < count;) {
    PsCombination pass = {.length = space->length, .precision = terms[0].precision, .out_precision = out.precision, .out = out.array};

    pass.accumulate = pass.precision != out.precision;
    pass.count      = !pass.accumulate;
    pass.terms[0]   = out.array;
    pass.factors[0] = 1;
    for (; pass.count < PS_MAX_TERMS && done < count; pass.count++, done++) {
      pass.terms[pass.count]   = terms[done].array;
      pass.factors[pass.count] = factors[done];
    }
    CallKernel(&space->executor, combine, &pass, NULL);
  }
  PetscCall(LogFlops(backend->on_device, 2.0 * count * space->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceDots(Space *space, Vector x, int count, const Vector *others, double *results)
{
  PetscFunctionBegin;
  for (int done = 0; done < count; done += PS_MAX_TERMS) {
    PsDots pass = {.length    = space->length,
                   .precision = x.precision,
                   .count     = PetscMin(count - done, PS_MAX_TERMS),
                   .x         = x.array,
                   .wide      = space->wide};

    for (int t = 0; t < pass.count; t++) pass.others[t] = others[done + t].array;
    CallKernel(&space->executor, dots, &pass, results + done);
  }
  PetscCall(LogFlops(space->executor.backend->on_device, 2.0 * count * space->rows));
  PetscCall(ReduceInPlace(space->comm, results, count, MPI_DOUBLE, MPI_SUM));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceNorm(Space *space, Vector x, double *norm)
{
  PetscFunctionBegin;
  PetscCall(SpaceDots(space, x, 1, &x, norm));
  *norm = sqrt(*norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceMeasureStep(Space *space, const PsConjugateStep *step, double sums[PS_STEP_SUMS])
{
  PetscFunctionBegin;
  CallKernel(&space->executor, measure_step, step, sums);
  PetscCall(LogFlops(true, 2.0 * PS_STEP_SUMS * space->rows));
  PetscCall(ReduceInPlace(space->comm, sums, PS_STEP_SUMS, MPI_DOUBLE, MPI_SUM));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceTakeStep(Space *space, const PsConjugateStep *step, double alpha, double beta)
{
  PetscFunctionBegin;
  CallKernel(&space->executor, take_step, step, alpha, beta);
  PetscCall(LogFlops(true, 6.0 * space->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void IntoOrder(const PsOrder *order, const double *from, double factor, Vector to)
{
  const int32_t *row = order->row;

  for (int32_t i = 0, ahead = 0; i < order->length; i++) {
    const double value = row[i] < 0 ? 0 : factor * from[row[i]];

    for (; ahead < row[i]; ahead += 8) ps_read_ahead(from + ahead);
    if (to.precision == PS_FP32) ((float *)to.array)[i] = (float)value;
    else ((double *)to.array)[i] = value;
  }
}

static void OutOfOrder(const PsOrder *order, Vector from, double factor, bool add, double *to)
{
  const int32_t *place = order->place;

  for (int32_t i = 0; i < order->rows; i++) {
    const double value =
        factor * (from.precision == PS_FP32 ? (double)((const float *)from.array)[place[i]] : ((const double *)from.array)[place[i]]);

    to[i] = add ? to[i] + value : value;
  }
}

PetscErrorCode SpaceFromVec(Space *space, Vec from, double factor, const void *weights, Vector to, double *norm)
{
  PetscErrorCode error = PETSC_SUCCESS;
  OpenVector     open;

  PetscFunctionBegin;
  PetscCall(ExecutorOpen(&space->executor, 0, from, ACCESS_READ, &open));
  if (space->order) IntoOrder(space->order, open.array, factor, to);
  else error = SpaceCombine(space, to, weights, 1, &factor, &(Vector){open.array, PS_FP64}, norm);
  PetscCall(ExecutorClose(&space->executor, &open, false));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ToVec(Space *space, Vector from, double factor, const void *weights, bool add, Vec to)
{
  PetscErrorCode error = PETSC_SUCCESS;
  OpenVector     open;

  PetscFunctionBegin;
  PetscCall(ExecutorOpen(&space->executor, 0, to, add ? ACCESS_UPDATE : ACCESS_WRITE, &open));
  const Vector out = {open.array, PS_FP64};
  if (space->order) OutOfOrder(space->order, from, factor, add, open.array);
  else error = add ? SpaceAccumulate(space, out, 1, &factor, &from) : SpaceCombine(space, out, weights, 1, &factor, &from, NULL);
  PetscCall(ExecutorClose(&space->executor, &open, !error));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceToVec(Space *space, Vector from, double factor, const void *weights, Vec to)
{
  return ToVec(space, from, factor, weights, false, to);
}

PetscErrorCode SpaceAddToVec(Space *space, Vector from, double factor, Vec to)
{
  return ToVec(space, from, factor, NULL, true, to);
}
