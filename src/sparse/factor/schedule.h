/* The order in which triangular sweeps take their rows, eight at a time. */
#pragma once

#include "format/strips/order.h"
#include "format/strips/rows.h"

/* A node comes in a later strip than every lower-numbered one that it is coupled with, either way. So forward and backward sweeps keep
   their results, unlike with a colouring. `mirrored` promises that one part is the other's transpose. Only a row's first block may be skipped.
   The order is NULL if its strips would be mostly holes. */
PsStatus ps_schedule(const PsRows *lower, const PsRows *upper, bool mirrored, PsOrder **order);

/* The two that it chooses from. They leave the order as it is, rather than take more places than `most`. */
PsStatus ps_schedule_grid(const PsRows *lower, const PsRows *upper, bool mirrored, int64_t most, PsOrder **order);
PsStatus ps_schedule_mesh(const PsRows *lower, const PsRows *upper, bool mirrored, int64_t most, PsOrder **order);
