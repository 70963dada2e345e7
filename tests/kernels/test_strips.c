/* Products and sweeps on strips, with each of this CPU's kernels. */
#include "format/memory.h"
#include "kernels/host.h"
#include "samples.h"
#include "sparse/factor/sweeps.h"

static const PsBackend *backend;
static const double     TOLERANCES[] = {[PS_STRIP_HALF] = 2e-3, [PS_STRIP_SINGLE] = 2e-6, [PS_STRIP_DOUBLE] = 1e-13};

/* Dense blocks and a dominant diagonal. Node i meets nodes i - reach and i + reach alone. */
static PsCsr chains(int nodes, int reach, int block)
{
  const int rows  = nodes * block;
  PsIndex  *start = ps_allocate((size_t)(rows + 1) * sizeof(*start)), *column = ps_allocate((size_t)(3 * block * rows) * sizeof(*column));
  double   *values = ps_allocate((size_t)(3 * block * rows) * sizeof(*values));
  PsIndex   count  = 0;

  for (int row = 0; row < rows; start[++row] = count) {
    for (int node = row / block - reach; node <= row / block + reach && node < nodes; node += reach) {
      for (int c = node * block; node >= 0 && c < (node + 1) * block; c++) {
        column[count]   = c;
        values[count++] = random_value() + (c == row ? 4 * block : 0);
      }
    }
  }
  return (PsCsr){rows, rows, start, column, values};
}

/* x and A x, in the order. */
static void fill_vectors(const PsCsr *A, const PsOrder *order, PsPrecision precision, void *x, void *product)
{
  for (int32_t row = 0; row < A->rows; row++) ps_set_element(precision, x, order->place[row], random_value());
  for (int32_t row = 0; row < A->rows; row++) {
    double sum = 0;

    for (PsIndex k = A->row_start[row]; k < A->row_start[row + 1]; k++)
      sum += A->values[k] * ps_element(precision, x, order->place[A->column[k]]);
    ps_set_element(precision, product, order->place[row], sum);
  }
}

static double difference(PsPrecision precision, const void *a, const void *b, int32_t length)
{
  double largest = 0;

  for (int32_t i = 0; i < length; i++) {
    const double d = fabs(ps_element(precision, a, i) - ps_element(precision, b, i));

    if (!(d <= largest)) largest = d;
  }
  return largest;
}

/* Without its upper blocks, a forward relaxation solves the system. */
static void drop_upper_blocks(PsCsr *A, int block)
{
  for (int32_t row = 0; row < A->rows; row++) {
    for (PsIndex k = A->row_start[row]; k < A->row_start[row + 1]; k++) {
      if (A->column[k] / block > row / block) ((double *)A->values)[k] = 0;
    }
  }
}

static void check_strips(int nodes, int reach, int block, PsStripValues values, PsPrecision precision)
{
  PsCsr      A      = chains(nodes, reach, block);
  PsSweeps   sweeps = {.values = values, .wide_blocks = precision == PS_FP64};
  PsStrips   strips = {0};
  PsRowIndex index  = {0};
  bool       fits   = true;

  for (int pass = 0; pass < 2; pass++) { /* the second has new values */
    if (pass) drop_upper_blocks(&A, block);
    CHECK(!ps_sweeps_of_relaxation(&sweeps, &(PsStored){A, 1}, &(PsRelaxation){.forward = true, .omega = 1, .block = block}));
    CHECK(!sweeps.obstacle && sweeps.fits && sweeps.order->block == block);
    const int32_t length = sweeps.order->length;
    PsStripSource source = {
        .rows = sweeps.order, .columns = sweeps.order, .has_diagonal = true, .values = values, .wide = precision == PS_FP64};
    void *x = calloc((size_t)length, 8), *expected = calloc((size_t)length, 8), *y = calloc((size_t)length, 8);

    CHECK(!ps_rows_of(&index, &(PsStored){A, 1}, block, true, &source.matrix) && !ps_strips_pack(&strips, &source, &fits) && fits);
    fill_vectors(&A, sweeps.order, precision, x, expected);
    backend->multiply_strips(&(PsStripProduct){.matrix = &strips, .precision = precision, .x = x, .y = y});
    CHECK(difference(precision, y, expected, length) < 4 * block * TOLERANCES[values], "product: block %d, values %d", block, values);
    backend->multiply_strips(&(PsStripProduct){
        .matrix = &sweeps.strips[PS_FORWARD], .precision = precision, .x = y, .b = expected, .y = y, .blocks = sweeps.blocks[PS_FORWARD]});
    CHECK(!pass || difference(precision, y, x, length) < TOLERANCES[values], "sweep: block %d, values %d", block, values);
    free(x), free(expected), free(y);
  }
  ps_row_index_free(&index);
  ps_strips_free(&strips);
  ps_sweeps_free(&sweeps);
  ps_csr_free(&A);
}

static void products_match_csr_and_sweeps_undo_them(void)
{
  for (int block = 1; block <= PS_MAX_BLOCK; block++) {
    for (int values = PS_STRIP_HALF; values <= PS_STRIP_DOUBLE; values++) {
      check_strips(203, 19, block, (PsStripValues)values, PS_FP64);
      if (values != PS_STRIP_DOUBLE) check_strips(203, 19, block, (PsStripValues)values, PS_FP32);
    }
  }
}

static void columns_may_lie_beyond_16_bits(void)
{
  check_strips(150001, 70000, 1, PS_STRIP_SINGLE, PS_FP32);
}

/* Rows that sum to zero, and an x that differs from a constant in its last digits. */
static void centred_strips_keep_the_digits_of_a_smooth_vector(void)
{
  PsCsr      A      = chains(203, 19, 1);
  double    *values = (double *)A.values;
  PsStrips   strips = {0};
  PsRowIndex index  = {0};
  PsOrder   *order;
  bool       fits   = true;
  float      x[208] = {0}, y[208];

  CHECK(!ps_order_by_length(&A, 1, 1, &order));
  for (int32_t row = 0; row < A.rows; row++) {
    double *diagonal = values + ps_csr_find(&A, row, row);

    *diagonal = 0;
    for (double *entry = values + A.row_start[row]; entry < values + A.row_start[row + 1]; entry++)
      if (entry != diagonal) *diagonal -= *entry = -fabs(*entry);
    x[order->place[row]] = (float)(1 + 1e-6 * random_value());
  }
  PsStripSource source = {.rows = order, .columns = order, .has_diagonal = true, .centres = true, .values = PS_STRIP_SINGLE};
  CHECK(!ps_rows_of(&index, &(PsStored){A, 1}, 1, true, &source.matrix) && !ps_strips_pack(&strips, &source, &fits) && fits);
  backend->multiply_strips(&(PsStripProduct){.matrix = &strips, .precision = PS_FP32, .x = x, .y = y});
  for (int32_t row = 0; row < A.rows; row++) {
    double sum = 0;

    for (PsIndex k = A.row_start[row]; k < A.row_start[row + 1]; k++) sum += values[k] * (double)x[order->place[A.column[k]]];
    CHECK(fabs((double)y[order->place[row]] - sum) < 1e-11, "row %d", row);
  }
  ps_order_release(&order);
  ps_row_index_free(&index);
  ps_strips_free(&strips);
  ps_csr_free(&A);
}

int main(void)
{
  for (int k = PS_KERNEL_SCALAR; k <= PS_KERNEL_NEON; k++) {
    backend = k == PS_KERNEL_CUDA ? NULL : ps_backend((PsKernel)k, &(const char *){NULL});
    if (!backend) continue;
    RUN(products_match_csr_and_sweeps_undo_them);
    RUN(centred_strips_keep_the_digits_of_a_smooth_vector);
    RUN(columns_may_lie_beyond_16_bits);
  }
  return exit_status();
}
