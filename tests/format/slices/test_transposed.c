#include "samples.h"

/* Brings the copy up to date, and compares it with the rounded matrix. */
static void check_copy(PsPacked *copy, const PsCsr *matrix, PsPackOptions options, int seed)
{
  PsPacked plain = {0};
  PsCsr    expected;

  CHECK(ps_pack(&plain, matrix, any_options(options.format)) == PS_OK);
  CHECK(ps_pack_transposed(copy, matrix, options) == PS_OK);
  double *rounded = decode_entries(&plain, matrix);
  CHECK(ps_csr_transpose(&(PsCsr){matrix->rows, matrix->columns, matrix->row_start, matrix->column, rounded}, &expected) == PS_OK);
  double *stored = decode_entries(copy, &expected);
  for (int64_t k = 0; k < ps_csr_nonzeros(matrix); k++) CHECK(stored[k] == expected.values[k], "seed %d", seed);
  free(rounded);
  free(stored);
  ps_packed_free(&plain);
  ps_csr_free(&expected);
}

static void the_copy_holds_the_same_rounded_entries_through_every_change(void)
{
  int refreshed[4][3] = {0}, tall = 0, remainders = 0;

  for (int seed = 0; seed < 4 * FORMATS; seed++) {
    random_seed((uint64_t)seed);
    const PsPackOptions options = any_options(format_number(seed % FORMATS));
    PsCsr               sample = any_matrix(false), other = any_matrix(false), matrix;
    PsPacked            copy = {0};

    /* So that the copy has the sample's pattern, and with it every sort of slice. */
    CHECK(ps_csr_transpose(&sample, &matrix) == PS_OK);
    for (int round = 0; round < 4; round++) {
      randomise_values(&matrix, round == 2);
      check_copy(&copy, &matrix, options, seed);
    }
    CHECK(!copy.unfit_rows, "seed %d: rows that fit again return to the slices", seed);
    for (size_t s = 0; s < copy.slices.count; s++) {
      const PsSlice slice = ((PsSlice *)copy.slices.items)[s];

      refreshed[slice.kind][slice.rows]++;
      tall += slice.height > 1;
    }
    remainders += copy.remainder.count > 0;
    check_copy(&copy, &matrix, any_options(format_number((seed + 7) % FORMATS)), seed);
    check_copy(&copy, &other, copy.options, seed);
    ps_packed_free(&copy);
    ps_csr_free(&sample);
    ps_csr_free(&matrix);
    ps_csr_free(&other);
  }
  CHECK(refreshed[PS_SLICE_ALIGNED][PS_ROWS_CONSECUTIVE] && refreshed[PS_SLICE_DELTA][PS_ROWS_SPLIT] &&
            refreshed[PS_SLICE_NEAR][PS_ROWS_SPLIT] && refreshed[PS_SLICE_FAR][PS_ROWS_LISTED] && tall && remainders,
        "the samples miss a sort of slice");
}

/* PETSc's array constructors allow a column twice in a row. */
static void a_repeated_entry_keeps_both_values(void)
{
  enum { ROWS = 64 };
  PsIndex  start[ROWS + 1] = {0}, column[2 * ROWS];
  double   values[2 * ROWS];
  PsPacked copy = {0}, fresh = {0};

  for (int round = 0; round < 2; round++) {
    for (int k = 0; k < 2 * ROWS; k++) {
      start[k / 2 + 1] = k + 1;
      column[k]        = k / 2;
      values[k]        = k + round + 1;
    }
    CHECK(ps_pack_transposed(&copy, &(PsCsr){ROWS, ROWS, start, column, values}, (PsPackOptions){.format = format_number(30)}) == PS_OK);
  }
  CHECK(ps_pack_transposed(&fresh, &(PsCsr){ROWS, ROWS, start, column, values}, copy.options) == PS_OK);
  CHECK(copy.diagonals.count == 2 && copy.size.words == fresh.size.words && memcmp(copy.words, fresh.words, copy.size.words) == 0);
  ps_packed_free(&copy);
  ps_packed_free(&fresh);
}

static void a_copy_in_tiles_follows_new_values(void)
{
  PsCsr    sample = scattered_matrix(false), matrix;
  PsPacked copy   = {0};

  CHECK(ps_csr_transpose(&sample, &matrix) == PS_OK);
  for (int round = 0; round < 2; round++) {
    randomise_values(&matrix, false);
    check_copy(&copy, &matrix, (PsPackOptions){.format = {ps_family_find("half", 32), 15}}, round);
  }
  CHECK(copy.tiles.bands > 0);
  ps_packed_free(&copy);
  ps_csr_free(&sample);
  ps_csr_free(&matrix);
}

int main(void)
{
  RUN(the_copy_holds_the_same_rounded_entries_through_every_change);
  RUN(a_repeated_entry_keeps_both_values);
  RUN(a_copy_in_tiles_follows_new_values);
  return exit_status();
}
