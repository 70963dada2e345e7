#include "tools/elements.h"

#include "tools/mesh.h"

typedef struct {
  double volume, centre[3], gradients[4][3];
  double size; /* of the mesh around it */
} Cell;

/* Entry (r, c) of the block that couples a cell's nodes i and j, and the load on unknown r of node i. */
typedef struct {
  const char *name;
  int         n, unknowns;
  double (*entry)(const Cell *cell, int i, int j, int r, int c);
  double (*load)(const Cell *cell, int i, int r);
} Equation;

static double Dot(const double a[3], const double b[3])
{
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

static double PoissonEntry(const Cell *cell, int i, int j, int r, int c)
{
  (void)r, (void)c;
  return (1 + 4 * cell->centre[0] * cell->centre[1]) * Dot(cell->gradients[i], cell->gradients[j]);
}

static double PoissonLoad(const Cell *cell, int i, int r)
{
  (void)i, (void)r;
  return (1 + cell->centre[1] + cell->centre[2]) / 4;
}

static double Downwind(const Cell *cell, int i)
{
  return Dot((double[]){1, 0.6 * (0.3 - cell->centre[2]), 0.6 * (cell->centre[1] - 0.5)}, cell->gradients[i]);
}

/* The mean of a test function that is upwinded along the streamlines. */
static double ConvectionLoad(const Cell *cell, int i, int r)
{
  (void)r;
  return 0.25 + cell->size / 3 * Downwind(cell, i);
}

static double ConvectionEntry(const Cell *cell, int i, int j, int r, int c)
{
  (void)c;
  return 0.01 * Dot(cell->gradients[i], cell->gradients[j]) + Downwind(cell, j) * ConvectionLoad(cell, i, r);
}

/* Aluminium, under its own weight. The grouping keeps the matrix symmetric to the bit. */
static double ElasticityEntry(const Cell *cell, int i, int j, int r, int c)
{
  const double *a = cell->gradients[i], *b = cell->gradients[j], lambda = 5.1e10, mu = 2.6e10;

  return lambda * (a[r] * b[c]) + mu * (a[c] * b[r] + (r == c ? Dot(a, b) : 0));
}

static double ElasticityLoad(const Cell *cell, int i, int r)
{
  (void)cell, (void)i;
  return r == 2 ? -2.65e4 / 4 : 0;
}

static const Equation EQUATIONS[] = {{"poisson", 69, 1, PoissonEntry, PoissonLoad},
                                     {"convection", 69, 1, ConvectionEntry, ConvectionLoad},
                                     {"elasticity", 46, 3, ElasticityEntry, ElasticityLoad}};

static const Equation *EquationNamed(const char *name)
{
  for (size_t i = 0; i < sizeof(EQUATIONS) / sizeof(*EQUATIONS); i++) {
    if (strcmp(EQUATIONS[i].name, name) == 0) return &EQUATIONS[i];
  }
  return NULL;
}

bool IsElementProblem(const char *name)
{
  return EquationNamed(name) != NULL;
}

static void Cross(const double a[3], const double b[3], double product[3])
{
  for (int d = 0; d < 3; d++) product[d] = a[(d + 1) % 3] * b[(d + 2) % 3] - a[(d + 2) % 3] * b[(d + 1) % 3];
}

static Cell CellOf(const Mesh *mesh, const int32_t points[4])
{
  Cell   cell = {.size = 1.0 / (mesh->size[1] - 1)};
  double corners[4][3], edges[3][3];

  for (int i = 0; i < 4; i++) MeshPosition(mesh, points[i], corners[i]);
  for (int k = 0; k < 9; k++) edges[k / 3][k % 3] = corners[k / 3 + 1][k % 3] - corners[0][k % 3];
  for (int i = 0; i < 3; i++) Cross(edges[(i + 1) % 3], edges[(i + 2) % 3], cell.gradients[i + 1]);
  const double determinant = Dot(edges[0], cell.gradients[1]);
  cell.volume              = fabs(determinant) / 6;
  for (int d = 0; d < 3; d++) {
    for (int i = 1; i < 4; i++) cell.gradients[0][d] -= cell.gradients[i][d] /= determinant;
    cell.centre[d] = (corners[0][d] + corners[1][d] + corners[2][d] + corners[3][d]) / 4;
  }
  return cell;
}

/* This rank's rows. Every rank adds the cells up in the same order, so the values do not depend on the ranks. */
typedef struct {
  const Equation *equation;
  Mesh            mesh;
  int32_t         first, end; /* nodes */
  PetscInt       *start, *columns;
  double         *values, *load;
  PsCsr           csr;
} Assembly;

static bool IsHeld(const Mesh *mesh, int32_t point)
{
  return point % mesh->size[0] == 0;
}

static PetscErrorCode SetPattern(Assembly *a)
{
  const int     b    = a->equation->unknowns;
  const int32_t rows = (a->end - a->first) * b;
  int32_t       neighbours[27];
  size_t        nonzeros = 0;

  PetscFunctionBegin;
  for (int32_t node = a->first; node < a->end; node++) nonzeros += (size_t)(b * b * __builtin_popcount(a->mesh.links[a->mesh.point[node]]));
  PetscCall(PetscCalloc3(rows + 1, &a->start, nonzeros + 1, &a->columns, nonzeros + 1, &a->values));
  a->csr = (PsCsr){rows, a->mesh.nodes * b, (PsIndex *)a->start, (PsIndex *)a->columns, a->values};
  for (int32_t row = 0; row < rows; row++) {
    const int32_t point   = a->mesh.point[a->first + row / b];
    const int     count   = b * MeshNeighbours(&a->mesh, point, neighbours);
    PetscInt     *columns = a->columns + a->start[row];

    for (int k = 0; k < count; k++) columns[k] = a->mesh.number[neighbours[k / b]] * b + k % b;
    PetscCall(PetscSortInt(count, columns));
    a->start[row + 1] = a->start[row] + count;
    if (IsHeld(&a->mesh, point)) a->values[ps_csr_find(&a->csr, row, a->first * b + row)] = 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool IsOwned(const Assembly *a, int32_t point)
{
  return a->mesh.number[point] >= a->first && a->mesh.number[point] < a->end;
}

/* A held node keeps its zeros, as finite-element codes leave them. */
static void AddCell(Assembly *a, const int32_t points[4])
{
  const int b = a->equation->unknowns;

  if (!IsOwned(a, points[0]) && !IsOwned(a, points[1]) && !IsOwned(a, points[2]) && !IsOwned(a, points[3])) return;
  const Cell cell = CellOf(&a->mesh, points);
  for (int k = 0; k < 4 * b; k++) {
    const int     i = k / b, r = k % b;
    const int32_t row = (a->mesh.number[points[i]] - a->first) * b + r;

    if (!IsOwned(a, points[i]) || IsHeld(&a->mesh, points[i])) continue;
    a->load[row] += cell.volume * a->equation->load(&cell, i, r);
    for (int j = 0; j < 4; j++) {
      double *block = a->values + ps_csr_lower_bound(&a->csr, row, a->mesh.number[points[j]] * b);

      for (int c = 0; c < b && !IsHeld(&a->mesh, points[j]); c++) block[c] += cell.volume * a->equation->entry(&cell, i, j, r, c);
    }
  }
}

static PetscErrorCode AttachRigidBodyModes(const Assembly *a, Mat A)
{
  Vec modes[6];

  PetscFunctionBegin;
  for (int m = 0; m < 6; m++) {
    double axis[3] = {m % 3 == 0, m % 3 == 1, m % 3 == 2}, position[3], *values;

    PetscCall(MatCreateVecs(A, &modes[m], NULL));
    PetscCall(VecGetArrayWrite(modes[m], &values));
    for (int32_t node = a->first; node < a->end; node++) {
      double *motion = values + 3 * (size_t)(node - a->first);

      MeshPosition(&a->mesh, a->mesh.point[node], position);
      if (m < 3) memcpy(motion, axis, sizeof(axis));
      else Cross(axis, position, motion);
    }
    PetscCall(VecRestoreArrayWrite(modes[m], &values));
  }
  PetscCall(SetNearNullSpace(A, 6, modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ElementProblemCreate(const char *name, PetscInt *n, Mat *A)
{
  Assembly    a = {.equation = EquationNamed(name)};
  const int   b = a.equation ? a.equation->unknowns : 0;
  PetscLayout layout;
  Vec         load;

  PetscFunctionBegin;
  PetscCheck(a.equation, PETSC_COMM_WORLD, PETSC_ERR_ARG_UNKNOWN_TYPE, "There is no finite-element problem %s", name);
  if (*n == PETSC_DECIDE) *n = a.equation->n;
  const double rows = b * MeshPlan(&a.mesh, *n);
  PetscCall(ProblemCheckSize(*n, 2, rows, 16 * b * rows / PetscGlobalSize));
  PetscCall(MeshCreate(&a.mesh));
  PetscCall(PetscLayoutCreateFromSizes(PETSC_COMM_WORLD, PETSC_DECIDE, (PetscInt)rows, b, &layout));
  a.first = (int32_t)layout->rstart / b;
  a.end   = (int32_t)layout->rend / b;
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, layout->n, layout->N, &load));
  PetscCall(PetscLayoutDestroy(&layout));
  PetscCall(SetPattern(&a));
  PetscCall(VecZeroEntries(load));
  PetscCall(VecGetArray(load, &a.load));
  for (int32_t cube = 0; cube < a.mesh.cubes; cube++) {
    int32_t points[MESH_CUBE_CELLS][4];

    MeshCells(&a.mesh, cube, points);
    for (int k = 0; k < MESH_CUBE_CELLS; k++) AddCell(&a, points[k]);
  }
  PetscCall(VecRestoreArray(load, &a.load));
  PetscCall(MatFromRows(&a.csr, b, A));
  PetscCall(PetscFree3(a.start, a.columns, a.values));
  PetscCall(PetscObjectCompose((PetscObject)*A, PROBLEM_LOAD, (PetscObject)load));
  PetscCall(VecDestroy(&load));
  if (b == 3) PetscCall(AttachRigidBodyModes(&a, *A));
  PetscCall(MeshDestroy(&a.mesh));
  PetscFunctionReturn(PETSC_SUCCESS);
}
