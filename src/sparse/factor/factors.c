/* The sweeps of ILU and ICC, from the factors as PETSc stores them. Each pivot is stored inverted.

   LU:                 the rows of L; then those of U from the last to the first, each with its pivot at the end
   Cholesky by points: the rows of -inverse(D) U, each with its pivot at the end
   Cholesky by blocks: all the pivots, and then those rows

   PETSc does not promise this. So every index is checked here, and the result is compared with PETSc's own. */
#include "format/memory.h"
#include "format/strips/lanes.h"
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
    view[1] = ps_allocate_uncleared((size_t)(given->stored / ((int64_t)block * block)) * sizeof(PsIndex));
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
                                         .stored = given->stored * block * block,
                                         .blocks = given->stored};
  if (!given->cholesky) f->stored[1].start = arrays[UPPER_START];
  if (!given->cholesky || block == 1) f->stored[1].end = arrays[PIVOT];
  for (int side = 0; side < 2; side++) {
    PsIndex *const *view = arrays + (ptrdiff_t)side * VIEW_ARRAYS;
    PsRows         *rows = &f->packed[side];

    *rows = f->stored[side];
    if (!view[NODE_START]) continue;
    rows->block = given->wanted_block;
    rows->nodes /= rows->block;
    rows->blocks     = view[NODE_START][rows->nodes];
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

  sweeps->arrays[UPPER_START] = ps_allocate_uncleared(given->cholesky ? 0 : (size_t)nodes * sizeof(PsIndex));
  sweeps->arrays[PIVOT]       = ps_allocate_uncleared((size_t)nodes * sizeof(PsIndex));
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

/* For each lane: the values from `bounds` on, or up to them, in row r of its node. */
PS_INLINE void find_rows(int block, const Factors *f, const PsIndex *bounds, int before, const int32_t *nodes, int r,
                         const double *from[LANES])
{
#pragma GCC unroll 8
  for (int l = 0; l < LANES; l++) from[l] = nodes[l] < 0 ? NO_ENTRIES : f->stored[1].values + bounds[nodes[l] * block + r] - before;
}

PS_INLINE void read_point_pivots(int block, const Factors *f, PsStripBlocks *blocks)
{
  const double *from[LANES];

  memset(blocks->entries, 0, (size_t)(block * block) * sizeof(blocks->entries[0]));
  for (int r = 0; r < block; r++) {
    find_rows(block, f, f->pivot, 0, blocks->nodes, r, from);
    gather_lanes(from, 0, blocks->entries[r * block + r]);
  }
}

/* Factors by points couple the unknowns of a node, through a triangle. Its inverse follows the sweep. */
PS_INLINE void invert_triangles(int block, const Factors *f, int side, PsStripBlocks *blocks)
{
  const bool    cholesky = f->sweeps->kind == PS_SWEEPS_CHOLESKY, has_pivots = side == PS_BACKWARD && !cholesky;
  const double *from[LANES];

  if (has_pivots) read_point_pivots(block, f, blocks);
  else memset(blocks->entries, 0, (size_t)(block * block) * sizeof(blocks->entries[0]));
#pragma GCC unroll 4
  for (int r = 0; r < block; r++) {
    Doubles *own = (Doubles *)blocks->entries[r * block + r];

    for (int half = 0; half < 2; half++) {
      if (has_pivots) own[half] = 1 / own[half];
      else own[half] += 1;
    }
    if (side == PS_FORWARD && !cholesky) {
      if (r) find_rows(block, f, f->stored[0].end, r, blocks->nodes, r, from);
      for (int c = 0; c < r; c++) gather_lanes(from, c, blocks->entries[r * block + c]);
    } else if (r < block - 1) {
      find_rows(block, f, f->stored[1].start, 0, blocks->nodes, r, from);
      for (int c = r + 1; c < block; c++) {
        double *entry = blocks->entries[side == PS_BACKWARD ? r * block + c : c * block + r];

        gather_lanes(from, c - r - 1, entry);
        for (int half = 0; cholesky && half < 2; half++) ((Doubles *)entry)[half] *= -1;
      }
    }
  }
  ps_sweeps_set_inverses(f->sweeps, side, blocks, 1);
}

static PS_CLONED void finish_forward(void *factors, PsStripBlocks *blocks)
{
  const Factors *f = factors;

  WITH_BLOCK(f->packed[1].block, invert_triangles, f, PS_FORWARD, blocks);
}

PS_INLINE void finish_backward_of(int block, const Factors *f, PsStripBlocks *blocks)
{
  const bool cholesky = f->sweeps->kind == PS_SWEEPS_CHOLESKY;

  if (block > 1 && has_larger_blocks(f)) {
    invert_triangles(block, f, PS_BACKWARD, blocks);
    if (cholesky) read_point_pivots(block, f, blocks);
  } else {
    gather_blocks(block, &f->stored[1], f->pivot, blocks->nodes, blocks->entries);
    if (!cholesky) ps_sweeps_set_blocks(f->sweeps, PS_BACKWARD, blocks);
  }
}

static PS_CLONED void finish_backward(void *factors, PsStripBlocks *blocks)
{
  const Factors *f = factors;

  WITH_BLOCK(f->packed[1].block, finish_backward_of, f, blocks);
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
  const PsStripSource sources[PS_GROUPS + 1] = {
      {.matrix = f.packed[0], .negated = cholesky, .finish = has_larger_blocks(&f) ? finish_forward : NULL, .context = &f},
      {.matrix = f.packed[1], .has_diagonal = cholesky, .finish = finish_backward, .context = &f}};
  PS_TRY(ps_sweeps_pack(sweeps, sources));
  if (cholesky && f.packed[0].block == 1) { /* new values of points need only the mirror */
    ps_release(sweeps->mirror.column);
    sweeps->mirror.column = NULL;
  }
  return PS_OK;
}
