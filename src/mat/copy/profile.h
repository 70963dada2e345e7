/* What a glance at a square matrix tells about the precision that it needs. */
#pragma once

#include "format/strips/strips.h"
#include "mat/blocks.h"

typedef struct {
  double nonzeros;     /* on the average rank */
  double row_length;   /* on average */
  bool   moderate;     /* the diagonal has no zero, lies well inside FP32's range, and spans no more than thirteen decades */
  bool   stiff;        /* in most rows the diagonal does not dominate, so a one-level solve will be long */
  double span;         /* of the diagonal */
  double coupled_span; /* the same without the rows that a penalty holds */
} Profile;

/* A matrix with fewer nonzeros than this stays in cache, where narrower values gain little. */
enum { CACHED_NONZEROS = 600000 };

/* Collective. A matrix that cannot show its diagonal is not moderate. */
PetscErrorCode ProfileOf(Mat A, Profile *profile);
/* The same, but it takes the values to be harmless, and reads none. */
PetscErrorCode ProfileOfPattern(Mat A, Profile *profile);
/* Collective. The span of a stored matrix's whole diagonal, of which a profile has seen a sample. */
PetscErrorCode MatDiagonalSpan(Mat A, double *span);
/* Collective, for a coarse level. A part of the mesh that nothing holds ends as a node whose diagonal is a rounding error, and whatever
   divides by that amplifies other rounding errors. */
PetscErrorCode MatHasLooseNode(Mat A, double finest_span, bool *has);
/* The narrowest values that suit a preconditioner's matrix. */
PsStripValues ProfileValues(const Profile *profile);
/* The block size that strips could use, if the pattern bears it out. */
int StripBlockSize(Mat A);
/* Assembled AIJ, BAIJ or SBAIJ. */
bool MatIsStored(Mat A);
/* On this rank; 0 if it has no entries to read. */
double MatLocalNonzeros(Mat A);
