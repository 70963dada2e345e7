/* The exchange of ghost values, for vectors of any precision on any back end. MPIAIJ's own scatter moves FP64 Vecs only. */
#pragma once

#include "vec/executor.h"

typedef struct {
  const PsBackend *backend; /* NULL until they are allocated */
  void            *indices, *border, *ghosts;
} HaloBuffers;

typedef struct {
  PetscInt    ghost_count, *ghost_columns;
  int32_t     border_count, *border_indices; /* the local elements that other ranks need */
  PetscSF     from_vector, from_border;      /* both to the ghosts */
  HaloBuffers buffers[2];                    /* on the host and on the device */
  int64_t     exchanges;                     /* on the device, as are the next two */
  void       *first_stream;
  bool        has_two_streams;
} Halo;

/* Collective. Builds the exchange anew if any rank's ghost columns changed. */
PetscErrorCode HaloUpdate(Halo *halo, PetscLayout columns, PetscInt ghost_count, const PetscInt *ghost_columns);
/* For vectors in an order of their own, before the buffers are allocated. */
void           HaloReorder(Halo *halo, const PsOrder *order);
PsStatus       HaloAllocate(Halo *halo, Executor *executor);
PetscErrorCode HaloReset(Halo *halo);

/* The ghost vector in the back end's memory. */
static inline void *HaloGhosts(const Halo *halo, const Executor *executor)
{
  return halo->buffers[executor->backend->on_device].ghosts;
}

/* Fills the ghost vector from x. */
PetscErrorCode HaloFetchBegin(Halo *halo, Executor *executor, PsPrecision precision, const void *x);
PetscErrorCode HaloFetchEnd(Halo *halo, Executor *executor, PsPrecision precision);
/* On a CPU: puts the ghosts after the end of x, laid out as strips of such blocks are. */
PetscErrorCode HaloAppend(Halo *halo, Executor *executor, PsPrecision precision, void *x, int32_t length, int block);
/* Adds the FP64 ghost vector to its owners' y. */
PetscErrorCode HaloReturnBegin(Halo *halo, Executor *executor);
PetscErrorCode HaloReturnEnd(Halo *halo, Executor *executor, double *y);
