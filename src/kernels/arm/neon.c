/* The NEON kernels. */
#include "kernels/arm/lanes.h"
#include "kernels/vector.h"

const PsBackend ps_backend_neon = PS_HOST_BACKEND("neon", ps_neon_multiply_strips);
