/* MatView() for the type. */
#include "format/slices/row_sums.h"
#include "mat/type/packsellimpl.h"

enum { MOST_SLOTS_DECODED = 4096 };

static PetscErrorCode ViewSummary(const Operator *op, const MatPackSELLInfo *info, PetscViewer viewer)
{
  const double nonzeros = PetscMax(info->nonzeros, 1), slots = PetscMax(info->nonzeros + info->dummies + info->padding, 1);
  char         word[64] = "no packed format is within the tolerance";

  PetscFunctionBegin;
  if (info->D) PetscCall(PetscSNPrintf(word, sizeof(word), "W=%" PetscInt_FMT ", D=%" PetscInt_FMT, info->W, info->D));
  PetscCall(PetscViewerASCIIPrintf(viewer, "format %s (%s), layout %s, kernel %s\n", info->format, word, MatPackSELLLayouts[info->layout],
                                   MatPackSELLKernels[info->kernel]));
  PetscCall(PetscViewerASCIIPrintf(viewer, "%.2f bytes/nonzero (AIJ: %.2f), %.1f%% dummy words, %.1f%% padding\n", info->bytes / nonzeros,
                                   info->aij_bytes / nonzeros, 100 * info->dummies / slots, 100 * info->padding / slots));
  PetscCall(PetscViewerASCIIPrintf(viewer, "largest relative rounding error %.1e\n", info->error));
  if (info->value != MAT_PACKSELL_VALUE_FLOAT) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "largest error relative to its row's largest entry %.1e\n", info->row_error));
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, op->keeps_row_sums ? "row sums kept: the diagonal takes each row's rounding error\n"
                                                              : "row sums not kept: each entry is rounded by itself\n"));
  if (op->settings.use_rtol) PetscCall(PetscViewerASCIIPrintf(viewer, "format picked for rtol %g\n", op->settings.rtol));
  if (info->fp64_rows > 0) PetscCall(PetscViewerASCIIPrintf(viewer, "%.0f rows keep their rounded values in FP64\n", info->fp64_rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscViewer     viewer;
  const PsPacked *packed;
  const PetscInt *ghost_columns; /* for the off-diagonal block */
  PetscInt        first_row, first_column;
  int64_t         slice; /* of the last slot printed */
  PetscErrorCode  error;
} SlotPrinter;

static PetscErrorCode PrintSlot(SlotPrinter *printer, const PsSlot *slot)
{
  static const char *const kinds[]     = {"delta", "aligned", "near", "far"};
  const PsSlice           *slice       = slot->slice < 0 ? NULL : (const PsSlice *)printer->packed->slices.items + slot->slice;
  const bool               delta       = slice && slice->kind == PS_SLICE_DELTA;
  const int                digits      = slice ? 2 * ps_slice_slot_bytes(printer->packed->shape, *slice) : 16;
  char                     heading[96] = "FP64 rows", bits[24], meaning[96] = "padding", jump[32] = "";

  PetscFunctionBegin;
  if (slot->slice != printer->slice) {
    if (delta) (void)snprintf(jump, sizeof(jump), ", from column %d", slice->origin);
    if (slice)
      (void)snprintf(heading, sizeof(heading), "slice %lld: %s, %d steps%s", (long long)slot->slice, kinds[slice->kind], slice->steps,
                     jump);
    PetscCall(PetscViewerASCIISynchronizedPrintf(printer->viewer, "%s%s\n", printer->ghost_columns ? "off-process " : "", heading));
    printer->slice = slot->slice;
  }
  if (delta) (void)snprintf(jump, sizeof(jump), "delta %u, ", slot->delta);
  if (slot->column >= 0) {
    const PetscInt column = printer->ghost_columns ? printer->ghost_columns[slot->column] : printer->first_column + slot->column;

    (void)snprintf(meaning, sizeof(meaning), "%scolumn %" PetscInt_FMT ", value %.17g", jump, column, slot->value);
  } else if (slot->delta) {
    (void)snprintf(meaning, sizeof(meaning), "%sdummy", jump);
  }
  (void)snprintf(bits, sizeof(bits), "%0*llx", digits & 31, (unsigned long long)slot->bits);
  PetscCall(PetscViewerASCIISynchronizedPrintf(printer->viewer, "  row %" PetscInt_FMT ": 0x%s %s\n", printer->first_row + slot->row, bits,
                                               meaning));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void VisitSlot(const PsSlot *slot, void *context)
{
  SlotPrinter *printer = context;

  if (!printer->error) printer->error = PrintSlot(printer, slot);
}

static PetscErrorCode ViewSlots(Mat A, Mat_PackSELL *context, const MatPackSELLInfo *info, PetscViewer viewer)
{
  const PsMatrix *parts = OperatorPacking(&context->op, &context->executor, false)->blocks;
  Blocks          blocks;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "C=%" PetscInt_FMT ", sigma=%" PetscInt_FMT "\n", info->C, info->sigma));
  if (info->nonzeros + info->dummies + info->padding > MOST_SLOTS_DECODED) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "the words are listed only for matrices of up to %d\n", MOST_SLOTS_DECODED));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(BlocksOf(A, &blocks));
  PetscCall(PetscViewerASCIIPushSynchronized(viewer));
  for (int b = 0; b < blocks.count; b++) {
    SlotPrinter printer = {viewer, &parts[b].packed, b ? blocks.ghost_columns : NULL, A->rmap->rstart, A->cmap->rstart, -2, PETSC_SUCCESS};

    ps_packed_visit(printer.packed, VisitSlot, &printer);
    PetscCall(printer.error);
  }
  PetscCall(PetscViewerFlush(viewer));
  PetscCall(PetscViewerASCIIPopSynchronized(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatView_PackSELL(Mat A, PetscViewer viewer)
{
  PetscViewerFormat format;
  PetscBool         ascii;
  Mat_PackSELL     *context;
  MatPackSELLInfo   info;

  PetscFunctionBegin;
  PetscCall(MatPackSELLContext(PetscObjectComm((PetscObject)A), A, &context));
  PetscErrorCode (*grid_view)(Mat, PetscViewer) = context->grid_view;
  context->grid_view                            = NULL; /* it may be a user's, which calls this one */
  const PetscErrorCode error                    = (grid_view ? grid_view : MatPackSELLParent(A)->view)(A, viewer);
  context->grid_view                            = grid_view;
  PetscCall(error);
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  PetscCall(PetscViewerGetFormat(viewer, &format));
  if (!ascii || (format != PETSC_VIEWER_ASCII_INFO && format != PETSC_VIEWER_ASCII_INFO_DETAIL) || A->factortype || A->structure_only) {
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatPackSELLGetInfo(A, &info));
  PetscCall(ViewSummary(&context->op, &info, viewer));
  if (format == PETSC_VIEWER_ASCII_INFO_DETAIL) PetscCall(ViewSlots(A, context, &info, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
