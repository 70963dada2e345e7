/* The generated problems; docs/performance.md describes them. */
#include "tools/elements.h"

enum { SHUFFLED_RUN = 512 };

typedef struct {
  const char *name;
  int         n;
  int         points;   /* of the stencil; 0 for the power law */
  int         unknowns; /* at each point */
  bool        shuffled;
  enum { RANDOM, HPCG, HPGMP } values;
} Problem;

static const Problem PROBLEMS[] = {
    {"hpcg", 128, 27, 1, false, HPCG},        {"hpgmp", 128, 27, 1, false, HPGMP},        {"stencil27", 128, 27, 1, false, RANDOM},
    {"stencil7", 160, 7, 1, false, RANDOM},   {"block3", 64, 27, 3, false, RANDOM},       {"mesh27", 128, 27, 1, true, RANDOM},
    {"mesh_block3", 64, 27, 3, true, RANDOM}, {"powerlaw", 2000000, 0, 1, false, RANDOM},
};

typedef struct {
  Problem  problem;
  int32_t  rows;
  int32_t *number, *point; /* of a shuffled grid: a point's number, and back */
  double   exponent;       /* of the power law */
} Generator;

static PetscErrorCode Shuffle(Generator *g, int32_t points, int32_t run)
{
  PetscFunctionBegin;
  PetscCall(PetscMalloc2(points, &g->number, points, &g->point));
  for (int32_t i = 0; i < points; i++) {
    const int32_t first = i / run * run, other = first + (int32_t)(RandomBits(i, -2) % (uint64_t)(i - first + 1));

    g->number[i]     = i;
    g->number[i]     = g->number[other];
    g->number[other] = i;
  }
  for (int32_t i = 0; i < points; i++) g->point[g->number[i]] = i;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int GridRow(const Generator *g, int32_t row, PetscInt *columns)
{
  const int     n = g->problem.n, unknowns = g->problem.unknowns;
  const int32_t point = g->point ? g->point[row / unknowns] : row / unknowns;
  int           count = 0;

  for (int k = 0; k < 27; k++) {
    const int dx = k % 3 - 1, dy = k / 3 % 3 - 1, dz = k / 9 - 1, x = point % n + dx, y = point / n % n + dy, z = point / n / n + dz;

    if (x < 0 || y < 0 || z < 0 || x >= n || y >= n || z >= n || (g->problem.points == 7 && abs(dx) + abs(dy) + abs(dz) > 1)) continue;
    const int32_t neighbour = (z * n + y) * n + x;
    for (int u = 0; u < unknowns; u++) columns[count++] = (g->number ? g->number[neighbour] : neighbour) * unknowns + u;
  }
  return count;
}

static double Value(const Generator *g, int64_t row, int64_t column)
{
  const int64_t plane = (int64_t)g->problem.n * g->problem.n;

  if (g->problem.values == RANDOM) return RandomValue(row, column);
  if (g->problem.values == HPGMP && llabs(column - row) == plane) return column < row ? -1.5 : -0.5;
  return row == column ? 26 : -1;
}

/* The k-th longest row has n/20 * k^-exponent entries. This finds the exponent at which their mean is 10. */
static double PowerLawExponent(double n)
{
  double low = 0, high = 0.999;

  for (int i = 0; i < 50; i++) {
    const double exponent = (low + high) / 2, mean = (pow(n + 0.5, 1 - exponent) - pow(0.5, 1 - exponent)) / (1 - exponent) / 20;

    *(mean > 10 ? &low : &high) = exponent;
  }
  return low;
}

static int PowerLawLength(const Generator *g, int32_t row)
{
  return (int)fmax(1, round(g->rows / 20.0 * pow((g->number ? g->number[row] : row) + 1.0, -g->exponent)));
}

static PetscErrorCode GenerateRows(const Generator *g, int32_t first, int32_t rows, Mat *A)
{
  size_t    room = 1;
  PetscInt *start, *columns;
  double   *values;

  PetscFunctionBegin;
  for (int32_t row = first; row < first + rows; row++) {
    room += (size_t)(g->problem.points ? g->problem.points * g->problem.unknowns : PowerLawLength(g, row));
  }
  PetscCall(PetscMalloc3(rows + 1, &start, room, &columns, room, &values));
  start[0] = 0;
  for (int32_t i = 0; i < rows; i++) {
    PetscInt *row = columns + start[i], count = g->problem.points ? GridRow(g, first + i, row) : PowerLawLength(g, first + i);

    for (PetscInt k = 0; !g->problem.points && k < count; k++) row[k] = (PetscInt)(RandomBits(-1 - first - i, k) % (uint64_t)g->rows);
    if (g->number) PetscCall(PetscSortRemoveDupsInt(&count, row));
    for (PetscInt k = 0; k < count; k++) values[start[i] + k] = Value(g, first + i, row[k]);
    start[i + 1] = start[i] + count;
  }
  PetscCall(MatFromRows(&(PsCsr){rows, g->rows, (PsIndex *)start, (PsIndex *)columns, values}, g->problem.unknowns, A));
  PetscCall(PetscFree3(start, columns, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemCreate(const char *name, PetscInt *n, Mat *A)
{
  const Problem *problem = PROBLEMS, *end = PROBLEMS + sizeof(PROBLEMS) / sizeof(*PROBLEMS);
  PetscLayout    layout;

  PetscFunctionBegin;
  if (IsElementProblem(name)) {
    PetscCall(ElementProblemCreate(name, n, A));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  while (problem < end && strcmp(problem->name, name) != 0) problem++;
  PetscCheck(problem < end, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-problem '%s' is unknown: it must be one of " PROBLEM_NAMES, name);
  if (*n == PETSC_DECIDE) *n = problem->n;
  const double points = pow((double)*n, problem->points ? 3 : 1), rows = points * problem->unknowns;
  const double local_nonzeros = rows * (problem->points ? problem->points * problem->unknowns : 11) / PetscGlobalSize;
  PetscCall(ProblemCheckSize(*n, 1, rows, local_nonzeros));

  Generator g = {.problem = *problem, .rows = (int32_t)rows, .exponent = PowerLawExponent(rows)};
  g.problem.n = (int)*n;
  if (problem->shuffled || !problem->points) PetscCall(Shuffle(&g, (int32_t)points, problem->shuffled ? SHUFFLED_RUN : g.rows));
  PetscCall(PetscLayoutCreateFromSizes(PETSC_COMM_WORLD, PETSC_DECIDE, g.rows, problem->unknowns, &layout));
  PetscCall(GenerateRows(&g, (int32_t)layout->rstart, (int32_t)layout->n, A));
  PetscCall(PetscLayoutDestroy(&layout));
  PetscCall(PetscFree2(g.number, g.point));
  PetscFunctionReturn(PETSC_SUCCESS);
}
