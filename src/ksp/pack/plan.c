#include "ksp/pack/plan.h"

/* Packing must promise this much, since the counts are rough. */
static const double MARGIN = 0.92;
/* What any first packing costs besides its parts: objects, and fresh pages for vectors. */
static const double FIRST_PACKING = 1e6, FIRST_PACKING_A_ROW = 50;
/* What a solver inside another one's iteration can expect at least, and the steps that a smoother takes on its estimator's copies. */
static const double INNER_SOLVES = 4, STEPS_OF_CYCLES = 16;
/* Spans of the diagonal. Within the second, FP32 sums cost GMRES no iterations. Beyond the first, a matrix may be conditioned badly enough
   for rounding to cost more than it saves in the cache. Beyond the third, FP32 cannot tell the unknowns of a stiff part apart. */
static const double CACHED_SPAN = 1e2, EVEN_SPAN = 1e3, WIDEST_SPAN = 1e7;
/* The tolerances down to which FP32 costs no iterations: of one cycle of GMRES; of a long cycle, or of a sensitive method on several unknowns
   a node; of CG's directions. With incomplete factors on short rows beyond the cache, vectors are most of the traffic, and FP32 still pays at the last. */
static const double CYCLE_TOLERANCE = 1e-5, BLOCK_TOLERANCE = 1e-4, DIRECTION_TOLERANCE = 1e-6, SHORT_ROW_TOLERANCE = 1e-8;
/* What the host's packing costs more, in products, where those run on a device. On 128^3 points of a 27-point stencil it took 637 ms at first
   and 215 ms for new values, which the host counts as 4.8 and 1.6 products. An A100's 1.5 TB/s would give one in 0.5 ms: an estimate. */
static const double HOST_OVER_DEVICE = 265;
enum { SHORT_ROW = 10, USUAL_RESTART = 30 };

/* Under any other test than PETSc's, `rtol` says nothing. */
static double Tolerance(const Facts *f)
{
  return f->test == TEST_DEFAULT ? f->rtol : 0;
}

static const char *WhyNotRounded(const Facts *f)
{
  if (f->precision == KSP_PACK_PRECISION_DOUBLE) return "that was asked for";
  if (f->estimates) return NULL;
  if (f->test == TEST_COUNT) return "no true residual can back a count of iterations";
  if (f->wants_spectrum && !f->method.is_symmetric) return "eigenvalues were asked for";
  if (f->trust != TRUST_FP32) return f->why_distrust;
  if (f->precision == KSP_PACK_PRECISION_SINGLE) return NULL;
  if (!f->profile.moderate || f->profile.span > WIDEST_SPAN) return "the diagonal has zeros or spans many decades";
  if (HasLevels(f)) return NULL;
  const bool is_cached = f->profile.nonzeros < CACHED_NONZEROS, has_long_rows = f->profile.row_length >= SHORT_ROW;
  if (is_cached && f->method.is_sensitive && !f->method.is_symmetric)
    return "rounding can delay this method, and saves little in the cache";
  if (is_cached ? f->profile.span > CACHED_SPAN : f->profile.span > EVEN_SPAN && has_long_rows && f->method.is_sensitive)
    return "rounding delays this method where the diagonal is so uneven";
  if (f->method.is_sensitive && f->blocked && Tolerance(f) < BLOCK_TOLERANCE)
    return "rounding delays this method on systems with several unknowns a node";
  if (f->restart > USUAL_RESTART && Tolerance(f) < BLOCK_TOLERANCE) return "a true residual would cut a long cycle short";
  return NULL;
}

static bool RoundsVectors(const Facts *f)
{
  const bool short_rows = f->kind == KIND_FACTORS && f->profile.row_length < SHORT_ROW && f->profile.nonzeros > CACHED_NONZEROS;

  if (f->precision == KSP_PACK_PRECISION_SINGLE || !f->method.is_symmetric || HasLevels(f)) return true;
  return Tolerance(f) >= (short_rows ? SHORT_ROW_TOLERANCE : DIRECTION_TOLERANCE);
}

/* FP32 makes a stand-in nonlinear in its seventh digit. On the left, that stays the seventh digit of the norm that is tested. */
static bool RoundsStandIn(const Facts *f)
{
  const bool harmless = f->method.is_flexible || (f->left && !f->method.is_stock_only && Tolerance(f) >= CYCLE_TOLERANCE);

  return harmless && f->profile.span <= WIDEST_SPAN && f->trust == TRUST_FP32 && f->precision != KSP_PACK_PRECISION_DOUBLE;
}

/* In the preconditioner's values. packamg gives penalty rows no aggregate, so they hide no mode. */
static bool NeedsAllDigits(const Facts *f)
{
  return (f->kind == KIND_PACKAMG ? f->profile.coupled_span : fmax(f->profile.span, f->whole_span)) > WIDEST_SPAN;
}

/* The work of an iteration, of a solve besides, of the packing that is due, and of packing new values. */
typedef struct {
  double iteration, solve, due, again;
} Cost;

static Cost CostOf(const Facts *f, Mode mode)
{
  const double uses = f->method.applications, starts = f->left, vectors = f->method.passes * f->pass.stock;
  const bool   copies = mode >= MODE_FP64, rounded = mode == MODE_ROUNDED;
  const double stand_in = (f->method.transposes ? 2 : 1.15) * f->pc.packed + 4 * f->rows; /* with its two conversions */
  const double check    = f->product.stock + 0.05 * f->pc.again;                          /* the true residual, and a look for new values */
  const double host = f->on_device ? HOST_OVER_DEVICE : 1, pc_again = host * f->pc.again;
  const double operator_again = (f->is_resident ? 1 : host) * f->product.again;
  Cost         cost           = {.again = pc_again + (copies && !f->pc_holds_operator && !f->operator_lasts) * operator_again};

  if (mode == MODE_STOCK) return (Cost){.iteration = uses * (f->product.stock + f->pc.stock) + vectors, .solve = starts * f->pc.stock};
  if (copies) cost.iteration = uses * (rounded ? 1 : 1.4) * (f->product.packed + f->pc.packed) + (rounded ? 0.55 : 1) * vectors;
  else cost.iteration = uses * (f->product.stock + stand_in) + vectors;
  cost.solve                  = check + (copies ? (1 + rounded) * starts * f->pc.packed + 12 * f->rows : starts * stand_in);
  const double operator_first = f->operator_is_kept ? f->operator_is_stale * operator_again : host * f->product.first;
  const double pc_first       = host * (f->pc.first + (f->pc.first > 0) * (FIRST_PACKING + FIRST_PACKING_A_ROW * f->rows));
  const double first          = pc_first + (copies && !f->pc_holds_operator) * operator_first;
  if (f->built[copies])
    cost.due = f->pc_is_stale[copies] * pc_again + (copies && f->operator_is_stale && !f->pc_holds_operator) * operator_again;
  else cost.due = fmax(first - f->habits.credit / 2, fmin(first, cost.again));
  return cost;
}

static bool Allows(const Facts *f, Mode mode)
{
  if (mode == MODE_PC) return !f->estimates;
  return (f->stored || f->estimates) && !f->method.is_stock_only && mode == (WhyNotRounded(f) ? MODE_FP64 : MODE_ROUNDED);
}

/* A cautious guess for a first solve. Where there is none, the solve begins unpacked and shows its rate. */
static double FirstIterations(const Facts *f)
{
  static const double A_DIGIT[] = {[KIND_GEOMETRIC] = 0.7, [KIND_FULL] = 0.3, [KIND_ALGEBRAIC] = 1.3, [KIND_HYPRE] = 0.7};
  const double        digits    = -log10(fmax(f->test == TEST_OWN ? USUAL_TOLERANCE : f->rtol, 1e-14));
  const bool          is_long   = f->profile.stiff && f->profile.row_length > 4 && f->profile.nonzeros > CACHED_NONZEROS;

  if (f->kind == KIND_PACKAMG) return fmax(2.5 * digits, 1);
  if (f->test == TEST_COUNT && f->max_it < 1000) return f->max_it;
  if (f->test == TEST_COUNT || !f->zero_guess || f->abstol > 1e-12) return 0;
  return fmin(digits * (HasLevels(f) ? A_DIGIT[f->kind] : is_long * 0.1 * cbrt(f->all_rows)), f->max_it);
}

/* The iterations that packing now would serve, and in how many solves. */
static double Ahead(const Facts *f, double *solves)
{
  const Habits *h = &f->habits;

  *solves = 1;
  if (f->estimates) return f->max_it + STEPS_OF_CYCLES;
  if (f->done > 0) return f->remaining;
  const double each = h->solves > 0 ? (h->last_iterations[0] + h->last_iterations[h->solves > 1]) / 2 : FirstIterations(f);
  if (each <= 0) return 0;
  /* Values that have outlived the last ones are expected to last as long again. */
  const double left  = h->last_values - h->these_values;
  const double ahead = fmax(f->is_inner && h->last_values == 0 ? INNER_SOLVES * each : each, left > 0 ? left : h->these_values);
  *solves            = ahead / each;
  return ahead;
}

static Mode Cheapest(const Facts *f)
{
  const Cost   stock = CostOf(f, MODE_STOCK);
  double       solves;
  const double ahead = Ahead(f, &solves);
  double       least = MARGIN * (ahead * stock.iteration + (f->done > 0 || f->estimates ? 0 : solves) * stock.solve);
  Mode         best  = MODE_STOCK;

  for (Mode mode = MODE_PC; mode <= MODE_ROUNDED && ahead > 0; mode++) {
    const Cost   cost  = CostOf(f, mode);
    const double total = cost.due + (ahead + f->done) * cost.iteration + solves * cost.solve;

    if (Allows(f, mode) && total < least) best = mode, least = total;
  }
  return best;
}

/* From a guess, the stock method may end before it applies its preconditioner. Packing would apply it, which leaves marks on a failed one. */
static bool MayNotBegin(const Facts *f)
{
  return !f->zero_guess && f->test == TEST_DEFAULT && f->done == 0 && f->habits.solves == 0 && f->trust == TRUST_FP32 &&
         f->precision != KSP_PACK_PRECISION_AUTO;
}

Plan PlanSolve(const Facts *f)
{
  Mode mode = MODE_ROUNDED;

  if (f->obstacle || f->trust == TRUST_NOTHING) return (Plan){.mode = MODE_STOCK, .why = f->obstacle ? f->obstacle : f->why_distrust};
  if (f->is_listening) return (Plan){.mode = MODE_STOCK, .why = "its shell or its nested splits apply no multigrid"};
  if (!f->forced) mode = Cheapest(f);
  else if (MayNotBegin(f)) mode = MODE_STOCK;
  while (mode != MODE_STOCK && !Allows(f, mode)) mode--;
  if (mode == MODE_STOCK) return (Plan){.mode = mode, .may_switch = !f->estimates, .why = "its iterations are too few to pay for packing"};
  if (mode == MODE_PC) return (Plan){.mode = mode, .narrow = RoundsStandIn(f), .keeps_values = NeedsAllDigits(f) || f->method.transposes};
  const bool is_delicate = f->method.is_sensitive && !HasLevels(f) && f->profile.span > EVEN_SPAN && f->profile.row_length >= SHORT_ROW;
  if (mode == MODE_FP64)
    return (Plan){.mode = mode, .wide = true, .keeps_values = is_delicate || NeedsAllDigits(f), .why = WhyNotRounded(f)};
  return (Plan){.mode = mode, .narrow = RoundsVectors(f), .wide = f->method.is_sensitive || f->profile.span > EVEN_SPAN};
}

Habits PlanLearn(const Facts *f, Mode mode, double iterations)
{
  const Cost stock = CostOf(f, MODE_STOCK);
  Habits     h     = f->habits;
  double     saved = -INFINITY;

  for (Mode other = MODE_PC; mode == MODE_STOCK && other <= MODE_ROUNDED; other++) {
    const Cost   cost = CostOf(f, other);
    const double gain = iterations * (MARGIN * stock.iteration - cost.iteration) + stock.solve - cost.solve;

    if (Allows(f, other)) saved = fmax(saved, gain - (h.these_values == 0) * cost.again);
  }
  h.credit             = fmax(h.credit + saved, 0);
  h.last_iterations[1] = h.last_iterations[0];
  h.last_iterations[0] = iterations;
  h.these_values += iterations;
  h.solves++;
  return h;
}
