#include "format/number.h"

#include <math.h>
#include <stdio.h>
#include "format/codec.h"

/* Where a tolerance leaves a choice at equal bytes, the earlier row wins. */
const PsFamily ps_families[PS_FAMILY_COUNT] = {
    {"float", 16, 1, 5, 2, PS_ENCODING_FP32, 8, 16},   /* E8M(6-D) */
    {"half", 16, 1, 8, 2, PS_ENCODING_FP16, 5, 16},    /* E5M(9-D) */
    {"int", 16, 1, 11, 2, PS_ENCODING_FIXED, 0, 16},   /* INT(15-D) */
    {"float", 32, 1, 21, 2, PS_ENCODING_FP32, 8, 32},  /* E8M(22-D) */
    {"half", 32, 1, 15, 15, PS_ENCODING_FP16, 5, 16},  /* FP16 */
    {"int", 32, 1, 27, 2, PS_ENCODING_FIXED, 0, 32},   /* INT(31-D) */
    {"float", 64, 1, 31, 2, PS_ENCODING_FP64, 11, 64}, /* E11M(51-D) */
};

static const PsFamily exact_family    = {"float", 64, -1, -1, -1, PS_ENCODING_FP64, 11, 64};
const PsFormat        ps_format_exact = {&exact_family, -1};

const PsFamily *ps_family_find(const char *value, int word_bits)
{
  for (int i = 0; i < PS_FAMILY_COUNT; i++) {
    if (ps_families[i].word_bits == word_bits && strcmp(ps_families[i].value, value) == 0) return &ps_families[i];
  }
  return NULL;
}

int ps_format_value_bytes(PsFormat format)
{
  if (format.family->encoding == PS_ENCODING_FP64) return 8;
  return ps_format_value_bits(format) <= 16 ? 2 : 4;
}

void ps_format_name(PsFormat format, char name[PS_FORMAT_NAME_SIZE])
{
  const int bits = ps_format_value_bits(format), exponent_bits = format.family->exponent_bits;

  if (!exponent_bits) (void)snprintf(name, PS_FORMAT_NAME_SIZE, "INT%hhu", (unsigned char)bits);
  else if (bits == format.family->max_value_bits) (void)snprintf(name, PS_FORMAT_NAME_SIZE, "FP%hhu", (unsigned char)bits);
  else
    (void)snprintf(name, PS_FORMAT_NAME_SIZE, "E%hhuM%hhu", (unsigned char)exponent_bits, (unsigned char)ps_format_mantissa_bits(format));
}

PsFormat ps_format_unscaled(PsFormat format)
{
  if (!ps_encoding_is_scaled(format.family->encoding)) return format;
  const int needed = ps_format_mantissa_bits(format) - (format.family->exponent_bits ? 0 : 1);
  if (needed <= 21) return (PsFormat){ps_family_find("float", 32), 22 - needed};
  return (PsFormat){ps_family_find("float", 64), 51 - needed};
}

static uint64_t largest_finite_bits(const double *values, int64_t count)
{
  uint64_t largest = 0;

  for (int64_t k = 0; k < count; k++) {
    const uint64_t magnitude = ps_bits_from_double(values[k]) & ~PS_SIGN_BIT;

    if (magnitude < PS_INFINITY_BITS && magnitude > largest) largest = magnitude;
  }
  return largest;
}

int ps_row_scale(PsFormat format, const double *values, int64_t count)
{
  if (!ps_encoding_is_scaled(format.family->encoding)) return 0;
  const uint64_t largest = largest_finite_bits(values, count);
  /* FP16's top binade stays free for an entry that rounds up. */
  const int top_exponent = format.family->encoding == PS_ENCODING_FP16 ? 14 : 30;
  return largest ? ps_magnitude(largest).exponent - top_exponent : 0;
}

/* Rounds a finite nonzero value to a number of mantissa bits, whatever its exponent. */
static double round_mantissa(double value, int kept)
{
  const uint64_t bits = ps_bits_from_double(value), magnitude = bits & ~PS_SIGN_BIT;
  const int      exponent = ps_magnitude(bits).exponent;
  const int      dropped  = 52 - kept - (exponent < -1022 ? -1022 - exponent : 0);

  if (dropped <= 0) return value;
  uint64_t rounded = ps_round_off(magnitude, dropped);
  /* The number below infinity is still within the bound. */
  if (rounded == PS_INFINITY_BITS) rounded -= UINT64_C(1) << dropped;
  return ps_double_from_bits((bits & PS_SIGN_BIT) | rounded);
}

double ps_round(PsFormat format, int row_scale, double value)
{
  const PsEncoding encoding   = format.family->encoding;
  const int        value_bits = ps_format_value_bits(format);
  uint64_t         code;

  if (!isfinite(value) || value == 0) return value;
  if (!ps_encoding_is_scaled(encoding)) return round_mantissa(value, ps_format_mantissa_bits(format));
  (void)ps_encode(encoding, value, value_bits, row_scale, &code);
  const double scaled = ps_decode(encoding, code);
  if (ps_scale_fits(row_scale)) return scaled * (double)ps_scale_from_byte((uint8_t)(row_scale + 127));
  if (scaled != 0 && ilogb(scaled) + row_scale > 1023) code -= UINT64_C(1) << (64 - value_bits);
  return ldexp(ps_decode(encoding, code), row_scale);
}

bool ps_row_fits(PsFormat format, const double *values, int64_t count)
{
  const int scale = ps_row_scale(format, values, count), value_bits = ps_format_value_bits(format);
  bool      fits = ps_scale_fits(scale);
  uint64_t  code;

  for (int64_t k = 0; fits && k < count; k++) fits = ps_encode(format.family->encoding, values[k], value_bits, scale, &code);
  return fits;
}

PsRoundingError ps_row_error(PsFormat format, const PsCsr *csr, int32_t row)
{
  const int64_t   count  = ps_csr_length(csr, row);
  PsRoundingError result = {0, 0};

  if (!count) return result;
  const double *values = csr->values + csr->row_start[row];
  const int     scale  = ps_row_scale(format, values, count);
  double        worst  = 0;
  for (int64_t k = 0; k < count; k++) {
    if (!isfinite(values[k])) continue;
    const double error = fabs(ps_round(format, scale, values[k]) - values[k]);
    if (error == 0) continue;
    if (error > worst) worst = error;
    if (error / fabs(values[k]) > result.of_entry) result.of_entry = error / fabs(values[k]);
  }
  if (worst > 0) result.of_row = worst / ps_double_from_bits(largest_finite_bits(values, count));
  return result;
}

PsRoundingError ps_rounding_error(PsFormat format, const PsCsr *csr)
{
  PsRoundingError result = {0, 0};

  for (int32_t row = 0; row < csr->rows; row++) {
    const PsRoundingError error = ps_row_error(format, csr, row);

    result.of_entry = fmax(result.of_entry, error.of_entry);
    result.of_row   = fmax(result.of_row, error.of_row);
  }
  return result;
}
