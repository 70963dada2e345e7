/* Incomplete factorisations, by points or by small blocks, all in one form: M = (I + L) D (I + U), stored as L + inverse(D) + U. */
#pragma once

#include "format/blocked.h"

typedef enum {
  PS_ILU,
  PS_ICC, /* reads the upper triangle alone, and needs a symmetric pattern */
  PS_SOR  /* no elimination: M is that of one relaxation sweep */
} PsIncompleteKind;

/* What to do about a small pivot, as PETSc defines it. */
typedef enum { PS_SHIFT_NONE, PS_SHIFT_NONZERO, PS_SHIFT_POSITIVE_DEFINITE, PS_SHIFT_IN_BLOCKS } PsShift;

typedef struct {
  PsIncompleteKind kind;
  PsShift          shift;
  double           zero_pivot, shift_amount;

  /* For SOR. */
  bool           forward, backward;
  double         omega;
  const int32_t *groups; /* optional, for a matrix by points: consecutive rows with the same number are relaxed together */
} PsIncomplete;

typedef struct {
  bool   succeeded; /* if not, a pivot was zero or not finite, and no shift helped */
  double flops;
} PsFactorOutcome;

/* `factors` has a sound pattern that holds the matrix's, and room for its values. Floating-point traps are held meanwhile. */
PsStatus ps_factor(const PsIncomplete *method, const PsBlocked *matrix, const PsBlocked *factors, PsFactorOutcome *outcome);
