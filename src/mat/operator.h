/* The packed shadow of an AIJ matrix on any number of ranks, built when first needed and kept up to date.
   The matrix type, the solvers and the wrapping preconditioner all multiply through it. */
#pragma once

#include "mat/blocks.h"
#include "vec/space.h"

/* Identifies the values of a matrix. */
typedef struct {
  PetscObjectId    id;
  PetscObjectState state;
} Stamp;

static inline bool StampsEqual(Stamp a, Stamp b)
{
  return a.id == b.id && a.state == b.state;
}

/* Updates the stamp, and tells whether it differed. */
bool Restamp(Stamp *stamp, Mat A);

/* The blocks, packed for one direction of the product and one kind of memory. */
typedef struct {
  PsMatrix         blocks[2];
  const PsBackend *device; /* that holds copies of them */
  bool             agreed; /* all ranks packed together since the matrix as a whole changed */
  bool             current;
} Packing;

/* It starts out zeroed. */
typedef struct {
  Settings      settings;
  const double *scale;        /* if set, the operator is diag(scale) A diag(scale); on the host, and the caller's */
  PsFormat      fixed_format; /* if set, it overrides the settings' */

  PsFormat format;
  bool     chosen, parallel;
  bool     keeps_row_sums;
  PsSurvey surveys[2]; /* of the blocks, for rtol */
  Stamp    whole, parts[2];
  Packing  packings[2][2]; /* [transposed][on the device] */
  Halo     halo;
  int64_t  products, packs;
} Operator;

extern PetscLogEvent MAT_PackSELLPack;

/* Makes the next product pack again, also after a change that PETSc's object states do not show. Collective. */
void           OperatorInvalidate(Operator *op);
void           OperatorConfigure(Operator *op, const Settings *settings, const double *scale);
PetscErrorCode OperatorReset(Operator *op);

/* Packs whatever is out of date. It communicates only after a change that every rank has seen. */
PetscErrorCode OperatorPrepare(Operator *op, Mat A, Executor *executor, bool transposed);

static inline Packing *OperatorPacking(Operator *op, const Executor *executor, bool transposed)
{
  return &op->packings[transposed][executor->backend->on_device];
}

/* y = A x + add on a prepared operator, with arrays in the back end's memory. A transposed product in parallel takes FP64 only. */
PetscErrorCode OperatorApply(Operator *op, Executor *executor, bool transposed, PsPrecision precision, const void *x, const void *add,
                             void *y);
/* Whether OperatorApplyFused() can take it. */
bool           OperatorFuses(Operator *op, const Executor *executor, const PsFusedProduct *product);
PetscErrorCode OperatorApplyFused(Operator *op, Executor *executor, const PsFusedProduct *product);
/* The whole product on PETSc's vectors; `add` may be NULL or y. */
PetscErrorCode OperatorMultiply(Operator *op, Mat A, Executor *executor, bool transposed, Vec x, Vec add, Vec y);

static inline PetscErrorCode SpaceMultiply(Space *space, Operator *op, Vector x, Vector y)
{
  return OperatorApply(op, &space->executor, false, x.precision, x.array, NULL, y.array);
}
