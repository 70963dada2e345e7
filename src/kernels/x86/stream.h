/* Stores that bypass the caches, and the floating-point mode, for both x86 kernels. */
#pragma once

#include <immintrin.h>
#include "kernels/host.h"

/* PETSc aligns its vectors to 16 bytes only. The core joins the pieces into whole lines. */
PS_INLINE void stream_four(double *to, __m256d values)
{
  _mm_stream_pd(to, _mm256_castpd256_pd128(values));
  _mm_stream_pd(to + 2, _mm256_extractf128_pd(values, 1));
}

PS_INLINE void stream_fence(void)
{
  _mm_sfence();
}

PS_INLINE unsigned subnormals_flush(bool flush)
{
  enum { AS_RESULTS_AND_OPERANDS = 0x8040 };
  const unsigned mode = _mm_getcsr();

  if (flush) _mm_setcsr(mode | AS_RESULTS_AND_OPERANDS);
  return mode;
}

PS_INLINE void subnormals_restore(unsigned mode)
{
  _mm_setcsr(mode);
}
