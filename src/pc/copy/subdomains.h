/* What the copies of block Jacobi and ASM share: this rank's solvers, each with a space of its own. */
#pragma once

#include "pc/multigrid/smoother.h"

typedef struct {
  Space    space;
  Smoother solver;
} Subdomain;

typedef struct {
  PCCopy     copy;
  PetscInt   count;
  Subdomain *parts;
} Subdomains;

PetscErrorCode SubdomainsSurvey(PC pc, Work *work);
/* These have the meaning that PCCopyType gives them. The first leaves the space as it is, and its obstacle is that of all ranks. */
PetscErrorCode SubdomainsCreate(PCCopy *copy);
PetscErrorCode SubdomainsCheck(PCCopy *copy, bool *fits);
PetscErrorCode SubdomainsRefresh(PCCopy *copy);
PetscErrorCode SubdomainsDescribe(const PCCopy *copy, PetscViewer viewer);
PetscErrorCode SubdomainsDestroy(PCCopy *copy);
