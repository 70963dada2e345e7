/* The NEON kernels for strips. */
#include "kernels/arm/lanes.h"
#include "kernels/strips.h"

double ps_neon_multiply_strips(const PsStripProduct *product)
{
  return multiply_strips(product);
}
