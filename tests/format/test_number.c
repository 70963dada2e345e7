#include <float.h>
#include "format/codec.h"
#include "samples.h"

static PsFormat format_of(const char *value, int W, int D)
{
  return (PsFormat){ps_family_find(value, W), D};
}

static double round_alone(PsFormat format, double value)
{
  return ps_round(format, ps_row_scale(format, &value, 1), value);
}

static void the_table_has_the_documented_formats(void)
{
  static const struct {
    const char *value, *first, *last;
    int         W, largest_D;
  } rows[] = {{"float", "E8M21", "E8M1", 32, 21}, {"float", "E11M50", "E11M20", 64, 31}, {"float", "E8M5", "E8M1", 16, 5},
              {"half", "FP16", "FP16", 32, 15},   {"half", "E5M8", "E5M1", 16, 8},       {"int", "INT14", "INT4", 16, 11},
              {"int", "INT30", "INT4", 32, 27}};
  char name[PS_FORMAT_NAME_SIZE];

  for (int i = 0; i < COUNT(rows); i++) {
    CHECK(ps_family_find(rows[i].value, rows[i].W)->max_delta_bits == rows[i].largest_D);
    ps_format_name(format_of(rows[i].value, rows[i].W, 1), name);
    CHECK(strcmp(name, rows[i].first) == 0, "%s", name);
    ps_format_name(format_of(rows[i].value, rows[i].W, rows[i].largest_D), name);
    CHECK(strcmp(name, rows[i].last) == 0, "%s", name);
  }
  CHECK(!ps_family_find("half", 64) && !ps_family_find("int", 64));
  CHECK(!ps_format_is_exact(format_number(FORMATS - 2)) && ps_format_is_exact(format_number(FORMATS - 1)));
}

static void ties_go_to_even_and_rounding_happens_once(void)
{
  const PsFormat e8m20 = format_of("float", 32, 2);

  CHECK(round_alone(e8m20, 1 + 0x1p-21) == 1);
  CHECK(round_alone(e8m20, 1 + 0x3p-21) == 1 + 0x1p-19);
  CHECK(round_alone(e8m20, 1 + 0x1p-21 + 0x1p-50) == 1 + 0x1p-20, "through FP32 this would be a tie");
  CHECK(round_alone(e8m20, -(2 - 0x1p-22)) == -2, "into the next exponent");
  CHECK(round_alone(e8m20, DBL_MAX) == 0x1.fffffp1023);
  CHECK(round_alone(e8m20, DBL_TRUE_MIN) == DBL_TRUE_MIN);
  CHECK(round_alone(format_of("int", 16, 11), 6.5) == 6 && round_alone(format_of("int", 16, 11), 7.9) == 7);
}

static void float_formats_round_as_libm_does(void)
{
  for (int f = 0; f < FORMATS - 1; f++) {
    const PsFormat format = format_number(f);
    const int      Y      = ps_format_value_bits(format) - 1 - format.family->exponent_bits;

    for (int i = 0; !ps_encoding_is_scaled(format.family->encoding) && i < 4000; i++) {
      /* Few set bits make ties common. */
      const double value = ldexp(round_to_bits(random_value(), i % 2 ? 52 : Y + 1), random_below(2090) - 1070);

      CHECK(round_alone(format, value) == round_to_bits(value, Y), "format %d, %a", f, value);
    }
  }
}

static void every_format_keeps_its_bound_at_the_extremes(void)
{
  static const double  extremes[] = {0,
                                     DBL_TRUE_MIN,
                                     0x1.234567p-1040,
                                     DBL_MIN,
                                     0x1.ffffffffffffep-1023,
                                     3e-40,
                                     (double)FLT_MIN,
                                     0x1.fffffffp-127,
                                     6.1e-5,
                                     0.1,
                                     1,
                                     0x1.fffffffffffffp0,
                                     65504,
                                     65520,
                                     (double)FLT_MAX,
                                     0x1.ffffffp127,
                                     4.8e38,
                                     1e300,
                                     DBL_MAX,
                                     INFINITY,
                                     NAN};
  static const PsIndex start[] = {0, 2}, column[] = {0, 1};

  for (int f = 0; f < FORMATS; f++) {
    for (int pair = 0; pair < COUNT(extremes) * COUNT(extremes); pair++) {
      const double values[] = {extremes[pair / COUNT(extremes)], -extremes[pair % COUNT(extremes)]};
      const PsCsr  matrix   = {1, 2, start, column, values};
      PsPacked     packed   = {0};

      CHECK(ps_pack(&packed, &matrix, (PsPackOptions){format_number(f), true, 1, 1, 0, false}) == PS_OK);
      double *stored = decode_entries(&packed, &matrix);
      for (int k = 0; k < 2; k++) {
        if (isnan(values[k])) CHECK(isnan(stored[k]), "format %d", f);
        else if (isinf(values[k])) CHECK(stored[k] == values[k], "format %d", f);
        else
          CHECK(fabs(stored[k] - values[k]) <= error_bound(format_number(f), values[k], row_largest(&matrix, 0)), "format %d: %a is %a", f,
                values[k], stored[k]);
      }
      free(stored);
      ps_packed_free(&packed);
    }
  }
}

static void half_agrees_with_the_compiler(void)
{
#if defined(__FLT16_MAX__)
  for (uint32_t bits = 0; bits < 65536; bits++) {
    const uint16_t pattern = (uint16_t)bits;
    _Float16       half;

    memcpy(&half, &pattern, sizeof(half));
    const double value = (double)half, decoded = ps_float_from_half(pattern);
    if (isnan(value)) {
      CHECK(isnan(decoded) && isnan(ps_float_from_half(ps_half_from_double(value))));
      continue;
    }
    CHECK(ps_bits_from_double(decoded) == ps_bits_from_double(value) && ps_half_from_double(value) == pattern, "pattern %x", bits);
    if (isinf(value)) continue;
    const double next     = (bits & 0x7fff) == 0x7bff ? copysign(65536, value) : ps_float_from_half((uint16_t)(bits + 1));
    const double midpoint = (value + next) / 2, around[] = {midpoint, nextafter(midpoint, 0), nextafter(midpoint, 2 * midpoint)};
    for (int i = 0; i < 3; i++) {
      const _Float16 expected = (_Float16)around[i];
      uint16_t       expected_bits;

      memcpy(&expected_bits, &expected, sizeof(expected));
      CHECK(ps_half_from_double(around[i]) == expected_bits, "%a", around[i]);
    }
  }
#else
  skipped_because = "the compiler has no _Float16";
#endif
}

int main(void)
{
  RUN(the_table_has_the_documented_formats);
  RUN(ties_go_to_even_and_rounding_happens_once);
  RUN(float_formats_round_as_libm_does);
  RUN(every_format_keeps_its_bound_at_the_extremes);
  RUN(half_agrees_with_the_compiler);
  return exit_status();
}
