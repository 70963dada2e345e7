/* A packed matrix, and the packer's interface. */
#pragma once

#include "format/memory.h"
#include "format/number.h"
#include "format/slices/slice.h"
#include "format/slices/tiles.h"

typedef struct {
  PsFormat format;
  bool     delta_only;     /* the paper's layout; otherwise tiles, or slices that list their columns */
  int      lanes, sigma;   /* C and the sorting window; 0 leaves them to the packer */
  double   diagonal_slack; /* the relative error that a diagonal entry may take to keep its row's sum; 0 rounds it by itself */
  bool     may_pair;       /* delta slices may take more dummies than they need; for a CPU */
} PsPackOptions;

typedef struct {
  int32_t first, count;
} PsRowRange;

/* Rows outside aligned slices. A product corrects them once it is through the slices that hold them. */
typedef struct {
  PsRowRange rows;
  uint32_t   slices; /* from the matrix's first */
} PsSpan;

/* Rows kept as CSR with their rounded values in FP64: those outside the format's range, and those that a slice would enlarge. */
typedef struct {
  int32_t   count;
  int32_t  *row; /* NULL if the remainder is the whole matrix */
  uint32_t *start;
  int32_t  *column;
  double   *values;
} PsRemainder;

PS_INLINE int32_t ps_remainder_row(const PsRemainder *remainder, int32_t i)
{
  return remainder->row ? remainder->row[i] : i;
}

typedef struct {
  PsPackOptions options; /* with C and sigma resolved */
  PsShape       shape;
  int32_t       rows, columns, filled_rows;
  int64_t       nonzeros, dummies, padding;
  PsList        slices;     /* of PsSlice */
  PsList        diagonals;  /* of PsDiagonal */
  PsList        empty_rows; /* of PsRowRange: no slice holds them, so that y += Ax costs by the nonzeros */
  PsList        spans;      /* of PsSpan */
  PsTiles       tiles;      /* in place of those four */
  PsCursor      size;       /* of the two streams, in bytes */
  uint8_t      *words, *side;
  PsRemainder   remainder;
  int32_t       unfit_rows;      /* in the remainder for their values */
  float        *corrections;     /* of each row's diagonal entry; NULL if all are zero */
  uint8_t      *diagonal_places; /* within their rows, from 1, so that a refresh reads no columns; NULL or 0 where not known */
  uint64_t      pattern_hash;
  uint64_t      source_hash; /* in a transposed copy, of the pattern that it was made from */
} PsPacked;

/* The options with the C and sigma that packing will use. */
PsPackOptions ps_resolve_options(PsPackOptions options);
/* Whether they give the same layout. */
bool ps_options_equal(PsPackOptions a, PsPackOptions b);
/* Brings `packed`, which starts out zeroed, up to date. If only values changed, it keeps the layout. On failure it is left empty. */
PsStatus ps_pack(PsPacked *packed, const PsCsr *csr, PsPackOptions options);
/* The same for the transpose of the rounded matrix. */
PsStatus ps_pack_transposed(PsPacked *packed, const PsCsr *csr, PsPackOptions options);
void     ps_packed_free(PsPacked *packed);

/* All that a product reads of the matrix. */
size_t ps_packed_bytes(const PsPacked *packed);
/* What ps_packed_bytes() would give for checked rows, without packing. Without values, it assumes that all rows fit the format. */
PsStatus ps_predict_bytes(const PsCsr *csr, PsPackOptions options, size_t *bytes);

/* One slot of a slice or tile, or one entry of the remainder (slice -1). */
typedef struct {
  int64_t  slice;
  int32_t  row, column; /* the column is -1 for a dummy or padding */
  uint64_t bits;
  uint32_t delta;
  double   value;
} PsSlot;

/* Decodes every slot of the lanes in use, a row at a time, without the kernels. */
void ps_packed_visit(const PsPacked *packed, void (*visit)(const PsSlot *slot, void *context), void *context);
