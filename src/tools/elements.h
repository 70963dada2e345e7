/* The problems poisson, convection and elasticity: linear finite elements on a Mesh, held at one end of the bar. */
#pragma once

#include "tools/tool.h"

bool IsElementProblem(const char *name);
/* As ProblemCreate(). The matrix comes with its load, and for elasticity with the rigid-body modes. */
PetscErrorCode ElementProblemCreate(const char *name, PetscInt *n, Mat *A);
