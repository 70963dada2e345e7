/* The two packed triangular sweeps of an incomplete factorisation or of a relaxation. */
#pragma once

#include "format/strips/strips.h"

/* With W the blocks after each sweep, if it has any: */
typedef enum {
  PS_SWEEPS_LU,       /* y = W (b - L y), then x = W (y - U x) */
  PS_SWEEPS_CHOLESKY, /* y = W (b - L y), then x = W (D y + U x), with D in the strips */
  PS_SWEEPS_RELAX,    /* y = W (b - L y), then x = y - W U x; one W serves both */
  PS_SWEEPS_GROUPS    /* y = G b - L y, then x = y - U x, with G in strips of its own */
} PsSweepKind;

enum { PS_FORWARD, PS_BACKWARD, PS_GROUPS };

/* It starts out zeroed. The caller sets the first three. */
typedef struct {
  PsStripValues values;
  bool          wide_blocks; /* FP64 and not FP32, like the vectors */
  PsOrder      *order;       /* optional: one that is known to suit */

  PsSweepKind kind;
  const char *obstacle; /* why there are no sweeps, if there are none */
  bool        fits;     /* the precision holds all the values */
  PsStrips    strips[3];
  void       *blocks[2];

  /* What is kept of the pattern. */
  PsRowIndex index;
  PsMirror   mirror;
  PsIndex   *arrays[8];
} PsSweeps;

/* A factor matrix of PETSc's, read in place: its row starts, columns and values, and how many blocks it stores. */
typedef struct {
  PsStored matrix;
  int64_t  stored;
  bool     cholesky;
  int      wanted_block; /* for factors by points: used if they consist of such blocks */
} PsStoredFactors;

typedef struct {
  bool           forward, backward;
  double         omega;
  int            block;  /* the rows that are relaxed together, if the matrix consists of such blocks */
  const int32_t *groups; /* or else, optionally, where each group of rows with one pattern starts, up to the number of rows */
} PsRelaxation;

/* They plan at the first call. Later ones take the same pattern. */
PsStatus ps_sweeps_of_factors(PsSweeps *sweeps, const PsStoredFactors *factors);
PsStatus ps_sweeps_of_relaxation(PsSweeps *sweeps, const PsStored *matrix, const PsRelaxation *relaxation);
/* What a smoother adds to the diagonal, E: half the size of the ghosts. */
void ps_smoother_extras(const PsCsr *matrix, const PsCsr *ghosts, double *extras);
/* A smoother's sweeps, which keep each row's sum: L, and U with the ghosts and minus E. The one W inverts D + E.
   The ghosts and E are optional, but ghosts need an E. The sweeps must have their order. */
PsStatus ps_sweeps_of_smoother(PsSweeps *sweeps, const PsRows *square, const PsRows *ghosts, const double *extras);
void     ps_sweeps_free(PsSweeps *sweeps);

/* For those who fill them. */

/* Finds the order unless there is one. Without one, it sets `obstacle`. */
PsStatus ps_sweeps_schedule(PsSweeps *sweeps, const PsRows *lower, const PsRows *upper, bool mirrored);
/* Sets `obstacle` unless the rows all have their diagonal blocks. */
void ps_sweeps_need_diagonal(PsSweeps *sweeps, const PsRows *square);
/* Packs the strips whose sources have a matrix. They lack the orders and the precision. */
PsStatus ps_sweeps_pack(PsSweeps *sweeps, const PsStripSource sources[PS_GROUPS + 1]);
PsStatus ps_sweeps_need_blocks(PsSweeps *sweeps, int which);
/* Stores the blocks of a strip, or `factor` times their inverses, which then take their place. */
void ps_sweeps_set_blocks(PsSweeps *sweeps, int which, const PsStripBlocks *blocks);
void ps_sweeps_set_inverses(PsSweeps *sweeps, int which, PsStripBlocks *blocks, double factor);
