/* The kernels for AVX2 with FMA and F16C. */
#include "kernels/x86/lanes8.h"
#include "kernels/vector.h"

const PsBackend ps_backend_avx2 = PS_HOST_BACKEND("avx2", ps_avx2_multiply_strips);

void ps_avx2_run_loop(Loop loop, Walk *walk)
{
  loops_for(walk)[loop](walk);
}
