/* The patterns of incomplete factors. */
#pragma once

#include <stdbool.h>
#include "format/csr.h"

typedef struct {
  bool sound;     /* columns ascend strictly, and every row stores its diagonal entry */
  bool symmetric; /* if it is sound */
} PsPatternFacts;

PsStatus ps_pattern_facts(const PsCsr *pattern, PsPatternFacts *facts);
/* These two take a sound pattern, and their results have no values. Free them with ps_csr_free(). */
PsStatus ps_mirror_upper_triangle(const PsCsr *pattern, PsCsr *mirrored);
/* The pattern of ILU(levels): an entry that two others create has one level more than their sum. */
PsStatus ps_fill(const PsCsr *pattern, int levels, PsCsr *filled);
