/* The steps of smoothed aggregation (Vanek, Mandel and Brezina, Computing 56, 1996), on one rank's part of a matrix.
   Results own their arrays, until ps_csr_free() or ps_release(). */
#pragma once

#include <stdbool.h>
#include "format/csr.h"

enum { PS_MOST_PARENTS = 3, PS_MOST_MODES = 8 };

/* A coupling is minus an entry, or the entry itself in a row whose diagonal is negative. */
typedef struct {
  float sign;      /* that turns entries into couplings */
  float strongest; /* 0 if no coupling is positive, or if the diagonal outweighs them */
  float sum;       /* of the whole row, ghosts included, with the diagonal counting as positive */
} PsRowStrength;

typedef struct {
  PsRowStrength *rows;
  double         scale;   /* that brings `strongest` and `sum` into FP32's range */
  int32_t        settled; /* rows that relaxation alone solves fast */
  int32_t        faulty;  /* a row whose diagonal is zero, or that is not finite; else -1 */
  bool           finite;
  int32_t        bare; /* a row that stores no diagonal entry; else -1 */
} PsStrength;

/* `ghosts` is optional. */
PsStatus ps_strength(const PsCsr *matrix, const PsCsr *ghosts, PsStrength *strength);
/* The traces of the blocks, which for elasticity form a Laplacian of the nodes. Those of the ghosts go to the diagonal. */
PsStatus ps_block_traces(const PsCsr *matrix, const PsCsr *ghosts, const PsIndex *ghost_columns, int block, PsCsr *traces);

/* The aggregate of each row; -1 for a row without strong couplings. */
PsStatus ps_aggregate(const PsCsr *matrix, const PsStrength *strength, int32_t **aggregates, int32_t *count);

/* The aggregates' indicator functions; if `smoothed`, after one Jacobi step, thinned to PS_MOST_PARENTS entries a row.
   The entries are multiples of 2^-10, so that 16 bits hold them exactly, and their sums too. */
PsStatus ps_prolongator(const PsCsr *matrix, const PsStrength *strength, const int32_t *aggregates, int32_t count, bool smoothed,
                        PsCsr *weights);

/* Vectors that the coarse levels must hold: `count` values for each unknown, and `block` unknowns for each node. */
typedef struct {
  int     block, count;
  double *values;
} PsModes;

/* Blends the modes, made orthonormal around each aggregate, by the nodes' weights. So P times the coarse modes gives the fine ones. */
PsStatus ps_blend_modes(const PsCsr *weights, const PsModes *fine, PsCsr *prolongator, PsModes *coarse);

/* Whether a sample of the entries equal their mirror images. */
bool ps_seems_symmetric(const PsCsr *matrix);
/* Whether Gauss-Seidel sweeps make a random error grow. */
PsStatus ps_relaxation_diverges(const PsCsr *matrix, bool *diverges);
