/* The plan is a function of facts, so a table can test it. */
#include "ksp/pack/plan.h"
#include "petsc_harness.h"

static const Traits CG    = {.applications = 1, .passes = 12, .is_sensitive = true, .is_symmetric = true, .is_flexible = true};
static const Traits GMRES = {.applications = 1, .passes = 30}, BCGS = {.applications = 2, .passes = 24, .is_sensitive = true};

/* GMRES with ILU on a million rows of a stencil, for the first time. */
static Facts Usual(void)
{
  return (Facts){.method     = GMRES,
                 .rtol       = 1e-5,
                 .max_it     = 1e4,
                 .restart    = 30,
                 .left       = true,
                 .zero_guess = true,
                 .kind       = KIND_FACTORS,
                 .stored     = true,
                 .profile    = {.nonzeros = 7e6, .row_length = 7, .moderate = true, .stiff = true, .span = 2},
                 .rows       = 1e6,
                 .all_rows   = 1e6,
                 .product    = {1e7, 4e6, 7e7, 2e7},
                 .pc         = {3e7, 5e6, 1.5e8, 4e7},
                 .pass       = {3.5e5}};
}

/* A row is the usual facts with these changes. */
#define ROW(expected_mode, expected_narrow, ...)                                                                                           \
  do {                                                                                                                                     \
    Facts f = Usual();                                                                                                                     \
    __VA_ARGS__;                                                                                                                           \
    const Plan plan = PlanSolve(&f);                                                                                                       \
    CHECK(plan.mode == (expected_mode) && plan.narrow == (expected_narrow), "%s: mode %d, narrow %d", #__VA_ARGS__, plan.mode,             \
          plan.narrow);                                                                                                                    \
    CHECK(plan.why || plan.mode == MODE_PC || plan.mode == MODE_ROUNDED, "%s gives no reason", #__VA_ARGS__);                              \
  } while (0)

static void it_packs_where_that_pays(void)
{
  ROW(MODE_ROUNDED, true, (void)f);
  ROW(MODE_STOCK, false, f.max_it = 2);
  ROW(MODE_STOCK, false, f.zero_guess = false);
  ROW(MODE_STOCK, false, f.zero_guess = false, f.done = 4, f.remaining = 3);
  ROW(MODE_ROUNDED, true, f.zero_guess = false, f.done = 8, f.remaining = 48);
  ROW(MODE_STOCK, false, f.habits = (Habits){.solves = 9, .last_iterations = {1, 1}, .last_values = 1});
  ROW(MODE_ROUNDED, true, f.habits = (Habits){.solves = 30, .last_iterations = {3, 3}, .these_values = 90});
  ROW(MODE_ROUNDED, true, f.max_it = 2, f.built[1] = true);
  ROW(MODE_ROUNDED, true, f.max_it = 2, f.forced = true);
  ROW(MODE_STOCK, false, f.forced = true, f.precision = KSP_PACK_PRECISION_SINGLE, f.zero_guess = false);
  ROW(MODE_ROUNDED, true, f.forced = true, f.precision = KSP_PACK_PRECISION_SINGLE, f.zero_guess = false, f.done = 1);
  ROW(MODE_STOCK, false, f.obstacle = "one", f.forced = true);
}

static void a_device_needs_thousands_of_products(void)
{
  ROW(MODE_STOCK, false, f.on_device = true);
  ROW(MODE_STOCK, false, f.on_device = true, f.done = 100, f.remaining = 600);
  ROW(MODE_ROUNDED, true, f.on_device = true, f.habits = (Habits){.solves = 50, .last_iterations = {99, 99}, .these_values = 5000});
  ROW(MODE_STOCK, false, f.on_device = f.built[1] = f.operator_is_stale = true, f.max_it = 20);
  ROW(MODE_ROUNDED, true, f.on_device = f.is_resident = f.built[1] = f.operator_is_stale = true, f.max_it = 20);
}

static void rtol_counts_only_under_the_default_test(void)
{
  ROW(MODE_PC, true, f.stored = false);
  ROW(MODE_PC, false, f.stored = false, f.rtol = 1e-9);
  ROW(MODE_PC, false, f.stored = false, f.forced = true, f.test = TEST_OWN);
  ROW(MODE_ROUNDED, true, f.method = CG);
  ROW(MODE_ROUNDED, false, f.method = CG, f.forced = true, f.test = TEST_OWN);
  ROW(MODE_FP64, false, f.test = TEST_COUNT, f.max_it = 200);
}

static void digits_stay_where_rounding_costs_iterations(void)
{
  ROW(MODE_FP64, false, f.restart = 200);
  ROW(MODE_FP64, false, f.profile.span = 1e8);
  ROW(MODE_FP64, false, f.profile.moderate = false);
  ROW(MODE_FP64, false, f.method = BCGS, f.blocked = true);
  ROW(MODE_ROUNDED, true, f.method = BCGS, f.blocked = true, f.kind = KIND_PACKAMG);
  ROW(MODE_FP64, false, f.method = CG, f.profile.span = 1e4, f.profile.row_length = 30);
  ROW(MODE_FP64, false, f.forced = true, f.profile.nonzeros = 1e5, f.profile.span = 1e3);
  ROW(MODE_ROUNDED, true, f.precision = KSP_PACK_PRECISION_SINGLE, f.profile.span = 1e8);
  ROW(MODE_FP64, false, f.precision = KSP_PACK_PRECISION_DOUBLE);
}

static void failed_attempts_lower_the_plan(void)
{
  ROW(MODE_FP64, false, f.trust = TRUST_FP64, f.why_distrust = "drift");
  ROW(MODE_PC, false, f.trust = TRUST_FP64, f.why_distrust = "drift", f.stored = false);
  ROW(MODE_STOCK, false, f.trust = TRUST_NOTHING, f.why_distrust = "doubt", f.forced = true);
}

static void unpacked_solves_earn_credit(void)
{
  Facts f = Usual();

  f.habits = PlanLearn(&f, MODE_STOCK, 20);
  CHECK(f.habits.credit > 0 && f.habits.solves == 1 && f.habits.these_values == 20);
  CHECK(PlanLearn(&f, MODE_ROUNDED, 20).credit == 0);
  const double credit = f.habits.credit;
  f = Usual(), f.operator_lasts = true;
  CHECK(PlanLearn(&f, MODE_STOCK, 20).credit > credit);
}

int main(int argc, char **argv)
{
  Start(&argc, &argv);
  RUN(it_packs_where_that_pays);
  RUN(a_device_needs_thousands_of_products);
  RUN(rtol_counts_only_under_the_default_test);
  RUN(digits_stay_where_rounding_costs_iterations);
  RUN(failed_attempts_lower_the_plan);
  RUN(unpacked_solves_earn_credit);
  return Finish();
}
