/* The order in which a triangular sweep takes its rows, eight at a time. */
#pragma once

#include <stdbool.h>
#include "format/memory.h"
#include "format/csr.h"

/* Lists the rows of a square pattern with a full diagonal, a strip after the other and with -1 for a hole. A row comes in a later strip
   than every lower-numbered row that it is coupled with, either way. So forward and backward sweeps keep their results, unlike with a colouring.
   `rows` is of int32_t, and starts out zeroed. */
PsStatus ps_schedule(const PsCsr *pattern, bool symmetric, PsList *rows);
