/* The eight lanes of a strip as two vectors, for those who pack. */
#pragma once

#include <float.h>
#include "format/strips/strips.h"

enum { LANES = PS_STRIP_LANES, HALF_LANES = LANES / 2 };

#define PS_VECTOR(type, lanes) __attribute__((vector_size(sizeof(type) * (lanes)), aligned(sizeof(type)), may_alias))
typedef double Doubles      PS_VECTOR(double, HALF_LANES);
typedef int64_t Longs       PS_VECTOR(int64_t, HALF_LANES);
typedef float Floats        PS_VECTOR(float, HALF_LANES);
typedef int32_t Integers    PS_VECTOR(int32_t, HALF_LANES);
typedef float AllFloats     PS_VECTOR(float, LANES);
typedef int32_t AllIntegers PS_VECTOR(int32_t, LANES);
typedef uint16_t AllShorts  PS_VECTOR(uint16_t, LANES);

#if defined(__clang__) || __GNUC__ >= 12
  #define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
  #define JOIN_PAIRS(a, b)   __builtin_shufflevector(a, b, 0, 1, 2, 3)
  #define JOIN_FLOATS(a, b)  __builtin_shufflevector(a, b, 0, 1, 2, 3, 4, 5, 6, 7)
#else
  #define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Longs){__VA_ARGS__})
  #define JOIN_PAIRS(a, b)   ((Doubles){(a)[0], (a)[1], (b)[0], (b)[1]})
  #define JOIN_FLOATS(a, b)  ((AllFloats){(a)[0], (a)[1], (a)[2], (a)[3], (b)[0], (b)[1], (b)[2], (b)[3]})
#endif
#define WIDEN(integers) ((Longs){(integers)[0], (integers)[1], (integers)[2], (integers)[3]})

/* Macros, since a function that takes such vectors would have two calling conventions. */
#define CHOOSE(mask, a, b) (((mask) & (a)) | (~(mask) & (b)))
#define SIZE_BITS(doubles) ((Longs)(doubles)&INT64_MAX) /* ordered as the sizes are, with NaN on top */
#define ANY_LANE(longs)    (((longs)[0] | (longs)[1] | (longs)[2] | (longs)[3]) != 0)

/* Calls an inline function with the block size, as a constant if it is small. */
#define WITH_BLOCK(block, function, ...)                                                                                                   \
  ((block) == 1 ? function(1, __VA_ARGS__)                                                                                                 \
                : ((block) == 2 ? function(2, __VA_ARGS__)                                                                                 \
                                : ((block) == 3 ? function(3, __VA_ARGS__)                                                                 \
                                                : ((block) == 4 ? function(4, __VA_ARGS__) : function(block, __VA_ARGS__)))))

/* What the lanes of holes read. */
static const double NO_ENTRIES[PS_MAX_BLOCK * PS_MAX_BLOCK];

PS_INLINE void gather_lanes(const double *const from[LANES], ptrdiff_t at, double to[LANES])
{
  ((Doubles *)to)[0] = (Doubles){from[0][at], from[1][at], from[2][at], from[3][at]};
  ((Doubles *)to)[1] = (Doubles){from[4][at], from[5][at], from[6][at], from[7][at]};
}

/* Reads block index[node] of each of the strip's nodes. */
PS_INLINE void gather_blocks(int block, const PsRows *rows, const PsIndex *index, const int32_t nodes[LANES], double to[][LANES])
{
#pragma GCC unroll 4
  for (int r = 0; r < block; r++) {
    const double *from[LANES];

#pragma GCC unroll 8
    for (int l = 0; l < LANES; l++) from[l] = nodes[l] < 0 ? NO_ENTRIES : ps_rows_at(block, rows, nodes[l], index[nodes[l]], r);
#pragma GCC unroll 4
    for (int c = 0; c < block; c++) gather_lanes(from, c * ps_rows_column_pitch(block, rows), to[r * block + c]);
  }
}

/* As FP64 if `wide`, else as FP32. False if one of them is then not finite. */
PS_INLINE bool store_entries(int count, const double entries[][LANES], bool wide, void *to)
{
  const Doubles *from   = (const Doubles *)entries;
  const int64_t  most   = (int64_t)ps_bits_from_double(wide ? DBL_MAX : (double)FLT_MAX);
  Longs          beyond = {0};

#pragma GCC unroll 8
  for (int i = 0; i < 2 * count; i++) {
    beyond |= SIZE_BITS(from[i]) > most;
    if (wide) ((Doubles *)to)[i] = from[i];
    else ((Floats *)to)[i] = __builtin_convertvector(from[i], Floats);
  }
  return !ANY_LANE(beyond);
}
