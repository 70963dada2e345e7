#include "format/strips/rows.h"

#include "format/memory.h"

/* Neighbouring rows are often alike, so the place that served the last is tried first. */
static void find_diagonal(const PsCsr *graph, PsIndex *diagonal)
{
  PsIndex before = 0;

  for (int32_t node = 0; node < graph->rows; node++) {
    const PsIndex first = graph->row_start[node], guess = first + before;

    ps_read_ahead(graph->column + first);
    diagonal[node] = guess < graph->row_start[node + 1] && graph->column[guess] == node ? guess : ps_csr_find(graph, node, node);
    if (diagonal[node] != guess && !(node & 7)) before = diagonal[node] < 0 ? 0 : diagonal[node] - first;
  }
}

static PsStatus build_index(PsRowIndex *index, const PsStored *matrix, int wanted_block, bool square)
{
  if (matrix->block > 1) index->blocked = (PsBlocked){matrix->csr, matrix->block, matrix->block, false};
  else PS_TRY(ps_blocked_view(&matrix->csr, wanted_block, wanted_block, &index->blocked));
  const PsCsr *graph = &index->blocked.graph;
  const int    block = index->blocked.height;

  if (square) {
    index->diagonal = ps_allocate_uncleared((size_t)graph->rows * sizeof(PsIndex));
    if (!index->diagonal) return PS_NO_MEMORY;
    find_diagonal(graph, index->diagonal);
  }
  if (!index->blocked.owns_graph) return PS_OK;
  index->row_offset = ps_allocate((size_t)matrix->csr.rows * sizeof(PsIndex));
  if (!index->row_offset) return PS_NO_MEMORY;
  for (int32_t row = 0; row < matrix->csr.rows; row++)
    index->row_offset[row] = matrix->csr.row_start[row] - graph->row_start[row / block] * block;
  return PS_OK;
}

PsStatus ps_rows_of(PsRowIndex *index, const PsStored *matrix, int wanted_block, bool square, PsRows *rows)
{
  const PsStatus status = index->blocked.height ? PS_OK : build_index(index, matrix, wanted_block, square);

  if (status != PS_OK) {
    ps_row_index_free(index);
    return status;
  }
  const PsCsr *graph = index->blocked.owns_graph ? &index->blocked.graph : &matrix->csr;
  const int    block = index->blocked.height;

  *rows = (PsRows){.nodes      = graph->rows,
                   .block      = block,
                   .start      = graph->row_start,
                   .end        = graph->row_start + 1,
                   .skipped    = index->diagonal,
                   .column     = graph->column,
                   .values     = matrix->csr.values,
                   .stored     = ps_csr_nonzeros(graph) * block * block,
                   .blocks     = ps_csr_nonzeros(graph),
                   .row_offset = index->row_offset};
  return PS_OK;
}

void ps_row_index_free(PsRowIndex *index)
{
  ps_blocked_free(&index->blocked);
  ps_release(index->diagonal);
  ps_release(index->row_offset);
  *index = (PsRowIndex){0};
}

static PsStatus build_mirror(PsMirror *mirror, const PsRows *rows, int32_t columns)
{
  mirror->start = ps_allocate(((size_t)columns + 2) * sizeof(PsIndex));
  if (!mirror->start) return PS_NO_MEMORY;
  /* Counted one place further on, start[c + 1] serves as row c's cursor and ends as its end. */
  PsIndex *cursor = mirror->start + 1;
  for (int32_t node = 0; node < rows->nodes; node++) {
    for (PsIndex k = rows->start[node], end = rows->end[node]; k < end; k++) cursor[rows->column[k] + 1]++;
    if (rows->skipped && rows->skipped[node] >= 0) cursor[rows->column[rows->skipped[node]] + 1]--;
  }
  for (int32_t c = 0; c < columns; c++) cursor[c + 1] += cursor[c];
  mirror->column = ps_allocate_uncleared((size_t)cursor[columns] * sizeof(PsIndex));
  mirror->mirror = ps_allocate_uncleared((size_t)cursor[columns] * sizeof(PsIndex));
  if (!mirror->column || !mirror->mirror) return PS_NO_MEMORY;
  for (int32_t node = 0; node < rows->nodes; node++) {
    const PsIndex skipped = rows->skipped ? rows->skipped[node] : -1;

    for (PsIndex k = rows->start[node], end = rows->end[node]; k < end; k++) {
      if (k == skipped) continue;
      const PsIndex place = cursor[rows->column[k]]++;

      mirror->column[place] = node;
      mirror->mirror[place] = k;
    }
  }
  return PS_OK;
}

PsStatus ps_rows_transpose(PsMirror *mirror, const PsRows *rows, int32_t columns, PsRows *transposed)
{
  if (!mirror->start && build_mirror(mirror, rows, columns) != PS_OK) {
    ps_mirror_free(mirror);
    return PS_NO_MEMORY;
  }
  *transposed         = *rows;
  transposed->nodes   = columns;
  transposed->start   = mirror->start;
  transposed->end     = mirror->start + 1;
  transposed->blocks  = mirror->start[columns];
  transposed->skipped = NULL;
  transposed->column  = mirror->column;
  transposed->mirror  = mirror->mirror;
  return PS_OK;
}

void ps_mirror_free(PsMirror *mirror)
{
  ps_release(mirror->start);
  ps_release(mirror->column);
  ps_release(mirror->mirror);
  *mirror = (PsMirror){0};
}
