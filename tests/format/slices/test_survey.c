#include "format/slices/survey.h"
#include "samples.h"

static int largest_D(const PsFamily *family, const PsCsr *matrix, double rtol)
{
  PsSurvey survey = {0};

  CHECK(ps_survey_update(&survey, matrix, (PsPackOptions){0}) == PS_OK);
  return ps_survey_delta_bits(&survey, matrix, (PsFormat){family, family->max_delta_bits}, rtol);
}

static void the_largest_D_within_a_tolerance_is_found(void)
{
  static const PsIndex start[] = {0, 2, 3}, column[] = {0, 1, 1};
  static const double  values[]  = {26, -1, 1 + 0x1p-10};
  const PsCsr          first_row = {1, 2, start, column, values}, both = {2, 2, start, column, values};

  CHECK(largest_D(ps_family_find("float", 16), &first_row, 0) == 3, "26 has three mantissa bits");
  CHECK(largest_D(ps_family_find("float", 32), &both, 0) == 12);
  CHECK(largest_D(ps_family_find("float", 16), &both, 0) == 0);
  CHECK(largest_D(ps_family_find("float", 16), &both, 1e-3) == 3);
}

/* Few entries, so that the answer hangs on each; their ranges and tolerances lie on both sides of the survey's shortcuts. */
static void the_shortcuts_agree_with_measuring_every_format(void)
{
  static const PsIndex start[] = {0, 2, 4}, column[] = {0, 1, 0, 1};

  for (int seed = 0; seed < 20000; seed++) {
    random_seed((uint64_t)seed);
    const int    bits = random_below(2) ? 1 + random_below(12) : 53, top = random_below(2) ? 0 : random_below(2000) - 1000;
    const int    spread = random_below(34);
    const double rtol   = random_below(3) ? ldexp(1, -random_below(random_below(2) ? 14 : 53)) : 0;
    double       values[4];
    const PsCsr  matrix = {2, 2, start, column, values};

    for (int k = 0; k < 4; k++)
      values[k] = random_below(8) ? ldexp(round_to_bits(1.5 + random_value() / 2, bits - 1), top - k % 2 * spread) : 0;
    for (const PsFamily *family = ps_families; family < ps_families + PS_FAMILY_COUNT; family++) {
      PsFormat format = {family, family->max_delta_bits};

      while (format.delta_bits >= family->min_delta_bits && ps_rounding_error(format, &matrix).of_entry > rtol) format.delta_bits--;
      CHECK(largest_D(family, &matrix, rtol) == format.delta_bits, "seed %d, %s at W=%d", seed, family->value, family->word_bits);
    }
  }
}

static void remembered_sizes_follow_the_pattern_the_layout_and_the_values(void)
{
  PsSurvey survey = {0};

  for (int seed = 0; seed < 2 * FORMATS; seed++) {
    const PsFormat format = format_number(seed / 2 % (FORMATS - 1));

    random_seed((uint64_t)seed);
    PsCsr         matrix  = random_matrix((Pattern)(seed % PATTERNS), 300, 300);
    PsPackOptions options = {.format = format};
    for (int round = 0; round < 3; round++) {
      PsPacked packed = {0};
      size_t   bytes  = 0;

      options.delta_only = round == 1;
      randomise_values(&matrix, round == 2);
      CHECK(ps_survey_update(&survey, &matrix, options) == PS_OK && ps_survey_bytes(&survey, &matrix, format, false, &bytes) == PS_OK);
      CHECK(ps_pack(&packed, &matrix, options) == PS_OK && bytes == ps_packed_bytes(&packed), "seed %d, round %d", seed, round);
      ps_packed_free(&packed);
    }
    size_t bytes;
    CHECK(ps_survey_bytes(&survey, &matrix, format, true, &bytes) == PS_OK); /* the next pattern must not get this one */
    ps_csr_free(&matrix);
  }
}

static void columns_out_of_order_are_refused(void)
{
  static const PsIndex start[] = {0, 2}, column[] = {3, 1};
  static const double  values[] = {1, 2};
  PsSurvey             survey   = {0};

  for (int again = 0; again < 2; again++) {
    CHECK(ps_survey_update(&survey, &(PsCsr){1, 4, start, column, values}, (PsPackOptions){0}) == PS_UNSORTED_COLUMNS);
  }
}

int main(void)
{
  RUN(the_largest_D_within_a_tolerance_is_found);
  RUN(the_shortcuts_agree_with_measuring_every_format);
  RUN(remembered_sizes_follow_the_pattern_the_layout_and_the_values);
  RUN(columns_out_of_order_are_refused);
  return exit_status();
}
