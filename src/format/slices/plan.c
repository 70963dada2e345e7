/* Walks the rows once. Runs of them that lie on few diagonals become aligned slices; the others go through the sorting window. */
#include "format/slices/aligned.h"
#include "format/slices/window.h"

/* What a gathered element of x costs a product, in bytes read. */
static const double GATHER_COST = 2;

enum { PATIENCE = 64, REST = 8 };

static bool is_sliced(const PsWindow *window, int32_t row)
{
  return ps_csr_length(window->csr, row) && !window->plan->in_remainder[row];
}

/* The largest number that a slice's width can be and that divides the length of every run of consecutive columns. */
static int run_width(const PsIndex *column, int64_t length)
{
  int width = 0, run = 1;

  for (int64_t k = 1; k <= length && width != 1; k++) {
    if (k < length && column[k] == column[k - 1] + 1) {
      run++;
    } else {
      if (run != width) width = ps_common_divisor(run, width);
      run = 1;
    }
  }
  int divisor = width < PS_MAX_WIDTH ? width : PS_MAX_WIDTH;
  while (divisor > 1 && width % divisor) divisor--;
  return divisor;
}

static PsGroup group_at(const PsWindow *window, int32_t row)
{
  const PsCsr   *csr    = window->csr;
  const int64_t  length = ps_csr_length(csr, row);
  const PsIndex *column = csr->column + csr->row_start[row];
  int            equal  = 1;

  if (window->packed->options.delta_only) return (PsGroup){row, (uint32_t)length, 1, 1};
  for (; equal <= PS_MAX_HEIGHT + 1 && equal < csr->rows - row; equal++) {
    const PsIndex *other = column + equal * length;

    if (!is_sliced(window, row + equal) || ps_csr_length(csr, row + equal) != length || *other != *column) break;
    if (memcmp(column, other, (size_t)length * sizeof(*column)) != 0) break;
  }
  /* Four equal rows make two pairs rather than leave one alone. */
  const int height = equal == PS_MAX_HEIGHT + 1 ? 2 : (equal < PS_MAX_HEIGHT ? equal : PS_MAX_HEIGHT);
  return (PsGroup){row, (uint32_t)length, (int16_t)height, (int16_t)run_width(column, length)};
}

/* How many diagonals the rows from `group` on may take before a near slice of such groups is cheaper; 0 if they cannot be aligned. */
static int64_t diagonal_limit(const PsWindow *window, PsGroup group)
{
  const PsShape shape = window->packed->shape;

  if (window->packed->options.delta_only || shape.lanes > PS_MAX_ALIGNED_LANES || shape.lanes > window->csr->rows - group.row) return 0;
  for (int lane = 0; lane < shape.lanes; lane++) {
    if (!is_sliced(window, group.row + lane)) return 0;
  }
  const double mean_length = (double)(window->csr->row_start[group.row + shape.lanes] - window->csr->row_start[group.row]) / shape.lanes;
  const double near_cost   = shape.value_bytes + (2.0 + GATHER_COST) / (group.height * group.height);
  const double affordable  = near_cost < 11 ? near_cost : 11; /* never more bytes than AIJ */
  return (int64_t)(mean_length * affordable / (shape.value_bytes + 0.25));
}

static PsStatus add_aligned_slice(PsWindow *window, PsDiagonalFinder *finder, int32_t row)
{
  const int lanes = window->packed->shape.lanes;
  PsSlice   slice = {.first_row = row, .steps = finder->count, .kind = PS_SLICE_ALIGNED, .height = 1, .width = 1};

  slice.lanes = (uint32_t)lanes & 511U;
  PS_TRY(ps_store_diagonals(finder, &window->packed->diagonals, &slice.origin));
  return ps_append_slice(window->packed, slice, window->csr->row_start[row + lanes] - window->csr->row_start[row]);
}

static PsStatus flush(PsWindow *window)
{
  PsPacked *packed = window->packed;
  PsSpan   *spans  = packed->spans.items;

  PS_TRY(ps_window_flush(window));
  for (size_t i = packed->spans.count; i > 0 && spans[i - 1].slices == UINT32_MAX; i--)
    spans[i - 1].slices = (uint32_t)packed->slices.count;
  return PS_OK;
}

PS_INLINE PsStatus add_to_span(PsList *spans, int32_t row, int count)
{
  PsSpan *last = spans->count ? (PsSpan *)spans->items + spans->count - 1 : NULL;

  if (!last || last->slices != UINT32_MAX || last->rows.first + last->rows.count < row)
    return ps_list_append(spans, &(PsSpan){{row, count}, UINT32_MAX}, 1, sizeof(*last));
  last->rows.count += count;
  return PS_OK;
}

static PsStatus add_group(PsWindow *window, PsGroup group)
{
  if (window->count == window->packed->options.sigma ||
      (window->count && group.row - window->groups[0].row >= PS_MAX_SIGMA - PS_MAX_HEIGHT)) {
    PS_TRY(flush(window));
  }
  window->groups[window->count++] = group;
  return add_to_span(&window->packed->spans, group.row, group.height);
}

static PsStatus add_empty_row(PsList *ranges, int32_t row)
{
  PsRowRange *last = ranges->count ? (PsRowRange *)ranges->items + ranges->count - 1 : NULL;

  if (!last || last->first + last->count < row) return ps_list_append(ranges, &(PsRowRange){row, 1}, 1, sizeof(*last));
  last->count++;
  return PS_OK;
}

static PsStatus plan_rows(PsWindow *window, PsDiagonalFinder *finder)
{
  const PsCsr *csr      = window->csr;
  const int    lanes    = window->packed->shape.lanes;
  int64_t      next_try = 0, failures = 0; /* a failed try rests for a slice's rows, and longer if many fail in a row */

  for (int32_t row = 0; row < csr->rows;) {
    if (ps_csr_length(csr, row) > INT32_MAX / 4) return PS_TOO_LARGE;
    if (!is_sliced(window, row)) {
      PS_TRY(ps_csr_length(csr, row) ? add_to_span(&window->packed->spans, row, 1) : add_empty_row(&window->packed->empty_rows, row));
      row++;
      continue;
    }
    ps_read_ahead(csr->column + csr->row_start[row]);
    const PsGroup group = group_at(window, row);
    if (row >= next_try) {
      next_try            = (int64_t)row + (failures++ < PATIENCE ? lanes : REST * lanes + 1);
      const int64_t limit = diagonal_limit(window, group);
      if (limit && ps_find_diagonals(finder, csr, row, lanes, limit)) {
        PS_TRY(add_aligned_slice(window, finder, row));
        next_try = row += lanes;
        failures = 0;
        continue;
      }
    }
    PS_TRY(add_group(window, group));
    row += group.height;
  }
  return flush(window);
}

PsStatus ps_plan(PsPacked *packed, PsPlan *plan, const PsCsr *csr)
{
  const size_t      sigma  = (size_t)packed->options.sigma;
  PsGroup          *groups = ps_allocate((1 + 2 * PS_MAX_HEIGHT) * sigma * sizeof(*groups));
  PsDiagonalFinder *finder = ps_allocate(sizeof(*finder));
  PsStatus          status = PS_NO_MEMORY;

  if (groups && finder) {
    PsWindow window = {packed, plan, csr, 0, groups, groups + sigma, groups + (1 + PS_MAX_HEIGHT) * sigma};

    status = plan_rows(&window, finder);
  }
  ps_release(groups);
  ps_release(finder);
  return status;
}
