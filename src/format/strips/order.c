#include "format/strips/order.h"

#include <string.h>
#include "format/memory.h"

enum { WINDOW = 512, LONGEST_SORTED = 1023 };

static PsStatus allocate_order(int32_t rows, int64_t length, int block, PsOrder **result)
{
  if (length > INT32_MAX / 2) return PS_TOO_LARGE;
  PsOrder *order = *result = ps_allocate(sizeof(*order));
  if (!order) return PS_NO_MEMORY;
  *order = (PsOrder){rows,
                     (int32_t)length,
                     block,
                     ps_allocate_uncleared((size_t)length * sizeof(int32_t)),
                     ps_allocate_uncleared((size_t)rows * sizeof(int32_t)),
                     1};
  if (!order->row || !order->place) {
    ps_order_release(result);
    return PS_NO_MEMORY;
  }
  memset(order->row, 0xff, (size_t)length * sizeof(int32_t));
  return PS_OK;
}

PsStatus ps_order_of_nodes(const int32_t *nodes, int64_t count, int block, int32_t rows, PsOrder **order)
{
  PS_TRY(allocate_order(rows, ps_whole_strips(count * block, block), block, order));
  for (int64_t i = 0; i < count; i++) {
    for (int c = 0; nodes[i] >= 0 && c < block; c++) {
      const int32_t place = (int32_t)ps_node_place(i, block) + c * PS_STRIP_LANES, row = nodes[i] * block + c;

      (*order)->row[place] = row;
      (*order)->place[row] = place;
    }
  }
  return PS_OK;
}

static int sort_key(const PsCsr *csr, int32_t row)
{
  return ps_csr_length(csr, row) < LONGEST_SORTED ? (int)ps_csr_length(csr, row) : LONGEST_SORTED;
}

PsStatus ps_order_by_length(const PsCsr *csr, int stride, int block, PsOrder **order)
{
  const int32_t count = csr->rows / stride;
  int32_t      *nodes = ps_allocate((size_t)count * sizeof(*nodes));

  if (!nodes) return PS_NO_MEMORY;
  for (int32_t first = 0, end; first < count; first = end) {
    int32_t next[LONGEST_SORTED + 2] = {first};

    end = count - first > WINDOW ? first + WINDOW : count;
    for (int32_t node = first; node < end; node++) next[sort_key(csr, node * stride) + 1]++;
    for (int key = 0; key < LONGEST_SORTED; key++) next[key + 1] += next[key];
    for (int32_t node = first; node < end; node++) nodes[next[sort_key(csr, node * stride)]++] = node;
  }
  const PsStatus status = ps_order_of_nodes(nodes, count, block, count * block, order);
  ps_release(nodes);
  return status;
}

PsStatus ps_order_join(PsOrder *const *parts, int count, PsOrder **order)
{
  int64_t length = 0;
  int32_t rows = 0, first_row = 0, first_place = 0;
  int     block = count ? parts[0]->block : 1;

  for (int i = 0; i < count; i++) {
    rows += parts[i]->rows;
    length += parts[i]->length;
    if (parts[i]->block != block) block = 1;
  }
  PS_TRY(allocate_order(rows, length, block, order));
  for (int i = 0; i < count; first_row += parts[i]->rows, first_place += parts[i++]->length) {
    for (int32_t row = 0; row < parts[i]->rows; row++) {
      (*order)->place[first_row + row]                  = first_place + parts[i]->place[row];
      (*order)->row[first_place + parts[i]->place[row]] = first_row + row;
    }
  }
  return PS_OK;
}

PsOrder *ps_order_share(PsOrder *order)
{
  order->references++;
  return order;
}

void ps_order_release(PsOrder **order)
{
  if (*order && !--(*order)->references) {
    ps_release((*order)->row);
    ps_release((*order)->place);
    ps_release(*order);
  }
  *order = NULL;
}
