/* The CUDA back end's C interface. PsBackend says what each function does. */
#pragma once

#if defined(__cplusplus)
extern "C" {
#endif

#include "kernels/backend.h"

/* Whether a driver and a device are there, and this build has code for it. */
PsStatus    ps_cuda_probe(void);
const char *ps_cuda_last_error(void);

PsStatus ps_cuda_allocate(PsQueue *queue, size_t bytes, void **memory);
PsStatus ps_cuda_release(void *memory);
PsStatus ps_cuda_release_queue(PsQueue *queue);
bool     ps_cuda_holds(const void *pointer);
PsStatus ps_cuda_wait(PsQueue *queue);
PsStatus ps_cuda_wait_for_all_streams(void);
PsStatus ps_cuda_upload(PsQueue *queue, void *to, const void *from, size_t bytes);
PsStatus ps_cuda_download(PsQueue *queue, void *to, const void *from, size_t bytes);
PsStatus ps_cuda_upload_matrix(PsQueue *queue, PsMatrix *matrix);
PsStatus ps_cuda_renew_matrix(PsQueue *queue, PsMatrix *matrix, const PsNewValues *values, bool *fits);
PsStatus ps_cuda_release_matrix(PsMatrix *matrix);
PsStatus ps_cuda_multiply(PsQueue *queue, const PsMatrix *matrix, PsPrecision precision, const void *x, const void *add, void *y);
PsStatus ps_cuda_multiply_fused(PsQueue *queue, const PsMatrix *matrix, const PsFusedProduct *product);
PsStatus ps_cuda_combine(PsQueue *queue, const PsCombination *combination, double *square_sum);
PsStatus ps_cuda_dots(PsQueue *queue, const PsDots *dots, double *results);
PsStatus ps_cuda_measure_step(PsQueue *queue, const PsConjugateStep *step, double *sums);
PsStatus ps_cuda_take_step(PsQueue *queue, const PsConjugateStep *step, double alpha, double beta);
PsStatus ps_cuda_select(PsQueue *queue, PsPrecision precision, const void *x, const int32_t *indices, int32_t count, void *out);
PsStatus ps_cuda_add_at(PsQueue *queue, const double *values, const int32_t *indices, int32_t count, double *y);

#if defined(__cplusplus)
}
#endif
