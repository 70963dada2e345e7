/* Rounding that keeps row sums. */
#include "format/slices/row_sums.h"
#include "samples.h"

static PsPackOptions keeping(PsPackOptions options)
{
  options.diagonal_slack = ps_diagonal_slack(options.format, 1);
  return options;
}

static float correction(const PsPacked *packed, int32_t row)
{
  return packed->corrections ? packed->corrections[row] : 0;
}

static void each_row_keeps_its_sum_as_far_as_the_bound_allows(void)
{
  int kept = 0, limited = 0;

  for (int seed = 0; seed < 2 * FORMATS; seed++) {
    random_seed((uint64_t)seed);
    const PsFormat format = format_number(seed % FORMATS);
    PsCsr          matrix = random_matrix((Pattern)random_below(PATTERNS), 300, 300);
    PsPacked       packed = {0};

    CHECK(ps_pack(&packed, &matrix, keeping(any_options(format))) == PS_OK);
    double *entries = decode_entries(&packed, &matrix);
    for (int32_t row = 0; row < matrix.rows; row++) {
      const PsIndex at    = ps_csr_find(&matrix, row, row);
      double        error = 0;

      if (at < 0 || !ps_diagonal_slack(format, 1)) {
        CHECK(correction(&packed, row) == 0, "seed %d, row %d", seed, row);
        continue;
      }
      for (PsIndex k = matrix.row_start[row]; k < matrix.row_start[row + 1]; k++) error += entries[k] - matrix.values[k];
      const double bound = error_bound(format, matrix.values[at], 0),
                   moved = entries[at] - matrix.values[at] + (double)correction(&packed, row);
      const bool whole   = fabs(error + (double)correction(&packed, row)) <= 0x1p-23 * fabs(error);
      CHECK(fabs(moved) <= bound, "seed %d, row %d: the diagonal is off by %g of %g", seed, row, moved, bound);
      CHECK(whole || fabs(moved) >= 0.999 * bound - 0x1p-51 * fabs(matrix.values[at]), "seed %d, row %d: there was room for more", seed,
            row);
      *(whole ? &kept : &limited) += 1;
    }
    free(entries);
    ps_packed_free(&packed);
    ps_csr_free(&matrix);
  }
  CHECK(kept > 100 && limited > 100, "%d rows kept their sums and %d met the bound", kept, limited);
}

static void corrections_depend_on_neither_the_layout_nor_the_direction(void)
{
  for (int seed = 0; seed < FORMATS; seed++) {
    random_seed((uint64_t)seed);
    const PsFormat format    = format_number(seed);
    PsCsr          matrix    = random_matrix((Pattern)random_below(PATTERNS), 300, 300);
    PsPacked       packed[3] = {0};

    for (int round = 0; round < 2; round++) {
      randomise_values(&matrix, seed % 2);
      for (int i = 0; i < 3; i++) CHECK((i < 2 ? ps_pack : ps_pack_transposed)(&packed[i], &matrix, keeping(any_options(format))) == PS_OK);
      for (int32_t row = 0; row < matrix.rows; row++) {
        CHECK(correction(&packed[0], row) == correction(&packed[1], row) && correction(&packed[0], row) == correction(&packed[2], row),
              "seed %d, row %d", seed, row);
      }
    }
    for (int i = 0; i < 3; i++) ps_packed_free(&packed[i]);
    ps_csr_free(&matrix);
  }
}

static void exact_values_and_rows_with_inf_or_nan_get_no_correction(void)
{
  const PsIndex       start[] = {0, 2, 4, 6}, column[] = {0, 1, 0, 1, 1, 2};
  const PsPackOptions options = keeping((PsPackOptions){.format = {ps_family_find("float", 32), 2}});
  PsPacked            packed  = {0};

  CHECK(ps_pack(&packed, &(PsCsr){3, 3, start, column, (double[]){4, 0.1, INFINITY, 0.1, NAN, 0.1}}, options) == PS_OK);
  CHECK(correction(&packed, 0) == (float)(0.1 - round_to_bits(0.1, 20)) && correction(&packed, 1) == 0 && correction(&packed, 2) == 0);
  CHECK(ps_pack(&packed, &(PsCsr){3, 3, start, column, (double[]){4, -1, -1, 4, 0.5, 3}}, options) == PS_OK && !packed.corrections);
  ps_packed_free(&packed);
}

/* In a dense matrix the diagonal's place in a row outgrows the byte that notes it, and three rows share a lane. */
static void the_diagonal_is_found_far_into_a_row(void)
{
  enum { N = 300 };
  static PsIndex start[N + 1], column[N * N];
  static double  values[N * N];
  PsPacked       packed = {0};

  for (int k = 0; k < N * N; k++) {
    start[k / N + 1] = k + 1;
    column[k]        = k % N;
    values[k]        = k / N == k % N ? 1024 : 0.1;
  }
  CHECK(ps_pack(&packed, &(PsCsr){N, N, start, column, values}, keeping((PsPackOptions){.format = {ps_family_find("float", 32), 2}})) ==
        PS_OK);
  for (int32_t row = 0; row < N; row++) CHECK(correction(&packed, row) == (float)((N - 1) * (0.1 - round_to_bits(0.1, 20))), "row %d", row);
  ps_packed_free(&packed);
}

int main(void)
{
  RUN(each_row_keeps_its_sum_as_far_as_the_bound_allows);
  RUN(corrections_depend_on_neither_the_layout_nor_the_direction);
  RUN(exact_values_and_rows_with_inf_or_nan_get_no_correction);
  RUN(the_diagonal_is_found_far_into_a_row);
  return exit_status();
}
