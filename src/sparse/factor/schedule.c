#include "sparse/factor/schedule.h"

/* Strips that are mostly holes are no faster than a scalar loop. A few strips more or less do not matter. */
enum { MOST_PLACES_A_ROW = 3, FEW_PLACES = 256 };

/* Four rows in five are as long as the one before. */
static bool is_grid(const PsRows *lower, const PsRows *upper)
{
  const int32_t stride = lower->nodes / 1000 * 2 + 1;
  int           votes  = 0;

  for (int32_t i = lower->nodes - 1; i > 0; i -= stride)
    votes += ps_rows_length(lower, i) == ps_rows_length(lower, i - 1) && ps_rows_length(upper, i) == ps_rows_length(upper, i - 1) ? 1 : -4;
  return votes >= 0;
}

PsStatus ps_schedule(const PsRows *lower, const PsRows *upper, bool mirrored, PsOrder **order)
{
  *order = NULL;
  return (is_grid(lower, upper) ? ps_schedule_grid : ps_schedule_mesh)(lower, upper, mirrored,
                                                                       (int64_t)lower->nodes * MOST_PLACES_A_ROW + FEW_PLACES, order);
}
