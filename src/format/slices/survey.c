#include "format/slices/survey.h"

#include <math.h>
#include "format/codec.h"

enum {
  MODERATE_EXPONENT = 96, /* with a row's scale, still inside FP32's range */
  FP16_BINADES      = 28  /* below a row's largest entry, down to the subnormals */
};

/* One pass that usually saves measuring each format's error and range on every entry. */
static void survey_values(PsSurvey *survey, const PsCsr *csr)
{
  const int64_t count   = ps_csr_nonzeros(csr);
  uint64_t      largest = 0, below_smallest = UINT64_MAX, any_bits = PS_IMPLICIT_BIT;

  for (int64_t k = 0; k < count; k++) {
    const uint64_t magnitude = ps_bits_from_double(csr->values[k]) & ~PS_SIGN_BIT;

    ps_read_ahead(csr->values + k);
    largest        = magnitude > largest ? magnitude : largest;
    below_smallest = magnitude - 1 < below_smallest ? magnitude - 1 : below_smallest; /* a zero wraps around */
    any_bits |= magnitude;
  }
  const int high = largest ? (int)(largest >> 52) - 1023 : 0, low = largest ? (int)((below_smallest + 1) >> 52) - 1023 : 0;
  survey->moderate      = low >= -MODERATE_EXPONENT && high <= MODERATE_EXPONENT;
  survey->binades       = high - low;
  survey->mantissa_bits = 52 - __builtin_ctzll(any_bits);
}

PsStatus ps_survey_update(PsSurvey *survey, const PsCsr *csr, PsPackOptions layout)
{
  const uint64_t hash = ps_csr_pattern_hash(csr);

  layout.format = ps_format_exact;
  if (hash != survey->pattern_hash || !ps_options_equal(layout, survey->layout)) {
    PS_TRY(ps_csr_check(csr));
    *survey = (PsSurvey){.pattern_hash = hash, .layout = layout};
  }
  survey_values(survey, csr);
  return PS_OK;
}

static bool is_surely_within(const PsSurvey *survey, PsFormat format, double rtol)
{
  const PsEncoding encoding = format.family->encoding;
  const int        kept     = ps_format_mantissa_bits(format);

  if (!survey->moderate || encoding == PS_ENCODING_FIXED || (encoding == PS_ENCODING_FP16 && survey->binades > FP16_BINADES)) return false;
  return kept >= survey->mantissa_bits || ldexp(1, -kept - 1) <= rtol;
}

int ps_survey_delta_bits(const PsSurvey *survey, const PsCsr *csr, PsFormat format, double rtol)
{
  /* More value bits never round worse, so the rows already passed need no second look. */
  for (int32_t row = 0; format.delta_bits >= format.family->min_delta_bits && !is_surely_within(survey, format, rtol);
       format.delta_bits--) {
    while (row < csr->rows && ps_row_error(format, csr, row).of_entry <= rtol) row++;
    if (row == csr->rows) break;
  }
  return format.delta_bits;
}

PsStatus ps_survey_bytes(PsSurvey *survey, const PsCsr *csr, PsFormat format, bool by_pattern, size_t *bytes)
{
  size_t       *known   = &survey->bytes[format.family - ps_families][format.delta_bits];
  PsPackOptions options = survey->layout;
  PsCsr         pattern = *csr;

  options.format = format;
  pattern.values = NULL;
  if (!by_pattern && !survey->moderate) return ps_predict_bytes(csr, options, bytes);
  if (!*known) PS_TRY(ps_predict_bytes(&pattern, options, known));
  *bytes = *known;
  return PS_OK;
}
