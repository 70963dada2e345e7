#include "vec/halo.h"

/* Numbers the border, and makes a graph whose roots are the border alone, so that only it ever leaves a device. */
static PetscErrorCode CompactBorder(Halo *halo, PetscInt local_count)
{
  const PetscInt    *degree;
  const PetscSFNode *remote;
  PetscSFNode       *compact;
  PetscInt          *place, *ghost_place;

  PetscFunctionBegin;
  PetscCall(PetscSFComputeDegreeBegin(halo->from_vector, &degree));
  PetscCall(PetscSFComputeDegreeEnd(halo->from_vector, &degree));
  PetscCall(PetscMalloc2(local_count, &place, halo->ghost_count, &ghost_place));
  for (PetscInt i = 0; i < local_count; i++) place[i] = degree[i] ? halo->border_count++ : -1;
  PetscCall(PetscMalloc1(halo->border_count, &halo->border_indices));
  for (PetscInt i = 0; i < local_count; i++) {
    if (place[i] >= 0) halo->border_indices[place[i]] = (int32_t)i;
  }
  PetscCall(PetscSFBcastBegin(halo->from_vector, MPIU_INT, place, ghost_place, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(halo->from_vector, MPIU_INT, place, ghost_place, MPI_REPLACE));
  PetscCall(PetscSFGetGraph(halo->from_vector, NULL, NULL, NULL, &remote));
  PetscCall(PetscMalloc1(halo->ghost_count, &compact));
  for (PetscInt i = 0; i < halo->ghost_count; i++) compact[i] = (PetscSFNode){.rank = remote[i].rank, .index = ghost_place[i]};
  PetscCall(PetscFree2(place, ghost_place));
  PetscCall(PetscSFCreate(PetscObjectComm((PetscObject)halo->from_vector), &halo->from_border));
  PetscCall(PetscSFSetGraph(halo->from_border, halo->border_count, halo->ghost_count, NULL, PETSC_COPY_VALUES, compact, PETSC_OWN_POINTER));
  PetscCall(PetscSFSetFromOptions(halo->from_border));
  PetscCall(PetscSFSetUp(halo->from_border));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HaloUpdate(Halo *halo, PetscLayout columns, PetscInt ghost_count, const PetscInt *ghost_columns)
{
  PetscBool equal = (PetscBool)(halo->from_border && ghost_count == halo->ghost_count);

  PetscFunctionBegin;
  if (equal && ghost_count) PetscCall(PetscArraycmp(ghost_columns, halo->ghost_columns, ghost_count, &equal));
  int changed = !equal;
  PetscCall(ReduceInPlace(columns->comm, &changed, 1, MPI_INT, MPI_MAX));
  if (!changed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(HaloReset(halo));
  halo->ghost_count = ghost_count;
  PetscCall(PetscMalloc1(ghost_count, &halo->ghost_columns));
  PetscCall(PetscArraycpy(halo->ghost_columns, ghost_columns, ghost_count));
  PetscCall(PetscSFCreate(columns->comm, &halo->from_vector));
  PetscCall(PetscSFSetGraphLayout(halo->from_vector, columns, ghost_count, NULL, PETSC_COPY_VALUES, halo->ghost_columns));
  PetscCall(CompactBorder(halo, columns->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void HaloReorder(Halo *halo, const PsOrder *order)
{
  for (int32_t i = 0; i < halo->border_count; i++) halo->border_indices[i] = order->place[halo->border_indices[i]];
}

static PsStatus ReleaseBuffers(HaloBuffers *buffers)
{
  const HaloBuffers old = *buffers;

  *buffers = (HaloBuffers){0};
  if (!old.backend) return PS_OK;
  PS_TRY(old.backend->release(old.indices));
  PS_TRY(old.backend->release(old.border));
  return old.backend->release(old.ghosts);
}

static PsStatus AllocateBuffers(Halo *halo, const PsBackend *backend, PsQueue *queue)
{
  HaloBuffers *buffers = &halo->buffers[backend->on_device];
  const size_t border  = (size_t)halo->border_count;

  if (buffers->backend) return PS_OK;
  buffers->backend = backend;
  PsStatus status  = backend->allocate(queue, border * sizeof(int32_t), &buffers->indices);
  if (status == PS_OK) status = backend->upload(queue, buffers->indices, halo->border_indices, border * sizeof(int32_t));
  if (status == PS_OK) status = backend->allocate(queue, border * sizeof(double), &buffers->border);
  if (status == PS_OK) status = backend->allocate(queue, (size_t)halo->ghost_count * sizeof(double), &buffers->ghosts);
  if (status != PS_OK) (void)ReleaseBuffers(buffers);
  return status;
}

/* A PETSc without CUDA cannot send from a device, so the values then pass through the host's buffers. */
static bool PassesThroughHost(const Executor *executor)
{
  return executor->backend->on_device && !PetscDefined(HAVE_CUDA);
}

PsStatus HaloAllocate(Halo *halo, Executor *executor)
{
  const char *why;

  if (PassesThroughHost(executor)) PS_TRY(AllocateBuffers(halo, ps_backend(PS_KERNEL_AUTO, &why), &executor->queue));
  return AllocateBuffers(halo, executor->backend, &executor->queue);
}

PetscErrorCode HaloReset(Halo *halo)
{
  PetscFunctionBegin;
  for (int place = 0; place < 2; place++) CallBackend(ReleaseBuffers(&halo->buffers[place]));
  PetscCall(PetscSFDestroy(&halo->from_vector));
  PetscCall(PetscSFDestroy(&halo->from_border));
  PetscCall(PetscFree(halo->ghost_columns));
  PetscCall(PetscFree(halo->border_indices));
  *halo = (Halo){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The buffers that the kernels use, and those that MPI is given. */
typedef struct {
  HaloBuffers  own, sent;
  PetscMemType type;
  MPI_Datatype unit;
  size_t       border_bytes, ghost_bytes;
} Route;

static Route RouteOf(const Halo *halo, const Executor *executor, PsPrecision precision)
{
  const bool         device = executor->backend->on_device, direct = device && !PassesThroughHost(executor);
  const MPI_Datatype units[] = {[PS_FP16] = MPI_UNSIGNED_SHORT, [PS_FP32] = MPI_FLOAT, [PS_FP64] = MPIU_REAL};

  return (Route){halo->buffers[device],
                 halo->buffers[direct],
                 direct ? PETSC_MEMTYPE_CUDA : PETSC_MEMTYPE_HOST,
                 units[precision],
                 (size_t)halo->border_count * ps_precision_bytes(precision),
                 (size_t)halo->ghost_count * ps_precision_bytes(precision)};
}

/* Up to 3.20, PETSc may hand a device's buffers to MPI while kernels still use them. Later releases wait, and then find nothing left to wait for. */
static PetscErrorCode MakeReady(Halo *halo, Executor *executor, void *sent, const void *own, size_t bytes)
{
  PetscFunctionBegin;
  if (!executor->backend->on_device || (!halo->border_count && !halo->ghost_count)) PetscFunctionReturn(PETSC_SUCCESS);
  if (PassesThroughHost(executor)) CallBackend(executor->backend->download(&executor->queue, sent, own, bytes));
  else CallBackend(executor->backend->wait(&executor->queue));
  if (!halo->exchanges++) halo->first_stream = executor->queue.stream;
  halo->has_two_streams |= executor->queue.stream != halo->first_stream;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PetscSF stays on the stream of its first exchange, and may still be unpacking there. */
static PetscErrorCode TakeDelivery(const Halo *halo, Executor *executor, void *own, const void *sent, size_t bytes)
{
  PetscFunctionBegin;
  if (PassesThroughHost(executor)) CallBackend(executor->backend->upload(&executor->queue, own, sent, bytes));
  else if (executor->backend->on_device && halo->has_two_streams) CallBackend(executor->backend->wait_for_all_streams());
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HaloFetchBegin(Halo *halo, Executor *executor, PsPrecision precision, const void *x)
{
  const Route route = RouteOf(halo, executor, precision);

  PetscFunctionBegin;
  CallKernel(executor, select, precision, x, route.own.indices, halo->border_count, route.own.border);
  PetscCall(MakeReady(halo, executor, route.sent.border, route.own.border, route.border_bytes));
  PetscCall(PetscSFBcastWithMemTypeBegin(halo->from_border, route.unit, route.type, route.sent.border, route.type, route.sent.ghosts,
                                         MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HaloFetchEnd(Halo *halo, Executor *executor, PsPrecision precision)
{
  const Route route = RouteOf(halo, executor, precision);

  PetscFunctionBegin;
  PetscCall(PetscSFBcastEnd(halo->from_border, route.unit, route.sent.border, route.sent.ghosts, MPI_REPLACE));
  PetscCall(TakeDelivery(halo, executor, route.own.ghosts, route.sent.ghosts, route.ghost_bytes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HaloAppend(Halo *halo, Executor *executor, PsPrecision precision, void *x, int32_t length, int block)
{
  const size_t bytes  = ps_precision_bytes(precision);
  const char  *ghosts = HaloGhosts(halo, executor);
  char        *end    = (char *)x + (size_t)length * bytes;

  PetscFunctionBegin;
  PetscCall(HaloFetchBegin(halo, executor, precision, x));
  PetscCall(HaloFetchEnd(halo, executor, precision));
  if (block == 1) memcpy(end, ghosts, (size_t)halo->ghost_count * bytes);
  for (PetscInt i = 0; block > 1 && i < halo->ghost_count; i++) {
    memcpy(end + (size_t)(ps_node_place(i / block, block) + i % block * PS_STRIP_LANES) * bytes, ghosts + (size_t)i * bytes, bytes);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HaloReturnBegin(Halo *halo, Executor *executor)
{
  const Route         route = RouteOf(halo, executor, PS_FP64);
  const PsCombination zero  = {.length = halo->border_count, .precision = PS_FP64, .out_precision = PS_FP64, .out = route.sent.border};

  PetscFunctionBegin;
  CallBackend(route.sent.backend->combine(&executor->queue, &zero, NULL));
  PetscCall(MakeReady(halo, executor, route.sent.ghosts, route.own.ghosts, route.ghost_bytes));
  PetscCall(
      PetscSFReduceWithMemTypeBegin(halo->from_border, route.unit, route.type, route.sent.ghosts, route.type, route.sent.border, MPIU_SUM));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HaloReturnEnd(Halo *halo, Executor *executor, double *y)
{
  const Route route = RouteOf(halo, executor, PS_FP64);

  PetscFunctionBegin;
  PetscCall(PetscSFReduceEnd(halo->from_border, route.unit, route.sent.ghosts, route.sent.border, MPIU_SUM));
  PetscCall(TakeDelivery(halo, executor, route.own.border, route.sent.border, route.border_bytes));
  CallKernel(executor, add_at, route.own.border, route.own.indices, halo->border_count, y);
  PetscFunctionReturn(PETSC_SUCCESS);
}
