/* Counted work, from which a solver tells whether packing will be earned back. The unit is one nonzero of an AIJ product. */
#pragma once

#include "mat/copy/profile.h"

/* On this rank. It starts out zeroed. */
typedef struct {
  double      stock, packed; /* one application */
  double      first, again;  /* packing: at first, and for new values */
  const char *obstacle;      /* a part that only PETSc may run, on its own vectors */
  bool        is_nonlinear;
} Work;

/* `uses` counts how often one application runs the part. */
void WorkAddProduct(Work *work, Mat A, double uses);
/* Two triangular sweeps, over `fill` times the matrix's nonzeros. */
void WorkAddSweeps(Work *work, Mat A, double fill, double uses);
void WorkAddVectors(Work *work, Mat A, double stock_passes, double packed_passes);
/* A part that stays PETSc's, and costs so many products. */
void WorkAddConverted(Work *work, Mat A, double products);
void WorkAdd(Work *work, const Work *part, double uses);
