#include "tools/io/reader.h"

#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include "tools/io/entries.h"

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

/* Of the two text formats, only Matrix Market starts with a percent sign. It also gets the empty file. */
static bool looks_like_market(PsInput *input)
{
  for (size_t count = 1; count <= 4096; count++) {
    const unsigned char *text = ps_input_peek(input, count);

    if (!text || text[count - 1] > ' ') return !text || text[count - 1] == '%';
  }
  return true;
}

static bool parse(PsInput *input, PsEntries *entries)
{
  if (ps_is_petsc_binary(input)) return ps_parse_petsc_binary(input, entries);
  /* strtod() and strcasecmp() follow the locale, and the file does not. */
  const locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
  if (!plain) return ps_input_fail(input, "out of memory");
  const locale_t before = uselocale(plain);
  const bool     parsed = ps_input_begin_text(input) && (looks_like_market(input) ? ps_parse_market : ps_parse_harwell)(input, entries);
  (void)uselocale(before);
  freelocale(plain);
  return parsed;
}

bool ps_read(const char *path, PsWanted wanted, PsCsr *matrix, bool *has_system, char message[PS_MESSAGE_SIZE])
{
  PsEntries entries    = {0};
  PsCsr     transposed = {0};
  PsInput   input;

  *matrix   = (PsCsr){0};
  bool good = ps_input_open(&input, path, wanted, message) && parse(&input, &entries) && !message[0];
  while (good && input.source.is_tar && ps_input_peek(&input, 1)) input.begin = input.end; /* on to the rest of the archive */
  good        = good && !message[0];
  *has_system = entries.has_system || input.source.has_rhs;
  input.line  = 0;
  good        = good && by_column(&entries, &transposed);
  ps_list_free(&entries.entries);
  good = good && ps_csr_transpose(&transposed, matrix) == PS_OK;
  if (good) sum_duplicates(matrix);
  else (void)ps_input_fail(&input, "out of memory");
  ps_csr_free(&transposed);
  ps_input_close(&input);
  return good;
}
