#include <locale.h>
#include <unistd.h>
#include <zlib.h>
#include "samples.h"
#include "tools/io/decimal.h"
#include "tools/io/reader.h"

#define BANNER  "%%MatrixMarket matrix "
#define GENERAL BANNER "coordinate real general\n"

static char path[] = "/tmp/packsell-reader-XXXXXX", message[PS_MESSAGE_SIZE];

typedef enum { AS_IS, GZIP, UTF8_MARK, UTF16_LE, UTF16_BE, UTF16_UNMARKED, CRLF, CR, UPPER_CASE, SAVINGS } Saving;

static void save(const char *bytes, size_t length, Saving saving)
{
  static const char *const marks[SAVINGS] = {[UTF8_MARK] = "\xef\xbb\xbf", [UTF16_LE] = "\xff\xfe", [UTF16_BE] = "\xfe\xff"};
  gzFile                   file           = gzopen(path, saving == GZIP ? "wb" : "wbT");

  if (marks[saving]) gzputs(file, marks[saving]);
  for (size_t i = 0; i < length; i++) {
    const int c = (unsigned char)bytes[i];

    if (saving == UTF16_BE) gzputc(file, 0);
    if (c == '\n' && (saving == CRLF || saving == CR)) gzputc(file, '\r');
    if (c != '\n' || saving != CR) gzputc(file, saving == UPPER_CASE && c >= 'a' && c <= 'z' ? c - 32 : c);
    if (saving == UTF16_LE || saving == UTF16_UNMARKED) gzputc(file, 0);
  }
  gzclose(file);
}

static void expect_saved_matrix(const double expected[9], const char *what)
{
  double dense[9] = {0};
  PsCsr  matrix;

  CHECK(ps_read_matrix(path, &matrix, message) && matrix.rows == 3 && matrix.columns == 3, "%s in %s", message, what);
  for (int32_t row = 0; row < matrix.rows && matrix.rows == 3 && matrix.columns == 3; row++) {
    for (PsIndex k = matrix.row_start[row]; k < matrix.row_start[row + 1]; k++) {
      CHECK(k == matrix.row_start[row] || matrix.column[k] > matrix.column[k - 1], "%s", what);
      dense[3 * row + matrix.column[k]] = matrix.values[k];
    }
  }
  for (int i = 0; i < 9; i++) CHECK(dense[i] == expected[i], "element %d is %g in %s", i, dense[i], what);
  ps_csr_free(&matrix);
}

static void expect_matrix(const char *text, const double expected[9])
{
  for (Saving saving = AS_IS; saving < SAVINGS; saving++) {
    save(text, strlen(text), saving);
    expect_saved_matrix(expected, text);
  }
}

static void expect_saved_refusal(int line, const char *cause)
{
  char  start[64];
  PsCsr matrix;

  (void)snprintf(start, sizeof(start), line ? "%s:%d: " : "%s: ", path, line);
  CHECK(!ps_read_matrix(path, &matrix, message) && strncmp(message, start, strlen(start)) == 0 && strstr(message, cause),
        "'%s' lacks line %d or '%s'", message, line, cause);
  ps_csr_free(&matrix);
}

static const double SYMMETRIC[9] = {4, -1.5, 0, -1.5, 0, 250, 0, 250, 1};

static void every_way_of_saving_gives_the_clean_matrix(void)
{
  expect_matrix(GENERAL "3 3 6\n1 1 4\n1 2 -1.5\n2 1 -1.5\n2 3 250\n3 2 250\n3 3 1\n", SYMMETRIC);
  expect_matrix(BANNER "coordinate real symmetric\n3 3 4\n1 1 4\n2 1 -1.5\n3 2 250\n3 3 1", SYMMETRIC);
  expect_matrix(BANNER "coordinate real symmetric\n3 3 4\n2 3 2.5D+02\n1 2 -.15d1\n3 3 +1.\n1 1 0.4+001\n", SYMMETRIC);
  expect_matrix("\n" BANNER "coordinate\tdouble  symmetric \n% caf\xe9 \xe2\x82\xac\n\n 3\t3 6 \n3 2 200 % part\n\n%\n1 2 -1.5\n1 1 1\n3 2 "
                "50\n1.0 1e0 3\n3 3 1\n\n\x1a",
                SYMMETRIC);
  expect_matrix(BANNER "array real symmetric\n3 3\n4\n-1.5\n0\n0\n250\n1\n", SYMMETRIC);
  expect_matrix(BANNER "array integer general\n3 3\n1\n2\n3\n4\n5\n6\n7\n8\n9\n", (double[]){1, 4, 7, 2, 5, 8, 3, 6, 9});
  expect_matrix(BANNER "array real skew-symmetric\n3 3\n1\n2\n3\n", (double[]){0, -1, -2, 1, 0, -3, 2, 3, 0});
  expect_matrix(BANNER "coordinate integer skew-symmetric\n3 3 2\n2 1 5\n2 3 7\n", (double[]){0, -5, 0, 5, 0, 7, 0, -7, 0});
  expect_matrix(BANNER "coordinate pattern symmetric\n3 3 2\n3 1\n2 2\n", (double[]){0, 0, 1, 0, 1, 0, 1, 0, 0});
  expect_matrix(GENERAL "3 3 0\n", (double[9]){0});
}

/* Duplicates after an earlier row's, where the rows' starts have already moved. */
static void duplicates_are_summed_within_their_own_row(void)
{
  expect_matrix(GENERAL "3 3 8\n1 3 1\n1 3 1\n1 3 1\n2 3 5\n2 3 1\n3 3 1\n3 1 2\n3 1 2\n", (double[]){0, 0, 3, 0, 0, 6, 4, 0, 1});
}

static void the_locale_does_not_matter(void)
{
  if (!setlocale(LC_ALL, "de_DE.UTF-8")) {
    skipped_because = "there is no German locale";
    return;
  }
  CHECK(strcmp(localeconv()->decimal_point, ",") == 0);
  expect_matrix(GENERAL "3 3 1\n1 1 1.2500000000000000000\n", (double[9]){1.25});
  CHECK(strcmp(localeconv()->decimal_point, ",") == 0, "the caller's locale is put back");
  (void)setlocale(LC_ALL, "C");
}

static void bad_files_get_their_line_and_cause(void)
{
  static const struct {
    const char *text, *cause;
    int         line;
  } files[] = {
      {"", "empty", 0},
      {"3 3 1\n1 1 1\n", "neither Matrix Market", 1},
      {BANNER "coordinate real\n", "five words", 1},
      {BANNER "coordinate complex general\n1 1 1\n1 1 1 0\n", "complex", 1},
      {BANNER "coordinate real sideways\n", "symmetry must be", 1},
      {GENERAL "% no size\n", "truncated", 2},
      {GENERAL "3 3 2\n1 1 1\n", "after 1 of its 2", 3},
      {GENERAL "3 3 2\n1 1 1\n2 2", "truncated", 4},
      {GENERAL "3 3 1\n1 1 1\n2 2 2\n", "more than the 1", 4},
      {GENERAL "3 3 1\n1 1 1 0\n", "has more", 3},
      {GENERAL "3 3 1\n4 1 1\n", "row 4 is out of range", 3},
      {GENERAL "3 3 1\n1 0 1\n", "column 0 is out of range", 3},
      {GENERAL "3 3 1\n1.5 1 1\n", "not a whole number", 3},
      {GENERAL "3 3 1\n1 1 1,5\n", "ambiguous", 3},
      {GENERAL "3 3 1\n1 1 1e999\n", "out of range for a double", 3},
      {GENERAL "3 3 1\n1 1 1.5e\n", "not a number", 3},
      {GENERAL "3 3 1\n1 1 1-2\n", "not a number", 3},
      {GENERAL "3 -3 1\n", "negative", 2},
      {GENERAL "99999999999999999999 3 1\n", "too large", 2},
      {GENERAL "2000000000 2000000000 1\n1 1 1\n", "too large", 2},
      {GENERAL "3 3 1000000000\n1 1 1\n", "too short", 2},
      {BANNER "coordinate real symmetric\n3 2 0\n", "square", 2},
      {BANNER "coordinate real symmetric\n3 3 3\n2 1 1\n3 1 1\n1 2 1\n", "mirrors that of line 3", 5},
      {BANNER "coordinate real skew-symmetric\n3 3 1\n2 2 1\n", "zero diagonal", 3},
  };

  for (int i = 0; i < COUNT(files); i++) {
    for (Saving saving = AS_IS; saving <= (files[i].line ? CR : AS_IS); saving++) {
      save(files[i].text, strlen(files[i].text), saving);
      expect_saved_refusal(files[i].line, files[i].cause);
    }
  }
  save(GENERAL "3 3 1\n1 1 1\0005\n", sizeof(GENERAL) + 13, AS_IS);
  expect_saved_refusal(3, "not a number");
}

static void a_cut_gzip_file_is_truncated(void)
{
  const char text[] = GENERAL "3 3 1\n1 1 1234\n";

  save(text, strlen(text), GZIP);
  CHECK(truncate(path, 70) == 0);
  expect_saved_refusal(0, "truncated");
}

/* The reader's buffer ends at multiples of 2^18 bytes. */
static void lines_may_straddle_the_buffer(void)
{
  for (int shift = 0; shift < 24; shift++) {
    static char text[(1 << 19) + 200];
    const int   length = snprintf(text, sizeof(text), "%s%%%*s\n3 3 1\n2 2 12.5\n", GENERAL, (1 << 19) - 72 + shift, "");

    save(text, (size_t)length, shift % 2 ? CRLF : UTF16_LE);
    expect_saved_matrix((double[9]){[4] = 12.5}, "a long comment");
  }
}

static size_t put(char *bytes, size_t at, uint64_t value, int size)
{
  for (int i = 0; i < size; i++) bytes[at++] = (char)(value >> 8 * (size - 1 - i));
  return at;
}

static void petsc_binary_files_of_both_index_sizes_are_read_and_checked(void)
{
  static const uint64_t integers[] = {1211216, 3, 3, 2, 1, 0, 1, 2, 0};

  for (int size = 4; size <= 8; size += 4) {
    char   bytes[200] = {0};
    size_t length     = 0;

    for (int i = 0; i < COUNT(integers); i++) length = put(bytes, length, integers[i], size);
    length = put(bytes, put(bytes, length, ps_bits_from_double(0.1), 8), ps_bits_from_double(-7), 8);
    save(bytes, length, size == 4 ? AS_IS : GZIP);
    expect_saved_matrix((double[9]){[2] = 0.1, [6] = -7}, "a binary file");
    save(bytes, length - 1, AS_IS);
    expect_saved_refusal(0, "truncated");
    save(bytes, length + 16, AS_IS);
    expect_saved_refusal(0, "complex");
    put(bytes, 7 * (size_t)size, 3, size);
    save(bytes, length, AS_IS);
    expect_saved_refusal(0, "column 3 in row 0 is out of range");
  }
}

static void numbers_are_parsed_as_strtod_does(void)
{
  for (int i = 0; i < 200000; i++) {
    char      text[400];
    double    value = 0;
    const int length =
        snprintf(text, sizeof(text), i % 2 ? "%.*e" : "%.*f", random_below(20), ldexp(random_value(), random_below(200) - 100));

    CHECK(ps_parse_decimal(text, text + length, &value) == PS_NUMBER && value == strtod(text, NULL), "%s", text);
  }
}

/* A short, seeded relative of `make fuzz`. */
static void damaged_files_give_a_sound_matrix_or_a_message(void)
{
  static const char text[]    = BANNER "coordinate real symmetric\n%c\n4 4 4\n1 1 4\n2 1 -1.5e3\n3 4 2D1\n4 4 1\n",
                    letters[] = "0123456789 \n\r-+.e%\xff";

  for (int i = 0; i < 3000; i++) {
    char  damaged[sizeof(text)];
    PsCsr matrix;

    memcpy(damaged, text, sizeof(text));
    for (int k = 0; k <= i % 3; k++) damaged[40 + random_below((int)sizeof(text) - 41)] = letters[random_below((int)sizeof(letters))];
    save(damaged, sizeof(text) - 1 - (size_t)(i % 5 ? 0 : random_below(40)), AS_IS);
    CHECK(ps_read_matrix(path, &matrix, message) ? ps_csr_check(&matrix) == PS_OK : strlen(message) > strlen(path) + 8, "%s", damaged);
    ps_csr_free(&matrix);
  }
}

#define HARWELL(type, entries, formats)                                                                                                    \
  "title\n 4 1 1 2\n" type "                        3             3             " entries "             0\n" formats "\n"
#define FORMATS "(4I3)           (4I3)           (2D14.6)"
#define ENTRIES "  1  3  4  5\n  1  2  3  3\n  0.400000D+01 -0.150000D+01\n  0.250000D+03  0.100000D+01\n"

static void expect_harwell_refusal(const char *text, int line, const char *cause)
{
  save(text, strlen(text), AS_IS);
  expect_saved_refusal(line, cause);
}

static void harwell_boeing_files_are_read_and_checked(void)
{
  expect_matrix(HARWELL("RSA", "4", FORMATS) ENTRIES, SYMMETRIC);
  expect_matrix(HARWELL("RUA", "4", FORMATS) ENTRIES, (double[]){4, 0, 0, -1.5, 0, 0, 0, 250, 1});
  expect_matrix(HARWELL("PSA", "4", "(4I1)           (4I1)") "1345\n1233\n", (double[]){1, 1, 0, 1, 0, 1, 0, 1, 1});
  expect_harwell_refusal(HARWELL("CSA", "4", FORMATS) ENTRIES, 3, "complex");
  expect_harwell_refusal(HARWELL("RSA", "4", FORMATS) "  1  4  3  5\n", 5, "out of order");
  expect_harwell_refusal(HARWELL("RSA", "4", FORMATS) "  1  3  4  5\n  1  2  3  4\n", 6, "out of range");
  expect_harwell_refusal(HARWELL("RSA", "4", FORMATS) "  1  3  4  5\n  1  2  3  3\n", 6, "truncated");
}

static void unsigned_integers_and_vectors_are_read(void)
{
  const char text[] = "%%MatrixMarket vector coordinate real general\n3 2\n3 9\n1 7\n";
  PsCsr      v;

  expect_matrix(BANNER "coordinate unsigned-integer general\n3 3 1\n1 2 4000000000\n", (double[9]){0, 4e9});
  save(text, strlen(text), AS_IS);
  CHECK(ps_read_matrix(path, &v, message) && v.rows == 3 && v.columns == 1 && v.values[0] == 7 && v.values[1] == 9, "%s", message);
  ps_csr_free(&v);
}

int main(void)
{
  (void)close(mkstemp(path));
  RUN(every_way_of_saving_gives_the_clean_matrix);
  RUN(duplicates_are_summed_within_their_own_row);
  RUN(the_locale_does_not_matter);
  RUN(bad_files_get_their_line_and_cause);
  RUN(harwell_boeing_files_are_read_and_checked);
  RUN(unsigned_integers_and_vectors_are_read);
  RUN(a_cut_gzip_file_is_truncated);
  RUN(lines_may_straddle_the_buffer);
  RUN(petsc_binary_files_of_both_index_sizes_are_read_and_checked);
  RUN(numbers_are_parsed_as_strtod_does);
  RUN(damaged_files_give_a_sound_matrix_or_a_message);
  (void)unlink(path);
  return exit_status();
}
