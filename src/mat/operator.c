#include "mat/operator.h"

#include "format/slices/row_sums.h"

PetscLogEvent MAT_PackSELLPack;

static void MarkStale(Operator *op, bool on_all_ranks)
{
  op->chosen = false;
  for (int transposed = 0; transposed < 2; transposed++) {
    for (int device = 0; device < 2; device++) {
      op->packings[transposed][device].current = false;
      if (on_all_ranks) op->packings[transposed][device].agreed = false;
    }
  }
}

void OperatorInvalidate(Operator *op)
{
  MarkStale(op, true);
}

void OperatorConfigure(Operator *op, const Settings *settings, const double *scale)
{
  op->settings = *settings;
  op->scale    = scale;
  OperatorInvalidate(op);
}

PetscErrorCode OperatorReset(Operator *op)
{
  PetscFunctionBegin;
  for (int i = 0; i < 4; i++) {
    Packing *packing = &op->packings[i / 2][i % 2];

    for (int b = 0; b < 2; b++) {
      if (packing->device) CallBackend(packing->device->release_matrix(&packing->blocks[b]));
      ps_packed_free(&packing->blocks[b].packed);
    }
  }
  PetscCall(HaloReset(&op->halo));
  *op = (Operator){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool Restamp(Stamp *stamp, Mat A)
{
  const Stamp now     = {((PetscObject)A)->id, ((PetscObject)A)->state};
  const bool  changed = !StampsEqual(now, *stamp);

  *stamp = now;
  return changed;
}

/* Some operations move the state of the whole matrix alone, and a write to a block's array moves that block's alone. */
static void NoticeChanges(Operator *op, Mat A, const Blocks *blocks)
{
  if (Restamp(&op->whole, A)) MarkStale(op, true);
  for (int b = 0; b < blocks->count; b++) {
    if (Restamp(&op->parts[b], blocks->mat[b])) MarkStale(op, false);
  }
}

static PetscErrorCode PackBlocks(Operator *op, const Blocks *blocks, Executor *executor, bool transposed, PsStatus *status)
{
  const PsBackend *backend = executor->backend;
  PsPackOptions    options = SettingsPackOptions(&op->settings, op->format, backend->on_device);
  Packing         *packing = OperatorPacking(op, executor, transposed);

  PetscFunctionBegin;
  for (int b = 0; b < blocks->count && *status == PS_OK; b++) {
    PsMatrix *block = &packing->blocks[b];

    options.diagonal_slack = op->keeps_row_sums && !b ? ps_diagonal_slack(op->format, op->settings.use_rtol ? op->settings.rtol : 1) : 0;
    *status                = (transposed ? ps_pack_transposed : ps_pack)(&block->packed, &blocks->csr[b], options);
    if (*status == PS_OK && !b && op->parallel)
      *status = ps_row_sums_extend(&block->packed, &blocks->csr[0], &blocks->csr[1], blocks->left_ghosts, options);
    if (*status != PS_OK || !backend->on_device) continue;
    packing->device = backend;
    *status         = backend->upload_matrix(&executor->queue, block);
    PetscCall(LogTransfer(true, ps_packed_bytes(&block->packed)));
  }
  if (*status == PS_OK && op->parallel) *status = HaloAllocate(&op->halo, executor);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseFormat(Operator *op, MPI_Comm comm, Blocks blocks, PsStatus *status)
{
  /* The settings decide, not where these vectors live, so that there is one rounded matrix. */
  const PsPackOptions layout = SettingsPackOptions(&op->settings, ps_format_exact, op->settings.kernel == MAT_PACKSELL_KERNEL_CUDA);
  const PsFormat      before = op->format;

  PetscFunctionBegin;
  for (int b = 0; b < blocks.count && *status == PS_OK; b++) *status = ps_survey_update(&op->surveys[b], &blocks.csr[b], layout);
  if (*status != PS_OK) blocks.count = 0; /* this rank only keeps in step with the others */
  PetscCall(BlocksChooseFormat(comm, &blocks, op->surveys, op->settings.rtol, &op->format));
  if (!ps_format_equal(before, op->format)) MarkStale(op, false);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `status` is this rank's failure so far, if any. */
static PetscErrorCode Pack(Operator *op, Mat A, Blocks *blocks, Executor *executor, bool transposed, PsStatus status)
{
  Packing *packing = OperatorPacking(op, executor, transposed);
  /* A scaled operator belongs to a solver, which prepares it on all ranks together. */
  const bool together = blocks->count > 1 && (!packing->agreed || op->scale);
  MPI_Comm   comm     = together ? PetscObjectComm((PetscObject)A) : PETSC_COMM_SELF;
  PsStatus   opened;

  PetscFunctionBegin;
  op->parallel = blocks->count > 1;
  if (together) PetscCall(HaloUpdate(&op->halo, A->cmap, blocks->mat[1]->cmap->n, blocks->ghost_columns));
  PetscCall(BlocksOpen(blocks, &opened));
  if (status == PS_OK) status = opened;
  if (op->scale) PetscCall(BlocksScale(blocks, op->scale, &op->halo, &status));
  if (op->fixed_format.family) {
    op->format = op->fixed_format;
  } else if (!op->settings.use_rtol) {
    op->format = SettingsFormat(&op->settings);
  } else if (!op->chosen || together) {
    PetscCall(ChooseFormat(op, comm, *blocks, &status));
  }
  op->chosen = true;
  /* Scaling changes which vector the sums protect. */
  op->keeps_row_sums = op->settings.row_sums && !op->scale && MatIsCongruent(A) && ps_diagonal_slack(op->format, 1) > 0;
  PetscCall(PackBlocks(op, blocks, executor, transposed, &status));
  PetscCall(BlocksClose(blocks));
  op->packs++;
  PetscCall(CheckStatus(comm, status));
  packing->agreed = packing->current = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The vectors, if given, get their staging arrays while a failure can still be told to the other ranks. */
static PetscErrorCode Prepare(Operator *op, Mat A, Executor *executor, bool transposed, Vec x, Vec y)
{
  PsStatus status = PS_OK;
  Blocks   blocks;

  PetscFunctionBegin;
  PetscCall(BlocksOf(A, &blocks));
  NoticeChanges(op, A, &blocks);
  if (OperatorPacking(op, executor, transposed)->current) PetscFunctionReturn(PETSC_SUCCESS);
  if (x) {
    PetscCall(ExecutorReserve(executor, 0, x, &status));
    PetscCall(ExecutorReserve(executor, 1, y, &status));
    PetscCall(ExecutorReserve(executor, 2, y, &status));
  }
  /* One rank may pack alone, and an event with an object would wait for the others under -log_sync. */
  PetscCall(PetscLogEventBegin(MAT_PackSELLPack, 0, 0, 0, 0));
  const PetscErrorCode error = Pack(op, A, &blocks, executor, transposed, status);
  PetscCall(PetscLogEventEnd(MAT_PackSELLPack, 0, 0, 0, 0));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OperatorPrepare(Operator *op, Mat A, Executor *executor, bool transposed)
{
  return Prepare(op, A, executor, transposed, NULL, NULL);
}

PetscErrorCode OperatorApply(Operator *op, Executor *executor, bool transposed, PsPrecision precision, const void *x, const void *add,
                             void *y)
{
  const PsBackend *backend = executor->backend;
  const PsMatrix  *blocks  = OperatorPacking(op, executor, transposed)->blocks;

  PetscFunctionBegin;
  if (!op->parallel) {
    CallKernel(executor, multiply, &blocks[0], precision, x, add, y);
  } else if (transposed) {
    CallKernel(executor, multiply, &blocks[1], PS_FP64, x, NULL, HaloGhosts(&op->halo, executor));
    PetscCall(HaloReturnBegin(&op->halo, executor));
    CallKernel(executor, multiply, &blocks[0], PS_FP64, x, add, y);
    PetscCall(HaloReturnEnd(&op->halo, executor, y));
  } else {
    PetscCall(HaloFetchBegin(&op->halo, executor, precision, x));
    CallKernel(executor, multiply, &blocks[0], precision, x, add, y);
    PetscCall(HaloFetchEnd(&op->halo, executor, precision));
    CallKernel(executor, multiply, &blocks[1], precision, HaloGhosts(&op->halo, executor), y, y);
  }
  op->products++;
  /* As AIJ counts them: a plain product saves each row's first addition. */
  const double flops = 2.0 * (double)(blocks[0].packed.nonzeros + blocks[1].packed.nonzeros);
  PetscCall(LogFlops(backend->on_device, flops - (add || transposed ? 0 : blocks[0].packed.filled_rows)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool OperatorFuses(Operator *op, const Executor *executor, const PsFusedProduct *p)
{
  return executor->backend->multiply_fused && !(p->b && OperatorPacking(op, executor, false)->blocks[0].packed.empty_rows.count);
}

PetscErrorCode OperatorApplyFused(Operator *op, Executor *executor, const PsFusedProduct *p)
{
  const PsMatrix *blocks = OperatorPacking(op, executor, false)->blocks;

  PetscFunctionBegin;
  if (op->parallel) PetscCall(HaloFetchBegin(&op->halo, executor, PS_FP64, p->x));
  CallKernel(executor, multiply_fused, &blocks[0], p);
  if (op->parallel) {
    const PsFusedProduct rest = {
        .x = HaloGhosts(&op->halo, executor), .weights = p->weights, .add = p->y, .factor = p->b ? -p->factor : p->factor, .y = p->y};

    PetscCall(HaloFetchEnd(&op->halo, executor, PS_FP64));
    CallKernel(executor, multiply_fused, &blocks[1], &rest);
  }
  op->products++;
  PetscCall(LogFlops(true, 2.0 * (double)(blocks[0].packed.nonzeros + blocks[1].packed.nonzeros + blocks[0].packed.rows)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OpenAndApply(Operator *op, Executor *executor, bool transposed, Vec x, Vec add, Vec y, OpenVector *open)
{
  PetscFunctionBegin;
  PetscCall(ExecutorOpen(executor, 0, x, ACCESS_READ, &open[0]));
  if (add && add != y) PetscCall(ExecutorOpen(executor, 2, add, ACCESS_READ, &open[2]));
  PetscCall(ExecutorOpen(executor, 1, y, add == y ? ACCESS_UPDATE : ACCESS_WRITE, &open[1]));
  PetscCall(OperatorApply(op, executor, transposed, PS_FP64, open[0].array, open[add == y ? 1 : 2].array, open[1].array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OperatorMultiply(Operator *op, Mat A, Executor *executor, bool transposed, Vec x, Vec add, Vec y)
{
  OpenVector open[EXECUTOR_VECTORS] = {0};
  PetscInt   x_length, y_length;

  PetscFunctionBegin;
  /* PETSc's interface checks only the global sizes of some products. */
  PetscCall(VecGetLocalSize(x, &x_length));
  PetscCall(VecGetLocalSize(y, &y_length));
  PetscCheck(x_length == (transposed ? A->rmap : A->cmap)->n && y_length == (transposed ? A->cmap : A->rmap)->n, PETSC_COMM_SELF,
             PETSC_ERR_ARG_SIZ,
             "Vectors of local sizes %" PetscInt_FMT " and %" PetscInt_FMT " do not match the matrix's %" PetscInt_FMT " x %" PetscInt_FMT,
             x_length, y_length, A->rmap->n, A->cmap->n);
  PetscCall(ExecutorSelect(executor, op->settings.kernel, x));
  PetscCall(Prepare(op, A, executor, transposed, x, y));
  const PetscErrorCode error = OpenAndApply(op, executor, transposed, x, add, y, open);
  for (int i = 0; i < EXECUTOR_VECTORS; i++) PetscCall(ExecutorClose(executor, &open[i], !error));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
