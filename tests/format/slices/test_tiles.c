#include "samples.h"

static PsPackOptions usual(void)
{
  return (PsPackOptions){.format = {ps_family_find("float", 32), 2}};
}

/* Frees the matrix. */
static bool goes_into_tiles(PsCsr matrix, PsPackOptions options)
{
  PsPacked packed = {0};

  CHECK(ps_pack(&packed, &matrix, options) == PS_OK);
  const bool tiled = packed.tiles.bands > 0;
  CHECK(tiled == !packed.slices.count);
  ps_packed_free(&packed);
  ps_csr_free(&matrix);
  return tiled;
}

static void only_columns_scattered_beyond_the_cache_go_into_tiles(void)
{
  CHECK(goes_into_tiles(scattered_matrix(false), usual()));
  CHECK(!goes_into_tiles(scattered_matrix(false), (PsPackOptions){.format = usual().format, .delta_only = true}));
  CHECK(!goes_into_tiles(random_matrix(SCATTERED, 100000, 100000), usual()), "x fits the cache");
  CHECK(!goes_into_tiles(random_matrix(SCATTERED, 5000, 500000), usual()), "the part of x that is read fits the cache");
  CHECK(!goes_into_tiles(random_matrix(BANDED, 500000, 500000), usual()), "x is read in order");
  CHECK(!goes_into_tiles(random_matrix(SPARSE_ROWS, 500000, 500000), usual()), "most rows are empty");
  CHECK(!goes_into_tiles(random_matrix(SCATTERED, 100000, 2000000000), usual()), "the tiles would be nearly empty");
}

static void tiles_follow_new_values_in_and_out_of_the_formats_range(void)
{
  for (int seed = 0; seed <= PS_FAMILY_COUNT; seed++) {
    random_seed((uint64_t)seed);
    const PsPackOptions options = {.format = seed < PS_FAMILY_COUNT ? (PsFormat){&ps_families[seed], 3} : ps_format_exact};
    PsCsr               matrix  = scattered_matrix(false);
    PsPacked            packed  = {0};
    size_t              predicted;

    for (int round = 0; round < 4; round++) {
      randomise_values(&matrix, round == 2);
      CHECK(ps_pack(&packed, &matrix, options) == PS_OK && packed.tiles.bands == 2);
      check_against_bound(&packed, &matrix, seed);
      CHECK((packed.remainder.count > 0) == (round == 2 && options.format.family->word_bits < 64), "seed %d, round %d", seed, round);
      CHECK(ps_predict_bytes(&matrix, options, &predicted) == PS_OK && predicted == ps_packed_bytes(&packed), "seed %d", seed);
    }
    CHECK(predicted <= 12 * (size_t)ps_csr_nonzeros(&matrix) + 4 * (size_t)matrix.rows, "more than AIJ");
    ps_packed_free(&packed);
    ps_csr_free(&matrix);
  }
}

/* A wider matrix needs the tallest bands, whose places use all 32 bits. */
static void the_tallest_bands_keep_their_rows_apart(void)
{
  PsCsr    matrix = random_matrix(SCATTERED, 270000, 2000000);
  PsPacked packed = {0};

  CHECK(ps_pack(&packed, &matrix, usual()) == PS_OK);
  CHECK(packed.tiles.band_rows == 1 << 18 && packed.tiles.bands == 2);
  check_against_bound(&packed, &matrix, 0);
  ps_packed_free(&packed);
  ps_csr_free(&matrix);
}

int main(void)
{
  RUN(only_columns_scattered_beyond_the_cache_go_into_tiles);
  RUN(tiles_follow_new_values_in_and_out_of_the_formats_range);
  RUN(the_tallest_bands_keep_their_rows_apart);
  return exit_status();
}
