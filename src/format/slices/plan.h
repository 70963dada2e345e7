/* The packer's stages, in the order in which ps_pack() runs them. */
#pragma once

#include "format/slices/row_sums.h"

/* What the planner decides beyond the fields of PsPacked. */
typedef struct {
  uint8_t *in_remainder; /* a flag a row: the caller marks the unfit rows, the planner adds to them */
  PsList   row_offsets;  /* of uint16_t, C for each listed slice */
} PsPlan;

/* Cuts the rows into slices and sizes the streams. It reads the pattern only. */
PsStatus ps_plan(PsPacked *packed, PsPlan *plan, const PsCsr *csr);
/* Writes everything but the values into the zeroed streams. */
void ps_write_columns(PsPacked *packed, const PsPlan *plan, const PsCsr *csr);
/* Writes the slices' values and scales, and sets their rows' sums; false if some row does not fit the format. */
bool ps_write_values(PsPacked *packed, const PsCsr *csr, PsRowSums *sums);

/* The same for tiles, whose places are written with their values. */
bool     ps_tiles_suit(const PsCsr *csr);
PsStatus ps_plan_tiles(PsPacked *packed, const PsPlan *plan, const PsCsr *csr);
bool     ps_write_tiles(PsPacked *packed, const PsCsr *csr);
