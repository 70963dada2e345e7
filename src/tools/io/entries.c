#include "tools/io/entries.h"

#include <math.h>
#include <unistd.h>

enum { LARGEST = INT32_MAX - 1, BYTES_PER_ENTRY = 44, BYTES_PER_ROW = 32, ALWAYS_PLAUSIBLE_ROWS = 1 << 24, MOST_ROWS_PER_ENTRY = 1000 };

bool ps_accept_size(PsInput *input, PsEntries *matrix, double rows, double columns, double entries, int least_entry_bytes)
{
  const double side = fmax(rows, columns), needed = entries * BYTES_PER_ENTRY + side * BYTES_PER_ROW;
  const double memory = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);

  if (rows < 0 || columns < 0 || entries < 0) return ps_input_fail(input, "a size is negative");
  if (side > LARGEST || entries > LARGEST) {
    return ps_input_fail(input, "the size %.15g x %.15g with %.15g entries is too large: the limit of each is %d", rows, columns, entries,
                         LARGEST);
  }
  if (input->source.most_bytes > 0 && entries * least_entry_bytes > input->source.most_bytes) {
    return ps_input_fail(input, "the file is too short for its %.0f entries: it is truncated, or the size is wrong", entries);
  }
  if (side > ALWAYS_PLAUSIBLE_ROWS && side > entries * MOST_ROWS_PER_ENTRY) {
    return ps_input_fail(
        input, "the size %.0f x %.0f is too large for %.0f entries: above %d rows or columns, there must be one entry to every %d", rows,
        columns, entries, ALWAYS_PLAUSIBLE_ROWS, MOST_ROWS_PER_ENTRY);
  }
  if (memory > 0 && needed > memory) {
    return ps_input_fail(input, "the size is too large: reading needs %.0f GB, and this machine has %.0f GB", needed / 1e9, memory / 1e9);
  }
  matrix->rows    = (int32_t)rows;
  matrix->columns = (int32_t)columns;
  return true;
}

bool ps_add_entry(PsInput *input, PsEntries *matrix, PsEntry entry)
{
  if (matrix->entries.count >= LARGEST) return ps_input_fail(input, "the matrix is too large: the limit is %d entries", LARGEST);
  return ps_list_append(&matrix->entries, &entry, 1, sizeof(entry)) == PS_OK || ps_input_fail(input, "out of memory");
}

bool ps_fail_unknown_format(PsInput *input)
{
  return ps_input_fail(
      input, "this is neither Matrix Market, whose first line starts with %%%%MatrixMarket, nor Harwell-Boeing, nor a PETSc binary file");
}
