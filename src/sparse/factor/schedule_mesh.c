/* The schedule for rows of many lengths.

   A row need not run at its earliest level. Rows that are ready wait in classes by the lengths of their two triangular parts, and each
   strip takes the row that has waited longest with those most like it, which keeps padding small. Rows are let in only as fast as they are
   needed, so that the order stays near the matrix's own however large that is. */
#include "sparse/factor/schedule.h"

#include <limits.h>
#include "format/memory.h"

enum { SIZES = 32, GROWTH_COST = 2, FEWEST_READY = 16, MOST_READY = 40, ROWS_LET_IN = 64, MOST_BATCHES = 3 };

typedef struct {
  const PsRows *lower, *upper, *mirrored; /* the last is the transpose of the first, unless the second has that pattern */
  int32_t      *waiting;                  /* for so many rows. It counts down from zero until the row is let in */
  int32_t      *next;                     /* in its class */
  uint16_t     *classes;                  /* TAKEN once it is in a strip */
  int32_t      *arrivals, arrived, ready, let_in;
  int32_t       heads[SIZES * SIZES], tails[SIZES * SIZES];
  uint32_t      occupied[SIZES]; /* for each size of the lower part, a bit for each of the upper */
} Scheduler;

enum { TAKEN = UINT16_MAX };

static int size_class(int64_t length)
{
  if (length < 12) return (int)length;
  if (length < 28) return 6 + (int)length / 2;
  if (length < 60) return 13 + (int)length / 4;
  return length < 100 ? 28 : (length < 200 ? 29 : 30 + (length >= 400));
}

/* Puts the rows that have arrived since the `first` into their classes. */
static inline void enqueue(Scheduler *s, int32_t first)
{
  for (int32_t i = first; i < s->arrived; i++) {
    const int32_t row = s->arrivals[i];
    const int class   = s->classes[row];

    *(s->occupied[class / SIZES] >> class % SIZES & 1 ? &s->next[s->tails[class]] : &s->heads[class]) = row;
    s->occupied[class / SIZES] |= 1U << class % SIZES;
    s->tails[class] = row;
    __builtin_prefetch(s->upper->column + s->upper->start[row]);
  }
  s->ready += s->arrived - first;
}

static inline int32_t take(Scheduler *s, int class)
{
  const int32_t row = s->heads[class];

  s->heads[class] = s->next[row];
  s->occupied[class / SIZES] &= ~((uint32_t)(row == s->tails[class]) << class % SIZES);
  s->classes[row] = TAKEN;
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

static inline void release(Scheduler *s, const PsRows *edges, int32_t row)
{
  int32_t *waiting = s->waiting, *arrivals = s->arrivals, arrived = s->arrived;

  for (PsIndex k = edges->start[row] + (edges->skipped != NULL), end = edges->end[row]; k < end; k++) {
    const int32_t later = (int32_t)edges->column[k];

    arrivals[arrived] = later;
    arrived += !--waiting[later];
  }
  s->arrived = arrived;
}

static void let_in(Scheduler *s)
{
  const int32_t first = s->arrived, end = s->lower->nodes - s->let_in > ROWS_LET_IN ? s->let_in + ROWS_LET_IN : s->lower->nodes;

  for (int32_t row = s->let_in; row < end; row++) {
    const int32_t lower = ps_rows_length(s->lower, row);

    s->classes[row] = (uint16_t)(size_class(lower) * SIZES + size_class(ps_rows_length(s->upper, row)));
    s->waiting[row] += lower + (s->mirrored ? s->next[row] : 0);
    s->arrivals[s->arrived] = row;
    s->arrived += !s->waiting[row];
  }
  s->let_in = end;
  enqueue(s, first);
}

/* Returns the number of places, and stops beyond `most`. */
static int64_t run(Scheduler *s, int32_t *list, int64_t most)
{
  int64_t places = 0;
  int     wanted = FEWEST_READY; /* few keep the x that is in use inside the cache, but rows of many lengths need more to choose from */

  for (int32_t oldest = 0; places <= most; places += PS_STRIP_LANES) {
    int32_t *strip = list + places;
    int      count = 0;

    /* At a corner few rows can be ready, however many are let in. */
    for (int batch = 0; (batch < MOST_BATCHES ? s->ready < wanted : !s->ready) && s->let_in < s->lower->nodes; batch++) let_in(s);
    if (!s->ready) break;
    while (s->classes[s->arrivals[oldest]] == TAKEN) oldest++;
    for (int class = s->classes[s->arrivals[oldest]], lower = 0, upper = 0; count < PS_STRIP_LANES && s->ready; count++) {
      if (!(s->occupied[class / SIZES] >> class % SIZES & 1)) class = nearest_class(s, lower, upper), wanted += wanted < MOST_READY ? 2 : 0;
      lower        = class / SIZES > lower ? class / SIZES : lower;
      upper        = class % SIZES > upper ? class % SIZES : upper;
      strip[count] = take(s, class);
    }
    wanted -= wanted > FEWEST_READY;
    const int32_t first = s->arrived;
    for (int l = 0; l < count; l++) {
      release(s, s->upper, strip[l]);
      if (s->mirrored) release(s, s->mirrored, strip[l]);
    }
    enqueue(s, first);
    for (; count < PS_STRIP_LANES; count++) strip[count] = -1;
  }
  return places;
}

static inline uint64_t scatter(uint64_t node, uint64_t multiplier)
{
  const uint64_t product = (node + 1) * multiplier;

  return product ^ product >> 29;
}

/* A sum over the entries that does not depend on their order. */
static uint64_t hash_edges(const PsRows *rows, uint64_t of_row, uint64_t of_column)
{
  uint64_t total = 0;

  for (int32_t row = 0; row < rows->nodes; row++) {
    uint64_t sum = 0;

    for (PsIndex k = rows->start[row] + (rows->skipped != NULL), end = rows->end[row]; k < end; k++)
      sum += scatter((uint64_t)rows->column[k], of_column);
    total += sum * scatter((uint64_t)row, of_row);
  }
  return total;
}

PsStatus ps_schedule_mesh(const PsRows *lower, const PsRows *upper, bool mirrored, int64_t most, PsOrder **order)
{
  const uint64_t a = UINT64_C(0x9e3779b97f4a7c15), b = UINT64_C(0xd6e8feb86659fd93);
  const size_t   count  = (size_t)lower->nodes;
  PsMirror       mirror = {0};
  PsRows         transposed;
  Scheduler      s      = {.lower    = lower,
                           .upper    = upper,
                           .waiting  = ps_allocate(count * sizeof(int32_t)),
                           .next     = ps_allocate(count * sizeof(int32_t)),
                           .classes  = ps_allocate_uncleared(count * sizeof(uint16_t)),
                           .arrivals = ps_allocate_uncleared((count + 1) * sizeof(int32_t))};
  int32_t       *list   = ps_allocate_uncleared(((size_t)most + PS_STRIP_LANES) * sizeof(*list));
  PsStatus       status = s.waiting && s.next && s.classes && s.arrivals && list ? PS_OK : PS_NO_MEMORY;

  if (status == PS_OK && !mirrored && hash_edges(lower, a, b) != hash_edges(upper, b, a)) {
    status     = ps_rows_transpose(&mirror, lower, lower->nodes, &transposed);
    s.mirrored = &transposed;
    /* Until a row is let in, `next` counts the upper entries in its column. */
    for (int32_t row = 0; row < upper->nodes; row++) {
      for (PsIndex k = upper->start[row] + (upper->skipped != NULL); k < upper->end[row]; k++) s.next[upper->column[k]]++;
    }
  }
  const int64_t places = status == PS_OK ? run(&s, list, most) : most + 1;
  if (places <= most && s.arrived == lower->nodes)
    status = ps_order_of_nodes(list, places, lower->block, lower->nodes * lower->block, order);
  ps_mirror_free(&mirror);
  ps_release(s.waiting);
  ps_release(s.next);
  ps_release(s.classes);
  ps_release(s.arrivals);
  ps_release(list);
  return status;
}
