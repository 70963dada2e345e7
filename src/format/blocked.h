/* A CSR matrix seen as one of small dense blocks. Its values stay where they are. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include "format/csr.h"

typedef struct {
  PsCsr graph; /* a row for each row of blocks; the values are in the order of scalar rows */
  int   height, width;
  bool  owns_graph;
} PsBlocked;

/* The blocks are 1 x 1 unless the matrix consists of whole, aligned blocks of the given shape. */
PsStatus ps_blocked_view(const PsCsr *csr, int height, int width, PsBlocked *blocked);
void     ps_blocked_free(PsBlocked *blocked);

static inline PsBlocked ps_unblocked(const PsCsr *csr)
{
  return (PsBlocked){*csr, 1, 1, false};
}

/* The values of one row of blocks: entry (r, c) of its k-th block is values[r * pitch + k * width + c]. */
typedef struct {
  size_t first, pitch;
} PsBlockRow;

static inline PsBlockRow ps_block_row(const PsCsr *graph, int height, int width, int32_t row)
{
  return (PsBlockRow){(size_t)graph->row_start[row] * (size_t)(height * width), (size_t)ps_csr_length(graph, row) * (size_t)width};
}
