#include "samples.h"

static int compare_columns(const void *a, const void *b)
{
  return (*(const PsIndex *)a > *(const PsIndex *)b) - (*(const PsIndex *)a < *(const PsIndex *)b);
}

static int draw_row(Pattern pattern, int row, int columns, int block, int reach, PsIndex *drawn)
{
  int count = 0;

  if (pattern == BANDED) {
    for (int k = -3; k <= 3; k++) {
      if (random_below(20)) drawn[count++] = row + k * abs(k) * reach / 4 + k;
    }
  } else if (pattern == BLOCKED) {
    for (int k = 0; k < 2 + row / block % 4; k++) {
      const int64_t first = (int64_t)(row / block * 7 + k * k * reach) % (columns / block + 1) * block;

      for (int j = 0; j < block; j++) drawn[count++] = (PsIndex)(first + j);
    }
  } else {
    const int longest = pattern == SKEWED && !random_below(40) ? 900 : 12;

    for (int k = pattern == SPARSE_ROWS && random_below(6) ? 0 : random_below(longest); k; k--) drawn[count++] = random_below(columns);
  }
  return count;
}

PsCsr random_matrix(Pattern pattern, int rows, int columns)
{
  const int block = 2 + random_below(5), reach = 1 + random_below(30);
  PsIndex  *start = ps_allocate(((size_t)rows + 1) * sizeof(*start)), drawn[1000];
  PsList    all   = {0};

  for (int row = 0; row < rows; row++) {
    const int count = columns ? draw_row(pattern, row, columns, block, reach, drawn) : 0;

    qsort(drawn, (size_t)count, sizeof(*drawn), compare_columns);
    for (int k = 0; k < count; k++) {
      if (drawn[k] >= 0 && drawn[k] < columns && (!k || drawn[k] != drawn[k - 1])) ps_list_append(&all, &drawn[k], 1, sizeof(*drawn));
    }
    start[row + 1] = (PsIndex)all.count;
  }
  PsIndex *column = ps_allocate(all.count * sizeof(*column));
  if (all.count) memcpy(column, all.items, all.count * sizeof(*column));
  PsCsr matrix = {rows, columns, start, column, ps_allocate(all.count * sizeof(double))};
  ps_list_free(&all);
  randomise_values(&matrix, false);
  return matrix;
}

void randomise_values(PsCsr *matrix, bool extreme)
{
  double *values = (double *)matrix->values;

  for (int64_t k = 0; k < ps_csr_nonzeros(matrix); k++) {
    values[k] = random_below(30) ? ldexp(random_value(), -random_below(6)) : 0;
    if (extreme && !random_below(100)) values[k] = ldexp(random_value(), random_below(1900) - 1000);
  }
}

PsCsr any_matrix(bool extreme)
{
  static const int edges[] = {0, 1, 2, 15, 16, 17, 31, 32, 33, 255, 256, 257};
  const int        rows    = random_below(3) ? random_below(700) : edges[random_below(COUNT(edges))];
  const int        shape   = random_below(6);
  PsCsr            matrix =
      random_matrix((Pattern)random_below(PATTERNS), rows, shape > 1 ? rows : (shape ? random_below(40) : 70000 + random_below(40000)));

  randomise_values(&matrix, extreme);
  return matrix;
}

PsCsr scattered_matrix(bool extreme)
{
  PsCsr matrix = random_matrix(SCATTERED, 66000 + random_below(100), 500000 + random_below(100));

  randomise_values(&matrix, extreme);
  return matrix;
}

PsFormat format_number(int index)
{
  for (const PsFamily *family = ps_families; family < ps_families + PS_FAMILY_COUNT; family++) {
    if (index < family->max_delta_bits) return (PsFormat){family, index + 1};
    index -= family->max_delta_bits;
  }
  return ps_format_exact;
}

PsPackOptions any_options(PsFormat format)
{
  static const int lanes[] = {0, 0, 0, 0, 1, 2, 3, 7, 8, 16, 17, 32, 48, 256}, sigmas[] = {0, 0, 1, 5, 32, 100, 65536};

  return (PsPackOptions){format, random_below(2), lanes[random_below(COUNT(lanes))], sigmas[random_below(COUNT(sigmas))],
                         0,      random_below(2)};
}

double error_bound(PsFormat format, double entry, double largest)
{
  const int W = format.family->word_bits, D = format.delta_bits;

  if (ps_format_is_exact(format)) return 0;
  if (strcmp(format.family->value, "int") == 0) return ldexp(largest, -(W - D - 1 - 2));
  if (strcmp(format.family->value, "half") == 0) return ldexp(largest, -((W == 32 ? 10 : 9 - D) + 1));
  return ldexp(fabs(entry), -((W == 64 ? 51 : W - 10) - D + 1));
}

double row_largest(const PsCsr *matrix, int32_t row)
{
  double largest = 0;

  for (PsIndex k = matrix->row_start[row]; k < matrix->row_start[row + 1]; k++) {
    if (isfinite(matrix->values[k])) largest = fmax(largest, fabs(matrix->values[k]));
  }
  return largest;
}

typedef struct {
  const PsCsr *matrix;
  double      *values;
  uint8_t     *seen;
  int64_t      count;
} Decoded;

static void note_slot(const PsSlot *slot, void *context)
{
  Decoded      *decoded = context;
  const PsCsr  *matrix  = decoded->matrix;
  const PsIndex column  = slot->column;

  if (column < 0) {
    CHECK(slot->value == 0, "a dummy or padding has the value %g", slot->value);
    return;
  }
  const PsIndex *found = bsearch(&column, matrix->column + matrix->row_start[slot->row], (size_t)ps_csr_length(matrix, slot->row),
                                 sizeof(column), compare_columns);
  CHECK(found && !decoded->seen[found - matrix->column], "entry (%d, %d) is invented or doubled", slot->row, slot->column);
  if (!found) return;
  decoded->seen[found - matrix->column]   = 1;
  decoded->values[found - matrix->column] = slot->value;
  decoded->count++;
}

double *decode_entries(const PsPacked *packed, const PsCsr *matrix)
{
  const size_t nonzeros = (size_t)ps_csr_nonzeros(matrix);
  Decoded      decoded  = {matrix, calloc(nonzeros + 1, sizeof(double)), calloc(nonzeros + 1, 1), 0};

  ps_packed_visit(packed, note_slot, &decoded);
  CHECK(decoded.count == (int64_t)nonzeros, "%lld of %zu entries are stored", (long long)decoded.count, nonzeros);
  free(decoded.seen);
  return decoded.values;
}

void check_against_bound(const PsPacked *packed, const PsCsr *matrix, int seed)
{
  const PsFormat format = packed->options.format;
  double        *stored = decode_entries(packed, matrix);

  for (int32_t row = 0; row < matrix->rows; row++) {
    const double largest = row_largest(matrix, row);
    const int    scale   = ps_row_scale(format, matrix->values + matrix->row_start[row], ps_csr_length(matrix, row));

    for (PsIndex k = matrix->row_start[row]; k < matrix->row_start[row + 1]; k++) {
      CHECK(fabs(stored[k] - matrix->values[k]) <= error_bound(format, matrix->values[k], largest), "seed %d, row %d", seed, row);
      CHECK(stored[k] == ps_round(format, scale, matrix->values[k]), "seed %d: the layout changed a value in row %d", seed, row);
    }
  }
  free(stored);
}
