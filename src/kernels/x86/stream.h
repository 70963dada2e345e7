/* Stores that bypass the caches, for both x86 kernels. */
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
