#include "mat/copy/shadow.h"

#include "mat/resident.h"

static PsStatus OrderBlocks(const Blocks *blocks, int wanted, PsOrder **order)
{
  if (blocks->size > 1) return ps_order_by_length(&blocks->csr[0], 1, blocks->size, order);
  return ps_order_by_length(&blocks->csr[0], wanted, wanted, order);
}

static PetscErrorCode OrderByLength(Mat A, int32_t rows, PsOrder **order, PsStatus *status)
{
  Blocks blocks;

  PetscFunctionBegin;
  if (A && MatHasBlocks(A)) {
    PetscCall(BlocksOf(A, &blocks));
    PetscCall(BlocksOpen(&blocks, status));
    if (*status == PS_OK) *status = OrderBlocks(&blocks, StripBlockSize(A), order);
    PetscCall(BlocksClose(&blocks));
  } else {
    PsIndex *starts = ps_allocate(((size_t)rows + 1) * sizeof(*starts));

    *status = starts ? ps_order_by_length(&(PsCsr){.rows = rows, .row_start = starts}, 1, 1, order) : PS_NO_MEMORY;
    ps_release(starts);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackerLayOut(const Packer *packer, Space *space, Mat A)
{
  PsOrder *order  = NULL;
  PsStatus status = PS_OK;

  PetscFunctionBegin;
  if (packer->in_slices) PetscFunctionReturn(PETSC_SUCCESS);
  if (!space->order) PetscCall(OrderByLength(A, space->rows, &order, &status));
  if (order) (void)SpaceAdopt(space, order);
  ps_order_release(&order);
  PetscCall(CheckStatus(space->comm, status));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int OrdersBlock(const Shadow *shadow)
{
  return shadow->rows->order->block == shadow->columns->order->block ? shadow->rows->order->block : 1;
}

PsStatus BlocksViewRows(const Blocks *blocks, int block, bool square, PsRowIndex *own_index, PsRowIndex *ghost_index, PsRows *own,
                        PsRows *ghosts)
{
  const PsStored stored = {blocks->csr[0], blocks->size};

  PS_TRY(ps_rows_of(own_index, &stored, block, square, own));
  if (blocks->count == 1) return PS_OK;
  PS_TRY(ps_rows_of(ghost_index, &(PsStored){blocks->csr[1], blocks->size}, own->block, false, ghosts));
  if (ghosts->block == own->block) return PS_OK;
  ps_row_index_free(own_index);
  return ps_rows_of(own_index, &stored, 1, square, own);
}

static PsStatus ViewRows(Shadow *shadow, const Blocks *blocks, bool transposed, PsStripSource *source)
{
  PS_TRY(BlocksViewRows(blocks, OrdersBlock(shadow), source->has_diagonal, &shadow->index[0], &shadow->index[1], &source->matrix,
                        &source->ghosts));
  const PsRows rows = source->matrix;
  return transposed ? ps_rows_transpose(&shadow->mirror, &rows, shadow->rows->rows / rows.block, &source->matrix) : PS_OK;
}

static PetscErrorCode FindGhosts(Shadow *shadow, Mat A, const Blocks *blocks)
{
  const PetscInt count = blocks->mat[1]->cmap->n;
  PetscInt      *columns;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(count, &columns));
  for (PetscInt i = 0; i < count; i++) columns[i] = blocks->ghost_columns[i / blocks->size] * blocks->size + i % blocks->size;
  PetscCall(HaloUpdate(&shadow->halo, A->cmap, count, columns));
  PetscCall(PetscFree(columns));
  HaloReorder(&shadow->halo, shadow->columns->order);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PackStrips(Shadow *shadow, Mat A, bool transposed)
{
  PsStripSource source = {.rows         = shadow->rows->order,
                          .columns      = shadow->columns->order,
                          .has_diagonal = shadow->rows == shadow->columns && !transposed,
                          .values       = shadow->values,
                          .wide         = shadow->wide || shadow->values == PS_STRIP_DOUBLE};
  bool          fits   = true;
  Blocks        blocks;
  PsStatus      status;

  PetscFunctionBegin;
  source.centres = !source.wide && shadow->packer->precision == PS_FP32;
  PetscCall(BlocksOf(A, &blocks));
  if (!shadow->strips.strips && blocks.count > 1) PetscCall(FindGhosts(shadow, A, &blocks));
  PetscCall(BlocksOpen(&blocks, &status));
  if (status == PS_OK) status = ViewRows(shadow, &blocks, transposed, &source);
  if (status == PS_OK) status = ps_strips_pack(&shadow->strips, &source, &fits);
  if (status == PS_OK && !fits && shadow->packer->precision == PS_FP64) {
    source.values = PS_STRIP_DOUBLE;
    source.wide   = true;
    status        = ps_strips_pack(&shadow->strips, &source, &fits);
  }
  PetscCall(BlocksClose(&blocks));
  if (status == PS_OK && blocks.count > 1) status = HaloAllocate(&shadow->halo, &shadow->columns->executor);
  PetscCall(CheckStatus(shadow->rows->comm, status));
  shadow->packer->unfit |= !fits || (source.values == PS_STRIP_DOUBLE && shadow->packer->precision != PS_FP64);
  shadow->columns->ghosts = PetscMax(shadow->columns->ghosts, (int32_t)ps_whole_strips(shadow->halo.ghost_count, shadow->strips.block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PackSlices(Shadow *shadow, Mat aij)
{
  bool renewed = false;

  PetscFunctionBegin;
  if (aij == shadow->mat && shadow->op.packs) PetscCall(OperatorRenewOnDevice(&shadow->op, aij, &shadow->columns->executor, &renewed));
  if (renewed) PetscFunctionReturn(PETSC_SUCCESS);
  OperatorConfigure(&shadow->op, &shadow->packer->settings, NULL);
  if (shadow->values == PS_STRIP_DOUBLE) shadow->op.fixed_format = ps_format_exact;
  PetscCall(OperatorPrepare(&shadow->op, aij, &shadow->columns->executor, false));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new reference to a matrix whose arrays the packer can read, or NULL. `transposed` is cleared if it has been transposed. */
static PetscErrorCode GetSource(const Shadow *shadow, Mat *source, bool *transposed)
{
  const bool in_strips = !shadow->packer->in_slices;
  bool       as_it_is  = in_strips && MatHasBlocks(shadow->mat);
  Blocks     blocks    = {.size = 1};
  Mat        aij;

  PetscFunctionBegin;
  *source = NULL;
  if (MatIsOverridden(shadow->mat)) PetscFunctionReturn(PETSC_SUCCESS);
  if (as_it_is) PetscCall(BlocksOf(shadow->mat, &blocks));
  as_it_is = as_it_is && (blocks.size == 1 || blocks.size == OrdersBlock(shadow)) && !(*transposed && blocks.count > 1);
  if (blocks.size > 1) PetscCall(OnAllRanks(shadow->rows->comm, &as_it_is));
  if (as_it_is) {
    *source = shadow->mat;
    PetscCall(PetscObjectReference((PetscObject)*source));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatGetAIJ(shadow->mat, source));
  if (!*source || !*transposed) PetscFunctionReturn(PETSC_SUCCESS);
  aij = *source;
  PetscCall(MatTranspose(aij, MAT_INITIAL_MATRIX, source));
  PetscCall(MatDestroy(&aij));
  *transposed = false;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the shadow converted if the matrix has no entries to read. */
static PetscErrorCode Pack(Shadow *shadow)
{
  bool transposed = shadow->transposed;
  Mat  source;

  PetscFunctionBegin;
  shadow->watch.pending = CHANGE_NONE;
  PetscCall(GetSource(shadow, &source, &transposed));
  if (!source) PetscFunctionReturn(PETSC_SUCCESS);
  shadow->kind = shadow->packer->in_slices ? SHADOW_SLICES : SHADOW_STRIPS;
  if (shadow->kind == SHADOW_STRIPS) PetscCall(PetscLogEventBegin(MAT_PackSELLPack, 0, 0, 0, 0));
  const PetscErrorCode error = shadow->kind == SHADOW_STRIPS ? PackStrips(shadow, source, transposed) : PackSlices(shadow, source);
  if (shadow->kind == SHADOW_STRIPS) PetscCall(PetscLogEventEnd(MAT_PackSELLPack, 0, 0, 0, 0));
  PetscCall(MatDestroy(&source));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShadowCheck(Shadow *shadow, Mat A, bool *fits)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)A));
  PetscCall(MatDestroy(&shadow->mat));
  shadow->mat = A;
  PetscCall(WatchUpdate(&shadow->watch, A));
  if (shadow->kind != SHADOW_CONVERTED && MatIsOverridden(A)) *fits = false;
  if (shadow->watch.pending == CHANGE_PATTERN && (shadow->kind != SHADOW_CONVERTED || !shadow->in)) *fits = false;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShadowCreate(Shadow *shadow, Mat A, bool transposed)
{
  bool unused;

  PetscFunctionBegin;
  shadow->transposed = transposed;
  shadow->watch.thorough |= shadow->packer->in_slices;
  shadow->watch.on_device = shadow->rows->executor.backend->on_device;
  PetscCall(ShadowCheck(shadow, A, &unused));
  PetscCall(Pack(shadow));
  for (int i = 0; i < 2; i++) ps_row_index_free(&shadow->index[i]); /* new values may never come */
  if (shadow->kind == SHADOW_CONVERTED)
    PetscCall(MatCreateVecs(A, transposed ? &shadow->out : &shadow->in, transposed ? &shadow->in : &shadow->out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShadowRefresh(Shadow *shadow)
{
  bool changed = shadow->watch.pending != CHANGE_NONE;

  PetscFunctionBegin;
  if (shadow->kind == SHADOW_CONVERTED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(OnAnyRank(shadow->rows->comm, &changed));
  if (changed) PetscCall(Pack(shadow));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShadowIsOf(const Shadow *shadow, Mat A, bool *is)
{
  Watch now = shadow->watch;

  PetscFunctionBegin;
  if (shadow->mat == A) PetscCall(WatchUpdate(&now, A));
  *is = shadow->mat == A && !now.pending;
  PetscCall(OnAllRanks(shadow->rows->comm, is));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShadowFreeze(Shadow *shadow)
{
  if (shadow->kind != SHADOW_STRIPS) return PETSC_SUCCESS;
  ps_mirror_free(&shadow->mirror);
  return MatDestroy(&shadow->mat);
}

PetscErrorCode ShadowReset(Shadow *shadow)
{
  PetscFunctionBegin;
  ps_strips_free(&shadow->strips);
  for (int i = 0; i < 2; i++) ps_row_index_free(&shadow->index[i]);
  ps_mirror_free(&shadow->mirror);
  PetscCall(HaloReset(&shadow->halo));
  PetscCall(OperatorReset(&shadow->op));
  PetscCall(VecDestroy(&shadow->in));
  PetscCall(VecDestroy(&shadow->out));
  PetscCall(MatDestroy(&shadow->mat));
  *shadow = (Shadow){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyStrips(Shadow *shadow, Product p)
{
  Space          *space  = shadow->columns;
  const PsStrips *strips = &shadow->strips;

  PetscFunctionBegin;
  if (shadow->halo.from_border)
    PetscCall(HaloAppend(&shadow->halo, &space->executor, p.x.precision, p.x.array, space->length, strips->block));
  const double dot     = space->executor.backend->multiply_strips(&(PsStripProduct){
          strips, p.x.precision, p.x.array, p.b.array, p.weights, p.add.array, p.factor, p.y.array, p.y.precision == PS_FP64, NULL});
  const int    per_row = -1 + (p.b.array ? 1 : 0) + (p.weights ? 2 : 0) + (p.add.array ? 1 : 0) + (p.dot ? 2 : 0);
  PetscCall(PetscLogFlops(fmax(2.0 * (double)strips->nonzeros + per_row * (double)shadow->rows->rows, 0)));
  if (!p.dot) PetscFunctionReturn(PETSC_SUCCESS);
  *p.dot = dot;
  PetscCall(ReduceInPlace(space->comm, p.dot, 1, MPI_DOUBLE, MPI_SUM));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultiplyConverted(Shadow *shadow, Vector x, Vector y)
{
  PetscFunctionBegin;
  PetscCall(SpaceToVec(shadow->columns, x, 1, NULL, shadow->in));
  PetscCall((shadow->transposed ? MatMultTranspose : MatMult)(shadow->mat, shadow->in, shadow->out));
  PetscCall(SpaceFromVec(shadow->rows, shadow->out, 1, NULL, y, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShadowApply(Shadow *shadow, Product p)
{
  Space       *space  = shadow->rows;
  const double factor = p.factor != 0 ? p.factor : 1;

  PetscFunctionBegin;
  shadow->products++;
  if (shadow->kind == SHADOW_STRIPS) {
    PetscCall(ApplyStrips(shadow, p));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  const PsFusedProduct fused = {p.x.array, p.b.array, p.weights, p.add.array, factor, p.y.array};
  if (shadow->kind == SHADOW_SLICES && p.x.precision == PS_FP64 && OperatorFuses(&shadow->op, &space->executor, &fused)) {
    PetscCall(OperatorApplyFused(&shadow->op, &shadow->columns->executor, &fused));
    if (p.dot) PetscCall(SpaceDots(space, p.x, 1, &p.y, p.dot));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (p.add.array) PetscCall(SpaceNeed(space, p.y.precision, 1, &shadow->work));
  const Vector sum = p.add.array ? shadow->work : p.y;
  PetscCall(shadow->kind == SHADOW_SLICES ? SpaceMultiply(shadow->columns, &shadow->op, p.x, sum) : MultiplyConverted(shadow, p.x, sum));
  if (p.b.array) PetscCall(SpaceCombine(space, sum, p.weights, 2, (double[]){factor, -factor}, (Vector[]){p.b, sum}, NULL));
  else if (p.weights || factor != 1) PetscCall(SpaceCombine(space, sum, p.weights, 1, &factor, &sum, NULL));
  if (p.add.array) PetscCall(SpaceCombine(space, p.y, NULL, 2, (double[]){1, 1}, (Vector[]){p.add, sum}, NULL));
  if (p.dot) PetscCall(SpaceDots(space, p.x, 1, &p.y, p.dot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

Description StripsDescribe(const PsStrips *strips, int count)
{
  static const char *const values[] = {"16-bit", "32-bit", "FP64"};
  const PsStrips          *last     = &strips[count - 1];
  double                   bytes = 0, nonzeros = 0;
  char                     blocks[48] = "";
  Description              result;

  for (int i = 0; i < count; i++) bytes += (double)strips[i].bytes, nonzeros += (double)strips[i].nonzeros;
  if (last->block > 1) (void)snprintf(blocks, sizeof(blocks), " in %d x %d blocks", last->block, last->block);
  (void)PetscSNPrintf(result.text, sizeof(result.text), "packed with %s values%s, %.2f bytes/nonzero", values[last->values], blocks,
                      bytes / fmax(nonzeros, 1));
  return result;
}

Description ShadowDescribe(const Shadow *shadow)
{
  char        format[PS_FORMAT_NAME_SIZE];
  Description result;

  if (shadow->kind == SHADOW_STRIPS) return StripsDescribe(&shadow->strips, 1);
  if (shadow->kind == SHADOW_SLICES) {
    ps_format_name(shadow->op.format, format);
    (void)snprintf(result.text, sizeof(result.text), "packed in format %s", format);
  } else {
    (void)snprintf(result.text, sizeof(result.text), "not packed, since type %.40s has no entries to read",
                   ((PetscObject)shadow->mat)->type_name);
  }
  return result;
}

double ShadowBytes(const Shadow *shadow)
{
  if (shadow->kind != SHADOW_SLICES) return (double)shadow->strips.bytes;
  return MatLocalNonzeros(shadow->mat) * (ps_format_value_bits(shadow->op.format) + shadow->op.format.delta_bits + 1) / 8;
}
