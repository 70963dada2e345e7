/* PETSc's binary AIJ and vector files. MatLoad() trusts its input, can fail on one rank alone, and reads one index size only. */
#include "format/word.h"
#include "tools/io/entries.h"

enum { VECTOR_ID = 1211214, MATRIX_ID = 1211216, FIRST_ID = 1211200, LAST_ID = 1211299 };

static int64_t big_endian(const unsigned char *bytes, int size)
{
  uint64_t bits = 0;

  for (int i = 0; i < size; i++) bits = bits << 8 | bytes[i];
  return size == 4 ? (int32_t)bits : (int64_t)bits;
}

/* The bytes of an index, if an object with an identifier from `first` to `last` comes next; else 0. */
static int index_size(PsInput *input, int first, int last)
{
  for (int size = 4; size <= 8; size += 4) {
    const unsigned char *bytes = ps_input_peek(input, (size_t)size);

    if (bytes && big_endian(bytes, size) >= first && big_endian(bytes, size) <= last) return size;
  }
  return 0;
}

bool ps_is_petsc_binary(PsInput *input)
{
  return index_size(input, FIRST_ID, LAST_ID) != 0;
}

static bool read_integer(PsInput *input, int size, int64_t *value)
{
  const unsigned char *bytes = ps_input_peek(input, (size_t)size);

  *value = bytes ? big_endian(bytes, size) : 0;
  if (!bytes) return ps_input_fail(input, "the PETSc binary file is truncated");
  input->begin += (size_t)size;
  return true;
}

static bool read_rows(PsInput *input, int size, PsEntries *matrix, int64_t count, bool vector)
{
  int64_t length = 1;

  for (int32_t row = 0; row < matrix->rows; row++) {
    if (!vector && !read_integer(input, size, &length)) return false;
    if (length < 0 || length > count - (int64_t)matrix->entries.count)
      return ps_input_fail(input, "the length of row %d is out of range", row);
    for (int64_t k = 0; k < length; k++) {
      if (!ps_add_entry(input, matrix, (PsEntry){row, 0, 0})) return false;
    }
  }
  return (int64_t)matrix->entries.count == count || ps_input_fail(input, "the rows' lengths do not add up to the number of entries");
}

static bool parse_object(PsInput *input, PsEntries *matrix)
{
  const int size = index_size(input, FIRST_ID, LAST_ID);
  int64_t   id, rows, columns = 1, count, number;

  if (!read_integer(input, size, &id) || !read_integer(input, size, &rows)) return false;
  if (id != MATRIX_ID && id != VECTOR_ID) return ps_input_fail(input, "the PETSc binary file starts with neither a matrix nor a vector");
  count = rows;
  if (id == MATRIX_ID && (!read_integer(input, size, &columns) || !read_integer(input, size, &count))) return false;
  if (id == MATRIX_ID && count == -1) return ps_input_fail(input, "the matrix is in PETSc's dense format; save it as AIJ");
  if (!ps_accept_size(input, matrix, (double)rows, (double)columns, (double)count, 8)) return false;
  if (!read_rows(input, size, matrix, count, id == VECTOR_ID)) return false;

  PsEntry *entries = matrix->entries.items;
  for (int64_t k = 0; id == MATRIX_ID && k < count; k++) {
    if (!read_integer(input, size, &number)) return false;
    if (number < 0 || number >= columns)
      return ps_input_fail(input, "column %lld in row %d is out of range", (long long)number, entries[k].row);
    entries[k].column = (int32_t)number;
  }
  for (int64_t k = 0; k < count; k++) {
    if (!read_integer(input, 8, &number)) return false;
    entries[k].value = ps_double_from_bits((uint64_t)number);
  }
  /* The format does not say what a scalar is. Other ones show in what is left over. */
  return !ps_input_peek(input, 1) || ps_is_petsc_binary(input) ||
         ps_input_fail(input, "the values are complex or not doubles, or the file is damaged");
}

static bool comes_next(PsInput *input, int id)
{
  return index_size(input, id, id) != 0;
}

/* Appends the vectors up to the next other object, or to one of another length. */
static bool parse_more_vectors(PsInput *input, PsEntries *vectors)
{
  bool good = true;

  for (bool alike = true; good && alike && comes_next(input, VECTOR_ID);) {
    PsEntries next = {0};

    good  = parse_object(input, &next);
    alike = next.rows == vectors->rows;
    for (size_t k = 0; good && alike && k < next.entries.count; k++) {
      const PsEntry entry = ((const PsEntry *)next.entries.items)[k];

      good = ps_add_entry(input, vectors, (PsEntry){entry.row, vectors->columns, entry.value});
    }
    vectors->columns += alike;
    ps_list_free(&next.entries);
  }
  return good;
}

bool ps_parse_petsc_binary(PsInput *input, PsEntries *matrix)
{
  const bool starts_with_matrix = comes_next(input, MATRIX_ID);
  bool       is_vector          = !starts_with_matrix;

  if (!parse_object(input, matrix)) return false;
  matrix->has_system = starts_with_matrix && comes_next(input, VECTOR_ID);
  if (input->source.wanted == PS_WANT_MATRIX) return true;
  /* The preconditioner's matrix may stand between A and b. A matrix with nothing after it may be a vector itself. */
  while (!is_vector && ps_input_peek(input, 1)) {
    is_vector             = comes_next(input, VECTOR_ID);
    matrix->entries.count = 0;
    matrix->has_system    = is_vector;
    if (!parse_object(input, matrix)) return false;
  }
  return !is_vector || parse_more_vectors(input, matrix);
}
