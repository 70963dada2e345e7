/* An incomplete factorisation from its matrix to its two packed triangular sweeps. */
#pragma once

#include "format/strips/strips.h"
#include "sparse/factor/incomplete.h"

/* It starts out zeroed. */
typedef struct {
  const char *obstacle; /* why there are no sweeps, if there are none */
  int         block;
  PsCsr       pattern; /* of the factors' blocks, unless it is the matrix's own */
  int64_t     nonzeros;
  PsOrder    *order;
  PsStrips    strips[2]; /* forward and backward */
  double      flops;     /* of the last factorisation */
} PsSweeps;

/* Finds the factors' pattern and the schedule. Blocks of the given size are used if the matrix consists of them. */
PsStatus ps_sweeps_plan(PsSweeps *sweeps, const PsCsr *matrix, PsIncompleteKind kind, int levels, int block);
/* Factors a matrix with the planned pattern, and packs the result. Its FP64 values do not outlive the call. */
PsStatus ps_sweeps_factor(PsSweeps *sweeps, const PsCsr *matrix, const PsIncomplete *method, PsStripValues values, bool *succeeded);
void     ps_sweeps_free(PsSweeps *sweeps);
