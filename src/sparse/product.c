#include "sparse/product.h"

#include <string.h>
#include "format/memory.h"
#include "sparse/gustavson.h"
#include "sparse/sort.h"
#include "sparse/triple.h"

/* With longer rows of P, storing A P first saves more than it costs. */
static bool is_thin_triple(const PsFactors *f)
{
  return f->galerkin && f->height * f->width == 1 && ps_csr_nonzeros(&f->right[0]) <= 4 * (int64_t)f->right[0].rows;
}

static void free_terms(PsTerms *terms)
{
  for (int t = 0; t < terms->count; t++) ps_blocked_free(&terms->left[t]), ps_blocked_free(&terms->right[t]);
}

static bool view_as(const PsCsr *csr, int height, int width, PsBlocked *view, PsStatus *status)
{
  if (!*status) *status = ps_blocked_view(csr, height, width, view);
  return view->height == height && view->width == width;
}

/* In blocks if every factor, and the result if there is one, consists of them; else as scalars. */
static PsStatus view_factors(const PsFactors *f, const PsCsr *pattern, PsTerms *terms, PsBlocked *result)
{
  PsStatus status = PS_OK;
  bool whole = f->terms > 0 && f->height <= PS_MAX_PRODUCT_BLOCK && f->depth <= PS_MAX_PRODUCT_BLOCK && f->width <= PS_MAX_PRODUCT_BLOCK &&
               (!f->galerkin || f->height == f->depth);

  *terms  = (PsTerms){.count = f->terms};
  *result = (PsBlocked){0};
  for (int t = 0; whole && t < f->terms; t++) {
    whole = view_as(&f->left[t], f->height, f->depth, &terms->left[t], &status) &&
            view_as(&f->right[t], f->depth, f->width, &terms->right[t], &status);
  }
  if (whole && pattern) whole = view_as(pattern, f->galerkin ? f->width : f->height, f->width, result, &status);
  if (whole && !status) return PS_OK;
  free_terms(terms);
  ps_blocked_free(result);
  *terms = (PsTerms){
      f->terms, {ps_unblocked(&f->left[0]), ps_unblocked(&f->left[1])}, {ps_unblocked(&f->right[0]), ps_unblocked(&f->right[1])}, false};
  if (pattern) *result = ps_unblocked(pattern);
  return status;
}

static void transpose_values(const PsBlocked *from, const PsCsr *graph, PsIndex *filled, double *values)
{
  const size_t height = (size_t)from->height, width = (size_t)from->width;

  for (int32_t row = 0; row < from->graph.rows; row++) {
    const PsBlockRow source  = ps_block_row(&from->graph, from->height, from->width, row);
    const PsIndex   *columns = from->graph.column + from->graph.row_start[row];

    for (size_t k = 0, length = (size_t)ps_csr_length(&from->graph, row); k < length; k++) {
      const PsBlockRow target = ps_block_row(graph, from->width, from->height, (int32_t)columns[k]);
      const double    *block  = from->graph.values + source.first + k * width;
      double          *to     = values + target.first + (size_t)filled[columns[k]]++ * height;

      for (size_t c = 0; c < width; c++) {
        for (size_t r = 0; r < height; r++) to[c * target.pitch + r] = block[r * source.pitch + c];
      }
    }
  }
}

/* The graph of `to` owns its arrays, the values too, until ps_csr_free(). */
static PsStatus transpose(const PsBlocked *from, bool with_values, PsBlocked *to)
{
  PsCsr graph = from->graph;

  *to = (PsBlocked){.height = from->width, .width = from->height};
  if (with_values && from->height * from->width == 1) return ps_csr_transpose(&graph, &to->graph);
  graph.values = NULL;
  PS_TRY(ps_csr_transpose(&graph, &to->graph));
  if (!with_values) return PS_OK;
  PsIndex *filled = ps_allocate((size_t)graph.columns * sizeof(*filled));
  double  *values = ps_allocate((size_t)ps_csr_nonzeros(&graph) * (size_t)(from->height * from->width) * sizeof(*values));

  const bool allocated = filled && values;
  if (allocated) transpose_values(from, &to->graph, filled, values);
  to->graph.values = values;
  ps_release(filled);
  return allocated ? PS_OK : PS_NO_MEMORY;
}

static PsStatus plan_sum(const PsTerms *first, PsProductPlan *plan)
{
  const int height = first->left[0].height, width = first->right[0].width;

  if (plan->height == height && plan->width == width) return PS_OK;
  ps_product_plan_free(plan);
  PS_TRY(ps_terms_graph(first, &plan->sum));
  plan->height = height;
  plan->width  = width;
  return PS_OK;
}

static PsBlocked sum_of(const PsProductPlan *plan)
{
  return (PsBlocked){plan->sum, plan->height, plan->width, false};
}

/* Some rows of blocks, as a matrix. `start` is room for their offsets. */
static PsBlocked band_of(PsBlocked whole, int32_t first, int32_t rows, PsIndex *start)
{
  const PsCsr  *graph  = &whole.graph;
  const PsIndex offset = graph->row_start[first];

  for (int32_t row = 0; row <= rows; row++) start[row] = graph->row_start[first + row] - offset;
  return (PsBlocked){{rows, graph->columns, start, graph->column + offset,
                      graph->values ? graph->values + (size_t)offset * (size_t)(whole.height * whole.width) : NULL},
                     whole.height,
                     whole.width,
                     false};
}

/* result += the band's rows of P, transposed, times its rows of the sum. */
static PsStatus add_band(const PsTerms *first, const PsProductPlan *plan, int32_t row, int32_t rows, PsIndex *starts, double *sum,
                         const PsCsr *result, double *values, double *flops)
{
  const size_t pitch = (size_t)rows + 1;
  PsTerms      band = *first, second = {.count = 1, .accumulates = true};

  for (int t = 0; t < band.count; t++) band.left[t] = band_of(first->left[t], row, rows, starts + (size_t)t * pitch);
  const PsBlocked P = band_of(first->right[0], row, rows, starts + 2 * pitch);
  second.right[0]   = band_of(sum_of(plan), row, rows, starts + 3 * pitch);
  PS_TRY(ps_terms_values(&band, &second.right[0].graph, sum, flops));
  second.right[0].graph.values = sum;
  PsStatus status              = transpose(&P, true, &second.left[0]);
  if (!status) status = ps_terms_values(&second, result, values, flops);
  ps_csr_free(&second.left[0].graph);
  return status;
}

/* The whole sum would take as much memory as the fine matrix, so it is made and used up in bands. */
static PsStatus galerkin_values(const PsTerms *first, const PsProductPlan *plan, const PsBlocked *result, double *values, double *flops)
{
  enum { BAND_BYTES = 4 << 20, MOST_BANDS = 16 };
  const PsCsr *graph    = &plan->sum;
  const size_t size     = (size_t)(plan->height * plan->width) * sizeof(double),
               wanted   = (size_t)ps_csr_nonzeros(graph) * size / BAND_BYTES + 1;
  const int32_t rows    = graph->rows / (int32_t)(wanted < MOST_BANDS ? wanted : MOST_BANDS) + 1;
  PsIndex       largest = 0;

  for (int64_t row = 0; row < graph->rows; row += rows) {
    const PsIndex blocks = graph->row_start[row + rows < graph->rows ? row + rows : graph->rows] - graph->row_start[row];

    largest = blocks > largest ? blocks : largest;
  }
  PsIndex *starts = ps_allocate_uncleared(4 * ((size_t)rows + 1) * sizeof(*starts));
  double  *sum    = ps_allocate_uncleared((size_t)largest * size);
  PsStatus status = starts && sum ? PS_OK : PS_NO_MEMORY;
  for (size_t i = 0; i < (size_t)ps_csr_nonzeros(&result->graph) * (size_t)(result->height * result->width); i++) values[i] = 0;
  for (int64_t row = 0; !status && row < graph->rows; row += rows)
    status = add_band(first, plan, (int32_t)row, row + rows < graph->rows ? rows : graph->rows - (int32_t)row, starts, sum, &result->graph,
                      values, flops);
  ps_release(starts);
  ps_release(sum);
  return status;
}

/* Sorts the graph's rows, and lists the scalar entries of its blocks. */
static PsStatus expand(const PsCsr *graph, int height, int width, PsCsr *pattern)
{
  PsIndex *start  = ps_allocate(((size_t)graph->rows * (size_t)height + 1) * sizeof(*start));
  PsIndex *column = ps_allocate((size_t)ps_csr_nonzeros(graph) * (size_t)(height * width) * sizeof(*column)), count = 0;

  *pattern = (PsCsr){graph->rows * height, graph->columns * width, start, column, NULL};
  if (!start || !column) return PS_NO_MEMORY;
  for (int32_t row = 0; row < graph->rows; row++) {
    PsIndex      *blocks = (PsIndex *)graph->column + graph->row_start[row];
    const int64_t length = ps_csr_length(graph, row);

    ps_sort_indices(blocks, length);
    for (int r = 0; r < height; r++) {
      for (int64_t k = 0; k < length; k++) {
        for (int c = 0; c < width; c++) column[count++] = blocks[k] * width + c;
      }
      start[row * height + r + 1] = count;
    }
  }
  return PS_OK;
}

PsStatus ps_product_pattern(const PsFactors *factors, PsProductPlan *plan, PsCsr *pattern)
{
  if (is_thin_triple(factors)) return ps_triple_product(factors, false, pattern, &(double){0});
  PsTerms        first, second = {.count = 1};
  const PsTerms *last  = factors->galerkin ? &second : &first;
  PsCsr          graph = {0};
  PsBlocked      unused;
  PsStatus       status = view_factors(factors, NULL, &first, &unused);

  *pattern = (PsCsr){0};
  ps_product_plan_free(plan);
  if (!status && factors->galerkin) status = plan_sum(&first, plan);
  if (!status && factors->galerkin) status = transpose(&first.right[0], false, &second.left[0]);
  second.right[0] = sum_of(plan);
  if (!status) status = ps_terms_graph(last, &graph);
  if (!status) status = expand(&graph, last->left[0].height, last->right[0].width, pattern);
  if (status) ps_csr_free(pattern);
  ps_csr_free(&graph);
  ps_csr_free(&second.left[0].graph);
  free_terms(&first);
  return status;
}

PsStatus ps_product_values(const PsFactors *factors, PsProductPlan *plan, const PsCsr *pattern, double *values, double *flops)
{
  if (is_thin_triple(factors)) return ps_triple_values(factors, pattern, values, flops);
  PsTerms   first;
  PsBlocked result;
  PsStatus  status = view_factors(factors, pattern, &first, &result);

  if (!status && factors->galerkin) status = plan_sum(&first, plan);
  if (!status)
    status =
        factors->galerkin ? galerkin_values(&first, plan, &result, values, flops) : ps_terms_values(&first, &result.graph, values, flops);
  ps_blocked_free(&result);
  free_terms(&first);
  return status;
}

PsStatus ps_product(const PsFactors *factors, PsProductPlan *plan, PsCsr *result, double *flops)
{
  if (is_thin_triple(factors)) return ps_triple_product(factors, true, result, flops);
  PS_TRY(ps_product_pattern(factors, plan, result));
  double *values = ps_allocate((size_t)ps_csr_nonzeros(result) * sizeof(*values));

  result->values = values;
  return values ? ps_product_values(factors, plan, result, values, flops) : PS_NO_MEMORY;
}

void ps_product_plan_free(PsProductPlan *plan)
{
  ps_csr_free(&plan->sum);
  *plan = (PsProductPlan){0};
}
