/* The portable kernels for strips. */
#include "kernels/scalar/lanes.h"
#include "kernels/strips.h"

double ps_scalar_multiply_strips(const PsStripProduct *product)
{
  return multiply_strips(product);
}
