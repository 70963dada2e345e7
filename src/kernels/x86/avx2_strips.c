/* Strips with AVX2. */
#include "kernels/x86/lanes8.h"
#include "kernels/strips.h"

double ps_avx2_multiply_strips(const PsStripProduct *product)
{
  return multiply_strips(product);
}
