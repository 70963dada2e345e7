#include "format/csr.h"

#include <stdbool.h>
#include <string.h>
#include "format/memory.h"
#include "format/word.h"

/* The places where a column is below the one before. A column may repeat: PETSc's own array constructors allow it. */
static PS_CLONED int64_t count_descents(const PsIndex *column, int64_t count)
{
  enum { BLOCK = 32 };
  int64_t descents = 0, k = 1;

  for (; k + BLOCK <= count; k += BLOCK) {
    int in_block = 0;

    ps_read_ahead(column + k), ps_read_ahead(column + k + BLOCK / 2);
    for (int i = 0; i < BLOCK; i++) in_block += column[k + i] < column[k + i - 1];
    descents += in_block;
  }
  for (; k < count; k++) descents += column[k] < column[k - 1];
  return descents;
}

/* Columns may descend only from one row to the next. Counting both sorts of place saves a loop over each row. */
PsStatus ps_csr_check(const PsCsr *csr)
{
  enum { ROWS_AT_A_TIME = 512 };
  bool valid = true;

  for (int64_t from = 0; from < csr->rows; from += ROWS_AT_A_TIME) {
    const int64_t to       = from + ROWS_AT_A_TIME < csr->rows ? from + ROWS_AT_A_TIME : csr->rows;
    const PsIndex begin    = csr->row_start[from];
    int64_t       descents = csr->row_start[to] > begin ? count_descents(csr->column + begin, csr->row_start[to] - begin) : 0;

    for (int64_t row = from; row < to; row++) {
      const PsIndex first = csr->row_start[row], end = csr->row_start[row + 1];

      if (first == end) continue;
      descents -= first > begin && csr->column[first] < csr->column[first - 1];
      valid &= csr->column[first] >= 0 && csr->column[end - 1] < csr->columns;
    }
    valid &= !descents;
  }
  return valid ? PS_OK : PS_UNSORTED_COLUMNS;
}

static uint64_t mix(uint64_t hash, uint64_t bits)
{
  hash = (hash ^ bits) * UINT64_C(0x9e3779b97f4a7c15);
  return hash ^ hash >> 29;
}

static uint64_t hash_bytes(uint64_t hash, const void *array, size_t bytes)
{
  enum { CHAINS = 8 }; /* independent chains keep up with memory */
  uint64_t chains[CHAINS] = {1, 2, 3, 4, 5, 6, 7, 8}, bits[CHAINS];
  size_t   at             = 0;

  for (; at + sizeof(bits) <= bytes; at += sizeof(bits)) {
    ps_read_ahead((const char *)array + at);
    memcpy(bits, (const char *)array + at, sizeof(bits));
#pragma GCC unroll 8
    for (int c = 0; c < CHAINS; c++) chains[c] = mix(chains[c], bits[c]);
  }
  for (; at < bytes; at++) hash = mix(hash, ((const uint8_t *)array)[at]);
  for (int c = 0; c < CHAINS; c++) hash = mix(hash, chains[c]);
  return hash;
}

uint64_t ps_csr_pattern_hash(const PsCsr *csr)
{
  const uint64_t shape = mix((uint64_t)csr->rows << 32, (uint64_t)csr->columns);
  const uint64_t rows  = hash_bytes(shape, csr->row_start, ((size_t)csr->rows + 1) * sizeof(PsIndex));

  return hash_bytes(rows, csr->column, (size_t)ps_csr_nonzeros(csr) * sizeof(PsIndex));
}

uint64_t ps_indices_hash(const PsIndex *indices, size_t count)
{
  return hash_bytes(0, indices, count * sizeof(PsIndex));
}

uint64_t ps_values_hash(const double *values, size_t count)
{
  return hash_bytes(0, values, count * sizeof(double));
}

PsStatus ps_csr_transpose(const PsCsr *csr, PsCsr *transposed)
{
  const size_t nonzeros = (size_t)ps_csr_nonzeros(csr);
  PsIndex     *start    = ps_allocate(((size_t)csr->columns + 2) * sizeof(*start));
  PsIndex     *column   = ps_allocate(nonzeros * sizeof(*column));
  double      *values   = csr->values ? ps_allocate(nonzeros * sizeof(*values)) : NULL;

  *transposed = (PsCsr){csr->columns, csr->rows, start, column, values};
  if (!start || !column || (csr->values && !values)) {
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
      if (values) values[place] = csr->values[k];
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
