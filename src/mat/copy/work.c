/* The weights were fitted to stencils and finite elements of 10^3 to 10^6 rows. They need only be right within a third. */
#include "mat/copy/work.h"

/* What a row adds to a product, a call to any part, and a part to the packing. */
static const double ROW = 3, CALL = 300, PART = 3e4;

/* The first and last strips of two sweeps are mostly holes, and so are all of a small block's. */
static const double HOLES = 3000;

static const char OVERRIDDEN[] = "the program has overridden a matrix's operations";

static double Product(Mat A)
{
  const double rows     = (double)A->rmap->n;
  double       nonzeros = MatLocalNonzeros(A);
  Mat          scalar;

  if ((HasType(A, MATSEQMAIJ) || HasType(A, MATMPIMAIJ)) && !MatMAIJGetAIJ(A, &scalar))
    nonzeros = MatLocalNonzeros(scalar) * rows / (double)PetscMax(scalar->rmap->n, 1);
  /* PETSc's blocks and inodes read fewer indices. */
  return (nonzeros > 0 ? nonzeros * (PetscAbsInt(A->rmap->bs) > 1 ? 0.75 : 1) : 20 * rows) + ROW * rows;
}

/* To AIJ, in products. */
static double Conversion(Mat A)
{
  return MatHasBlocks(A) ? 0 : (HasType(A, MATSEQMAIJ) ? 8 : 40);
}

static double Nodes(Mat A)
{
  return (double)A->rmap->n / (double)PetscAbsInt(A->rmap->bs);
}

void WorkAddProduct(Work *work, Mat A, double uses)
{
  const double product = Product(A), again = 1.3 * product + 10 * Nodes(A) + Conversion(A) * product;
  bool         has_entries = false;

  /* A difference quotient minds neither the scale of x nor its rounding. */
  if (HasType(A, MATMFFD)) {
    WorkAddConverted(work, A, uses);
    return;
  }
  (void)MatHasEntries(A, &has_entries);
  if (!has_entries) work->obstacle = "a matrix has no entries to read";
  else if (MatIsOverridden(A)) work->obstacle = OVERRIDDEN;
  WorkAdd(work, &(Work){product + CALL, 0.42 * product + CALL, again + 2.5 * product + 20 * Nodes(A) + PART, .again = again + PART / 4},
          uses);
}

void WorkAddSweeps(Work *work, Mat A, double fill, double uses)
{
  const double product = fill * Product(A), rows = (double)A->rmap->n, again = 1.7 * product + 22 * rows;

  if (MatIsOverridden(A)) work->obstacle = OVERRIDDEN;
  /* PETSc's sweeps wait for each row before the next. */
  WorkAdd(work,
          &(Work){1.1 * product + 17 * Nodes(A) + CALL, 0.5 * product + CALL + HOLES, 8 * product + 75 * rows + 2 * PART,
                  .again = again + PART / 2},
          uses);
}

void WorkAddVectors(Work *work, Mat A, double stock_passes, double packed_passes)
{
  const double pass = 0.35 * (double)A->rmap->n + CALL / 4;

  WorkAdd(work, &(Work){.stock = stock_passes * pass, .packed = packed_passes * pass}, 1);
}

void WorkAddConverted(Work *work, Mat A, double products)
{
  const double cost = products * Product(A);

  WorkAdd(work, &(Work){.stock = cost, .packed = cost + fmin(products, 1) * (4 * (double)A->rmap->n + 2 * CALL)}, 1);
}

void WorkAdd(Work *work, const Work *part, double uses)
{
  work->stock += uses * part->stock;
  work->packed += uses * part->packed;
  work->first += part->first;
  work->again += part->again;
  work->is_nonlinear |= part->is_nonlinear;
  if (!work->obstacle) work->obstacle = part->obstacle;
}
