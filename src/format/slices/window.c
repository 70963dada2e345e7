#include "format/slices/window.h"

#include "format/slices/lane.h"

enum { SHORTEST_SPLIT_ROW = 32 };

/* A way to store a slice's rows. */
typedef struct {
  PsSlice slice;
  int64_t dummies;
} Candidate;

int ps_common_divisor(int a, int b)
{
  while (b) {
    const int rest = a % b;

    a = b;
    b = rest;
  }
  return a;
}

PsStatus ps_append_slice(PsPacked *packed, PsSlice slice, int64_t used)
{
  packed->size = ps_cursor_after(packed->size, packed->shape, slice);
  packed->padding += (int64_t)ps_slice_slots(packed->shape, slice) - used;
  return ps_list_append(&packed->slices, &slice, 1, sizeof(slice));
}

static int64_t lane_dummies(const PsWindow *window, PsLane lane, PsIndex start_column)
{
  const PsShape  shape   = window->packed->shape;
  const PsIndex *column  = window->csr->column + lane.first;
  int64_t        dummies = ps_dummies_for_gap(shape, (uint32_t)(column[0] - start_column));

  for (int64_t k = 1; k < lane.count; k++) dummies += ps_dummies_for_gap(shape, (uint32_t)(column[k] - column[k - 1]));
  return dummies;
}

static PsIndex leftmost_column(const PsCsr *csr, const PsGroup *groups, int count)
{
  PsIndex leftmost = csr->columns;

  for (int i = 0; i < count; i++) {
    if (csr->column[csr->row_start[groups[i].row]] < leftmost) leftmost = csr->column[csr->row_start[groups[i].row]];
  }
  return leftmost;
}

static PsLane lane_of(const PsWindow *window, PsSlice slice, const PsGroup *groups, int lane)
{
  return ps_lane(window->csr, slice, groups[slice.rows == PS_ROWS_SPLIT ? 0 : lane].row, lane);
}

static Candidate as_delta(const PsWindow *window, PsSlice slice, const PsGroup *groups)
{
  int64_t steps = 0, all_dummies = 0, longest = 0, entries = 0;

  slice.kind   = PS_SLICE_DELTA;
  slice.origin = (int32_t)leftmost_column(window->csr, groups, slice.rows == PS_ROWS_SPLIT ? 1 : slice.lanes);
  for (int l = 0; l < slice.lanes; l++) {
    const PsLane  lane    = lane_of(window, slice, groups, l);
    const int64_t dummies = lane_dummies(window, lane, slice.origin);

    if (lane.count + dummies > steps) steps = lane.count + dummies;
    if (lane.count > longest) longest = lane.count;
    all_dummies += dummies;
    entries += lane.count;
  }
  /* Where most entries need a dummy, a few more put all lanes in step, and half the steps then read no x. */
  slice.paired = window->packed->options.may_pair && window->packed->shape.word_bytes == 4 && 2 * longest <= steps + steps / 4;
  slice.steps  = (int32_t)(slice.paired ? 2 * longest : steps);
  return (Candidate){slice, slice.paired ? entries : all_dummies};
}

static bool steps_are_near(const PsCsr *csr, PsSlice slice, const PsLane *lanes)
{
  for (int64_t k = 0; k < (int64_t)slice.steps * slice.width; k += slice.width) {
    PsIndex low = csr->columns, high = 0;

    for (int l = 0; l < slice.lanes; l++) {
      if (k >= lanes[l].count) continue;
      const PsIndex column = csr->column[lanes[l].first + k * lanes[l].stride];
      low                  = column < low ? column : low;
      high                 = column > high ? column : high;
    }
    if (high - low >= PS_NEAR_EMPTY) return false;
  }
  return true;
}

static Candidate as_indexed(const PsWindow *window, PsSlice slice, const PsGroup *groups)
{
  const PsCsr *csr = window->csr;
  PsLane       lanes[PS_MAX_LANES];
  int64_t      longest = 0, shortest = slice.lanes < window->packed->shape.lanes ? 0 : INT64_MAX;
  PsIndex      low = csr->columns, high = 0;
  int          width = slice.rows == PS_ROWS_SPLIT ? 1 : groups[0].width;

  slice.kind = PS_SLICE_FAR;
  for (int l = 0; l < slice.lanes; l++) {
    const PsLane  lane  = lane_of(window, slice, groups, l);
    const PsIndex first = csr->column[lane.first], last = csr->column[lane.first + (lane.count - 1) * lane.stride];

    lanes[l] = lane;
    longest  = lane.count > longest ? lane.count : longest;
    shortest = lane.count < shortest ? lane.count : shortest;
    low      = first < low ? first : low;
    high     = last > high ? last : high;
    if (width > 1) width = ps_common_divisor(width, groups[l].width);
  }
  slice.width  = (uint32_t)width & 15U;
  slice.steps  = (int32_t)(longest / width);
  slice.origin = (int32_t)(shortest / width);
  if (!window->packed->options.delta_only && (high - low < PS_NEAR_EMPTY || steps_are_near(csr, slice, lanes))) slice.kind = PS_SLICE_NEAR;
  return (Candidate){slice, 0};
}

static double slice_bytes(PsShape shape, PsSlice slice)
{
  const PsCursor size = ps_cursor_after((PsCursor){0, 0}, shape, slice);

  return (double)(size.words + size.side + sizeof(slice));
}

static void sort_by_row(PsGroup *groups, int count)
{
  for (int i = 1; i < count; i++) {
    const PsGroup group = groups[i];
    int           j     = i;

    for (; j > 0 && groups[j - 1].row > group.row; j--) groups[j] = groups[j - 1];
    groups[j] = group;
  }
}

/* Makes one slice of `count` groups, or of one row that its lanes share. */
static PsStatus add_slice(PsWindow *window, PsGroup *groups, int count, bool split)
{
  PsPacked *packed   = window->packed;
  const int height   = groups[0].height;
  int64_t   nonzeros = 0;

  /* The order of the lanes changes no padding; by row, they are often consecutive and need no list. */
  sort_by_row(groups, count);
  PsSlice slice = {.first_row = groups[0].row, .height = (uint32_t)height & 3U, .width = 1};
  slice.lanes   = (uint32_t)(split ? packed->shape.lanes : count) & 511U;
  if (split) slice.rows = PS_ROWS_SPLIT;
  else slice.rows = height == 1 && groups[count - 1].row - groups[0].row == count - 1 ? PS_ROWS_CONSECUTIVE : PS_ROWS_LISTED;
  for (int i = 0; i < count; i++) nonzeros += height * ps_csr_length(window->csr, groups[i].row);

  /* On a CPU, decoding deltas takes longer than reading the bytes that they save. */
  const bool      deltas = packed->options.delta_only && !ps_format_is_exact(packed->options.format);
  const Candidate best   = (deltas ? as_delta : as_indexed)(window, slice, groups);
  if (!packed->options.delta_only && slice_bytes(packed->shape, best.slice) > 12.0 * (double)nonzeros + 4.0 * count * height) {
    for (int i = 0; i < count; i++) memset(window->plan->in_remainder + groups[i].row, 1, (size_t)height);
    return PS_OK;
  }
  if (slice.rows == PS_ROWS_LISTED) {
    uint16_t offsets[PS_MAX_LANES];

    for (int l = 0; l < packed->shape.lanes; l++) offsets[l] = (uint16_t)(l < count ? groups[l].row - slice.first_row : 0);
    PS_TRY(ps_list_append(&window->plan->row_offsets, offsets, (size_t)packed->shape.lanes, sizeof(*offsets)));
  }
  packed->dummies += best.dummies;
  return ps_append_slice(packed, best.slice, nonzeros + best.dummies);
}

/* A stable radix sort, longest first. */
static void sort_by_length(PsGroup *groups, PsGroup *scratch, int count)
{
  uint32_t differing = 0;

  for (int i = 0; i < count; i++) differing |= groups[i].length ^ groups[0].length;
  for (int shift = 0; shift < 32 && differing >> shift; shift += 8) {
    int place[257] = {0};

    for (int i = 0; i < count; i++) place[(~groups[i].length >> shift & 255) + 1]++;
    for (int digit = 0; digit < 256; digit++) place[digit + 1] += place[digit];
    for (int i = 0; i < count; i++) scratch[place[~groups[i].length >> shift & 255]++] = groups[i];
    memcpy(groups, scratch, (size_t)count * sizeof(*groups));
  }
}

/* Whether the first of these sorted groups would pad its slice so much that it is better spread over one of its own. */
static bool should_split(const PsWindow *window, const PsGroup *groups, int count)
{
  const int     lanes  = window->packed->shape.lanes;
  const int64_t length = ps_csr_length(window->csr, groups[0].row), median = lanes / 2 < count ? groups[lanes / 2].length : 0;

  return length >= lanes && length >= SHORTEST_SPLIT_ROW && 2 * (int64_t)groups[0].length > 3 * median;
}

static void take_apart(PsGroup group, PsGroup *single_rows, int *count)
{
  for (int i = 0; i < group.height; i++) single_rows[(*count)++] = (PsGroup){group.row + i, group.length, 1, group.width};
}

/* Slices the groups of one height above 1. Those that would leave a slice badly filled join the single rows. */
static PsStatus slice_tall_groups(PsWindow *window, int height, int *single_count)
{
  const int lanes  = window->packed->shape.lanes;
  PsGroup  *groups = window->scratch;
  int       count  = 0;

  for (int i = 0; i < window->count; i++) {
    if (window->groups[i].height == height) groups[count++] = window->groups[i];
  }
  sort_by_length(groups, groups + count, count);
  for (int i = 0; i < count;) {
    const int taken = count - i < lanes ? count - i : lanes;

    if (4 * taken < 3 * lanes || should_split(window, groups + i, count - i)) {
      take_apart(groups[i++], window->sorted, single_count);
    } else {
      PS_TRY(add_slice(window, groups + i, taken, false));
      i += taken;
    }
  }
  return PS_OK;
}

/* The slices' start columns are not known yet, so the window's stands in for them. */
static void count_dummies_in_lengths(const PsWindow *window)
{
  const PsIndex start = leftmost_column(window->csr, window->groups, window->count);

  for (int i = 0; i < window->count; i++) {
    PsGroup *group = &window->groups[i];

    group->length += (uint32_t)lane_dummies(window, ps_lane(window->csr, (PsSlice){0}, group->row, 0), start);
  }
}

PsStatus ps_window_flush(PsWindow *window)
{
  const PsPackOptions options = window->packed->options;
  PsGroup            *rows    = window->sorted;
  int                 count   = 0;

  if (options.delta_only && !ps_format_is_exact(options.format)) count_dummies_in_lengths(window);
  for (int i = 0; i < window->count; i++) {
    if (window->groups[i].height == 1) rows[count++] = window->groups[i];
  }
  for (int height = PS_MAX_HEIGHT; height > 1; height--) PS_TRY(slice_tall_groups(window, height, &count));
  sort_by_length(rows, window->scratch, count);
  for (int i = 0; i < count;) {
    const bool split = should_split(window, rows + i, count - i);
    const int  taken = split ? 1 : (count - i < options.lanes ? count - i : options.lanes);

    PS_TRY(add_slice(window, rows + i, taken, split));
    i += taken;
  }
  window->count = 0;
  return PS_OK;
}
