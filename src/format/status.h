/* How the layers below PETSc report failure. */
#pragma once

typedef enum { PS_OK, PS_NO_MEMORY, PS_TOO_LARGE, PS_UNSORTED_COLUMNS, PS_NO_DEVICE_MEMORY, PS_DEVICE_FAILED } PsStatus;

#define PS_TRY(...)                                                                                                                        \
  do {                                                                                                                                     \
    const PsStatus status_ = (__VA_ARGS__);                                                                                                \
    if (status_ != PS_OK) return status_;                                                                                                  \
  } while (0)
