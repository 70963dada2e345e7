/* What nvcc provides to device code, declared so that the linter can read the kernels as C++. */
#pragma GCC system_header
#include <algorithm>
#include <cuda_fp16.h>
#include <cuda_runtime.h>
#include <device_launch_parameters.h>

#undef __grid_constant__
#define __grid_constant__
#define __launch_bounds__(...)
using std::min;

template <typename T> T __ldg(const T *);
template <typename T> T __ldcs(const T *);
template <typename T> T __ldcg(const T *);
template <typename T> T __shfl_down_sync(unsigned, T, unsigned);
void     __syncthreads();
void     __threadfence();
unsigned atomicInc(unsigned *, unsigned);
int      __double2hiint(double);
int      __double2loint(double);
double   __hiloint2double(int, int);
unsigned __float_as_uint(float);
float    __uint_as_float(unsigned);
