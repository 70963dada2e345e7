#include "sparse/gustavson.h"

#include <stdlib.h>
#include "format/memory.h"
#include "format/word.h"

static const size_t LARGEST_INDEX = sizeof(PsIndex) == 4 ? INT32_MAX : SIZE_MAX / 16;
enum { LOOK_AHEAD = 8 };

/* Appends the row's new columns. Each column is written, and kept only if it is new, which leaves no branch to mispredict. */
static size_t add_columns(const PsCsr *left, const PsCsr *right, int32_t row, int32_t *restrict seen_in, PsIndex *restrict found,
                          size_t count)
{
  const PsIndex last = left->row_start[left->rows] - 1;

  for (PsIndex k = left->row_start[row], end = left->row_start[row + 1]; k < end; k++) {
    const PsIndex *start = right->row_start + left->column[k];

    __builtin_prefetch(right->column + right->row_start[left->column[last - k < LOOK_AHEAD ? last : k + LOOK_AHEAD]]);
    for (const PsIndex *at = right->column + start[0], *stop = right->column + start[1]; at < stop; at++) {
      const PsIndex column = *at;

      found[count] = column;
      count += seen_in[column] <= row;
      seen_in[column] = row + 1;
    }
  }
  return count;
}

PsStatus ps_terms_graph(const PsTerms *terms, PsCsr *graph)
{
  const int32_t rows = terms->left[0].graph.rows, columns = terms->right[0].graph.columns;
  const size_t  size     = (size_t)terms->left[0].height * (size_t)terms->right[0].width;
  size_t        capacity = (size_t)ps_csr_nonzeros(&terms->left[0].graph) * 2 + (size_t)columns + 1, count = 0;
  PsIndex      *start = ps_allocate(((size_t)rows + 1) * sizeof(*start)), *column = ps_allocate(capacity * sizeof(*column));
  int32_t      *seen_in = ps_allocate((size_t)columns * sizeof(*seen_in));
  PsStatus      status  = start && column && seen_in ? PS_OK : PS_NO_MEMORY;

  for (int32_t row = 0; !status && row < rows; row++) {
    if (count + (size_t)columns >= capacity) {
      PsIndex *larger = ps_allocate((capacity *= 2) * sizeof(*column));

      if (larger) memcpy(larger, column, count * sizeof(*column));
      ps_release(column);
      column = larger;
    }
    for (int t = 0; column && t < terms->count; t++)
      count = add_columns(&terms->left[t].graph, &terms->right[t].graph, row, seen_in, column, count);
    start[row + 1] = (PsIndex)count;
    if (!column || count > LARGEST_INDEX / size) status = column ? PS_TOO_LARGE : PS_NO_MEMORY;
  }
  ps_release(seen_in);
  *graph = (PsCsr){rows, columns, start, column, NULL};
  if (status) ps_csr_free(graph);
  return status;
}

typedef struct {
  int height, depth, width;
} Shape;

/* sum += a b */
PS_INLINE void add_block(Shape s, const double *restrict a, const double *restrict b, size_t b_pitch, double *restrict sum)
{
#pragma GCC unroll 6
  for (int r = 0; r < s.height; r++) {
    double row[PS_MAX_PRODUCT_BLOCK];

    for (int c = 0; c < s.width; c++) row[c] = sum[r * s.width + c];
#pragma GCC unroll 6
    for (int d = 0; d < s.depth; d++) {
      for (int c = 0; c < s.width; c++) row[c] += a[r * s.depth + d] * b[(size_t)d * b_pitch + (size_t)c];
    }
    for (int c = 0; c < s.width; c++) sum[r * s.width + c] = row[c];
  }
}

/* Returns the number of products of blocks. */
PS_INLINE int64_t add_row(Shape s, const PsCsr *left, const PsCsr *right, int32_t row, double *restrict sums)
{
  const PsBlockRow from = ps_block_row(left, s.height, s.depth, row);
  const PsIndex    last = left->row_start[left->rows] - 1, first = left->row_start[row];
  int64_t          products = 0;

  for (PsIndex k = first, end = left->row_start[row + 1]; k < end; k++) {
    const int32_t    middle  = (int32_t)left->column[k];
    const PsBlockRow other   = ps_block_row(right, s.depth, s.width, middle);
    const PsIndex   *columns = right->column + right->row_start[middle];
    const PsIndex    coming  = right->row_start[left->column[last - k < LOOK_AHEAD ? last : k + LOOK_AHEAD]];
    const double    *b       = right->values + other.first;
    const int64_t    length  = ps_csr_length(right, middle);
    double           a[PS_MAX_PRODUCT_BLOCK * PS_MAX_PRODUCT_BLOCK];

    __builtin_prefetch(right->column + coming);
    __builtin_prefetch(right->values + (size_t)coming * (size_t)(s.depth * s.width));
    for (int r = 0; r < s.height; r++) {
      for (int d = 0; d < s.depth; d++)
        a[r * s.depth + d] = left->values[from.first + (size_t)r * from.pitch + (size_t)((k - first) * s.depth + d)];
    }
    for (int64_t j = 0; j < length; j++) add_block(s, a, b + j * s.width, other.pitch, sums + (int64_t)columns[j] * s.height * s.width);
    products += length;
  }
  return products;
}

PS_INLINE int64_t multiply_as(Shape s, const PsTerms *terms, const PsCsr *graph, double *restrict sums, double *restrict values)
{
  int64_t products = 0;

  for (int32_t row = 0; row < graph->rows; row++) {
    const PsBlockRow to      = ps_block_row(graph, s.height, s.width, row);
    const PsIndex   *columns = graph->column + graph->row_start[row];

    if (terms->accumulates && !ps_csr_length(&terms->left[0].graph, row)) continue;
    for (int t = 0; t < terms->count; t++) products += add_row(s, &terms->left[t].graph, &terms->right[t].graph, row, sums);
    for (int64_t j = 0, length = ps_csr_length(graph, row); j < length; j++) {
      double *sum = sums + (int64_t)columns[j] * s.height * s.width;

      for (int r = 0; r < s.height; r++) {
        double *entries = values + to.first + (size_t)r * to.pitch + (size_t)(j * s.width);

        for (int c = 0; terms->accumulates && c < s.width; c++) sum[r * s.width + c] += entries[c];
        for (int c = 0; c < s.width; c++) entries[c] = sum[r * s.width + c];
      }
      for (int e = 0; e < s.height * s.width; e++) sum[e] = 0;
    }
  }
  return products;
}

/* Scalars, and the shapes that smoothed aggregation makes of elasticity in two and three dimensions. */
#define EACH_SHAPE(DO) DO(1, 1, 1) DO(2, 2, 2) DO(2, 2, 3) DO(3, 2, 3) DO(3, 3, 3) DO(3, 3, 6) DO(6, 3, 6) DO(6, 6, 6)

static PS_CLONED int64_t multiply(Shape s, const PsTerms *terms, const PsCsr *graph, double *sums, double *values)
{
#define TRY_SHAPE(h, d, w)                                                                                                                 \
  if (s.height == (h) && s.depth == (d) && s.width == (w)) return multiply_as((Shape){h, d, w}, terms, graph, sums, values);
  EACH_SHAPE(TRY_SHAPE)
  return multiply_as(s, terms, graph, sums, values);
}

PsStatus ps_terms_values(const PsTerms *terms, const PsCsr *graph, double *values, double *flops)
{
  const Shape shape = {terms->left[0].height, terms->left[0].width, terms->right[0].width};
  double     *sums  = ps_allocate((size_t)graph->columns * (size_t)(shape.height * shape.width) * sizeof(*sums));

  if (!sums) return PS_NO_MEMORY;
  *flops += 2.0 * shape.height * shape.depth * shape.width * (double)multiply(shape, terms, graph, sums, values);
  ps_release(sums);
  return PS_OK;
}
