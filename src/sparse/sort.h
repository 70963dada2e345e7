/* Sorts the indices of one row, which are usually few. */
#pragma once

#include "format/csr.h"

void ps_sort_indices(PsIndex *indices, int64_t count);
/* Into another array. No two may be equal. */
void ps_sort_distinct(const PsIndex *indices, int64_t count, PsIndex *sorted);
