#include "format/slices/row_sums.h"

#include "format/codec.h"

double ps_diagonal_slack(PsFormat format, double rtol)
{
  if (ps_format_is_exact(format) || ps_encoding_is_scaled(format.family->encoding)) return 0;
  return fmin(ldexp(1, -ps_format_mantissa_bits(format) - 1), rtol);
}

/* ps_round(), without its call for a normal number that cannot round up to infinity. */
static inline double rounded(PsFormat format, int dropped, double value)
{
  const uint64_t bits = ps_bits_from_double(value), magnitude = bits & ~PS_SIGN_BIT;

  if (magnitude - PS_IMPLICIT_BIT >= UINT64_C(2045) << 52) return ps_round(format, 0, value);
  return ps_double_from_bits((bits & PS_SIGN_BIT) | ps_round_off(magnitude, dropped));
}

static double add_errors(double sum, PsFormat format, const double *values, PsIndex first, PsIndex end)
{
  const int dropped = 52 - ps_format_mantissa_bits(format);

  for (PsIndex k = first; k < end; k++) sum += isfinite(values[k]) ? rounded(format, dropped, values[k]) - values[k] : (double)NAN;
  return sum;
}

static float correction_for(const PsRowSums *sums, int32_t row, double error)
{
  if (error == 0 || !isfinite(error)) return 0;
  const double entry = ps_diagonal_entry(sums, row);
  return ps_correction(sums->slack, error, entry, rounded(sums->format, 52 - ps_format_mantissa_bits(sums->format), entry) - entry);
}

void ps_row_sums_begin(PsRowSums *sums)
{
  sums->any = true;
  if (!sums->packed->corrections) sums->packed->corrections = ps_allocate((size_t)sums->csr->rows * sizeof(float));
  sums->out_of_memory = !sums->packed->corrections;
}

void ps_row_sums_measure(PsRowSums *sums, int32_t row)
{
  const PsCsr *csr = sums->csr;

  if (sums->slack > 0)
    ps_row_sums_set(sums, row,
                    correction_for(sums, row, add_errors(0, sums->format, csr->values, csr->row_start[row], csr->row_start[row + 1])));
}

PsStatus ps_row_sums_end(const PsRowSums *sums)
{
  if (!sums->any) {
    ps_release(sums->packed->corrections);
    sums->packed->corrections = NULL;
  }
  return sums->out_of_memory ? PS_NO_MEMORY : PS_OK;
}

PsStatus ps_row_sums_extend(PsPacked *packed, const PsCsr *csr, const PsCsr *second, int32_t left_columns, PsPackOptions options)
{
  PsRowSums sums = {packed, csr, options.format, options.diagonal_slack, packed->corrections != NULL, false};

  for (int32_t row = 0; sums.slack > 0 && row < csr->rows; row++) {
    const PsIndex first = second->row_start[row], end = second->row_start[row + 1];
    PsIndex       right = first;

    if (first == end) continue;
    while (right < end && second->column[right] < left_columns) right++;
    double error = add_errors(0, sums.format, second->values, first, right);
    error        = add_errors(error, sums.format, csr->values, csr->row_start[row], csr->row_start[row + 1]);
    ps_row_sums_set(&sums, row, correction_for(&sums, row, add_errors(error, sums.format, second->values, right, end)));
  }
  return ps_row_sums_end(&sums);
}

PsRoundingError ps_diagonal_error(const PsPacked *packed, const PsCsr *csr)
{
  PsRoundingError result = {0, 0};

  for (int32_t row = 0; packed->corrections && row < csr->rows; row++) {
    if (packed->corrections[row] == 0) continue;
    const double entry   = csr->values[ps_csr_find(csr, row, row)];
    const double error   = fabs(ps_round(packed->options.format, 0, entry) - entry + (double)packed->corrections[row]);
    double       largest = 0;
    for (PsIndex k = csr->row_start[row]; k < csr->row_start[row + 1]; k++) largest = fmax(largest, fabs(csr->values[k]));
    result = (PsRoundingError){fmax(result.of_entry, error / fabs(entry)), fmax(result.of_row, error / largest)};
  }
  return result;
}
