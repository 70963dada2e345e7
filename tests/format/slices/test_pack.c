#include "samples.h"

static PsPackOptions options_of(const char *value, int W, int D, bool delta_only)
{
  return (PsPackOptions){{ps_family_find(value, W), D}, delta_only, 0, 0, 0, false};
}

/* The example of docs/format.md: E8M20, C = 2, sigma = 4.
     row 0: 1 at column 0, 2 at 3            2 words
     row 1: -1.5 at 1                        1 word
     row 2: 0.5 at 2, 3 at 9                 3 words, since the gap of 7 needs a dummy
     row 3: 1 + 2^-20 at 3                   1 word
   Sorted, rows 2 and 0 share the first slice. */
static void the_worked_example_has_these_words(void)
{
  static const PsIndex  start[] = {0, 2, 3, 5, 6}, column[] = {0, 3, 1, 2, 9, 3};
  static const double   values[] = {1, 2, -1.5, 0.5, 3, 1 + 0x1p-20};
  static const uint32_t words[]  = {0x3f800001, 0x3f000005, 0x40000007, 0x0000000e, 0x00000000, 0x40400001, 0xbfc00001, 0x3f80000d};
  static const uint16_t rows[]   = {0, 2, 0, 2};
  PsPacked              packed   = {0};

  CHECK(ps_pack(&packed, &(PsCsr){4, 10, start, column, values}, (PsPackOptions){{ps_family_find("float", 32), 2}, true, 2, 4, 0, false}) ==
        PS_OK);
  const PsSlice *slices = packed.slices.items;
  CHECK(packed.size.words == sizeof(words) && memcmp(packed.words, words, sizeof(words)) == 0);
  CHECK(packed.size.side == sizeof(rows) && memcmp(packed.side, rows, sizeof(rows)) == 0);
  CHECK(packed.slices.count == 2 && slices[0].steps == 3 && slices[0].origin == 0 && slices[1].first_row == 1 && slices[1].origin == 1);
  CHECK(packed.dummies == 1 && packed.padding == 1);
  ps_packed_free(&packed);
}

static void random_matrices_decode_to_their_rounded_entries(void)
{
  int kinds[4] = {0}, tall = 0, wide = 0, split = 0, remainders = 0;

  for (int seed = 0; seed < 15 * FORMATS; seed++) {
    random_seed((uint64_t)seed);
    PsCsr               matrix  = any_matrix(seed % 4 == 0);
    const PsPackOptions options = any_options(format_number(seed % FORMATS));
    PsPacked            packed  = {0};
    size_t              predicted;

    CHECK(ps_pack(&packed, &matrix, options) == PS_OK, "seed %d", seed);
    check_against_bound(&packed, &matrix, seed);
    CHECK(seed % 4 == 0 || (ps_predict_bytes(&matrix, options, &predicted) == PS_OK && predicted == ps_packed_bytes(&packed)), "seed %d",
          seed);
    for (size_t s = 0; s < packed.slices.count; s++) {
      const PsSlice slice = ((PsSlice *)packed.slices.items)[s];

      CHECK(!options.delta_only || ps_format_is_exact(options.format) || slice.kind == PS_SLICE_DELTA);
      kinds[slice.kind]++;
      tall += slice.height > 1;
      wide += slice.width > 1;
      split += slice.rows == PS_ROWS_SPLIT;
    }
    remainders += packed.remainder.count > 0;
    ps_packed_free(&packed);
    ps_csr_free(&matrix);
  }
  CHECK(kinds[0] && kinds[1] && kinds[2] && kinds[3] && tall && wide && split && remainders, "the samples miss a sort of slice");
}

static void new_values_keep_the_layout_and_a_new_pattern_does_not(void)
{
  for (int seed = 0; seed < 2 * FORMATS; seed++) {
    random_seed((uint64_t)seed);
    PsCsr               matrix = random_matrix((Pattern)(seed % PATTERNS), 300, 300), other = random_matrix(SCATTERED, 300, 300);
    const PsPackOptions options = any_options(format_number(seed % FORMATS));
    PsPacked            packed  = {0};

    CHECK(ps_pack(&packed, &matrix, options) == PS_OK);
    const size_t bytes              = ps_packed_bytes(&packed);
    packed.words[packed.size.words] = 77; /* in the slack, which a new layout would clear */
    for (int round = 0; round < 3; round++) {
      randomise_values(&matrix, round == 1);
      CHECK(ps_pack(&packed, &matrix, options) == PS_OK);
      check_against_bound(&packed, &matrix, seed);
      CHECK(round || packed.words[packed.size.words] == 77, "seed %d", seed);
    }
    CHECK(ps_packed_bytes(&packed) == bytes, "seed %d: rows that fit again return to the slices", seed);
    CHECK(ps_pack(&packed, &other, options) == PS_OK);
    check_against_bound(&packed, &other, seed);
    ps_packed_free(&packed);
    ps_csr_free(&matrix);
    ps_csr_free(&other);
  }
}

static void a_cpu_pairs_every_entry_with_a_dummy_where_most_need_one(void)
{
  static const PsIndex start[] = {0, 5}, column[] = {0, 10, 20, 30, 40};
  static const double  values[] = {1, 2, 3, 4, 5};
  const PsCsr          matrix   = {1, 41, start, column, values};
  PsPackOptions        options  = options_of("float", 32, 2, true);
  PsPacked             packed   = {0};

  for (int pairs = 0; pairs < 2; pairs++) {
    options.may_pair = pairs;
    CHECK(ps_pack(&packed, &matrix, options) == PS_OK && packed.dummies == 4 + pairs);
    check_against_bound(&packed, &matrix, 0);
  }
  ps_packed_free(&packed);
}

static void long_gaps_chain_dummies_at_W16(void)
{
  static const PsIndex start[] = {0, 4}, column[] = {5, 5 + 32767, 5 + 32767 + 32768, 5 + 32767 + 32768 + 100000};
  static const double  values[] = {1, 2, 3, 4};
  const PsCsr          matrix   = {1, 200000, start, column, values};
  PsPacked             packed   = {0};

  CHECK(ps_pack(&packed, &matrix, options_of("float", 16, 2, true)) == PS_OK);
  CHECK(packed.dummies == 1 + 2 + 4, "%lld", (long long)packed.dummies);
  check_against_bound(&packed, &matrix, 0);
  ps_packed_free(&packed);
}

/* Rows of two entries that lie as far apart as columns can. */
static void sizes_pass_two_to_the_31_words(void)
{
  enum { ROWS = 33024 };
  static PsIndex start[ROWS + 1], column[2 * ROWS];
  size_t         bytes = 0;

  for (size_t row = 0; row < ROWS; row++) {
    start[row + 1]      = (PsIndex)(2 * row + 2);
    column[2 * row + 1] = 32767 * 65536;
  }
  CHECK(ps_predict_bytes(&(PsCsr){ROWS, INT32_MAX, start, column, NULL}, options_of("float", 16, 2, true), &bytes) == PS_OK);
  CHECK(bytes == (size_t)ROWS * 65538 * 2 + ROWS / 32 * sizeof(PsSlice), "%zu", bytes);
}

static void a_few_long_rows_do_not_blow_up_the_padding(void)
{
  enum { ROWS = 20000, LONG_ROWS = 4 };
  static PsIndex start[ROWS + 1], column[(LONG_ROWS + 1) * ROWS];
  static double  values[(LONG_ROWS + 1) * ROWS];

  for (int row = 0; row < ROWS; row++) {
    const bool full = row % (ROWS / LONG_ROWS) == 77;

    start[row + 1] = start[row] + (full ? ROWS : 1);
    for (PsIndex k = start[row]; k < start[row + 1]; k++) column[k] = full ? k - start[row] : row;
  }
  for (int delta_only = 0; delta_only < 2; delta_only++) {
    PsPacked packed = {0};

    CHECK(ps_pack(&packed, &(PsCsr){ROWS, ROWS, start, column, values}, options_of("float", 32, 2, delta_only)) == PS_OK);
    CHECK(packed.padding < packed.nonzeros / 20 && !packed.remainder.count, "padding %lld", (long long)packed.padding);
    ps_packed_free(&packed);
  }
}

static void layout_auto_takes_no_more_bytes_than_AIJ_and_is_the_same_each_time(void)
{
  for (int seed = 0; seed < 500; seed++) {
    random_seed((uint64_t)seed);
    PsCsr    matrix    = any_matrix(false);
    PsPacked packed[2] = {0};

    for (int i = 0; i < 2; i++) {
      CHECK(ps_pack(&packed[i], &matrix, options_of("float", 32, 2, false)) == PS_OK);
      randomise_values(&matrix, false);
    }
    CHECK(ps_packed_bytes(packed) <= 12 * (size_t)ps_csr_nonzeros(&matrix) + 4 * ((size_t)matrix.rows + 1), "seed %d: %zu", seed,
          ps_packed_bytes(packed));
    CHECK(packed[0].size.side == packed[1].size.side && memcmp(packed[0].side, packed[1].side, packed[0].size.side) == 0, "seed %d", seed);
    for (int i = 0; i < 2; i++) ps_packed_free(&packed[i]);
    ps_csr_free(&matrix);
  }
}

static double share_of_delta_slices(int rows, PsPackOptions options)
{
  PsCsr    matrix = random_matrix(SCATTERED, rows, 4000);
  PsPacked packed = {0};
  double   deltas = 0;

  CHECK(ps_pack(&packed, &matrix, options) == PS_OK);
  for (size_t s = 0; s < packed.slices.count; s++) deltas += ((const PsSlice *)packed.slices.items)[s].kind == PS_SLICE_DELTA;
  deltas /= (double)packed.slices.count;
  ps_packed_free(&packed);
  ps_csr_free(&matrix);
  return deltas;
}

static void only_layout_delta_decodes_deltas(void)
{
  CHECK(share_of_delta_slices(40000, options_of("float", 32, 12, false)) == 0);
  CHECK(share_of_delta_slices(4000, options_of("float", 32, 12, true)) == 1);
}

static void empty_rows_cost_nothing_in_the_slices(void)
{
  enum { ROWS = 1000000 };
  static PsIndex start[ROWS + 1], column[64];
  static double  values[64];
  PsPacked       packed = {0};

  for (int row = 0; row <= ROWS; row++) start[row] = row < 64 ? row : 64;
  CHECK(ps_pack(&packed, &(PsCsr){ROWS, 10, start, column, values}, options_of("float", 32, 2, true)) == PS_OK);
  CHECK(ps_packed_bytes(&packed) == 64 * sizeof(uint32_t) + 2 * sizeof(PsSlice) + sizeof(PsRowRange), "%zu", ps_packed_bytes(&packed));
  ps_packed_free(&packed);
}

static void columns_out_of_order_or_range_are_refused(void)
{
  static const PsIndex start[] = {0, 2}, bad[][2] = {{3, 1}, {-1, 2}, {1, 4}};
  static const double  values[] = {1, 2};

  for (int i = 0; i < COUNT(bad); i++) {
    PsPacked packed = {0};

    CHECK(ps_pack(&packed, &(PsCsr){1, 4, start, bad[i], values}, options_of("float", 32, 2, false)) == PS_UNSORTED_COLUMNS);
    CHECK(ps_pack_transposed(&packed, &(PsCsr){1, 4, start, bad[i], values}, options_of("float", 32, 2, false)) == PS_UNSORTED_COLUMNS);
  }
}

int main(void)
{
  RUN(the_worked_example_has_these_words);
  RUN(random_matrices_decode_to_their_rounded_entries);
  RUN(new_values_keep_the_layout_and_a_new_pattern_does_not);
  RUN(a_cpu_pairs_every_entry_with_a_dummy_where_most_need_one);
  RUN(long_gaps_chain_dummies_at_W16);
  RUN(sizes_pass_two_to_the_31_words);
  RUN(a_few_long_rows_do_not_blow_up_the_padding);
  RUN(layout_auto_takes_no_more_bytes_than_AIJ_and_is_the_same_each_time);
  RUN(only_layout_delta_decodes_deltas);
  RUN(empty_rows_cost_nothing_in_the_slices);
  RUN(columns_out_of_order_or_range_are_refused);
  return exit_status();
}
