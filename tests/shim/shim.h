/* What tests can see and do of the stand-in for a CUDA device. */
#pragma once

#include <stddef.h>

#if defined(__cplusplus)
extern "C" {
#endif

typedef struct {
  long allocations; /* live ones */
  long launches, synchronisations;
  long uploaded_bytes, downloaded_bytes;
  long allocations_until_failure; /* counts down; the one that finds 1 fails */
  long calls_until_failure;       /* the same for copies, launches and waits */
} Shim;

extern Shim shim;

#if defined(__cplusplus)
}
#endif
