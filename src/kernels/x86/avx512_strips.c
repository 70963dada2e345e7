/* Strips with AVX-512: its 32 registers, but eight lanes, since wider strips need more padding and 512-bit instructions close a port. */
#include "kernels/x86/lanes8.h"
#include "kernels/strips.h"

double ps_avx512_multiply_strips(const PsStripProduct *product)
{
  return multiply_strips(product);
}
