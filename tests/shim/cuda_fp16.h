/* Stands in for CUDA's header. */
#pragma once

#include <cstdint>

// NOLINTBEGIN(bugprone-reserved-identifier)
struct __half {
  uint16_t bits;
};

float  __half2float(__half value);
__half __float2half_rn(float value);

inline __half __ushort_as_half(uint16_t bits)
{
  return {bits};
}
// NOLINTEND(bugprone-reserved-identifier)
