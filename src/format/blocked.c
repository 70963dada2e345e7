#include "format/blocked.h"

#include <string.h>
#include "format/memory.h"

/* Appends the block columns of the rows from `first` on; false if they are not whole blocks. */
static bool add_block_row(const PsCsr *csr, int32_t first, int height, int width, PsIndex *block_columns)
{
  const PsIndex *column = csr->column + csr->row_start[first];
  const int64_t  length = ps_csr_length(csr, first);
  bool           whole  = length % width == 0;

  for (int r = 1; whole && r < height; r++) {
    whole =
        ps_csr_length(csr, first + r) == length && (!length || memcmp(column, column + r * length, (size_t)length * sizeof(*column)) == 0);
  }
  for (int64_t k = 0; whole && k < length; k += width) {
    const PsIndex block = (PsIndex)((uint32_t)column[k] / (uint32_t)width);

    for (int c = 0; c < width; c++) whole &= column[k + c] == block * width + c;
    *block_columns++ = block;
  }
  return whole;
}

PsStatus ps_blocked_view(const PsCsr *csr, int height, int width, PsBlocked *blocked)
{
  const int size = height * width;

  *blocked = ps_unblocked(csr);
  if (size == 1 || csr->rows % height || csr->columns % width || ps_csr_nonzeros(csr) % size) return PS_OK;
  const int32_t rows   = csr->rows / height;
  PsIndex      *start  = ps_allocate(((size_t)rows + 1) * sizeof(*start));
  PsIndex      *column = ps_allocate((size_t)(ps_csr_nonzeros(csr) / size) * sizeof(*column));
  bool          whole  = start && column;

  for (int32_t row = 0; whole && row < rows; row++) {
    whole          = add_block_row(csr, row * height, height, width, column + start[row]);
    start[row + 1] = csr->row_start[(row + 1) * height] / size;
  }
  if (whole) {
    *blocked = (PsBlocked){{rows, csr->columns / width, start, column, csr->values}, height, width, true};
    return PS_OK;
  }
  const PsStatus status = start && column ? PS_OK : PS_NO_MEMORY;
  ps_release(start);
  ps_release(column);
  return status;
}

void ps_blocked_free(PsBlocked *blocked)
{
  blocked->graph.values = NULL;
  if (blocked->owns_graph) ps_csr_free(&blocked->graph);
  *blocked = (PsBlocked){0};
}
