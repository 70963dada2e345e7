#include "tools/mesh.h"

double MeshPlan(Mesh *mesh, PetscInt n)
{
  const double sizes[] = {2.0 * (double)n - 1, (double)n, fmax(2, round(0.6 * (double)(n - 1)) + 1)},
               nodes   = sizes[0] * sizes[1] * sizes[2];

  *mesh = (Mesh){0};
  if (n < 2 || nodes >= INT32_MAX) return nodes;
  for (int d = 0; d < 3; d++) mesh->size[d] = (int32_t)sizes[d];
  mesh->nodes = (int32_t)nodes;
  mesh->cubes = (mesh->size[0] - 1) * (mesh->size[1] - 1) * (mesh->size[2] - 1);
  return nodes;
}

static int32_t Offset(const Mesh *mesh, int x, int y, int z)
{
  return (z * mesh->size[1] + y) * mesh->size[0] + x;
}

/* Points have random ranks. Each face is cut through its lowest corner, and the cube's lowest is joined to the three faces opposite. */
static void CutCube(const Mesh *mesh, int32_t cube, int32_t points[8], int cells[MESH_CUBE_CELLS][4])
{
  const int32_t across = mesh->size[0] - 1, along = mesh->size[1] - 1;
  uint64_t      ranks[8];
  int           apex = 0;

  for (int c = 0; c < 8; c++) {
    points[c] = Offset(mesh, cube % across + (c & 1), cube / across % along + (c >> 1 & 1), cube / across / along + (c >> 2));
    ranks[c]  = RandomBits(points[c], -3);
    apex      = ranks[c] < ranks[apex] ? c : apex;
  }
  for (int d = 0; d < 3; d++) {
    const int u = 1 << (d + 1) % 3, v = 1 << (d + 2) % 3, first = apex ^ 1 << d, face[] = {first, first ^ u, first ^ v, first ^ u ^ v};
    int       low = first;

    for (int k = 1; k < 4; k++) low = ranks[face[k]] < ranks[low] ? face[k] : low;
    for (int half = 0; half < 2; half++)
      memcpy(cells[2 * d + half], (int[]){apex, low, low ^ u ^ v, low ^ (half ? u : v)}, sizeof(cells[0]));
  }
}

void MeshCells(const Mesh *mesh, int32_t cube, int32_t points[MESH_CUBE_CELLS][4])
{
  int32_t corners[8];
  int     cells[MESH_CUBE_CELLS][4];

  CutCube(mesh, cube, corners, cells);
  for (int k = 0; k < 4 * MESH_CUBE_CELLS; k++) points[k / 4][k % 4] = corners[cells[k / 4][k % 4]];
}

void MeshPosition(const Mesh *mesh, int32_t point, double position[3])
{
  for (int32_t d = 0, rest = point; d < 3; rest /= mesh->size[d++]) {
    const int32_t index = rest % mesh->size[d];

    position[d] = (index + (index && index + 1 < mesh->size[d] ? 0.3 * RandomValue(point, -4 - d) : 0)) / (mesh->size[1] - 1);
  }
}

int MeshNeighbours(const Mesh *mesh, int32_t point, int32_t neighbours[27])
{
  int count = 0;

  for (int k = 0; k < 27; k++) {
    if (mesh->links[point] >> k & 1) neighbours[count++] = point + Offset(mesh, k % 3 - 1, k / 3 % 3 - 1, k / 9 - 1);
  }
  return count;
}

static void FindLinks(Mesh *mesh)
{
  for (int32_t cube = 0; cube < mesh->cubes; cube++) {
    int32_t corners[8];
    int     cells[MESH_CUBE_CELLS][4];

    CutCube(mesh, cube, corners, cells);
    for (int k = 0; k < 16 * MESH_CUBE_CELLS; k++) {
      const int from = cells[k / 16][k / 4 % 4], to = cells[k / 16][k % 4];

      mesh->links[corners[from]] |=
          1U << (13 + (to & 1) - (from & 1) + 3 * ((to >> 1 & 1) - (from >> 1 & 1)) + 9 * ((to >> 2) - (from >> 2)));
    }
  }
}

/* Breadth first from a corner, and then backwards. */
static void Number(Mesh *mesh)
{
  int32_t next = mesh->nodes - 1, neighbours[27];

  for (int32_t point = 0; point < mesh->nodes; point++) mesh->number[point] = -1;
  mesh->point[next] = 0;
  mesh->number[0]   = next--;
  for (int32_t node = mesh->nodes - 1; node > next; node--) {
    for (int k = 0, count = MeshNeighbours(mesh, mesh->point[node], neighbours); k < count; k++) {
      if (mesh->number[neighbours[k]] >= 0) continue;
      mesh->point[next]           = neighbours[k];
      mesh->number[neighbours[k]] = next--;
    }
  }
}

PetscErrorCode MeshCreate(Mesh *mesh)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc3(mesh->nodes, &mesh->links, mesh->nodes, &mesh->number, mesh->nodes, &mesh->point));
  FindLinks(mesh);
  Number(mesh);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MeshDestroy(Mesh *mesh)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(mesh->links, mesh->number, mesh->point));
  PetscFunctionReturn(PETSC_SUCCESS);
}
