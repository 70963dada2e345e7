/* Runs the packer's stages, and keeps the remainder. */
#include "format/slices/plan.h"

enum { PAPER_LANES = 32, PAPER_SIGMA = 256, AUTO_SIGMA = 1024 };

static int round_up(int value, int multiple)
{
  return (value + multiple - 1) / multiple * multiple;
}

PsPackOptions ps_resolve_options(PsPackOptions options)
{
  if (!options.lanes) options.lanes = options.delta_only ? PAPER_LANES : PS_AUTO_LANES;
  if (!options.sigma) options.sigma = options.delta_only ? PAPER_SIGMA : AUTO_SIGMA;
  if (!options.delta_only) options.lanes = round_up(options.lanes, PS_AUTO_LANES);
  options.sigma = round_up(options.sigma, options.lanes);
  return options;
}

bool ps_options_equal(PsPackOptions a, PsPackOptions b)
{
  return ps_format_equal(a.format, b.format) && a.delta_only == b.delta_only && a.lanes == b.lanes && a.sigma == b.sigma &&
         a.may_pair == b.may_pair;
}

static bool row_fits(PsFormat format, const PsCsr *csr, int32_t row)
{
  return !ps_csr_length(csr, row) || ps_row_fits(format, csr->values + csr->row_start[row], ps_csr_length(csr, row));
}

/* Sets out the remainder's rows; their entries are not allocated yet. */
static PsStatus plan_remainder(PsRemainder *remainder, const uint8_t *in_remainder, const PsCsr *csr)
{
  int64_t nonzeros = 0;

  for (int32_t row = 0; row < csr->rows; row++) remainder->count += in_remainder[row];
  if (!remainder->count) return PS_OK;
  const bool whole = remainder->count == csr->rows;
  remainder->start = ps_allocate(((size_t)remainder->count + 1) * sizeof(*remainder->start));
  remainder->row   = whole ? NULL : ps_allocate((size_t)remainder->count * sizeof(*remainder->row));
  if (!remainder->start || (!whole && !remainder->row)) return PS_NO_MEMORY;
  for (int32_t row = 0, i = 0; row < csr->rows; row++) {
    if (!in_remainder[row]) continue;
    if (!whole) remainder->row[i] = row;
    nonzeros += ps_csr_length(csr, row);
    remainder->start[++i] = (uint32_t)nonzeros;
  }
  return nonzeros > UINT32_MAX ? PS_TOO_LARGE : PS_OK;
}

/* Returns how many of its rows are unfit. */
static int32_t write_remainder(PsPacked *packed, const PsCsr *csr, PsRowSums *sums)
{
  const PsRemainder remainder = packed->remainder;
  const PsFormat    format    = packed->options.format;
  int32_t           unfit     = 0;

  for (int32_t i = 0; i < remainder.count; i++) {
    const int32_t row   = ps_remainder_row(&remainder, i);
    const int64_t first = csr->row_start[row], length = ps_csr_length(csr, row);
    const int     scale = length ? ps_row_scale(format, csr->values + first, length) : 0;

    for (int64_t k = 0; k < length; k++) {
      remainder.column[remainder.start[i] + k] = (int32_t)csr->column[first + k];
      remainder.values[remainder.start[i] + k] = ps_round(format, scale, csr->values[first + k]);
    }
    ps_row_sums_measure(sums, row);
    unfit += !row_fits(format, csr, row);
  }
  return unfit;
}

static void start_empty(PsPacked *packed, const PsCsr *csr, PsPackOptions options)
{
  const PsFormat format = options.format;
  const PsShape  shape  = {options.lanes, format.family->word_bits / 8, ps_format_value_bytes(format),
                         ps_format_is_exact(format) ? 0 : ps_word_index_mask(format.delta_bits), format.family->encoding};

  ps_packed_free(packed);
  *packed = (PsPacked){.options = options, .shape = shape, .rows = csr->rows, .columns = csr->columns, .nonzeros = ps_csr_nonzeros(csr)};
  for (int32_t row = 0; row < csr->rows; row++) packed->filled_rows += ps_csr_length(csr, row) > 0;
}

static PsStatus make_plan(PsPacked *packed, PsPlan *plan, const PsCsr *csr, PsPackOptions options, bool find_unfit_rows)
{
  const int64_t csr_bytes = 12 * ps_csr_nonzeros(csr) + 4 * ((int64_t)csr->rows + 1);

  start_empty(packed, csr, options);
  plan->in_remainder = ps_allocate((size_t)csr->rows);
  if (!plan->in_remainder) return PS_NO_MEMORY;
  for (int32_t row = 0; find_unfit_rows && row < csr->rows; row++) plan->in_remainder[row] = !row_fits(options.format, csr, row);
  PS_TRY(!options.delta_only && ps_tiles_suit(csr) ? ps_plan_tiles(packed, plan, csr) : ps_plan(packed, plan, csr));
  PS_TRY(plan_remainder(&packed->remainder, plan->in_remainder, csr));
  if (options.delta_only || (int64_t)ps_packed_bytes(packed) <= csr_bytes || packed->nonzeros > UINT32_MAX) return PS_OK;
  /* Slices would enlarge this matrix, as they do a tiny one. */
  start_empty(packed, csr, options);
  memset(plan->in_remainder, 1, (size_t)csr->rows);
  return plan_remainder(&packed->remainder, plan->in_remainder, csr);
}

static void free_plan(PsPlan *plan)
{
  ps_release(plan->in_remainder);
  ps_list_free(&plan->row_offsets);
}

static size_t remainder_nonzeros(const PsRemainder *remainder)
{
  return remainder->count ? remainder->start[remainder->count] : 0;
}

static PsStatus lay_out(PsPacked *packed, const PsCsr *csr, PsPackOptions options, bool find_unfit_rows)
{
  PsRemainder *remainder = &packed->remainder;
  PsPlan       plan      = {0};

  PsStatus status = make_plan(packed, &plan, csr, options, find_unfit_rows);
  if (status == PS_OK) {
    packed->words     = ps_allocate(packed->size.words + PS_SLACK);
    packed->side      = ps_allocate(packed->size.side + PS_SLACK);
    remainder->column = ps_allocate(remainder_nonzeros(remainder) * sizeof(*remainder->column));
    remainder->values = ps_allocate(remainder_nonzeros(remainder) * sizeof(*remainder->values));
    if (options.diagonal_slack > 0) packed->diagonal_places = ps_allocate((size_t)csr->rows); /* it can do without */
    if (packed->words && packed->side && remainder->column && remainder->values) ps_write_columns(packed, &plan, csr);
    else status = PS_NO_MEMORY;
  }
  free_plan(&plan);
  return status;
}

static bool write_values(PsPacked *packed, const PsCsr *csr, PsRowSums *sums)
{
  if (!packed->tiles.bands) return ps_write_values(packed, csr, sums);
  for (int32_t row = 0; row < csr->rows; row++) ps_row_sums_measure(sums, row);
  return ps_write_tiles(packed, csr);
}

static PsStatus update(PsPacked *packed, const PsCsr *csr, PsPackOptions options, uint64_t hash)
{
  PsRowSums sums = {packed, csr, options.format, options.diagonal_slack, false, false};

  /* Unfit rows are rare, so the first layout assumes that there are none, which saves a pass over the values. */
  if (!packed->words || packed->pattern_hash != hash || !ps_options_equal(packed->options, options)) {
    PS_TRY(ps_csr_check(csr));
    PS_TRY(lay_out(packed, csr, options, false));
  }
  if (write_values(packed, csr, &sums)) {
    const int32_t unfit_before = packed->unfit_rows;

    packed->unfit_rows = write_remainder(packed, csr, &sums);
    if (packed->unfit_rows >= unfit_before) return ps_row_sums_end(&sums);
  }
  PS_TRY(lay_out(packed, csr, options, true));
  sums.any = false; /* the new layout has dropped the corrections */
  (void)write_values(packed, csr, &sums);
  packed->unfit_rows = write_remainder(packed, csr, &sums);
  return ps_row_sums_end(&sums);
}

PsStatus ps_pack(PsPacked *packed, const PsCsr *csr, PsPackOptions options)
{
  const uint64_t hash   = ps_csr_pattern_hash(csr);
  const PsStatus status = update(packed, csr, ps_resolve_options(options), hash);

  if (status == PS_OK) packed->pattern_hash = hash;
  else ps_packed_free(packed);
  return status;
}

void ps_packed_free(PsPacked *packed)
{
  ps_list_free(&packed->slices);
  ps_list_free(&packed->diagonals);
  ps_list_free(&packed->spans);
  ps_list_free(&packed->empty_rows);
  ps_release(packed->tiles.start);
  ps_release(packed->tiles.next);
  ps_release(packed->tiles.sums);
  ps_release(packed->corrections);
  ps_release(packed->diagonal_places);
  ps_release(packed->words);
  ps_release(packed->side);
  ps_release(packed->remainder.row);
  ps_release(packed->remainder.start);
  ps_release(packed->remainder.column);
  ps_release(packed->remainder.values);
  *packed = (PsPacked){0};
}

size_t ps_packed_bytes(const PsPacked *packed)
{
  const PsRemainder *remainder = &packed->remainder;

  return packed->size.words + packed->size.side + packed->slices.count * sizeof(PsSlice) + packed->diagonals.count * sizeof(PsDiagonal) +
         packed->empty_rows.count * sizeof(PsRowRange) + ps_tile_count(&packed->tiles) * sizeof(size_t) +
         (size_t)remainder->count * (remainder->row ? 8 : 4) + (packed->corrections ? (size_t)packed->rows * sizeof(float) : 0) +
         remainder_nonzeros(remainder) * (sizeof(*remainder->column) + sizeof(*remainder->values));
}

PsStatus ps_predict_bytes(const PsCsr *csr, PsPackOptions options, size_t *bytes)
{
  PsPacked packed = {0};
  PsPlan   plan   = {0};

  const PsStatus status = make_plan(&packed, &plan, csr, ps_resolve_options(options), csr->values != NULL);
  *bytes                = status == PS_OK ? ps_packed_bytes(&packed) : 0;
  free_plan(&plan);
  ps_packed_free(&packed);
  return status;
}
