/* What a kernel that was translated from PTX shares with the runtime. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { GRANULE = 256, WARP = 32, MOST_PARAMETERS = 64 };

/* Device addresses lie in a range that is never readable. Their bytes are kept at the same offsets from `twin`. */
typedef struct {
  uint64_t  base, size;
  char     *twin;
  uint16_t *live; /* how many bytes of each granule belong to an allocation */
} Arena;

typedef struct {
  Arena    arena;
  uint32_t ntid[3], ctaid[3], nctaid[3];
  char    *parameters, *shared;
  size_t   shared_bytes;
} Block;

typedef enum { RUNNING, AT_BARRIER, AT_WARP, FINISHED } Status;

/* A thread runs until it must meet others, and returns. Called again, it goes on from there. */
typedef struct {
  uint32_t        tid[3], lane;
  int             resume;
  Status          status;
  uint32_t        mask, posted; /* at a warp's meeting: who is to come, and what this thread brings */
  const uint32_t *met;          /* afterwards: what each lane brought */
  void           *registers;
} Thread;

typedef struct {
  const char *name;
  Status (*run)(const Block *block, Thread *thread);
  size_t register_bytes, shared_bytes, parameter_bytes;
  int    parameter_count;
  struct {
    size_t offset, bytes;
  } parameters[MOST_PARAMETERS];
} Kernel;

/* Ends the queued work that is running, and leaves the device failed. */
_Noreturn void standin_fault(const char *format, ...) __attribute__((format(printf, 1, 2)));
void          *standin_reach_from_kernel(uint64_t address, size_t bytes, bool writes);

static inline void *at_address(const Block *block, uint64_t address, size_t bytes, bool writes)
{
  const uint64_t offset = address - block->arena.base;

  if (offset < block->arena.size && offset % bytes == 0 && offset % GRANULE + bytes <= block->arena.live[offset / GRANULE])
    return block->arena.twin + offset;
  return standin_reach_from_kernel(address, bytes, writes);
}

static inline void *at_shared(const Block *block, uint32_t address, size_t bytes)
{
  if (address + bytes > block->shared_bytes || address % bytes) standin_fault("a bad access to shared memory at %u", address);
  return block->shared + address;
}

/* Registers hold bits, and each instruction says what they mean. */
#define REINTERPRET(name, Real, Bits)                                                                                                      \
  static inline Real as_##name(uint64_t bits)                                                                                              \
  {                                                                                                                                        \
    return (union {                                                                                                                        \
             Bits in;                                                                                                                      \
             Real out;                                                                                                                     \
           }){(Bits)bits}                                                                                                                  \
        .out;                                                                                                                              \
  }                                                                                                                                        \
  static inline uint64_t bits_##name(Real value)                                                                                           \
  {                                                                                                                                        \
    return (union {                                                                                                                        \
             Real in;                                                                                                                      \
             Bits out;                                                                                                                     \
           }){value}                                                                                                                       \
        .out;                                                                                                                              \
  }
REINTERPRET(f32, float, uint32_t)
REINTERPRET(f64, double, uint64_t)
#if defined(__FLT16_MAX__)
REINTERPRET(f16, _Float16, uint16_t)
#endif
