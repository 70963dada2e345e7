/* The same tests for every back end: the CPU's, and CUDA's on a device or under the stand-in. Name kernels as arguments to insist on them. */
#include <fenv.h>
#include <float.h>
#include <sys/mman.h>
#include "format/slices/row_sums.h"
#include "kernels/host.h"
#include "samples.h"

static const PsBackend *backend;
static PsQueue          queue;

static const double ROUNDING[] = {[PS_FP16] = 0x1p-11, [PS_FP32] = 0x1p-24, [PS_FP64] = 0x1p-53};

/* A vector in the back end's memory, with no room to spare but what FP16 needs, and the values that it holds. */
typedef struct {
  PsPrecision precision;
  int         length;
  double     *values;
  void       *array;
} Sample;

static void push(Sample *v)
{
  void *host = malloc((size_t)v->length * 8 + 1);

  for (int i = 0; i < v->length; i++) {
    ps_set_element(v->precision, host, i, v->values[i]);
    v->values[i] = ps_element(v->precision, host, i);
  }
  CHECK(backend->upload(&queue, v->array, host, (size_t)v->length * ps_precision_bytes(v->precision)) == PS_OK);
  free(host);
}

static void pull(Sample *v)
{
  void *host = malloc((size_t)v->length * 8 + 1);

  CHECK(backend->download(&queue, host, v->array, (size_t)v->length * ps_precision_bytes(v->precision)) == PS_OK);
  for (int i = 0; i < v->length; i++) v->values[i] = ps_element(v->precision, host, i);
  free(host);
}

static Sample sample(PsPrecision precision, int length)
{
  const size_t bytes = (size_t)(length + (precision == PS_FP16)) * ps_precision_bytes(precision);
  Sample       v     = {precision, length, calloc((size_t)length + 1, sizeof(double)), NULL};

  if (backend->on_device) CHECK(backend->allocate(&queue, bytes, &v.array) == PS_OK);
  else v.array = calloc(bytes ? bytes : 1, 1);
  for (int i = 0; i < length; i++) v.values[i] = random_value();
  push(&v);
  return v;
}

static void discard(Sample v)
{
  if (backend->on_device) CHECK(backend->release(v.array) == PS_OK);
  else free(v.array);
  free(v.values);
}

static PsMatrix prepare(const PsCsr *csr, PsPackOptions options)
{
  PsMatrix matrix = {0};

  options.delta_only |= backend->on_device;
  if (csr->rows == csr->columns && random_below(2)) options.diagonal_slack = ps_diagonal_slack(options.format, 1);
  CHECK(ps_pack(&matrix.packed, csr, options) == PS_OK);
  if (backend->on_device) CHECK(backend->upload_matrix(&queue, &matrix) == PS_OK);
  return matrix;
}

static void dispose(PsMatrix *matrix, PsCsr *csr)
{
  if (backend->on_device) CHECK(backend->release_matrix(matrix) == PS_OK);
  ps_packed_free(&matrix->packed);
  ps_csr_free(csr);
}

typedef enum { PLAIN, ADD_OTHER, ADD_IN_PLACE } Mode;

/* Against a row-by-row sum over the decoded entries, in which Inf and NaN spread as they do in AIJ. */
static void check_against(const double *entries, const PsMatrix *matrix, const PsCsr *csr, const Sample *x, Mode mode, int seed)
{
  Sample y = sample(x->precision, csr->rows), add = sample(x->precision, csr->rows);

  CHECK(backend->multiply(&queue, matrix, x->precision, x->array, mode == PLAIN ? NULL : add.array,
                          mode == ADD_IN_PLACE ? add.array : y.array) == PS_OK);
  Sample result = {x->precision, csr->rows, y.values, mode == ADD_IN_PLACE ? add.array : y.array};
  pull(&result);
  for (int32_t row = 0; row < csr->rows; row++) {
    double sum = mode == PLAIN ? 0 : add.values[row], size = fabs(sum);

    for (PsIndex k = csr->row_start[row]; k < csr->row_start[row + 1]; k++) {
      sum += entries[k] * x->values[csr->column[k]];
      size += fabs(entries[k] * x->values[csr->column[k]]);
    }
    const double summing = 2 * (double)(ps_csr_length(csr, row) + 3) * ROUNDING[x->precision == PS_FP64 ? PS_FP64 : PS_FP32] * size;
    const double storing = ROUNDING[x->precision] * fabs(sum) + (x->precision == PS_FP16 ? 0x1p-24 : DBL_MIN);
    /* The correction of the diagonal is added to a stored sum. */
    const double correcting = matrix->packed.corrections ? ROUNDING[x->precision] * size + (x->precision == PS_FP16 ? 0x1p-24 : 0) : 0;
    const double got        = result.values[row];
    CHECK(isfinite(sum) ? fabs(got - sum) <= summing + storing + correcting : (isnan(sum) ? isnan(got) : got == sum),
          "seed %d, row %d: %g, not %g", seed, row, got, sum);
  }
  discard(y);
  discard(add);
}

/* With gather instructions and without, whichever this CPU would choose. */
static void check_product(const PsMatrix *matrix, const PsCsr *csr, const Sample *x, Mode mode, int seed)
{
  const bool has_gathers = strcmp(backend->name, "avx512") == 0;
  double    *entries     = decode_entries(&matrix->packed, csr);

  for (int32_t row = 0; matrix->packed.corrections && row < csr->rows; row++) {
    if (matrix->packed.corrections[row] != 0) entries[ps_csr_find(csr, row, row)] += (double)matrix->packed.corrections[row];
  }
  for (int avoided = 0; avoided <= has_gathers; avoided++) {
    queue.gathers = avoided ? PS_GATHERS_AVOIDED : PS_GATHERS_ALWAYS;
    check_against(entries, matrix, csr, x, mode, seed);
  }
  free(entries);
}

static PsPrecision precision_for(PsFormat format, int turn)
{
  return format.family->word_bits == 64 ? PS_FP64 : (PsPrecision)(turn % 3);
}

static void products_match_the_decoded_matrix(void)
{
  for (int seed = 0; seed < 9 * FORMATS; seed++) {
    random_seed((uint64_t)seed);
    const PsFormat    format    = format_number(seed % FORMATS);
    const PsPrecision precision = precision_for(format, seed / FORMATS);
    PsCsr             csr       = any_matrix(precision == PS_FP64 && random_below(2));
    PsMatrix          matrix    = prepare(&csr, any_options(format));
    Sample            x         = sample(precision, csr.columns);

    check_product(&matrix, &csr, &x, (Mode)(seed / FORMATS / 3), seed);
    discard(x);
    dispose(&matrix, &csr);
  }
}

static void inf_and_nan_reach_only_the_rows_that_store_their_column(void)
{
  for (int seed = 0; seed < 3 * FORMATS; seed++) {
    random_seed((uint64_t)seed);
    const PsFormat format = format_number(seed % FORMATS);
    PsCsr          csr    = random_matrix((Pattern)random_below(PATTERNS), 200, 200);
    PsMatrix       matrix = prepare(&csr, any_options(format));
    Sample         x      = sample(precision_for(format, seed / FORMATS), csr.columns);

    x.values[0] = x.values[random_below(200)] = INFINITY;
    x.values[199] = x.values[random_below(200)] = NAN;
    push(&x);
    check_product(&matrix, &csr, &x, PLAIN, seed);
    discard(x);
    dispose(&matrix, &csr);
  }
}

/* The last nodes' blocks end with x, and rows of unlike length leave lanes empty, which must not see the Inf in x's first element. */
static void blocks_of_three_give_the_same_products(void)
{
  enum { NODES = 150, ROWS = 3 * NODES };
  static PsIndex start[ROWS + 1], column[ROWS * 3 * 9];
  static double  values[ROWS * 3 * 9];

  for (int row = 0, k = 0; row < ROWS; start[++row] = k) {
    for (int node = row / 3 % 17; node < NODES; node += 17 + row / 3 % 5 * 6) {
      for (int c = 0; c < 3; c++) column[k++] = 3 * node + c;
    }
  }
  for (int seed = 0; seed < 3 * FORMATS; seed++) {
    random_seed((uint64_t)seed);
    const PsFormat format = format_number(seed % FORMATS);
    PsCsr          csr    = {ROWS, ROWS, start, column, values};

    randomise_values(&csr, false);
    PsMatrix       matrix = prepare(&csr, (PsPackOptions){.format = format, .lanes = seed % 4 ? 0 : 48});
    const PsSlice *slice  = matrix.packed.slices.items;
    Sample         x      = sample(precision_for(format, seed / FORMATS), ROWS);

    CHECK(slice->height == 3 && slice->width == 3);
    x.values[0] = INFINITY;
    push(&x);
    check_product(&matrix, &csr, &x, (Mode)(seed % 3), seed);
    discard(x);
    ps_packed_free(&matrix.packed);
  }
}

/* Layout delta takes any C, so a slice's list of rows may be shorter than a register. What follows the list must not be read as rows. */
static void narrow_slices_read_nothing_beyond_the_added_vector(void)
{
  enum { ROWS = 200, REACH = 65536 * sizeof(double) };
  static const int lanes[] = {2, 3, 7, 17};
  uint8_t         *pages   = mmap(NULL, 2 * (size_t)REACH, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

  CHECK(pages != MAP_FAILED && mprotect(pages, REACH, PROT_READ) == 0);
  for (int seed = 0; seed < 4 * FORMATS; seed++) {
    random_seed((uint64_t)seed);
    const PsFormat format = seed < 3 * FORMATS ? format_number(seed % FORMATS) : ps_format_exact; /* which lists its columns */
    PsCsr          csr    = random_matrix(SKEWED, ROWS, ROWS);
    PsMatrix       matrix = prepare(&csr, (PsPackOptions){.format = format, .delta_only = true, .lanes = lanes[seed % COUNT(lanes)]});
    Sample x = sample(precision_for(format, seed / FORMATS), ROWS), product = sample(x.precision, ROWS), sum = sample(x.precision, ROWS);
    const void *zeros = pages + REACH - (ROWS + (x.precision == PS_FP16)) * ps_precision_bytes(x.precision);

    for (queue.gathers = PS_GATHERS_ALWAYS; queue.gathers <= PS_GATHERS_AVOIDED; queue.gathers++) {
      CHECK(backend->multiply(&queue, &matrix, x.precision, x.array, NULL, product.array) == PS_OK);
      CHECK(backend->multiply(&queue, &matrix, x.precision, x.array, zeros, sum.array) == PS_OK);
      pull(&product);
      pull(&sum);
      for (int row = 0; row < ROWS; row++) CHECK(sum.values[row] == product.values[row], "seed %d, row %d", seed, row);
    }
    discard(x);
    discard(product);
    discard(sum);
    dispose(&matrix, &csr);
  }
  CHECK(munmap(pages, 2 * (size_t)REACH) == 0);
}

/* A window's corrections go with the next one's slices. The last window is short, so some are left for the end. */
static void every_row_of_a_mesh_is_corrected_once(void)
{
  enum { ROWS = 2500, SPACING = 97 };
  static PsIndex start[ROWS + 1], column[ROWS * 20];
  static double  values[ROWS * 20];

  random_seed(0);
  for (int row = 0, k = 0; row < ROWS; start[++row] = k) {
    for (int c = row % SPACING; c < ROWS; c += SPACING) {
      if (c == row) column[k++] = c;
      else if (abs(c - row) < 9 * SPACING && c + SPACING < ROWS && random_below(3)) column[k++] = c + (int)random_below(SPACING);
    }
  }
  for (int seed = 0; seed < 12; seed++) {
    const PsFormat format = {ps_family_find("float", 32), seed % 2 ? 12 : 15};
    PsCsr          csr    = {ROWS, ROWS, start, column, values};

    randomise_values(&csr, false);
    PsMatrix matrix = prepare(&csr, (PsPackOptions){.format = format, .lanes = seed % 3 ? 0 : 32, .diagonal_slack = 0.01});
    Sample   x      = sample(seed / 2 % 2 ? PS_FP32 : PS_FP64, ROWS);

    CHECK(matrix.packed.corrections && matrix.packed.spans.count == 3);
    check_product(&matrix, &csr, &x, (Mode)(seed / 4), seed);
    discard(x);
    ps_packed_free(&matrix.packed);
  }
}

/* A dummy whose delta reaches the value's bits must not be read as an FP16 number. */
static void a_long_dummy_is_not_a_value(void)
{
  PsCsr    csr    = random_matrix(SCATTERED, 100, 3000000);
  PsMatrix matrix = prepare(&csr, (PsPackOptions){{ps_family_find("half", 32), 15}, true, 0, 0, 0, false});
  Sample   x      = sample(PS_FP64, csr.columns);

  CHECK(matrix.packed.dummies > 100);
  check_product(&matrix, &csr, &x, PLAIN, 0);
  discard(x);
  dispose(&matrix, &csr);
}

static void packing_and_products_raise_no_floating_point_flag(void)
{
  for (int seed = 0; seed < 2 * FORMATS; seed++) {
    random_seed((uint64_t)seed);
    PsCsr  csr = any_matrix(seed % 2);
    Sample x = sample(PS_FP64, csr.columns), y = sample(PS_FP64, csr.rows);

    (void)feclearexcept(FE_ALL_EXCEPT);
    PsMatrix matrix = prepare(&csr, any_options(format_number(seed / 2)));
    for (queue.gathers = PS_GATHERS_ALWAYS; queue.gathers <= PS_GATHERS_AVOIDED; queue.gathers++) {
      CHECK(backend->multiply(&queue, &matrix, PS_FP64, x.array, NULL, y.array) == PS_OK);
    }
    CHECK(!fetestexcept(FE_INVALID | FE_OVERFLOW | FE_DIVBYZERO), "seed %d", seed);
    discard(x);
    discard(y);
    dispose(&matrix, &csr);
  }
}

static void a_matrix_beyond_the_caches_gives_the_same_product(void)
{
  PsCsr    csr    = random_matrix(BANDED, 1000003, 1000003);
  PsMatrix matrix = prepare(&csr, (PsPackOptions){ps_format_exact, false, 0, 0, 0, false});
  Sample   x      = sample(PS_FP64, csr.columns);

  CHECK(matrix.packed.size.words > PS_STREAMING_BYTES);
  check_product(&matrix, &csr, &x, PLAIN, 0);
  discard(x);
  dispose(&matrix, &csr);
}

static void tiles_give_the_same_products(void)
{
  for (int seed = 0; seed < 3 * PS_FAMILY_COUNT; seed++) {
    random_seed((uint64_t)seed);
    const PsFormat    format    = {&ps_families[seed / 3], ps_families[seed / 3].default_delta_bits};
    const PsPrecision precision = precision_for(format, seed);
    PsCsr             csr       = scattered_matrix(precision == PS_FP64);
    PsMatrix          matrix    = prepare(&csr, (PsPackOptions){.format = format});
    Sample            x         = sample(precision, csr.columns);

    CHECK(matrix.packed.tiles.bands == 2);
    for (int i = 0; i < csr.columns; i += PS_TILE_COLUMNS / 2) x.values[i] = i % 3 ? INFINITY : NAN;
    push(&x);
    check_product(&matrix, &csr, &x, (Mode)((seed + seed / 3) % 3), seed);
    discard(x);
    dispose(&matrix, &csr);
  }
}

static const int LENGTHS[] = {0, 1, 7, 16, 17, 1025, 70001};

static void check_combination(PsPrecision in, PsPrecision out, int length, int count, bool weighted)
{
  const bool    wide = in == PS_FP64 || out == PS_FP64;
  Sample        terms[PS_MAX_TERMS], result = sample(out, length), weights = sample(wide ? PS_FP64 : PS_FP32, length);
  PsCombination c       = {.length        = length,
                           .precision     = in,
                           .out_precision = out,
                           .count         = count,
                           .weights       = weighted ? weights.array : NULL,
                           .out           = result.array};
  double        squares = -1, expected_squares = 0;

  for (int t = 0; t < count; t++) {
    terms[t]     = sample(in, length);
    c.terms[t]   = terms[t].array;
    c.factors[t] = random_value();
  }
  CHECK(backend->combine(&queue, &c, &squares) == PS_OK);
  pull(&result);
  for (int i = 0; i < length; i++) {
    double sum = 0;

    for (int t = 0; t < count; t++) sum += c.factors[t] * terms[t].values[i];
    sum *= weighted ? weights.values[i] : 1;
    expected_squares += sum * sum;
    CHECK(fabs(result.values[i] - sum) <= (count + 1) * 4 * ROUNDING[out], "precisions %d and %d, element %d of %d", in, out, i, length);
  }
  CHECK(fabs(squares - expected_squares) <= (wide ? 1e-12 : 1e-5) * expected_squares, "%g, not %g", squares, expected_squares);
  for (int t = 0; t < count; t++) discard(terms[t]);
  discard(result);
  discard(weights);
}

static void combinations_convert_between_all_precisions(void)
{
  for (int pair = 0; pair < 9; pair++) {
    for (int l = 0; l < COUNT(LENGTHS); l++) {
      check_combination((PsPrecision)(pair / 3), (PsPrecision)(pair % 3), LENGTHS[l], l == 5 ? PS_MAX_TERMS : (l + pair) % 4,
                        (l + pair) % 3);
    }
  }
}

static void dot_products_match_plain_sums(void)
{
  for (int turn = 0; turn < 3 * COUNT(LENGTHS); turn++) {
    const int length = LENGTHS[turn / 3], count = 1 + turn % PS_MAX_TERMS;
    Sample    x = sample((PsPrecision)(turn % 3), length), others[PS_MAX_TERMS];
    PsDots    d = {.length = length, .precision = x.precision, .count = count, .x = x.array};
    double    results[PS_MAX_TERMS];

    for (int t = 0; t < count; t++) {
      others[t]   = sample(x.precision, length);
      d.others[t] = others[t].array;
    }
    CHECK(backend->dots(&queue, &d, results) == PS_OK);
    for (int t = 0; t < count; t++) {
      double sum = 0;

      for (int i = 0; i < length; i++) sum += x.values[i] * others[t].values[i];
      CHECK(fabs(results[t] - sum) <= 8 * length * ROUNDING[x.precision == PS_FP64 ? PS_FP64 : PS_FP32], "turn %d: %g, not %g", turn,
            results[t], sum);
      discard(others[t]);
    }
    discard(x);
  }
}

static void a_combination_can_add_to_its_result(void)
{
  for (int l = 0; l < COUNT(LENGTHS); l++) {
    Sample              term = sample(PS_FP32, LENGTHS[l]), before = sample(PS_FP64, LENGTHS[l]), after = sample(PS_FP64, LENGTHS[l]);
    const PsCombination c = {LENGTHS[l], PS_FP32, PS_FP64, 1, {term.array}, {0.5}, .out = after.array, .accumulate = true};

    memcpy(before.values, after.values, (size_t)LENGTHS[l] * sizeof(double));
    CHECK(backend->combine(&queue, &c, NULL) == PS_OK);
    pull(&after);
    for (int i = 0; i < LENGTHS[l]; i++)
      CHECK(after.values[i] == before.values[i] + 0.5 * term.values[i], "element %d of %d", i, LENGTHS[l]);
    for (int v = 0; v < 3; v++) discard((Sample[]){term, before, after}[v]);
  }
}

static void report_for(const char *kernel, const char *test)
{
  char name[128];

  (void)snprintf(name, sizeof(name), "%s (%s)", test, kernel);
  report(name, true);
}
#define RUN_ON(kernel, test) (test(), report_for(kernel, #test))

int main(int argc, char **argv)
{
  static const char *const kernels[] = {"auto", "scalar", "avx2", "avx512", "cuda", "neon"};

  for (int k = PS_KERNEL_SCALAR; k <= PS_KERNEL_NEON; k++) {
    const char *why   = NULL;
    bool        named = false;

    for (int a = 1; a < argc; a++) named |= strcmp(argv[a], kernels[k]) == 0;
    if (argc > 1 && !named) continue;
    backend = ps_backend((PsKernel)k, &why);
    if (!backend) {
      CHECK(!named, "%s", why);
      skipped_because = why;
      report_for(kernels[k], "kernel");
      continue;
    }
    RUN_ON(backend->name, products_match_the_decoded_matrix);
    RUN_ON(backend->name, inf_and_nan_reach_only_the_rows_that_store_their_column);
    RUN_ON(backend->name, a_long_dummy_is_not_a_value);
    RUN_ON(backend->name, packing_and_products_raise_no_floating_point_flag);
    if (!backend->on_device) RUN_ON(backend->name, a_matrix_beyond_the_caches_gives_the_same_product);
    if (!backend->on_device) RUN_ON(backend->name, blocks_of_three_give_the_same_products);
    if (!backend->on_device) RUN_ON(backend->name, narrow_slices_read_nothing_beyond_the_added_vector);
    if (!backend->on_device) RUN_ON(backend->name, every_row_of_a_mesh_is_corrected_once);
    if (!backend->on_device) RUN_ON(backend->name, tiles_give_the_same_products);
    RUN_ON(backend->name, combinations_convert_between_all_precisions);
    RUN_ON(backend->name, a_combination_can_add_to_its_result);
    RUN_ON(backend->name, dot_products_match_plain_sums);
    if (backend->on_device) (void)backend->release_queue(&queue);
  }
  return exit_status();
}
