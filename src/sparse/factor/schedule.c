/* A row need not run at its earliest level. Rows that are ready wait in classes by the lengths of their two triangular parts, and each
   strip takes the row that has waited longest with those most like it, which keeps padding small. */
#include "sparse/factor/schedule.h"

#include <limits.h>
#include "format/strips/order.h"

enum { SIZES = 32, GROWTH_COST = 2 };

typedef struct {
  int32_t next;    /* in its class */
  int32_t waiting; /* for so many rows; -1 once it is in a strip */
  int32_t lower;   /* its entries before the diagonal */
  uint16_t class;
} Row;

typedef struct {
  const PsCsr *pattern, *transposed; /* the second is NULL if the two are equal */
  Row         *rows;
  int32_t     *arrivals, arrived, ready;
  int32_t      heads[SIZES * SIZES], tails[SIZES * SIZES];
  uint32_t     occupied[SIZES]; /* for each size of the lower part, a bit for each of the upper */
} Scheduler;

static int size_class(int64_t length)
{
  if (length < 12) return (int)length;
  if (length < 28) return 6 + (int)length / 2;
  if (length < 60) return 13 + (int)length / 4;
  return length < 100 ? 28 : (length < 200 ? 29 : 30 + (length >= 400));
}

static inline void arrive(Scheduler *s, int32_t row)
{
  const int class = s->rows[row].class;

  if (s->occupied[class / SIZES] >> class % SIZES & 1) s->rows[s->tails[class]].next = row;
  else s->heads[class] = row;
  s->occupied[class / SIZES] |= 1U << class % SIZES;
  s->tails[class]           = row;
  s->arrivals[s->arrived++] = row;
  s->ready++;
  __builtin_prefetch(s->pattern->column + s->pattern->row_start[row] + s->rows[row].lower);
}

static int32_t take(Scheduler *s, int class)
{
  const int32_t row = s->heads[class];

  s->heads[class] = s->rows[row].next;
  if (row == s->tails[class]) s->occupied[class / SIZES] &= ~(1U << class % SIZES);
  s->rows[row].waiting = -1;
  s->ready--;
  return row;
}

/* A longer row pads all the others, and a shorter one only itself. */
static int nearest_class(const Scheduler *s, int lower, int upper)
{
  int best = 0, least = INT_MAX;

  for (int distance = 0; distance < SIZES && distance < least; distance++) {
    for (int side = distance ? -1 : 1; side <= 1; side += 2) {
      const int size = lower + side * distance, cost = side > 0 ? GROWTH_COST * distance : distance;

      if (size < 0 || size >= SIZES || !s->occupied[size]) continue;
      const uint32_t longer = s->occupied[size] >> upper, shorter = s->occupied[size] << (SIZES - 1 - upper);
      if (shorter && cost + __builtin_clz(shorter) < least)
        least = cost + __builtin_clz(shorter), best = size * SIZES + upper - __builtin_clz(shorter);
      if (longer && cost + GROWTH_COST * __builtin_ctz(longer) < least)
        least = cost + GROWTH_COST * __builtin_ctz(longer), best = size * SIZES + upper + __builtin_ctz(longer);
    }
  }
  return best;
}

static inline void release(Scheduler *s, const PsCsr *edges, PsIndex first, int32_t row)
{
  for (PsIndex k = first, end = edges->row_start[row + 1]; k < end; k++) {
    if (!--s->rows[edges->column[k]].waiting) arrive(s, (int32_t)edges->column[k]);
  }
}

static PsStatus run(Scheduler *s, PsList *list)
{
  const PsCsr *pattern = s->pattern, *transposed = s->transposed;

  for (int32_t row = 0; row < pattern->rows; row++) {
    const int32_t lower = (int32_t)(ps_csr_lower_bound(pattern, row, row) - pattern->row_start[row]);
    const int32_t above = transposed ? (int32_t)(ps_csr_lower_bound(transposed, row, row) - transposed->row_start[row]) : 0;

    ps_read_ahead(pattern->column + pattern->row_start[row]);
    s->rows[row] =
        (Row){-1, lower + above, lower, (uint16_t)(size_class(lower) * SIZES + size_class(ps_csr_length(pattern, row) - lower - 1))};
    if (!s->rows[row].waiting) arrive(s, row);
  }
  for (int32_t oldest = 0; s->ready;) {
    int32_t strip[PS_STRIP_LANES];
    int     count = 0;

    while (s->rows[s->arrivals[oldest]].waiting < 0) oldest++;
    for (int class = s->rows[s->arrivals[oldest]].class, lower = 0, upper = 0; count < PS_STRIP_LANES && s->ready; count++) {
      if (!(s->occupied[class / SIZES] >> class % SIZES & 1)) class = nearest_class(s, lower, upper);
      lower        = class / SIZES > lower ? class / SIZES : lower;
      upper        = class % SIZES > upper ? class % SIZES : upper;
      strip[count] = take(s, class);
    }
    for (int l = 0; l < count; l++) {
      release(s, pattern, pattern->row_start[strip[l]] + s->rows[strip[l]].lower + 1, strip[l]);
      if (transposed) release(s, transposed, ps_csr_lower_bound(transposed, strip[l], strip[l] + 1), strip[l]);
    }
    for (; count < PS_STRIP_LANES; count++) strip[count] = -1;
    PS_TRY(ps_list_append(list, strip, PS_STRIP_LANES, sizeof(*strip)));
  }
  return PS_OK;
}

PsStatus ps_schedule(const PsCsr *pattern, bool symmetric, PsList *rows)
{
  const size_t count      = (size_t)pattern->rows;
  PsCsr        transposed = {0}, bare = *pattern;
  Scheduler    s      = {.pattern    = pattern,
                         .transposed = symmetric ? NULL : &transposed,
                         .rows       = ps_allocate(count * sizeof(Row)),
                         .arrivals   = ps_allocate(count * sizeof(int32_t))};
  PsStatus     status = s.rows && s.arrivals ? PS_OK : PS_NO_MEMORY;

  bare.values = NULL;
  if (status == PS_OK && !symmetric) status = ps_csr_transpose(&bare, &transposed);
  if (status == PS_OK) status = run(&s, rows);
  ps_csr_free(&transposed);
  ps_release(s.rows);
  ps_release(s.arrivals);
  return status;
}
