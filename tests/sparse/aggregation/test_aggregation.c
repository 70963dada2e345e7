/* Each step of packamg's set-up, against a plain FP64 reference. */
#include "format/memory.h"
#include "samples.h"
#include "sparse/aggregation/aggregation.h"
#include "sparse/product.h"

enum { SIDE = 9, NODES = SIDE * SIDE, MOST = 2 * NODES };

static double dense[MOST][MOST];

static PsCsr compress(int rows)
{
  PsIndex *start = ps_allocate(sizeof(PsIndex[MOST + 1])), *column = ps_allocate(sizeof(PsIndex[MOST * MOST])), count = 0;
  double  *values = ps_allocate(sizeof(dense));

  for (int i = 0; i < rows; start[++i] = count) {
    for (int j = 0; j < rows; j++) {
      if (dense[i][j] != 0) column[count] = j, values[count++] = dense[i][j];
    }
  }
  return (PsCsr){rows, rows, start, column, values};
}

static double entry(const PsCsr *csr, int row, int column)
{
  const PsIndex at = ps_csr_find(csr, row, column);

  return at < 0 ? 0 : csr->values[at];
}

static void couple(int block, int a, int b, double weight)
{
  for (int e = 0; e < block * block; e++) {
    const int    r = e / block, c = e % block;
    const double value = weight * (r == c ? 1 + r : 0.25);

    dense[a * block + r][a * block + c] += value, dense[b * block + r][b * block + c] += value;
    dense[a * block + r][b * block + c] -= value, dense[b * block + r][a * block + c] -= value;
  }
}

/* A Neumann grid whose couplings across are `across` times those along. */
static PsCsr grid(int block, double across, double sign)
{
  memset(dense, 0, sizeof(dense));
  for (int node = 0; node < NODES; node++) {
    if (node % SIDE) couple(block, node, node - 1, sign * (1.5 + random_value() / 2));
    if (node >= SIDE) couple(block, node, node - SIDE, sign * across * (1.5 + random_value() / 2));
  }
  return compress(NODES * block);
}

typedef struct {
  PsCsr      A, P;
  PsStrength strength;
  int32_t   *aggregates, count;
} Level;

static Level coarsen(PsCsr A, bool smoothed)
{
  Level level = {.A = A};

  CHECK(!ps_strength(&A, NULL, &level.strength) && !ps_aggregate(&A, &level.strength, &level.aggregates, &level.count));
  CHECK(!ps_prolongator(&A, &level.strength, level.aggregates, level.count, smoothed, &level.P) && !ps_csr_check(&level.P));
  return level;
}

static void release(Level *level)
{
  ps_csr_free(&level->A), ps_csr_free(&level->P);
  ps_release(level->strength.rows), ps_release(level->aggregates);
}

static void strength_is_the_largest_coupling_of_either_sign(void)
{
  for (int sign = -1; sign <= 1; sign += 2) {
    Level level = coarsen(grid(1, 1, sign * 1e60), true);

    for (int i = 0; i < NODES; i++) {
      double largest = 0;

      for (int j = 0; j < NODES; j++) largest = fmax(largest, -sign * dense[i][j]);
      CHECK(fabs(level.strength.rows[i].strongest / level.strength.scale - largest) < 1e-6 * largest, "row %d", i);
    }
    CHECK(level.strength.faulty == -1 && level.strength.settled == 0 && level.count > 5 && level.count < NODES / 3);
    release(&level);
  }
}

static void penalty_rows_join_nothing_and_bad_rows_are_named(void)
{
  PsCsr A = grid(1, 1, 1);

  ((double *)A.values)[ps_csr_find(&A, 40, 40)] = 1e30;
  ((double *)A.values)[ps_csr_find(&A, 7, 8)]   = NAN;
  Level level                                   = coarsen(A, false);
  CHECK(level.aggregates[40] == -1 && ps_csr_length(&level.P, 40) == 0 && level.strength.faulty == 7 && !level.strength.finite);
  release(&level);
}

static void aggregates_follow_strong_couplings_only(void)
{
  Level level = coarsen(grid(1, 0.01, 1), true);

  for (int i = 0; i < NODES; i++) {
    CHECK(level.aggregates[i] >= 0 && level.aggregates[i] < level.count);
    for (int j = 0; j < NODES; j++) CHECK(level.aggregates[i] != level.aggregates[j] || i / SIDE == j / SIDE, "%d and %d", i, j);
  }
  release(&level);
}

static void the_prolongator_is_a_thinned_jacobi_step(void)
{
  Level level = coarsen(grid(1, 1, 1), true);

  for (int i = 0; i < NODES; i++) {
    double step[NODES] = {0}, kept = 0, least = 1, sum = 0;

    step[level.aggregates[i]] = 1;
    for (int j = 0; j < NODES; j++) step[level.aggregates[j]] -= 0.75 * dense[i][j] / dense[i][i];
    for (int c = 0; c < level.count; c++) {
      if (entry(&level.P, i, c) != 0) kept += step[c], least = fmin(least, step[c]), sum += entry(&level.P, i, c);
    }
    for (int c = 0; c < level.count; c++)
      CHECK(entry(&level.P, i, c) != 0 ? fabs(entry(&level.P, i, c) - step[c] / kept) < 2e-3 : step[c] <= least + 1e-6, "(%d, %d)", i, c);
    CHECK(sum == 1 && ps_csr_length(&level.P, i) <= 3, "row %d sums to %g", i, sum);
  }
  release(&level);
}

static void the_coarse_matrix_is_galerkins(void)
{
  Level         level = coarsen(grid(1, 0.5, 1), true);
  PsProductPlan plan  = {0};
  PsCsr         coarse;

  CHECK(!ps_product(&(PsFactors){1, {level.A}, {level.P}, 1, 1, 1, true}, &plan, &coarse, &(double){0}) && !ps_csr_check(&coarse));
  for (int e = 0; e < level.count * level.count; e++) {
    double sum = 0;

    for (int k = 0; k < NODES * NODES; k++)
      sum += entry(&level.P, k / NODES, e / level.count) * dense[k / NODES][k % NODES] * entry(&level.P, k % NODES, e % level.count);
    CHECK(fabs(sum - entry(&coarse, e / level.count, e % level.count)) < 1e-12);
  }
  ps_product_plan_free(&plan), ps_csr_free(&coarse);
  release(&level);
}

/* The fourth mode is the sum of the first two. */
static void blended_modes_are_reproduced(void)
{
  PsCsr   A = grid(2, 1, 1), traces, P;
  double  values[MOST][4], ones[MOST];
  PsModes coarse;

  for (int row = 0; row < MOST; row++) ones[row] = 1;
  CHECK(!ps_block_traces(&A, &(PsTraces){2, ones, ones, NULL, NODES}, &traces));
  for (int k = 0; k < NODES * NODES; k++) {
    const int i = k / NODES, j = k % NODES;

    CHECK(entry(&traces, i, j) == dense[2 * i][2 * j] + dense[2 * i + 1][2 * j + 1]);
  }
  for (int row = 0; row < MOST; row++) {
    const int x = row / 2 % SIDE, y = row / 2 / SIDE;

    memcpy(values[row], (double[]){row % 2 == 0, row % 2, row % 2 ? x : -y, 1}, sizeof(values[row]));
  }
  Level level = coarsen(traces, true);
  CHECK(!ps_mode_grams(&level.P, &(PsModes){2, 4, *values}, &coarse));
  ps_factor_grams(&coarse, level.count);
  CHECK(!ps_blend_modes(&level.P, &(PsModes){2, 4, *values}, &coarse, &P) && !ps_csr_check(&P));
  for (int e = 0; e < 4 * MOST; e++) {
    double sum = 0;

    for (int c = 0; c < P.columns; c++) sum += entry(&P, e / 4, c) * coarse.values[c * 4 + e % 4];
    CHECK(fabs(sum - values[e / 4][e % 4]) < 1e-10, "mode %d in row %d", e % 4, e / 4);
  }
  ps_csr_free(&A), ps_csr_free(&P), ps_release(coarse.values);
  release(&level);
}

static void unstable_relaxation_is_noticed(void)
{
  for (int wind = 0; wind <= 20; wind += 20) {
    PsCsr A = grid(1, 1, 1);
    bool  diverges;

    ps_csr_free(&A);
    for (int i = 1; i < NODES; i++) dense[i][i - 1] -= wind, dense[i - 1][i] += wind;
    A = compress(NODES);
    CHECK(!ps_relaxation_diverges(&A, 1, false, &diverges) && diverges == (wind > 0) && ps_seems_symmetric(&A) == !wind, "wind %d", wind);
    CHECK((ps_relaxation_damping(&A, 1, NODES / 2) > 0) == (wind > 0), "wind %d", wind);
    ps_csr_free(&A);
  }
}

int main(void)
{
  RUN(strength_is_the_largest_coupling_of_either_sign);
  RUN(penalty_rows_join_nothing_and_bad_rows_are_named);
  RUN(aggregates_follow_strong_couplings_only);
  RUN(the_prolongator_is_a_thinned_jacobi_step);
  RUN(the_coarse_matrix_is_galerkins);
  RUN(blended_modes_are_reproduced);
  RUN(unstable_relaxation_is_noticed);
  return exit_status();
}
