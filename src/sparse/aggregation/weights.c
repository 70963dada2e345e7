#include "format/memory.h"
#include "sparse/aggregation/aggregation.h"

PsStatus ps_weights_compact(const PsCsr *csr, PsWeights *weights)
{
  const size_t entries = (size_t)ps_csr_nonzeros(csr);

  *weights = (PsWeights){.rows    = csr->rows,
                         .columns = csr->columns,
                         .entries = entries,
                         .lengths = ps_allocate_uncleared((size_t)csr->rows),
                         .column  = ps_allocate_uncleared(entries * sizeof(int32_t)),
                         .units   = ps_allocate_uncleared(entries * sizeof(int16_t))};
  if (!weights->lengths || !weights->column || !weights->units) return PS_NO_MEMORY;
  for (int32_t row = 0; row < csr->rows; row++) weights->lengths[row] = (uint8_t)ps_csr_length(csr, row);
  for (size_t k = 0; k < entries; k++) {
    weights->column[k] = (int32_t)csr->column[k];
    weights->units[k]  = (int16_t)(csr->values[k] * PS_WEIGHT_UNITS);
  }
  return PS_OK;
}

PsStatus ps_weights_expand(const PsWeights *weights, PsCsr *csr)
{
  PsIndex *start  = ps_allocate_uncleared(((size_t)weights->rows + 1) * sizeof(*start));
  PsIndex *column = ps_allocate_uncleared(weights->entries * sizeof(*column));
  double  *values = ps_allocate_uncleared(weights->entries * sizeof(*values));

  *csr = (PsCsr){weights->rows, weights->columns, start, column, values};
  if (!start || !column || !values) return PS_NO_MEMORY;
  start[0] = 0;
  for (int32_t row = 0; row < weights->rows; row++) start[row + 1] = start[row] + weights->lengths[row];
  for (size_t k = 0; k < weights->entries; k++) column[k] = weights->column[k], values[k] = weights->units[k] / (double)PS_WEIGHT_UNITS;
  return PS_OK;
}

void ps_weights_free(PsWeights *weights)
{
  ps_release(weights->lengths);
  ps_release(weights->column);
  ps_release(weights->units);
  *weights = (PsWeights){0};
}
