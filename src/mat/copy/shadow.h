/* A solver's own copy of a matrix, from the vectors of one Space to those of another. The matrix itself stays as it is. */
#pragma once

#include "mat/operator.h"
#include "mat/copy/profile.h"
#include "mat/watch.h"

/* What all the copies that serve one solver have in common. */
typedef struct {
  PsPrecision precision; /* of their vectors */
  Settings    settings;
  bool        in_slices;    /* of the settings' format, with vectors in their natural order; otherwise in strips */
  bool        unfit;        /* set by a copy that needs FP64 vectors, perhaps on one rank only */
  bool        keeps_values; /* no matrix is rounded */
  bool        amplifies;    /* set by a copy that may make much of a rounding error, and should be compared with its PC */
} Packer;

static inline PsStripValues PackerSweepValues(const Packer *packer, const Profile *profile)
{
  return packer->keeps_values ? PS_STRIP_DOUBLE : ProfileValues(profile);
}

/* Collective. Unless a preconditioner has given the space an order, this finds one that suits A, which may be NULL or of any type. */
PetscErrorCode PackerLayOut(const Packer *packer, Space *space, Mat A);

/* The rows of open blocks, in dense blocks of that size if both parts consist of them. */
PsStatus BlocksViewRows(const Blocks *blocks, int block, bool square, PsRowIndex *own_index, PsRowIndex *ghost_index, PsRows *own,
                        PsRows *ghosts);

/* The caller sets the first five, and zeroes the rest. */
typedef struct {
  Packer       *packer;
  Space        *rows, *columns;
  PsStripValues values;
  bool          wide; /* sums are FP64, whatever the vectors are */

  enum { SHADOW_CONVERTED, SHADOW_STRIPS, SHADOW_SLICES } kind;
  Mat        mat;
  bool       transposed;
  Watch      watch;
  PsStrips   strips;
  PsRowIndex index[2];
  PsMirror   mirror;
  Halo       halo;
  Operator   op;
  Vector     work;
  Vec        in, out; /* for a matrix without entries to read */
  int64_t    products;
} Shadow;

/* These three are collective. The spaces must be laid out. */
PetscErrorCode ShadowCreate(Shadow *shadow, Mat A, bool transposed);
PetscErrorCode ShadowRefresh(Shadow *shadow);
PetscErrorCode ShadowReset(Shadow *shadow);
/* Collective. Whether it holds this matrix's present values. */
PetscErrorCode ShadowIsOf(const Shadow *shadow, Mat A, bool *is);
/* Frees what only new values would need. */
PetscErrorCode ShadowFreeze(Shadow *shadow);
/* Follows A, which may be a new object, and clears `fits` if its pattern on this rank is new. */
PetscErrorCode ShadowCheck(Shadow *shadow, Mat A, bool *fits);

/* y = add + factor * weights .* (b - A x), or with A x itself where there is no b. All but x and y are optional; only `add` may be y.
   A factor of 0 is none. */
typedef struct {
  Vector      x, y, b, add;
  const void *weights;
  double      factor;
  double     *dot; /* x . y, of a wide square shadow; collective */
} Product;

PetscErrorCode ShadowApply(Shadow *shadow, Product product);

/* For KSPView(): how this rank holds it. */
typedef struct {
  char text[128];
} Description;

/* That a product reads of it on this rank. */
double      ShadowBytes(const Shadow *shadow);
Description ShadowDescribe(const Shadow *shadow);
Description StripsDescribe(const PsStrips *strips, int count);
