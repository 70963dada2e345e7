/* What each format would do to a matrix, in error and in bytes, for choosing one from a tolerance. */
#pragma once

#include "format/slices/packed.h"

enum { PS_MAX_DELTA_BITS = 31 };

/* It starts out zeroed, and remembers sizes for as long as the pattern stays. */
typedef struct {
  bool moderate;      /* every row surely fits every format */
  int  binades;       /* from the smallest nonzero entry to the largest */
  int  mantissa_bits; /* that hold every entry exactly */

  uint64_t      pattern_hash;
  PsPackOptions layout;
  size_t        bytes[PS_FAMILY_COUNT][PS_MAX_DELTA_BITS + 1]; /* if all rows fit; 0 until asked for */
} PsSurvey;

/* Call it first, and after each change of the matrix. The format in `layout` is ignored. */
PsStatus ps_survey_update(PsSurvey *survey, const PsCsr *csr, PsPackOptions layout);
/* The largest D, at most that of `format`, at which no entry changes by more than rtol of itself; below the range if there is none. */
int ps_survey_delta_bits(const PsSurvey *survey, const PsCsr *csr, PsFormat format, double rtol);
/* What ps_packed_bytes() would give; with `by_pattern`, as if all rows fit the format. */
PsStatus ps_survey_bytes(PsSurvey *survey, const PsCsr *csr, PsFormat format, bool by_pattern, size_t *bytes);
