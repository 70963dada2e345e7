#include "format/csr.h"

#include <stdbool.h>
#include <string.h>
#include "format/memory.h"

PsStatus ps_csr_check(const PsCsr *csr)
{
  bool valid = true;

  for (int32_t row = 0; row < csr->rows; row++) {
    PsIndex previous = 0;

    /* A column may repeat: PETSc's own array constructors allow it, and a delta of 0 stores it. */
    for (PsIndex k = csr->row_start[row]; k < csr->row_start[row + 1]; k++) {
      ps_read_ahead(csr->column + k);
      valid &= csr->column[k] >= previous;
      previous = csr->column[k];
    }
    valid &= previous < csr->columns || !ps_csr_length(csr, row);
  }
  return valid ? PS_OK : PS_UNSORTED_COLUMNS;
}

static uint64_t mix(uint64_t hash, uint64_t bits)
{
  hash = (hash ^ bits) * UINT64_C(0x9e3779b97f4a7c15);
  return hash ^ hash >> 29;
}

static uint64_t hash_indices(uint64_t hash, const PsIndex *indices, int64_t count)
{
  enum { CHAINS = 4, BLOCK = CHAINS * sizeof(uint64_t) / sizeof(PsIndex) }; /* independent chains keep up with memory */
  uint64_t chains[CHAINS] = {1, 2, 3, 4};
  int64_t  k              = 0;

  for (; k + BLOCK <= count; k += BLOCK) {
    uint64_t bits[CHAINS];

    ps_read_ahead(indices + k);
    memcpy(bits, indices + k, sizeof(bits));
#pragma GCC unroll 4
    for (int c = 0; c < CHAINS; c++) chains[c] = mix(chains[c], bits[c]);
  }
  for (; k < count; k++) hash = mix(hash, (uint64_t)indices[k]);
  for (int c = 0; c < CHAINS; c++) hash = mix(hash, chains[c]);
  return hash;
}

uint64_t ps_csr_pattern_hash(const PsCsr *csr)
{
  const uint64_t shape = mix((uint64_t)csr->rows << 32, (uint64_t)csr->columns);

  return hash_indices(hash_indices(shape, csr->row_start, (int64_t)csr->rows + 1), csr->column, ps_csr_nonzeros(csr));
}

PsStatus ps_csr_transpose(const PsCsr *csr, PsCsr *transposed)
{
  const size_t nonzeros = (size_t)ps_csr_nonzeros(csr);
  PsIndex     *start    = ps_allocate(((size_t)csr->columns + 2) * sizeof(*start));
  PsIndex     *column   = ps_allocate(nonzeros * sizeof(*column));
  double      *values   = ps_allocate(nonzeros * sizeof(*values));

  *transposed = (PsCsr){csr->columns, csr->rows, start, column, values};
  if (!start || !column || !values) {
    ps_csr_free(transposed);
    return PS_NO_MEMORY;
  }
  /* Counted one place further on, start[c + 1] serves as row c's cursor and ends as its end. */
  PsIndex *cursor = start + 1;
  for (size_t k = 0; k < nonzeros; k++) cursor[csr->column[k] + 1]++;
  for (int32_t c = 0; c < csr->columns; c++) cursor[c + 1] += cursor[c];
  for (int32_t row = 0; row < csr->rows; row++) {
    for (PsIndex k = csr->row_start[row]; k < csr->row_start[row + 1]; k++) {
      const PsIndex place = cursor[csr->column[k]]++;

      column[place] = row;
      values[place] = csr->values[k];
    }
  }
  return PS_OK;
}

void ps_csr_free(PsCsr *csr)
{
  ps_release((void *)csr->row_start);
  ps_release((void *)csr->column);
  ps_release((void *)csr->values);
  *csr = (PsCsr){0};
}
