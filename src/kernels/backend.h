/* Where products and vector loops run: one of the CPU's instruction sets, or a CUDA device. */
#pragma once

#include "format/slices/packed.h"
#include "format/strips/strips.h"

/* FP16 and FP32 vectors accumulate in FP32. An FP16 x needs one readable element after its last, since gathers load 32 bits. */
typedef enum { PS_FP16, PS_FP32, PS_FP64 } PsPrecision;

PS_INLINE size_t ps_precision_bytes(PsPrecision precision)
{
  return (size_t)2 << precision;
}

enum { PS_MAX_TERMS = 12 };

/* out = weights .* (factors[0] * terms[0] + ...), in one pass. `out` may be one of the terms. */
typedef struct {
  int32_t     length;
  PsPrecision precision, out_precision;
  int         count;
  const void *terms[PS_MAX_TERMS];
  double      factors[PS_MAX_TERMS];
  const void *weights; /* optional; FP64 if the terms or `out` are, else FP32 */
  void       *out;
  bool        wide, accumulate; /* a CPU sums in FP64 whatever the vectors are; add to `out`, without weights */
} PsCombination;

/* The dot products of x with several vectors, in one pass. */
typedef struct {
  int32_t     length;
  PsPrecision precision;
  int         count;
  const void *x, *others[PS_MAX_TERMS];
  bool        wide; /* as above */
} PsDots;

/* A step of CG with the diagonal preconditioner W, after q = A p. One pass finds all the sums that it needs, and another takes it. */
typedef struct {
  int32_t     length;
  PsPrecision precision;   /* FP32 or FP64, of the weights too */
  const void *weights, *q; /* the first is optional */
  void       *x, *r, *p;
} PsConjugateStep;

enum { PS_STEP_PQ, PS_STEP_RR, PS_STEP_RQ, PS_STEP_QQ, PS_STEP_RWR, PS_STEP_RWQ, PS_STEP_QWQ, PS_STEP_SUMS };

/* y = add + factor * weights .* blocks (b - A x), or with A x itself where there is no b. All but x and y are optional; a factor of 0 is none.
   With x = y, strips in a schedule's order make this a triangular sweep. */
typedef struct {
  const PsStrips *matrix;
  PsPrecision     precision; /* of all the vectors: FP64, or FP32 unless the values are doubles or wide halves */
  const void     *x, *b, *weights, *add;
  double          factor;
  void           *y;
  bool            y_is_fp64; /* whatever the others are; for wide strips */
  const void     *blocks;    /* a dense one for each node, laid out as the strips' diagonal is */
} PsStripProduct;

/* A CPU's use of gather instructions. */
typedef enum { PS_GATHERS_IF_FAST, PS_GATHERS_ALWAYS, PS_GATHERS_AVOIDED } PsGathers;

/* Where and how work runs. It starts out zeroed. */
typedef struct {
  void     *stream;            /* the device's */
  void     *scratch, *results; /* for its sums: made on first use, and freed by release_queue() */
  PsGathers gathers;
} PsQueue;

typedef struct PsDeviceMatrix PsDeviceMatrix;

typedef struct {
  PsPacked        packed;
  PsDeviceMatrix *device; /* its copy, where the back end has memory of its own */
} PsMatrix;

/* Compressed rows in a device's memory, with the pattern that was packed. */
typedef struct {
  PsCsr   matrix;
  PsCsr   ghosts;         /* optional: the rest of the rows, for their sums */
  int32_t left_ghosts;    /* of its columns, those that lie before the matrix */
  double  diagonal_slack; /* as in PsPackOptions */
} PsNewValues;

/* y = add + factor * weights .* (b - A x), or with A x itself where there is no b, on FP64 vectors. All but x and y are optional, and `add`
   may be y. With b, the matrix must have no empty rows. */
typedef struct {
  const double *x, *b, *weights, *add;
  double        factor;
  double       *y;
} PsFusedProduct;

typedef struct {
  const char *name;
  bool        on_device;

  /* Vectors, zeroed, in the back end's memory. Both copies are complete when they return. */
  PsStatus (*allocate)(PsQueue *queue, size_t bytes, void **memory);
  PsStatus (*release)(void *memory);
  PsStatus (*upload)(PsQueue *queue, void *to, const void *from, size_t bytes);
  PsStatus (*download)(PsQueue *queue, void *to, const void *from, size_t bytes);

  /* A device's alone: NULL on the CPU. */
  PsStatus (*upload_matrix)(PsQueue *queue, PsMatrix *matrix);
  /* Rewrites the device's copy alone. It clears `fits` if the format or a value needs the host's packer. */
  PsStatus (*renew_matrix)(PsQueue *queue, PsMatrix *matrix, const PsNewValues *values, bool *fits);
  PsStatus (*release_matrix)(PsMatrix *matrix);
  PsStatus (*release_queue)(PsQueue *queue);
  bool (*holds)(const void *pointer); /* in memory that kernels may still be writing */
  PsStatus (*wait)(PsQueue *queue);
  PsStatus (*wait_for_all_streams)(void);
  PsStatus (*multiply_fused)(PsQueue *queue, const PsMatrix *matrix, const PsFusedProduct *product);
  PsStatus (*measure_step)(PsQueue *queue, const PsConjugateStep *step, double *sums);
  /* x += alpha p; r -= alpha q; p = W r + beta p */
  PsStatus (*take_step)(PsQueue *queue, const PsConjugateStep *step, double alpha, double beta);

  /* y = A x + add. `add` may be NULL or y. Formats with W=64 take FP64 vectors only. */
  PsStatus (*multiply)(PsQueue *queue, const PsMatrix *matrix, PsPrecision precision, const void *x, const void *add, void *y);
  /* NULL on a device. Returns x . y if the strips have a diagonal and FP64 sums. */
  double (*multiply_strips)(const PsStripProduct *product);
  /* `square_sum`, if not NULL, receives the sum of the squares of the result. */
  PsStatus (*combine)(PsQueue *queue, const PsCombination *combination, double *square_sum);
  PsStatus (*dots)(PsQueue *queue, const PsDots *dots, double *results);
  /* out[i] = x[indices[i]] */
  PsStatus (*select)(PsQueue *queue, PsPrecision precision, const void *x, const int32_t *indices, int32_t count, void *out);
  /* y[indices[i]] += values[i], for distinct indices */
  PsStatus (*add_at)(PsQueue *queue, const double *values, const int32_t *indices, int32_t count, double *y);
} PsBackend;

typedef enum { PS_KERNEL_AUTO, PS_KERNEL_SCALAR, PS_KERNEL_AVX2, PS_KERNEL_AVX512, PS_KERNEL_CUDA, PS_KERNEL_NEON } PsKernel;

/* NULL if this build or machine cannot run the kernel, and `why` then says so. Auto gives the CPU's best. */
const PsBackend *ps_backend(PsKernel kernel, const char **why);
const char      *ps_status_text(PsStatus status);
