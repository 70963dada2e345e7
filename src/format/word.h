/* The packed word and its unpacking, for host and device alike.

     entry    | value: V bits | delta: D bits | 1 |
     dummy    |       delta: W - 1 bits       | 0 |      padding is a dummy with delta 0

   A "code" is a value's bits moved to the top of an integer, so that one decoder serves every word size. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#if defined(__CUDACC__)
  #define PS_INLINE static __host__ __device__ __forceinline__
#else
  #define PS_INLINE static inline __attribute__((always_inline, unused))
#endif

/* For a set-up loop that gains from wider vectors: the loader picks the copy that the CPU can run. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
  #define PS_CLONED __attribute__((target_clones("avx2", "default")))
#else
  #define PS_CLONED
#endif

/* The hardware type that a code is read as. */
typedef enum { PS_ENCODING_FP32, PS_ENCODING_FP64, PS_ENCODING_FP16, PS_ENCODING_FIXED } PsEncoding;

/* Encodings with little range store each row divided by a power of two. */
PS_INLINE bool ps_encoding_is_scaled(PsEncoding encoding)
{
  return encoding == PS_ENCODING_FP16 || encoding == PS_ENCODING_FIXED;
}

/* The bits of an entry below its value. Columns are below 2^31, so a word's low 32 bits always hold its whole delta. */
PS_INLINE uint32_t ps_word_index_mask(int delta_bits)
{
  return UINT32_MAX >> (31 - delta_bits);
}

/* All ones for an entry, zero for a dummy. */
PS_INLINE uint32_t ps_word_entry_mask(uint32_t word)
{
  return 0U - (word & 1U);
}

PS_INLINE uint32_t ps_word_delta(uint32_t word, uint32_t index_mask)
{
  return (word & (index_mask | ~ps_word_entry_mask(word))) >> 1;
}

/* The code in a word of 16 or 32 bits; zero for a dummy, whose delta may reach into the value's bits. */
PS_INLINE uint32_t ps_word_code(uint32_t word, uint32_t index_mask, int word_bytes)
{
  return (word & ~index_mask & ps_word_entry_mask(word)) << (32 - 8 * word_bytes);
}

PS_INLINE uint64_t ps_word_code64(uint64_t word, uint32_t index_mask)
{
  return word & ~(uint64_t)index_mask & (0U - (word & 1U));
}

PS_INLINE float ps_float_from_bits(uint32_t bits)
{
  float value;
  memcpy(&value, &bits, sizeof(value));
  return value;
}

PS_INLINE double ps_double_from_bits(uint64_t bits)
{
  double value;
  memcpy(&value, &bits, sizeof(value));
  return value;
}

PS_INLINE uint64_t ps_bits_from_double(double value)
{
  uint64_t bits;
  memcpy(&bits, &value, sizeof(bits));
  return bits;
}

/* A row's scale is kept as the exponent field of an FP32 number. */
PS_INLINE bool ps_scale_fits(int row_scale)
{
  return row_scale >= -126 && row_scale <= 127;
}

PS_INLINE float ps_scale_from_byte(uint8_t exponent_field)
{
  return ps_float_from_bits((uint32_t)exponent_field << 23);
}
