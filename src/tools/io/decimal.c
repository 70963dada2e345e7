#include "tools/io/decimal.h"

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { LONGEST_NUMBER = 1200, EXACT_DIGITS = 15, EXACT_POWER = 22 };

static bool is_digit(const char *c, const char *end)
{
  return c < end && *c >= '0' && *c <= '9';
}

static const char *skip_sign(const char *c, const char *end)
{
  return c < end && (*c == '+' || *c == '-') ? c + 1 : c;
}

static PsParsed parse_word(const char *begin, const char *end, double *value)
{
  const char  *word   = skip_sign(begin, end);
  const size_t length = (size_t)(end - word);

  if (length == 3 && strncasecmp(word, "nan", length) == 0) *value = NAN;
  else if ((length == 3 || length == 8) && strncasecmp(word, "infinity", length) == 0) *value = *begin == '-' ? -HUGE_VAL : HUGE_VAL;
  else return PS_NOT_A_NUMBER;
  return PS_NUMBER;
}

/* Hands the mantissa and the exponent to strtod(), with C's letter between them. */
static PsParsed parse_slowly(const char *begin, const char *mantissa_end, const char *exponent, const char *end, double *value)
{
  const size_t mantissa_length = (size_t)(mantissa_end - begin), exponent_length = (size_t)(end - exponent);
  char         text[LONGEST_NUMBER + 2];

  if (end - begin > LONGEST_NUMBER) return PS_NOT_A_NUMBER;
  memcpy(text, begin, mantissa_length);
  text[mantissa_length] = 'e';
  memcpy(text + mantissa_length + 1, exponent, exponent_length);
  text[mantissa_length + 1 + exponent_length] = 0;
  *value                                      = strtod(text, NULL);
  return isinf(*value) ? PS_NUMBER_TOO_LARGE : PS_NUMBER;
}

PsParsed ps_parse_decimal(const char *begin, const char *end, double *value)
{
  static const double powers[EXACT_POWER + 1] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                                 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
  const char         *c                       = skip_sign(begin, end);
  uint64_t            digits                  = 0;
  int                 count = 0, decimals = 0, power = 0;

  for (; is_digit(c, end); c++, count++) digits = 10 * digits + (uint64_t)(*c - '0');
  const bool point = c < end && *c == '.';
  for (c += point; is_digit(c, end); c++, count++, decimals++) digits = 10 * digits + (uint64_t)(*c - '0');
  if (!count) return parse_word(begin, end, value);

  const char *mantissa_end = c, *exponent = c;
  if (c < end) {
    const bool lettered = strchr("eEdD", *c) != NULL;

    exponent = c + lettered;
    c        = skip_sign(exponent, end);
    /* Fortran drops the letter to make room for a third digit, as in 1.5-100. */
    if (!is_digit(c, end) || (!lettered && (!point || end - c != 3))) return PS_NOT_A_NUMBER;
    for (; is_digit(c, end); c++) power = power < 100000 ? 10 * power + *c - '0' : power;
    if (c < end) return PS_NOT_A_NUMBER;
    if (*exponent == '-') power = -power;
  }
  power -= decimals;
  if (count > EXACT_DIGITS || abs(power) > EXACT_POWER) return parse_slowly(begin, mantissa_end, exponent, end, value);
  /* Both operands are exact, so the one rounding is the right one. */
  *value = power < 0 ? (double)digits / powers[-power] : (double)digits * powers[power];
  if (*begin == '-') *value = -*value;
  return PS_NUMBER;
}
