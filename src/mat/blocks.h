/* An AIJ or BAIJ matrix's arrays, as the packer reads them. */
#pragma once

#include "format/slices/survey.h"
#include "mat/overridden.h"
#include "mat/settings.h"
#include "vec/halo.h"

/* The diagonal block, and in parallel the off-diagonal one. */
typedef struct {
  int             count;
  int             size; /* of BAIJ's dense blocks, which `csr` then counts as its entries; 1 for AIJ */
  Mat             mat[2];
  PetscInt        first_column;
  const PetscInt *ghost_columns;
  bool            pattern_only; /* set by a caller that needs no values, so that none are fetched from a device */
  int32_t         left_ghosts;  /* those before the diagonal block; set by BlocksOpen() */
  PsCsr           csr[2];       /* between BlocksOpen() and BlocksClose() */
  const double   *values[2];    /* PETSc's, where csr has scaled ones */
} Blocks;

/* Whether the matrix is square, with its rows and columns distributed alike; not if its layouts were never set up. It needs no communication. */
bool           MatIsCongruent(Mat A);
PetscErrorCode MatIsAIJ(Mat A, PetscBool *is_aij);
/* Whether BlocksOf() takes it: assembled AIJ, or BAIJ with blocks that strips can hold. */
bool MatHasBlocks(Mat A);
/* Whether MatGetAIJ() gives a matrix. */
PetscErrorCode MatHasEntries(Mat A, bool *has);
/* A new reference to the matrix if it is AIJ, else an AIJ copy; NULL if it has no entries to read. */
PetscErrorCode MatGetAIJ(Mat A, Mat *aij);
PetscErrorCode BlocksOf(Mat A, Blocks *blocks);
/* Sees a sequential AIJ, BAIJ or SBAIJ matrix, or its factor, as its one block. */
Blocks         BlocksOfStored(Mat A);
int32_t        BlocksLeftGhosts(const Blocks *blocks);
PetscErrorCode BlocksOpen(Blocks *blocks, PsStatus *status);
/* Replaces the values of open blocks by those of diag(scale) A diag(scale), unless `status` is a failure.
   With two blocks it is collective, and needs their halo. */
PetscErrorCode BlocksScale(Blocks *blocks, const double *scale, const Halo *halo, PsStatus *status);
PetscErrorCode BlocksClose(Blocks *blocks);

/* Of the formats that keep every entry of the open blocks within rtol, the one that reads the fewest bytes. Collective on comm. */
PetscErrorCode BlocksChooseFormat(MPI_Comm comm, const Blocks *blocks, PsSurvey *surveys, double rtol, PsFormat *format);
