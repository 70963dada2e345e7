/* The steps of smoothed aggregation (Vanek, Mandel and Brezina, Computing 56, 1996), on one rank's rows of a matrix.
   Results own their arrays, until ps_csr_free() or ps_release(). */
#pragma once

#include <stdbool.h>
#include "format/csr.h"

enum { PS_MOST_PARENTS = 3, PS_MOST_MODES = 8, PS_WEIGHT_UNITS = 1024 };

/* A coupling is minus an entry, or the entry itself in a row whose diagonal is negative. */
typedef struct {
  float sign;      /* that turns entries into couplings */
  float strongest; /* 0 if no coupling is positive, or if the diagonal outweighs them */
  float sum;       /* of the whole row, ghosts included, with the diagonal counting as positive */
  float rival;     /* up to which a coupling may only cancel an entry of the diagonal's sign */
} PsRowStrength;

typedef struct {
  PsRowStrength *rows;    /* the ghosts follow this rank's rows, and the caller fills them in */
  double         scale;   /* that brings `strongest` and `sum` into FP32's range */
  int32_t        settled; /* rows that relaxation alone solves fast */
  int32_t        faulty;  /* a row whose diagonal is zero, or that is not finite; else -1 */
  bool           finite;
  int32_t        bare;            /* a row that stores no diagonal entry; else -1 */
  int32_t        isolated, empty; /* rows without couplings, and those of them without a diagonal. They count as none of the above */
  int32_t        cancelling;      /* rows in which such entries are large */
  PsCsr          ghosts;          /* as given, or zeroed */
} PsStrength;

/* `ghosts` is optional. */
PsStatus ps_strength(const PsCsr *matrix, const PsCsr *ghosts, PsStrength *strength);

/* A scalar matrix of the nodes: the traces of the blocks, which for elasticity form a Laplacian. An entry counts with the weights of its row
   and its column. `places` optionally renumbers the columns, to fewer than `columns` nodes. Without it, the graph has a whole diagonal. */
typedef struct {
  int            block;
  const double  *row_weights, *column_weights;
  const PsIndex *places;
  int32_t        columns;
} PsTraces;

PsStatus ps_block_traces(const PsCsr *matrix, const PsTraces *how, PsCsr *traces);

/* The aggregate of each row; -1 for a row without strong couplings. It is the last three of the steps below. */
PsStatus ps_aggregate(const PsCsr *matrix, const PsStrength *strength, int32_t **aggregates, int32_t *count);
/* In these, `aggregates` covers the ghosts too, and is -1 for a free row. The first proposes aggregates that reach ghosts: it sets `roots`
   to the row that would take each, or -1, and returns whether there are any. */
bool ps_aggregates_propose(const PsCsr *matrix, const PsStrength *strength, const int32_t *aggregates, int32_t *roots);
/* Makes aggregates of this rank's rows alone; lets free rows join a neighbour's; and finds a place for what is left. */
void ps_aggregates_grow(const PsCsr *matrix, const PsStrength *strength, int32_t *aggregates, int32_t *count);
void ps_aggregates_join(const PsCsr *matrix, const PsStrength *strength, int32_t *aggregates);
void ps_aggregates_finish(const PsCsr *matrix, const PsStrength *strength, int32_t *aggregates, int32_t *count);
/* Adds up, over a sample of the rows, the couplings that leave their aggregates, and all couplings. */
void ps_aggregates_leak(const PsCsr *matrix, const PsStrength *strength, const int32_t *aggregates, double sums[2]);
/* Of a sample of the rows, the share whose strongest coupling within its component leaves its node's aggregate. 1 if a node without an
   aggregate has come to need one. */
double ps_aggregates_misfit(const PsCsr *matrix, int block, const int32_t *aggregates);

/* The aggregates' indicator functions; if `smoothed`, after one Jacobi step, thinned to PS_MOST_PARENTS entries a row.
   The entries are multiples of 1 / PS_WEIGHT_UNITS, so that 16 bits hold them exactly, and their sums too. */
PsStatus ps_prolongator(const PsCsr *matrix, const PsStrength *strength, const int32_t *aggregates, int32_t count, bool smoothed,
                        PsCsr *weights);

/* The same in half the bytes, for keeping. */
typedef struct {
  int32_t  rows, columns;
  size_t   entries;
  uint8_t *lengths;
  int32_t *column;
  int16_t *units;
} PsWeights;

PsStatus ps_weights_compact(const PsCsr *csr, PsWeights *weights);
PsStatus ps_weights_expand(const PsWeights *weights, PsCsr *csr);
void     ps_weights_free(PsWeights *weights);

/* Vectors that the coarse levels must hold: `count` values for each unknown, and `block` unknowns for each node. */
typedef struct {
  int     block, count;
  double *values;
} PsModes;

/* The prolongator blends the modes, made orthonormal around each aggregate, by the nodes' weights. First come the modes' Gram matrices, which
   add up over the ranks. Their factors, in place, are the coarse modes, and P times those gives the fine ones. */
PsStatus ps_mode_grams(const PsCsr *weights, const PsModes *fine, PsModes *grams);
void     ps_factor_grams(const PsModes *grams, int32_t count);
PsStatus ps_blend_modes(const PsCsr *weights, const PsModes *fine, const PsModes *coarse, PsCsr *prolongator);

/* Whether a sample of the entries equal their mirror images. */
bool ps_seems_symmetric(const PsCsr *matrix);
/* What a row's diagonal lacks to outweigh its component's entries on either side. With that added, those cannot make an error grow
   along a sweep. */
double ps_relaxation_damping(const PsCsr *matrix, int block, int32_t row);
/* Whether Gauss-Seidel sweeps make a random error grow. */
PsStatus ps_relaxation_diverges(const PsCsr *matrix, int block, bool damped, bool *diverges);
