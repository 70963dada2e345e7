/* The sweeps of ILU and ICC, from the factors as PETSc stores them. Each pivot is stored inverted.

   LU:                 the rows of L; then those of U from the last to the first, each with its pivot at the end
   Cholesky by points: the rows of -inverse(D) U, each with its pivot at the end
   Cholesky by blocks: all the pivots, and then those rows

   PETSc does not promise this. So every index is checked here, and the result is compared with PETSc's own. */
#include "format/memory.h"
#include "sparse/factor/sweeps.h"

/* The sweeps' arrays. The last three, twice over, see factors by points as blocks. */
enum { UPPER_START, PIVOT, NODE_START, NODE_COLUMN, ROW_OFFSET, VIEW_ARRAYS = 3 };

typedef struct {
  PsSweeps      *sweeps;
  PsRows         stored[2], packed[2]; /* forward and backward: as PETSc has them, and perhaps in larger blocks */
  const PsIndex *pivot;
} Factors;

static bool lies_between(const PsRows *rows, int32_t node, PsIndex low, PsIndex high)
{
  const PsIndex first = rows->start[node], end = rows->end[node];

  return first == end || (rows->column[first] >= low && rows->column[end - 1] < high);
}

/* False if the arrays are not what they should be. */
static bool find_pivots(const PsStoredFactors *given, PsIndex *start, PsIndex *pivot)
{
  const PsCsr *csr = &given->matrix.csr;
  bool         ok  = true;

  for (int32_t node = 0; node < csr->rows; node++) ok &= csr->row_start[node] <= csr->row_start[node + 1];
  if (!ok || csr->row_start[0] < 0 || csr->row_start[csr->rows] > given->stored) return false;
  if (given->cholesky && given->matrix.block > 1) {
    for (int32_t node = 0; node < csr->rows; node++) pivot[node] = node;
    return csr->row_start[0] >= csr->rows;
  }
  if (given->cholesky) {
    for (int32_t node = 0; node < csr->rows; node++) {
      pivot[node] = csr->row_start[node + 1] - 1;
      ok &= pivot[node] >= csr->row_start[node];
    }
    return ok;
  }
  PsIndex at = csr->row_start[csr->rows];
  for (int32_t node = csr->rows - 1; node >= 0; pivot[node--] = at++) {
    for (start[node] = at; at < given->stored && csr->column[at] > node;) at++;
    if (at == given->stored || csr->column[at] != node) return false;
  }
  return true;
}

/* The blocks beside the diagonal ones. `inside_first` tells where a row has its entries of its own node: at its start, or else at its end. */
static bool find_blocks(const PsRows *points, int block, bool inside_first, PsIndex *const view[VIEW_ARRAYS])
{
  PsIndex *start = view[0], *column = view[1], *offset = view[2];

  for (int32_t node = 0; node < points->nodes / block; node++) {
    const int32_t  row    = node * block;
    const PsIndex  length = points->end[row] - points->start[row] - (inside_first ? block - 1 : 0);
    const PsIndex *first  = points->column + points->start[row] + (inside_first ? block - 1 : 0);

    if (length < 0 || length % block) return false;
    for (int r = 0; r < block; r++) {
      const PsIndex inside = inside_first ? block - 1 - r : r, at = points->start[row + r] + (inside_first ? inside : 0);

      if (points->end[row + r] - points->start[row + r] != length + inside) return false;
      if (r && length && memcmp(points->column + at, first, (size_t)length * sizeof(*first)) != 0) return false;
      if (inside && points->column[inside_first ? at - 1 : at + length] != (inside_first ? row + block - 1 : row)) return false;
      offset[row + r] = at - start[node] * block;
    }
    start[node + 1] = start[node];
    for (PsIndex k = 0; k < length; k += block) {
      const PsIndex other = (PsIndex)((uint32_t)first[k] / (uint32_t)block);

      if (first[k] != other * block || first[k + block - 1] != first[k] + block - 1) return false;
      column[start[node + 1]++] = other;
    }
  }
  return true;
}

static PsStatus view_in_blocks(Factors *f, const PsStoredFactors *given)
{
  PsSweeps    *sweeps = f->sweeps;
  const int    block  = given->wanted_block;
  const size_t rows   = (size_t)given->matrix.csr.rows;
  bool         whole  = given->matrix.block == 1 && block > 1 && rows % (size_t)block == 0;

  for (int side = given->cholesky; whole && side < 2; side++) {
    PsIndex **view = sweeps->arrays + NODE_START + (ptrdiff_t)side * VIEW_ARRAYS;

    view[0] = ps_allocate((rows / (size_t)block + 1) * sizeof(PsIndex));
    view[1] = ps_allocate((size_t)(given->stored / ((int64_t)block * block)) * sizeof(PsIndex));
    view[2] = ps_allocate(rows * sizeof(PsIndex));
    if (!view[0] || !view[1] || !view[2]) return PS_NO_MEMORY;
    whole = find_blocks(&f->stored[side], block, side == PS_BACKWARD, view);
  }
  for (int i = NODE_START; !whole && i < NODE_START + 2 * VIEW_ARRAYS; i++) {
    ps_release(sweeps->arrays[i]);
    sweeps->arrays[i] = NULL;
  }
  return PS_OK;
}

static void bind_rows(Factors *f, const PsStoredFactors *given)
{
  const PsCsr    *csr    = &given->matrix.csr;
  const int       block  = given->matrix.block;
  PsIndex *const *arrays = f->sweeps->arrays;

  f->pivot     = arrays[PIVOT];
  f->stored[0] = f->stored[1] = (PsRows){.nodes  = csr->rows,
                                         .block  = block,
                                         .start  = csr->row_start,
                                         .end    = csr->row_start + 1,
                                         .column = csr->column,
                                         .values = csr->values,
                                         .stored = given->stored * block * block};
  if (!given->cholesky) f->stored[1].start = arrays[UPPER_START];
  if (!given->cholesky || block == 1) f->stored[1].end = arrays[PIVOT];
  for (int side = 0; side < 2; side++) {
    PsIndex *const *view = arrays + (ptrdiff_t)side * VIEW_ARRAYS;
    PsRows         *rows = &f->packed[side];

    *rows = f->stored[side];
    if (!view[NODE_START]) continue;
    rows->block = given->wanted_block;
    rows->nodes /= rows->block;
    rows->start      = view[NODE_START];
    rows->end        = view[NODE_START] + 1;
    rows->column     = view[NODE_COLUMN];
    rows->row_offset = view[ROW_OFFSET];
  }
}

static PsStatus plan(Factors *f, const PsStoredFactors *given)
{
  PsSweeps     *sweeps = f->sweeps;
  const int32_t nodes  = given->matrix.csr.rows;

  sweeps->arrays[UPPER_START] = ps_allocate(given->cholesky ? 0 : (size_t)nodes * sizeof(PsIndex));
  sweeps->arrays[PIVOT]       = ps_allocate((size_t)nodes * sizeof(PsIndex));
  if (!sweeps->arrays[UPPER_START] || !sweeps->arrays[PIVOT]) return PS_NO_MEMORY;
  bool known = find_pivots(given, sweeps->arrays[UPPER_START], sweeps->arrays[PIVOT]);
  bind_rows(f, given);
  for (int32_t node = 0; known && node < nodes; node++)
    known = lies_between(&f->stored[1], node, node + 1, nodes) && (given->cholesky || lies_between(&f->stored[0], node, 0, node));
  if (known) return view_in_blocks(f, given);
  sweeps->obstacle = "PETSc stores these factors in another way";
  return PS_OK;
}

static bool has_larger_blocks(const Factors *f)
{
  return f->packed[1].block > f->stored[1].block;
}

static void read_pivots(const Factors *f, PsStripBlocks *blocks)
{
  const int block = f->packed[1].block;

  for (int l = 0; l < PS_STRIP_LANES; l++) {
    const int32_t node = blocks->nodes[l];

    if (block == 1) blocks->entries[0][l] = node < 0 ? 0 : f->stored[1].values[f->pivot[node]];
    for (int e = 0; block > 1 && e < block * block; e++) {
      const int r = e / block, c = e % block;

      if (node < 0 || (has_larger_blocks(f) && r != c)) blocks->entries[e][l] = 0;
      else if (has_larger_blocks(f)) blocks->entries[e][l] = f->stored[1].values[f->pivot[node * block + r]];
      else blocks->entries[e][l] = ps_rows_entry(&f->stored[1], node, f->pivot[node], r, c);
    }
  }
}

/* Factors by points couple the unknowns of a node, through a triangle. Its inverse follows the sweep. */
static void invert_triangles(const Factors *f, int side, const PsStripBlocks *strip)
{
  PsStripBlocks blocks;
  const int     block    = f->packed[1].block;
  const bool    cholesky = f->sweeps->kind == PS_SWEEPS_CHOLESKY;
  const double *values   = f->stored[1].values;

  blocks.strip = strip->strip;
  memcpy(blocks.nodes, strip->nodes, sizeof(blocks.nodes));
  memset(blocks.entries, 0, (size_t)(block * block) * sizeof(blocks.entries[0]));
  for (int l = 0; l < PS_STRIP_LANES; l++) {
    for (int r = 0, row = blocks.nodes[l] * block; blocks.nodes[l] >= 0 && r < block; r++, row++) {
      blocks.entries[r * block + r][l] = side == PS_BACKWARD && !cholesky ? 1 / values[f->pivot[row]] : 1;
      for (int c = 0; side == PS_FORWARD && !cholesky && c < r; c++)
        blocks.entries[r * block + c][l] = values[f->stored[0].end[row] - r + c];
      for (int c = r + 1; (side == PS_BACKWARD || cholesky) && c < block; c++)
        blocks.entries[side == PS_BACKWARD ? r * block + c : c * block + r][l] =
            (cholesky ? -1 : 1) * values[f->stored[1].start[row] + c - r - 1];
    }
  }
  ps_sweeps_set_inverses(f->sweeps, side, &blocks, 1);
}

static void finish_forward(void *factors, PsStripBlocks *blocks)
{
  invert_triangles(factors, PS_FORWARD, blocks);
}

static void finish_backward(void *factors, PsStripBlocks *blocks)
{
  const Factors *f = factors;

  if (!has_larger_blocks(f) || f->sweeps->kind == PS_SWEEPS_CHOLESKY) read_pivots(f, blocks);
  if (has_larger_blocks(f)) invert_triangles(f, PS_BACKWARD, blocks);
  else if (f->sweeps->kind == PS_SWEEPS_LU) ps_sweeps_set_blocks(f->sweeps, PS_BACKWARD, blocks);
}

PsStatus ps_sweeps_of_factors(PsSweeps *sweeps, const PsStoredFactors *factors)
{
  const bool cholesky = factors->cholesky;
  Factors    f        = {.sweeps = sweeps};

  sweeps->kind = cholesky ? PS_SWEEPS_CHOLESKY : PS_SWEEPS_LU;
  sweeps->fits = true;
  if (!sweeps->arrays[PIVOT]) PS_TRY(plan(&f, factors));
  if (sweeps->obstacle) return PS_OK;
  bind_rows(&f, factors);
  if (cholesky) PS_TRY(ps_rows_transpose(&sweeps->mirror, &f.packed[1], f.packed[1].nodes, &f.packed[0]));
  PS_TRY(ps_sweeps_schedule(sweeps, &f.packed[0], &f.packed[1], cholesky));
  if (sweeps->obstacle) return PS_OK;
  if (has_larger_blocks(&f)) PS_TRY(ps_sweeps_need_blocks(sweeps, PS_FORWARD));
  if (has_larger_blocks(&f) || !cholesky) PS_TRY(ps_sweeps_need_blocks(sweeps, PS_BACKWARD));
  PS_TRY(ps_sweeps_pack(
      sweeps, PS_FORWARD,
      (PsStripSource){.matrix = f.packed[0], .negated = cholesky, .finish = has_larger_blocks(&f) ? finish_forward : NULL, .context = &f}));
  if (cholesky && f.packed[0].block == 1) { /* new values of points need only the mirror */
    ps_release(sweeps->mirror.column);
    sweeps->mirror.column = NULL;
  }
  return ps_sweeps_pack(sweeps, PS_BACKWARD,
                        (PsStripSource){.matrix = f.packed[1], .has_diagonal = cholesky, .finish = finish_backward, .context = &f});
}
