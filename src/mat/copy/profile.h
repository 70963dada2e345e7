/* What a glance at a square AIJ matrix tells about the precision that it needs, and about whether packing will pay. */
#pragma once

#include "mat/blocks.h"

typedef struct {
  double nonzeros;   /* on the average rank */
  double row_length; /* on average */
  bool   moderate;   /* the diagonal has no zero, lies well inside FP32's range, and spans no more than thirteen decades */
  bool   dominant;   /* so strongly that a solve will take few iterations */
} Profile;

/* A matrix with fewer nonzeros than this stays in cache, where narrower values gain little. */
enum { CACHED_NONZEROS = 600000 };

/* Collective. */
PetscErrorCode ProfileOf(Mat A, Profile *profile);
/* The narrowest values that suit a preconditioner's matrix. */
PsStripValues ProfileValues(const Profile *profile);
/* The block size that strips could use, if the pattern bears it out: 1, 2 or 3. */
int StripBlockSize(Mat A);
