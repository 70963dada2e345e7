/* A packed copy of a set-up PC: the same mathematics on rounded values, and on the vectors of a Space. The PC stays as it is.
   Each type has a file of its own. A PC without a copy is applied through conversion, behind the same interface. */
#pragma once

#include "mat/copy/work.h"
#include "pc/copy/triangular.h"
#include "pc/packsellpc.h"
#include "vec/noise.h"

typedef struct PCCopy PCCopy;

/* All but survey() and describe() are collective on the PC. */
typedef struct {
  size_t bytes; /* of a struct that starts with a PCCopy */
  /* Adds the work of one application, or names a part that is not known to be safe on rounded, scaled vectors. */
  PetscErrorCode (*survey)(PC pc, Work *work);
  /* Lays the space out, or adopts an order for it, before it makes any vector. To decline, it sets `obstacle`, perhaps on one rank only. */
  PetscErrorCode (*create)(PCCopy *copy);
  /* Optional. Brings the PC's parts up to date, and clears `fits` if new values would not be enough for the copy. */
  PetscErrorCode (*check)(PCCopy *copy, bool *fits);
  /* Optional. Follows new values. If it cannot, it sets `obstacle`. */
  PetscErrorCode (*refresh)(PCCopy *copy);
  /* `out` is not `in`, which stays unchanged. */
  PetscErrorCode (*apply)(PCCopy *copy, Vector in, Vector out);
  PetscErrorCode (*describe)(const PCCopy *copy, PetscViewer viewer);
  PetscErrorCode (*destroy)(PCCopy *copy);
} PCCopyType;

struct PCCopy {
  const PCCopyType *type; /* NULL if the PC is applied through conversion */
  PC                pc;
  PetscObjectId     identity;
  char              pc_type[32];
  Space            *space;
  Packer           *packer;
  const char       *obstacle;  /* why there is no copy */
  bool              failed;    /* the PC had, so a later set-up deserves another try */
  bool              is_inside; /* the PC holds this copy, which therefore holds no reference to it */
  bool              is_identity;
  Vector            diagonal;  /* if the PC is one; products then apply it on their way */
  Shadow           *matrix;    /* optional: its rounded copy of the PC's matrix, which a solver may multiply by */
  Vec               in, out;   /* for a conversion to PETSc's vectors */
  Vector            staged[2]; /* and for one from them */
};

extern const char       NEEDS_STRIPS[];
extern const PCCopyType PCCopyAMG, PCCopyJacobi, PCCopyPBJacobi, PCCopySDAINV, PCCopyFactor, PCCopySOR, PCCopyBJacobi, PCCopyASM, PCCopyKSP,
    PCCopyMG, PCCopyFieldSplit;

/* On this rank alone. Only the types that are listed, and what they consist of, pass without an obstacle. */
PetscErrorCode PCSurvey(PC pc, Work *work);
/* Sets the PC up if need be. The space is laid out afterwards. */
PetscErrorCode PCCopyCreate(PC pc, Space *space, Packer *packer, PCCopy **copy);
/* Before each solve: the first, and if it leaves `fits` true on all ranks, the second. Otherwise the copy and its space are made anew. */
PetscErrorCode PCCopyCheck(PCCopy *copy, PC pc, bool *fits);
PetscErrorCode PCCopyRefresh(PCCopy *copy);
PetscErrorCode PCCopyApply(PCCopy *copy, Vector in, Vector out);
/* The same between PETSc's vectors. */
PetscErrorCode PCCopyApplyToVec(PCCopy *copy, Vec in, Vec out);
PetscErrorCode PCCopyView(const PCCopy *copy, PetscViewer viewer);
PetscErrorCode PCCopyDestroy(PCCopy **copy);

/* Whether it is faster than its PC even between PETSc's vectors. One pass over them is not worth two more to reorder them. */
static inline bool PCCopyGains(const PCCopy *copy)
{
  return copy->type && copy->type != &PCCopyJacobi;
}

/* For a type that cannot read all of its PC's settings: sets `obstacle` unless copy and PC agree on one vector. */
PetscErrorCode PCCopyVerify(PCCopy *copy, double tolerance);
/* Rounding to 16 bits stays well below the first, and rounding to 32 below the second. */
static const double HALF_AGREEMENT = 5e-3, SINGLE_AGREEMENT = 3e-5;
/* Gives the space the sweeps' order, or sets `obstacle`. */
PetscErrorCode PCCopyAdoptSweeps(PCCopy *copy, const Triangular *triangular);
