/* What the stand-in's files share. */
#pragma once

#include <cuda_runtime_api.h>
#include <stdio.h>
#include <stdlib.h>
#include "kernel.h"
#include "standin.h"

/* Notes the error for cudaGetLastError(), and returns it. */
cudaError_t standin_fail(cudaError_t error);
/* The error of a device that has faulted, or one that a test has asked for. */
cudaError_t standin_status(void);
#define REQUIRE(condition)                                                                                                                 \
  do {                                                                                                                                     \
    if (!(condition)) return standin_fail(cudaErrorInvalidValue);                                                                          \
  } while (0)

static inline bool counts_out(long *countdown)
{
  return *countdown > 0 && --*countdown == 0;
}

/* Queues run() with a copy of its argument. */
cudaError_t standin_enqueue(cudaStream_t stream, void (*run)(void *), const void *argument, size_t bytes);
/* A wait that is part of another call. */
cudaError_t standin_wait(cudaStream_t stream);

extern Arena standin_arena;
/* The readable twin of a range of device memory; NULL unless it lies within one live allocation. */
void *standin_on_device(const void *pointer, size_t bytes);
bool  standin_is_pinned(const void *pointer, size_t bytes);
/* Either kind, for queued work; it faults on any other memory. */
void *standin_reach(const void *pointer, size_t bytes, bool writes);

/* By its host stub; NULL if it is unknown or cannot be translated. */
const Kernel *standin_kernel(const void *function);

/* Names the work that is running, for the message of a fault. */
extern const char *standin_running;
