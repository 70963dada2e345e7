/* An irregular tetrahedral mesh of a bar of 2 x 1 x 0.6, which every rank builds alike. */
#pragma once

#include "tools/tool.h"

enum { MESH_CUBE_CELLS = 6 };

/* Its nodes are the shaken points of a grid. Each of the grid's cubes is cut into tetrahedra in a random way that fits its neighbours'. */
typedef struct {
  int32_t   size[3], nodes, cubes;
  uint32_t *links;          /* for each point, a bit for each of the 27 around it that it shares a cell with */
  int32_t  *number, *point; /* a point's node, in reverse Cuthill-McKee order; and back */
} Mesh;

/* The sizes alone, for n points across the bar. Returns the number of nodes, which may be too large for the mesh to hold. */
double         MeshPlan(Mesh *mesh, PetscInt n);
PetscErrorCode MeshCreate(Mesh *mesh);
PetscErrorCode MeshDestroy(Mesh *mesh);

void MeshCells(const Mesh *mesh, int32_t cube, int32_t points[MESH_CUBE_CELLS][4]);
void MeshPosition(const Mesh *mesh, int32_t point, double position[3]);
/* The points that share a cell with this one, itself included. Returns how many. */
int MeshNeighbours(const Mesh *mesh, int32_t point, int32_t neighbours[27]);
