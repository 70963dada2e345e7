/* Exact products: a packsell matrix multiplies with its values as assembled while a section holds it. Other matrices are not touched, so the
   user's own code gets from them what it would get outside. */
#pragma once

#include "format/memory.h"
#include "vec/compat.h"

/* It lives on the caller's stack. Sections nest. */
typedef struct ExactSection {
  struct ExactSection *outer;
  PsList               ids; /* of PetscObjectId */
  bool                 holds_all;
  Mat                  opaque; /* whose products are each a section that holds all */
  PetscErrorCode (*multiply[2])(Mat, Vec, Vec);
} ExactSection;

/* Holds the matrices that A is seen to consist of. It needs no communication. */
void ExactBegin(ExactSection *section, Mat A);
/* Holds all, for one call into PETSc on behalf of A; unless A is a difference quotient, whose base was computed outside. */
void ExactBeginCall(ExactSection *section, Mat A);
/* Collective, after ExactBegin(). Extends the section to what a square A multiplies by unseen, as a shell does, if A proves linear. */
PetscErrorCode ExactReachInside(ExactSection *section, Mat A, Vec like);
void           ExactEnd(ExactSection *section);

bool MatIsExact(Mat A);
/* A matrix that is made from one in a section joins it. */
void ExactInherit(Mat from, Mat to);
/* Whether a section could change A's products. */
bool MatMayRound(Mat A);
/* Collective. If A is a packsell matrix and `like` lives on a device, sends it the FP64 values now and not at the first exact product. */
PetscErrorCode MatPackSELLPrepareExact(Mat A, Vec like);
