/* Matrix Market. It accepts whatever has one reading, and names the line of whatever has none or two. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include "tools/io/decimal.h"
#include "tools/io/entries.h"

enum { MOST_FIELDS = 6, QUOTED = 40 };

typedef struct {
  int         count; /* MOST_FIELDS stands for that many or more */
  const char *begin[MOST_FIELDS], *end[MOST_FIELDS];
} Fields;

typedef struct {
  bool vector, dense, integer, natural, pattern;
  int  mirror; /* the factor of an entry's mirror image: 0 for none */
} Header;

/* An entry off the diagonal of a symmetric file, by its place in the lower triangle. */
typedef struct {
  int32_t row, column;
  int64_t line;
  bool    upper;
} Sighting;

static bool is_space(char c)
{
  return c == ' ' || c == '\t' || c == '\f' || c == '\v' || c == '\x1a'; /* the last is DOS's end of file */
}

static void split(const char *c, bool comments, Fields *fields)
{
  for (fields->count = 0; fields->count < MOST_FIELDS; fields->count++) {
    while (is_space(*c)) c++;
    if (!*c || (comments && *c == '%')) return;
    fields->begin[fields->count] = c;
    while (*c && !is_space(*c) && !(comments && *c == '%')) c++;
    fields->end[fields->count] = c;
  }
}

/* The fields of the next line that has any. */
static bool next_fields(PsInput *input, bool comments, Fields *fields)
{
  for (const char *line = ps_input_line(input); line; line = ps_input_line(input)) {
    split(line, comments, fields);
    if (fields->count) return true;
  }
  return false;
}

static bool is_word(const Fields *fields, int i, const char *word)
{
  return (size_t)(fields->end[i] - fields->begin[i]) == strlen(word) && strncasecmp(fields->begin[i], word, strlen(word)) == 0;
}

static bool reject(PsInput *input, const Fields *fields, int i, const char *complaint)
{
  const long length = fields->end[i] - fields->begin[i];

  return ps_input_fail(input, "'%.*s' %s", (int)(length < QUOTED ? length : QUOTED), fields->begin[i], complaint);
}

static bool parse_header(PsInput *input, Header *header)
{
  Fields f;

  if (!next_fields(input, false, &f)) return ps_input_fail(input, "the file is empty");
  if (!is_word(&f, 0, "%%MatrixMarket") && !is_word(&f, 0, "%MatrixMarket")) {
    return ps_fail_unknown_format(input);
  }
  if (f.count != 5)
    return ps_input_fail(input, "the first line must have five words, such as %%%%MatrixMarket matrix coordinate real general");
  const bool natural = is_word(&f, 3, "unsigned-integer");
  *header            = (Header){
                 is_word(&f, 1, "vector"), is_word(&f, 2, "array"), natural || is_word(&f, 3, "integer"), natural, is_word(&f, 3, "pattern"), 0};
  if (!header->vector && !is_word(&f, 1, "matrix")) return reject(input, &f, 1, "is not supported: the object must be matrix or vector");
  if (!header->dense && !is_word(&f, 2, "coordinate")) return reject(input, &f, 2, "is unknown: the format must be coordinate or array");
  if (is_word(&f, 3, "complex")) return ps_input_fail(input, "the matrix is complex, and PackSELL handles real ones only");
  if (!header->integer && !header->pattern && !is_word(&f, 3, "real") && !is_word(&f, 3, "double")) {
    return reject(input, &f, 3, "is unknown: the field must be real, integer, unsigned-integer or pattern");
  }
  if (is_word(&f, 4, "symmetric") || is_word(&f, 4, "hermitian")) header->mirror = 1;
  else if (is_word(&f, 4, "skew-symmetric")) header->mirror = -1;
  else if (!is_word(&f, 4, "general")) return reject(input, &f, 4, "is unknown: the symmetry must be general, symmetric or skew-symmetric");
  if (header->vector && header->mirror) return reject(input, &f, 4, "is not possible: a vector must be general");
  return !header->pattern || !header->dense || ps_input_fail(input, "an array cannot be a pattern");
}

static bool parse_number(PsInput *input, const Fields *fields, int i, bool whole, double *value)
{
  const PsParsed parsed = ps_parse_decimal(fields->begin[i], fields->end[i], value);

  if (parsed == PS_NUMBER_TOO_LARGE) return reject(input, fields, i, "is out of range for a double");
  if (parsed == PS_NUMBER)
    return !whole || (isfinite(*value) && *value == trunc(*value)) || reject(input, fields, i, "is not a whole number");
  if (!memchr(fields->begin[i], ',', (size_t)(fields->end[i] - fields->begin[i]))) return reject(input, fields, i, "is not a number");
  return reject(input, fields, i, "is ambiguous: write a decimal point, and separate numbers by spaces");
}

static bool expect_fields(PsInput *input, const Fields *fields, int count, const char *names)
{
  double unused;

  if (fields->count == count) return true;
  /* A field that is no number says more than the count does. */
  for (int i = 0; i < fields->count; i++) {
    if (!parse_number(input, fields, i, false, &unused)) return false;
  }
  return ps_input_fail(input, "expected %s, but the line has %s", names, fields->count > count ? "more" : "less; is the file truncated?");
}

static bool parse_size(PsInput *input, Header *header, PsEntries *matrix, int64_t *count)
{
  double size[3] = {0};
  Fields f;

  if (!next_fields(input, true, &f)) return ps_input_fail(input, "the file is truncated before its size");
  /* A vector is written with its one column, or without. */
  header->vector &= f.count == (header->dense ? 1 : 2);
  if (!header->vector && !expect_fields(input, &f, header->dense ? 2 : 3, header->dense ? "rows and columns" : "rows, columns and entries"))
    return false;
  for (int i = 0; i < f.count && i < 3; i++) {
    if (!parse_number(input, &f, i, true, &size[i])) return false;
  }
  if (header->vector) size[2] = size[1], size[1] = 1;
  if (header->mirror && size[0] != size[1])
    return ps_input_fail(input, "a symmetric matrix must be square, not %.15g x %.15g", size[0], size[1]);
  if (header->dense) size[2] = header->mirror ? size[0] * (size[0] + header->mirror) / 2 : size[0] * size[1];
  if (!ps_accept_size(input, matrix, size[0], size[1], size[2], header->dense ? 1 : 2)) return false;
  *count = (int64_t)size[2];
  return true;
}

static bool parse_index(PsInput *input, const Fields *fields, int i, int32_t limit, int32_t *index)
{
  double value;

  if (!parse_number(input, fields, i, true, &value)) return false;
  if (value < 1 || value > limit)
    return ps_input_fail(input, "%s %.15g is out of range: it must be from 1 to %d", i ? "column" : "row", value, limit);
  *index = (int32_t)value - 1;
  return true;
}

/* For an array, `entry` comes in as the previous one. */
static bool parse_entry(PsInput *input, Header header, const Fields *f, const PsEntries *matrix, PsEntry *entry)
{
  if (header.dense) {
    if (++entry->row == matrix->rows) {
      entry->column++;
      entry->row = header.mirror ? entry->column + (header.mirror < 0) : 0;
    }
    return expect_fields(input, f, 1, "one value") && parse_number(input, f, 0, header.integer, &entry->value);
  }
  entry->value = 1;
  if (header.vector) {
    return expect_fields(input, f, header.pattern ? 1 : 2, header.pattern ? "a row" : "a row and a value") &&
           parse_index(input, f, 0, matrix->rows, &entry->row) &&
           (header.pattern || parse_number(input, f, 1, header.integer, &entry->value));
  }
  return expect_fields(input, f, header.pattern ? 2 : 3, header.pattern ? "a row and a column" : "a row, a column and a value") &&
         parse_index(input, f, 0, matrix->rows, &entry->row) && parse_index(input, f, 1, matrix->columns, &entry->column) &&
         (header.pattern || parse_number(input, f, 2, header.integer, &entry->value));
}

static int compare_sightings(const void *left, const void *right)
{
  const Sighting *a = left, *b = right;

  if (a->row != b->row) return a->row < b->row ? -1 : 1;
  if (a->column != b->column) return a->column < b->column ? -1 : 1;
  return (a->line > b->line) - (a->line < b->line);
}

/* An entry given with its mirror image could be a repetition or a duplicate to add. */
static bool check_triangles(PsInput *input, PsList *sightings)
{
  Sighting *all   = sightings->items;
  bool      mixed = false;

  for (size_t k = 1; k < sightings->count; k++) mixed |= all[k].upper != all[0].upper;
  if (!mixed) return true;
  qsort(all, sightings->count, sizeof(*all), compare_sightings);
  for (size_t k = 1; k < sightings->count; k++) {
    if (all[k].row != all[k - 1].row || all[k].column != all[k - 1].column || all[k].upper == all[k - 1].upper) continue;
    input->line = all[k].line;
    return ps_input_fail(input, "this entry mirrors that of line %lld, which is ambiguous: store one triangle, or call the matrix general",
                         (long long)all[k - 1].line);
  }
  return true;
}

static bool add_mirror_image(PsInput *input, Header header, PsEntries *matrix, PsEntry entry, PsList *sightings)
{
  const bool     upper    = entry.column > entry.row;
  const Sighting sighting = {upper ? entry.column : entry.row, upper ? entry.row : entry.column, input->line, upper};

  if (entry.row == entry.column)
    return header.mirror > 0 || entry.value == 0 || ps_input_fail(input, "a skew-symmetric matrix has a zero diagonal");
  if (ps_list_append(sightings, &sighting, 1, sizeof(sighting)) != PS_OK) return ps_input_fail(input, "out of memory");
  return ps_add_entry(input, matrix, (PsEntry){entry.column, entry.row, header.mirror * entry.value});
}

static bool parse_entries(PsInput *input, Header header, PsEntries *matrix, int64_t count, PsList *sightings)
{
  PsEntry entry = {header.mirror < 0 ? 0 : -1, 0, 0};
  Fields  fields;

  for (int64_t k = 0; k < count; k++) {
    if (!next_fields(input, true, &fields)) {
      return ps_input_fail(input, "the file is truncated: it ends after %lld of its %lld entries", (long long)k, (long long)count);
    }
    if (!parse_entry(input, header, &fields, matrix, &entry) || !ps_add_entry(input, matrix, entry)) return false;
    if (header.natural && entry.value < 0) return ps_input_fail(input, "the value is negative, but the field is unsigned-integer");
    if (header.mirror && !add_mirror_image(input, header, matrix, entry, sightings)) return false;
  }
  if (next_fields(input, true, &fields))
    return ps_input_fail(input, "there is more than the %lld entries that the size announces", (long long)count);
  return check_triangles(input, sightings);
}

bool ps_parse_market(PsInput *input, PsEntries *matrix)
{
  PsList  sightings = {0};
  Header  header    = {0};
  int64_t count     = 0;

  const bool parsed =
      parse_header(input, &header) && parse_size(input, &header, matrix, &count) && parse_entries(input, header, matrix, count, &sightings);
  ps_list_free(&sightings);
  return parsed;
}
