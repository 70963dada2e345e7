#include "tools/io/reader.h"

#include <locale.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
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
  if (input->most_bytes > 0 && entries * least_entry_bytes > input->most_bytes) {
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

/* Sorts by column. Transposing the result then sorts by row, and neither step reorders duplicates. */
static bool by_column(const PsEntries *matrix, PsCsr *transposed)
{
  const PsEntry *entries = matrix->entries.items;
  const size_t   count   = matrix->entries.count;
  PsIndex       *start = ps_allocate(((size_t)matrix->columns + 2) * sizeof(*start)), *row = ps_allocate(count * sizeof(*row));
  double        *values = ps_allocate(count * sizeof(*values));

  *transposed = (PsCsr){matrix->columns, matrix->rows, start, row, values};
  if (!start || !row || !values) return false;
  for (size_t k = 0; k < count; k++) start[(size_t)entries[k].column + 2]++;
  for (size_t c = 0; c < (size_t)matrix->columns; c++) start[c + 2] += start[c + 1];
  for (size_t k = 0; k < count; k++) {
    const PsIndex place = start[entries[k].column + 1]++;

    row[place]    = entries[k].row;
    values[place] = entries[k].value;
  }
  return true;
}

static void sum_duplicates(PsCsr *matrix)
{
  PsIndex *start = (PsIndex *)matrix->row_start, *column = (PsIndex *)matrix->column, kept = 0, k = 0;
  double  *values = (double *)matrix->values;

  for (int32_t row = 0; row < matrix->rows; row++) {
    for (; k < start[row + 1]; k++) {
      if (kept > start[row] && column[kept - 1] == column[k]) {
        values[kept - 1] += values[k];
      } else {
        column[kept]   = column[k];
        values[kept++] = values[k];
      }
    }
    start[row + 1] = kept;
  }
}

static bool parse(PsInput *input, PsEntries *entries)
{
  if (ps_is_petsc_binary(input)) return ps_parse_petsc_binary(input, entries);
  /* strtod() and strcasecmp() follow the locale, and the file does not. */
  const locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
  if (!plain) return ps_input_fail(input, "out of memory");
  const locale_t before = uselocale(plain);
  const bool     parsed = ps_input_begin_text(input) && ps_parse_market(input, entries);
  (void)uselocale(before);
  freelocale(plain);
  return parsed;
}

bool ps_read_matrix(const char *path, PsCsr *matrix, char message[PS_MESSAGE_SIZE])
{
  PsEntries entries    = {0};
  PsCsr     transposed = {0};
  PsInput   input;

  *matrix    = (PsCsr){0};
  bool good  = ps_input_open(&input, path, message) && parse(&input, &entries) && !message[0];
  input.line = 0;
  good       = good && by_column(&entries, &transposed);
  ps_list_free(&entries.entries);
  good = good && ps_csr_transpose(&transposed, matrix) == PS_OK;
  if (good) sum_duplicates(matrix);
  else (void)ps_input_fail(&input, "out of memory");
  ps_csr_free(&transposed);
  ps_input_close(&input);
  return good;
}
