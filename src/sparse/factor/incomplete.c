#include "sparse/factor/incomplete.h"

#include <fenv.h>
#include <math.h>
#include "format/memory.h"
#include "format/strips/order.h"
#include "format/word.h"

enum { MOST = PS_MAX_BLOCK * PS_MAX_BLOCK, BISECTIONS = 5, MOST_ATTEMPTS = 200 };

typedef enum { DONE, NEEDS_SHIFT, FAILED } Verdict;

typedef struct {
  PsIncomplete method;
  PsCsr        matrix, factors;
  double       shift, flops;
  double      *row;      /* the current one, dense; entries outside its pattern are never read */
  double      *pivots;   /* D itself, for ICC */
  PsIndex     *diagonal; /* its place in each finished row */
  PsIndex     *mirror;   /* for ICC: each finished row's entry in the current column */
} Work;

/* A block within an array. */
typedef struct {
  double *at;
  size_t  pitch;
} Block;

PS_INLINE Block block_at(int b, const PsCsr *csr, int32_t row, PsIndex k)
{
  const PsBlockRow values = ps_block_row(csr, b, b, row);

  return (Block){(double *)csr->values + values.first + (size_t)(k - csr->row_start[row]) * (size_t)b, values.pitch};
}

PS_INLINE Block dense_block(int b, double *blocks, PsIndex number)
{
  return (Block){blocks + (size_t)number * (size_t)(b * b), (size_t)b};
}

#define ENTRY(block, r, c) (block).at[(size_t)(r) * (block).pitch + (size_t)(c)]
#define EACH_ENTRY(b)      _Pragma("GCC unroll 3") for (int r = 0; r < (b); r++) _Pragma("GCC unroll 3") for (int c = 0; c < (b); c++)

/* to = keep * to + sign * left * right, where keep is 0 or 1. */
PS_INLINE void multiply(int b, Block to, bool keep, double sign, Block left, Block right)
{
  double product[PS_MAX_BLOCK][PS_MAX_BLOCK];

  EACH_ENTRY(b)
  {
    product[r][c] = ENTRY(left, r, 0) * ENTRY(right, 0, c);
#pragma GCC unroll 2
    for (int m = 1; m < b; m++) product[r][c] += ENTRY(left, r, m) * ENTRY(right, m, c);
  }
  EACH_ENTRY(b) ENTRY(to, r, c) = keep ? ENTRY(to, r, c) + sign * product[r][c] : sign * product[r][c];
}

/* `size` is that of the rest of the pivot's row. */
PS_INLINE Verdict check_pivot(const PsIncomplete *method, double size, double *pivot)
{
  if (!isfinite(*pivot)) return FAILED;
  if (method->shift == PS_SHIFT_NONZERO) return fabs(*pivot) <= method->zero_pivot * size ? NEEDS_SHIFT : DONE;
  if (method->shift == PS_SHIFT_POSITIVE_DEFINITE) return *pivot <= method->zero_pivot * size ? NEEDS_SHIFT : DONE;
  if (fabs(*pivot) > method->zero_pivot) return DONE;
  *pivot += method->shift_amount;
  return method->shift == PS_SHIFT_IN_BLOCKS && *pivot != 0 ? DONE : FAILED;
}

/* Gauss-Jordan without exchanges, so that its pivots are those of a factorisation by points. */
PS_INLINE Verdict invert(int b, const PsIncomplete *method, const double *sizes, Block block, Block inverse)
{
  double m[PS_MAX_BLOCK][PS_MAX_BLOCK];

  EACH_ENTRY(b) m[r][c] = ENTRY(block, r, c);
  for (int p = 0; p < b; p++) {
    double        pivot   = m[p][p];
    const Verdict verdict = check_pivot(method, sizes[p], &pivot);

    if (verdict != DONE) return verdict;
    ENTRY(block, p, p) += pivot - m[p][p];
    m[p][p] = 1;
    for (int c = 0; c < b; c++) m[p][c] /= pivot;
    for (int r = 0; r < b; r++) {
      const double factor = m[r][p];

      if (r != p) m[r][p] = 0;
      for (int c = 0; r != p && c < b; c++) m[r][c] -= factor * m[p][c];
    }
  }
  EACH_ENTRY(b) ENTRY(inverse, r, c) = m[r][c];
  return DONE;
}

PS_INLINE bool same_group(const Work *w, PsIndex i, PsIndex j)
{
  return w->method.groups ? w->method.groups[i] == w->method.groups[j] : i == j;
}

PS_INLINE void load_row(PsIncompleteKind kind, int b, Work *w, int32_t i)
{
  const PsCsr *a = &w->matrix, *f = &w->factors;
  const bool   same = a->column == f->column;

  for (PsIndex k = f->row_start[i]; !same && k < f->row_start[i + 1]; k++)
    EACH_ENTRY(b) ENTRY(dense_block(b, w->row, f->column[k]), r, c) = 0;
  const PsIndex first = kind == PS_ICC && same ? w->diagonal[i] : a->row_start[i];
  Block         from  = block_at(b, a, i, first);
  for (PsIndex k = first, end = a->row_start[i + 1]; k < end; k++, from.at += b) {
    const PsIndex j       = a->column[k];
    const bool    dropped = kind == PS_SOR && !(j < i ? w->method.forward : w->method.backward) && !same_group(w, i, j);

    EACH_ENTRY(b) ENTRY(dense_block(b, w->row, j), r, c) = dropped ? 0 : ENTRY(from, r, c);
  }
  const Block pivot = dense_block(b, w->row, i);
  EACH_ENTRY(b)
  {
    if (kind == PS_ICC && c < r) ENTRY(pivot, r, c) = ENTRY(pivot, c, r);
    if (kind == PS_SOR) ENTRY(pivot, r, c) /= w->method.omega;
    if (r == c) ENTRY(pivot, r, c) += w->shift;
  }
}

/* Writes L's block at place k of row i, and subtracts its multiple of the pivot's row. */
PS_INLINE void eliminate(PsIncompleteKind kind, int b, Work *w, int32_t i, PsIndex k, Block lower)
{
  const PsCsr  *f = &w->factors;
  const int32_t j = (int32_t)f->column[k];
  PsIndex       m = kind == PS_ICC ? w->mirror[j]++ : w->diagonal[j] + 1, end = f->row_start[j + 1];
  Block         upper = block_at(b, f, j, m);
  double        entries[MOST];
  const Block   times_pivot = {entries, (size_t)b};

  if (kind == PS_ICC) {
    EACH_ENTRY(b) ENTRY(lower, r, c) = ENTRY(upper, c, r);
    multiply(b, times_pivot, false, 1, lower, dense_block(b, w->pivots, j));
  } else {
    EACH_ENTRY(b) ENTRY(times_pivot, r, c) = ENTRY(dense_block(b, w->row, j), r, c);
    multiply(b, lower, false, 1, times_pivot, (Block){upper.at - b, upper.pitch});
  }
  /* Relaxing a group at once amounts to eliminating within its rows and columns alone. */
  if (kind == PS_SOR && !same_group(w, i, j)) {
    for (end = m; end < f->row_start[j + 1] && w->method.groups && same_group(w, f->column[end], j);) end++;
  }
  w->flops += 2.0 * b * b * b * (double)(end - m + 1);
  for (; m < end; m++, upper.at += b) multiply(b, dense_block(b, w->row, f->column[m]), true, -1, times_pivot, upper);
}

PS_INLINE Verdict factor_row(PsIncompleteKind kind, int b, Work *w, int32_t i)
{
  const PsCsr  *f     = &w->factors;
  const PsIndex first = f->row_start[i], end = f->row_start[i + 1], diagonal = w->diagonal[i] = ps_csr_lower_bound(f, i, i);
  double        sizes[PS_MAX_BLOCK] = {0};
  Block         to                  = block_at(b, f, i, first);

  ps_read_ahead(f->column + first);
  for (size_t e = 0; e < to.pitch * (size_t)b; e += 8)
    ps_read_ahead(block_at(b, &w->matrix, i, w->matrix.row_start[i]).at + e), ps_read_ahead(to.at + e);
  load_row(kind, b, w, i);
  for (PsIndex k = first; k < diagonal; k++, to.at += b) {
    eliminate(kind, b, w, i, k, to);
    if (kind == PS_ILU) EACH_ENTRY(b) sizes[r] += fabs(ENTRY(to, r, c));
  }
  const bool sized = w->method.shift == PS_SHIFT_NONZERO || w->method.shift == PS_SHIFT_POSITIVE_DEFINITE;
  for (PsIndex k = diagonal + 1; sized && k < end; k++) EACH_ENTRY(b) sizes[r] += fabs(ENTRY(dense_block(b, w->row, f->column[k]), r, c));

  const Block   pivot = dense_block(b, w->row, i), inverse = to;
  const Verdict verdict = invert(b, &w->method, sizes, pivot, inverse);
  if (verdict != DONE) return verdict;
  for (PsIndex k = diagonal + 1; k < end; k++) {
    to.at += b;
    multiply(b, to, false, 1, inverse, dense_block(b, w->row, f->column[k]));
  }
  if (kind == PS_ICC) {
    EACH_ENTRY(b) ENTRY(dense_block(b, w->pivots, i), r, c) = ENTRY(pivot, r, c);
    w->mirror[i]                                            = diagonal + 1;
  }
  return DONE;
}

PS_INLINE Verdict factor_rows(PsIncompleteKind kind, int b, Work *w)
{
  Verdict verdict = DONE;

  for (int32_t i = 0; verdict == DONE && i < w->factors.rows; i++) verdict = factor_row(kind, b, w, i);
  return verdict;
}

static Verdict attempt(int b, Work *w)
{
  const PsIncompleteKind kind = w->method.kind;

  if (b == 3) return factor_rows(kind, 3, w);
  if (b == 2) return factor_rows(kind, 2, w);
  return kind == PS_ICC ? factor_rows(PS_ICC, 1, w) : (kind == PS_ILU ? factor_rows(PS_ILU, 1, w) : factor_rows(PS_SOR, 1, w));
}

/* A little more than makes every row diagonally dominant. */
static double dominating_shift(int b, const Work *w)
{
  double most = w->method.zero_pivot;

  for (int32_t i = 0; i < w->matrix.rows; i++) {
    const Block row      = block_at(b, &w->matrix, i, w->matrix.row_start[i]),
                diagonal = block_at(b, &w->matrix, i, ps_csr_find(&w->matrix, i, i));

    for (int r = 0; r < b; r++) {
      double excess = -fabs(ENTRY(diagonal, r, r)) - ENTRY(diagonal, r, r);

      for (size_t c = 0; c < row.pitch; c++) excess += fabs(ENTRY(row, r, c));
      most = fmax(most, excess);
    }
  }
  return 1.1 * most;
}

/* A nonzero shift doubles until it works. A definite one is bisected: upwards until it works, and for ILU downwards too. */
static bool factor_with_shifts(int b, Work *w)
{
  double top = 0, low = 0, high = 1, share = 0;

  for (int shifts = 0; shifts < MOST_ATTEMPTS; shifts++) {
    const Verdict verdict = attempt(b, w);
    const bool    lower   = verdict == DONE && w->method.kind == PS_ILU && share > 0 && shifts < BISECTIONS;

    if (verdict != NEEDS_SHIFT && !lower) return verdict == DONE;
    if (w->method.shift == PS_SHIFT_NONZERO) {
      w->shift = shifts ? 2 * w->shift : w->method.shift_amount;
      continue;
    }
    if (!shifts) top = dominating_shift(b, w);
    *(lower ? &high : &low) = share;
    if (shifts > BISECTIONS) return false;
    share    = shifts == BISECTIONS ? high : (low + high) / 2;
    w->shift = share * top;
  }
  return false;
}

static void weigh_symmetric_sweep(int b, const Work *w)
{
  for (int32_t i = 0; i < w->factors.rows; i++)
    EACH_ENTRY(b) ENTRY(block_at(b, &w->factors, i, w->diagonal[i]), r, c) *= 2 - w->method.omega;
}

PsStatus ps_factor(const PsIncomplete *method, const PsBlocked *matrix, const PsBlocked *factors, PsFactorOutcome *outcome)
{
  const int    b    = factors->height;
  const size_t rows = (size_t)factors->graph.rows, icc_rows = method->kind == PS_ICC ? rows : 0,
               block_bytes = (size_t)(b * b) * sizeof(double);
  Work       w             = {*method,
                              matrix->graph,
                              factors->graph,
                              0,
                              0,
                              ps_allocate(rows * block_bytes),
                              ps_allocate(icc_rows * block_bytes),
                              ps_allocate(rows * sizeof(PsIndex)),
                              ps_allocate(icc_rows * sizeof(PsIndex))};
  const bool allocated     = w.row && w.pivots && w.diagonal && w.mirror;
  fenv_t     environment;

  (void)feholdexcept(&environment);
  outcome->succeeded = allocated && factor_with_shifts(b, &w);
  outcome->flops     = w.flops;
  if (outcome->succeeded && method->kind == PS_SOR && method->forward && method->backward && method->omega != 1)
    weigh_symmetric_sweep(b, &w);
  (void)fesetenv(&environment);
  ps_release(w.row);
  ps_release(w.pivots);
  ps_release(w.diagonal);
  ps_release(w.mirror);
  return allocated ? PS_OK : PS_NO_MEMORY;
}
