/* A solver's own order of unknowns, in which the rows of each strip are consecutive.

   A node is `block` consecutive unknowns, and a strip is eight nodes: first their first unknowns, then their second, and so on.
   A strip that could not be filled has holes, where vectors hold zero. */
#pragma once

#include "format/csr.h"

/* Blocks up to the last size have loops of their own, and the larger ones share theirs. */
enum { PS_STRIP_LANES = 8, PS_MAX_BLOCK = 8, PS_MAX_UNROLLED_BLOCK = 4 };

typedef struct {
  int32_t  rows, length; /* without and with the holes */
  int      block;
  int32_t *row;   /* at each place; -1 in a hole */
  int32_t *place; /* of each row */
  int      references;
} PsOrder;

/* Where a node's first unknown goes, if it is the `index`-th in the order. The next ones follow PS_STRIP_LANES apart. */
static inline int64_t ps_node_place(int64_t index, int block)
{
  return index / PS_STRIP_LANES * PS_STRIP_LANES * block + index % PS_STRIP_LANES;
}

static inline int64_t ps_whole_strips(int64_t length, int block)
{
  const int64_t strip = (int64_t)PS_STRIP_LANES * block;

  return (length + strip - 1) / strip * strip;
}

/* From a list of nodes, with -1 for a hole. */
PsStatus ps_order_of_nodes(const int32_t *nodes, int64_t count, int block, int32_t rows, PsOrder **order);
/* Keeps rows near their places, but brings those of like length together. The pattern has `stride` rows for each node. */
PsStatus ps_order_by_length(const PsCsr *csr, int stride, int block, PsOrder **order);
/* One order after the other, for the blocks of a block-diagonal matrix. */
PsStatus ps_order_join(PsOrder *const *parts, int count, PsOrder **order);

PsOrder *ps_order_share(PsOrder *order);
void     ps_order_release(PsOrder **order);
