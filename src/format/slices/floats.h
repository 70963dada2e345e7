/* The quick way to write the usual slice: 32-bit floats without deltas, and a lane for each row. */
#pragma once

#include "format/slices/row_sums.h"

bool ps_slice_is_of_floats(const PsPacked *packed, PsSlice slice);
/* Gives the bits of ps_encode_fp32(); false if some value does not fit. Floating-point traps must be off. */
bool ps_write_floats(PsPacked *packed, const PsCsr *csr, PsSlice slice, PsCursor at, PsRowSums *sums);
