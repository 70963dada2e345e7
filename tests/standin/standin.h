/* What tests can see and do of the stand-in CUDA runtime. docs/gpu.md says what it models. */
#pragma once

typedef struct {
  long allocations;                   /* live ones, on the device or pinned */
  long queued;                        /* launches and copies that nothing has waited for */
  long launches, waits, largest_grid; /* the last in threads */
  long default_stream_launches;       /* by cudaLaunchKernelEx(), which is how the back end launches and PETSc does not */
  long uploaded_bytes, downloaded_bytes, largest_transfer;

  /* Each counts down, and the call that finds 1 is the one. */
  long allocations_until_failure;
  long calls_until_failure; /* copies, launches and waits */
  long waits_until_skipped; /* as if the program lacked that wait */
  int  streams_block;       /* all streams take turns with the default one, whatever their flags */
  int  lacks_code;          /* the device is older than any that the kernels were built for */
} Standin;

extern Standin standin;
