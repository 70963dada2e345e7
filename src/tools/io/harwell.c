/* Harwell-Boeing and Rutherford-Boeing: assembled matrices by columns, in fields whose widths Fortran formats give. */
#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include "tools/io/decimal.h"
#include "tools/io/entries.h"

enum { WIDEST_FIELD = 80, MOST_COUNTS = 5 };

/* Such as (16I5) or (1P,4E20.12). */
typedef struct {
  long per_line, width, decimals, scale;
  bool whole;
} Format;

typedef struct {
  char   type[4];
  double lines[MOST_COUNTS], size[MOST_COUNTS]; /* of the file's parts; rows, columns and entries */
  Format formats[4];                            /* of pointers, indices, values and right-hand sides */
  double right_hand_sides;                      /* that are stored in full */
} Header;

/* The numbers of one part of the file. */
typedef struct {
  PsInput    *input;
  Format      format;
  const char *what, *next, *end;
  int64_t     left, left_in_line;
  bool        by_words;
} Numbers;

static const char *skip_blanks(const char *c)
{
  while (*c == ' ' || *c == '\t') c++;
  return c;
}

static const char *skip_word(const char *c)
{
  while (*c && *c != ' ' && *c != '\t') c++;
  return c;
}

/* Returns how many whole numbers the text holds, or -1 if it holds anything else. */
static int parse_counts(const char *text, double counts[MOST_COUNTS])
{
  int count = 0;

  for (text = skip_blanks(text); *text; text = skip_blanks(skip_word(text)), count++) {
    if (count == MOST_COUNTS || ps_parse_decimal(text, skip_word(text), &counts[count]) != PS_NUMBER) return -1;
    if (!isfinite(counts[count]) || counts[count] != trunc(counts[count])) return -1;
  }
  return count;
}

static long parse_digits(const char **c, long if_none)
{
  long value = 0;

  *c = skip_blanks(*c);
  if (!isdigit((unsigned char)**c)) return if_none;
  for (; isdigit((unsigned char)**c); ++*c) value = value < 100000 ? 10 * value + (**c - '0') : value;
  *c = skip_blanks(*c);
  return value;
}

static bool parse_format(const char **text, Format *format)
{
  const char *c = strchr(*text, '(');

  if (!c) return false;
  c++;
  *format = (Format){.per_line = parse_digits(&c, 1)};
  if (toupper((unsigned char)*c) == 'P') {
    format->scale = format->per_line;
    c             = skip_blanks(c + 1);
    c += *c == ',';
    format->per_line = parse_digits(&c, 1);
  }
  if (!*c || !strchr("IEDFG", toupper((unsigned char)*c))) return false;
  format->whole = toupper((unsigned char)*c++) == 'I';
  format->width = parse_digits(&c, 0);
  if (*c == '.') c++, format->decimals = parse_digits(&c, 0);
  if (toupper((unsigned char)*c) == 'E') c++, (void)parse_digits(&c, 0);
  *text = c;
  return *c == ')' && format->per_line > 0 && format->width > 0 && format->width <= WIDEST_FIELD;
}

static bool parse_type(PsInput *input, const char *line, Header *header)
{
  line = skip_blanks(line);
  for (int i = 0; i < 3 && line[i]; i++) header->type[i] = (char)toupper((unsigned char)line[i]);
  if (strlen(header->type) < 3 || !strchr("RPICQ", header->type[0]) || !strchr("USHZR", header->type[1]) ||
      !strchr("AE", header->type[2]) || parse_counts(line + 3, header->size) < 3) {
    return ps_input_fail(input, "expected a Harwell-Boeing type such as RUA, and then rows, columns and entries");
  }
  if (header->type[0] == 'C') return ps_input_fail(input, "the matrix is complex, and PackSELL handles real ones only");
  if (header->type[0] == 'Q') return ps_input_fail(input, "the matrix's values are in another file");
  if (header->type[2] == 'E') return ps_input_fail(input, "the matrix is a list of elements, and only assembled ones are read");
  return strchr("UR", header->type[1]) || header->size[0] == header->size[1] || ps_input_fail(input, "a symmetric matrix must be square");
}

static bool parse_header(PsInput *input, Header *header)
{
  const char *line = ps_input_line(input) ? ps_input_line(input) : NULL;

  if (!line || parse_counts(line, header->lines) < 4) {
    input->line = 1;
    return ps_fail_unknown_format(input);
  }
  line = ps_input_line(input);
  if (!line) return ps_input_fail(input, "the file is truncated inside its header");
  if (!parse_type(input, line, header)) return false;
  line = ps_input_line(input);
  for (int i = 0; i < (header->type[0] == 'P' ? 2 : 3); i++) {
    if (!line || !parse_format(&line, &header->formats[i]))
      return ps_input_fail(input, "expected Fortran formats such as (16I5) (16I5) (4E20.12)");
  }
  if (header->lines[4] <= 0) return true;
  const bool has_format          = parse_format(&line, &header->formats[3]);
  double     counts[MOST_COUNTS] = {0};
  line                           = ps_input_line(input);
  if (!line) return ps_input_fail(input, "the file is truncated inside its header");
  if (has_format && toupper((unsigned char)line[0]) == 'F' && parse_counts(skip_word(line), counts) >= 1)
    header->right_hand_sides = counts[0];
  return true;
}

/* Some writers do not keep to their own widths. A line with just as many words as numbers has one reading all the same. */
static bool next_line(Numbers *n)
{
  int64_t words = 0;

  while (!words) {
    n->next = ps_input_line(n->input);
    if (!n->next) return ps_input_fail(n->input, "the file is truncated: %lld of its %s are missing", (long long)n->left, n->what);
    for (const char *c = skip_blanks(n->next); *c; c = skip_blanks(skip_word(c))) words++;
  }
  n->end          = n->next + strlen(n->next);
  n->left_in_line = n->left < n->format.per_line ? n->left : n->format.per_line;
  n->by_words     = words == n->left_in_line;
  if (n->by_words || n->end - n->next >= n->left_in_line * n->format.width) return true;
  return ps_input_fail(n->input, "the line is too short for %lld %s of %ld characters; is the file truncated?", (long long)n->left_in_line,
                       n->what, n->format.width);
}

static bool next_number(Numbers *n, double *value)
{
  if (!n->left_in_line && !next_line(n)) return false;
  const char *begin = skip_blanks(n->next), *end = n->by_words ? skip_word(begin) : n->next + n->format.width;

  n->next = end;
  n->left--, n->left_in_line--;
  while (end > begin && end[-1] == ' ') end--;
  const int length = end > begin ? (int)fmin((double)(end - begin), WIDEST_FIELD) : 0;
  if (!length || ps_parse_decimal(begin, end, value) != PS_NUMBER)
    return ps_input_fail(n->input, "'%.*s' among the %s is not a number", length, begin, n->what);
  if (n->format.whole)
    return (isfinite(*value) && *value == trunc(*value)) || ps_input_fail(n->input, "'%.*s' is not a whole number", length, begin);
  if (*value == 0 || !isfinite(*value)) return true;
  /* Fortran would move the point of these, and other programs would not. */
  const char *point = memchr(begin, '.', (size_t)length);
  if (!point && n->format.decimals) return ps_input_fail(n->input, "'%.*s' is ambiguous: write a decimal point", length, begin);
  if (n->format.scale && point && point + 1 + strspn(point + 1, "0123456789") >= end) *value /= pow(10, (double)n->format.scale);
  return true;
}

static Numbers part(PsInput *input, Format format, double count, const char *what)
{
  return (Numbers){.input = input, .format = format, .what = what, .left = (int64_t)count};
}

static bool parse_pattern(PsInput *input, const Header *header, PsEntries *matrix)
{
  Numbers pointers = part(input, header->formats[0], header->size[1] + 1, "column pointers");
  Numbers indices  = part(input, header->formats[1], header->size[2], "row indices");
  double  number   = 0;

  for (int32_t column = -1; column < matrix->columns; column++) {
    if (!next_number(&pointers, &number)) return false;
    const double end = number - 1;
    if (end < (double)matrix->entries.count || end > (column < 0 ? 0 : header->size[2]))
      return ps_input_fail(input, "column pointer %.15g is out of order or out of range", number);
    while ((double)matrix->entries.count < end) {
      if (!ps_add_entry(input, matrix, (PsEntry){0, column, 1})) return false;
    }
  }
  if ((double)matrix->entries.count != header->size[2])
    return ps_input_fail(input, "the column pointers do not end at the number of entries");
  for (size_t k = 0; k < matrix->entries.count; k++) {
    if (!next_number(&indices, &number)) return false;
    if (number < 1 || number > matrix->rows || number != trunc(number))
      return ps_input_fail(input, "row %.15g is out of range: it must be from 1 to %d", number, matrix->rows);
    ((PsEntry *)matrix->entries.items)[k].row = (int32_t)number - 1;
  }
  return true;
}

static bool add_mirror_images(PsInput *input, double sign, PsEntries *matrix)
{
  bool sides[2] = {false, false};

  for (size_t k = 0, count = matrix->entries.count; k < count; k++) {
    const PsEntry entry = ((const PsEntry *)matrix->entries.items)[k];

    if (entry.row == entry.column && sign < 0 && entry.value != 0)
      return ps_input_fail(input, "a skew-symmetric matrix has a zero diagonal");
    if (entry.row == entry.column) continue;
    sides[entry.row < entry.column] = true;
    if (!ps_add_entry(input, matrix, (PsEntry){entry.column, entry.row, sign * entry.value})) return false;
  }
  return !sides[0] || !sides[1] ||
         ps_input_fail(input, "both triangles are stored, which is ambiguous: store one, or call the matrix unsymmetric");
}

static bool parse_right_hand_sides(PsInput *input, const Header *header, PsEntries *vectors)
{
  const double count = header->size[0] * header->right_hand_sides;
  PsEntry      entry = {0, 0, 0};

  if (!ps_accept_size(input, vectors, header->size[0], header->right_hand_sides, count, 1)) return false;
  vectors->entries.count = 0;
  for (Numbers values = part(input, header->formats[3], count, "right-hand sides' values"); values.left;) {
    if (!next_number(&values, &entry.value) || !ps_add_entry(input, vectors, entry)) return false;
    if (++entry.row == vectors->rows) entry = (PsEntry){0, entry.column + 1, 0};
  }
  return true;
}

bool ps_parse_harwell(PsInput *input, PsEntries *matrix)
{
  Header header = {0};

  if (!parse_header(input, &header) || !ps_accept_size(input, matrix, header.size[0], header.size[1], header.size[2], 1)) return false;
  if (!parse_pattern(input, &header, matrix)) return false;
  Numbers values = part(input, header.formats[2], header.type[0] == 'P' ? 0 : header.size[2], "values");
  for (PsEntry *entry = matrix->entries.items; values.left; entry++) {
    if (!next_number(&values, &entry->value)) return false;
  }
  matrix->has_system = header.right_hand_sides > 0;
  if (matrix->has_system && input->source.wanted == PS_WANT_VECTORS) return parse_right_hand_sides(input, &header, matrix);
  return strchr("UR", header.type[1]) || add_mirror_images(input, header.type[1] == 'Z' ? -1 : 1, matrix);
}
