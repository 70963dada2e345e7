/* The table of number formats, and what each does to a value. */
#pragma once

#include <stddef.h>
#include "format/csr.h"
#include "format/word.h"

/* The formats that differ in D alone. */
typedef struct {
  const char *value; /* as in -mat_packsell_value */
  int         word_bits;
  int         min_delta_bits, max_delta_bits, default_delta_bits;
  PsEncoding  encoding;
  int         exponent_bits;  /* 0 for fixed point */
  int         max_value_bits; /* a longer field is left partly unused */
} PsFamily;

typedef struct {
  const PsFamily *family;
  int             delta_bits;
} PsFormat;

enum { PS_FAMILY_COUNT = 7, PS_FORMAT_NAME_SIZE = 16 };

extern const PsFamily ps_families[PS_FAMILY_COUNT];
/* Plain FP64 values. No bit is left for a flag or a delta, so their columns are stored beside them. */
extern const PsFormat ps_format_exact;

/* NULL if the table has no such row. */
const PsFamily *ps_family_find(const char *value, int word_bits);

static inline bool ps_format_is_exact(PsFormat format)
{
  return format.delta_bits < 0;
}

static inline bool ps_format_equal(PsFormat a, PsFormat b)
{
  return a.family == b.family && a.delta_bits == b.delta_bits;
}

static inline int ps_format_value_bits(PsFormat format)
{
  const int field = format.family->word_bits - format.delta_bits - 1;

  return field < format.family->max_value_bits ? field : format.family->max_value_bits;
}

static inline int ps_format_mantissa_bits(PsFormat format)
{
  return ps_format_value_bits(format) - 1 - format.family->exponent_bits;
}

/* The bytes of a value that is stored without a delta. */
int  ps_format_value_bytes(PsFormat format);
void ps_format_name(PsFormat format, char name[PS_FORMAT_NAME_SIZE]);
/* An unscaled format that holds every rounded value of the given one exactly. */
PsFormat ps_format_unscaled(PsFormat format);

/* The power of two that a row is stored divided by; 0 in unscaled formats. */
int ps_row_scale(PsFormat format, const double *values, int64_t count);
/* The value that products use for an entry. */
double ps_round(PsFormat format, int row_scale, double value);
/* Whether slices can hold the row; if not, its rounded values are kept in FP64. */
bool ps_row_fits(PsFormat format, const double *values, int64_t count);

typedef struct {
  double of_entry, of_row; /* relative to the entry itself, and to its row's largest */
} PsRoundingError;

PsRoundingError ps_row_error(PsFormat format, const PsCsr *csr, int32_t row);
PsRoundingError ps_rounding_error(PsFormat format, const PsCsr *csr);
