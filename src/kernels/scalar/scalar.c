/* The portable kernels. */
#include "kernels/scalar/lanes.h"
#include "kernels/vector.h"

const PsBackend ps_backend_scalar = PS_HOST_BACKEND("scalar", ps_scalar_multiply_strips);
