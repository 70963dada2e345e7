/* That the stand-in catches what it is there to catch, and what it shows of the back end without PETSc. */
#include <cuda_runtime_api.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>
#include "format/slices/row_sums.h"
#include "kernels/backend.h"
#include "samples.h"
#include "standin.h"

enum { LENGTH = 300000 };

static const PsBackend *cuda;
static PsQueue          queue;
static double           ones[LENGTH], *x, *y;

static PsCombination y_is_x_times(double factor)
{
  return (PsCombination){LENGTH, PS_FP64, PS_FP64, 1, {x}, {factor}, .out = y};
}

static double dot(const double *a, const double *b)
{
  double result = 0;

  CHECK(cuda->dots(&queue, &(PsDots){LENGTH, PS_FP64, 1, a, {b}, false}, &result) == PS_OK);
  return result;
}

static double first_of(const double *array)
{
  double value = 0;

  CHECK(cuda->download(&queue, &value, array, sizeof(value)) == PS_OK);
  return value;
}

/* In a process of its own, since a fault is the end of a device. */
static int status_of(int (*attempt)(void))
{
  int status = 0;

  (void)fflush(stdout);
  if (fork() == 0) {
    (void)signal(SIGSEGV, SIG_DFL);
    (void)close(STDERR_FILENO);
    _exit(attempt());
  }
  (void)wait(&status);
  return WIFSIGNALED(status) ? -WTERMSIG(status) : WEXITSTATUS(status);
}

static int read_on_host(void)
{
  return (int)*(volatile double *)x;
}

static int sum_of(const double *array, int32_t length)
{
  return (int)cuda->dots(&queue, &(PsDots){length, PS_FP64, 1, array, {array}, false}, &(double){0});
}

static int read_host_memory(void)
{
  return sum_of(ones, 1);
}

static int read_past_the_end(void)
{
  return sum_of(x + LENGTH - 10, 11);
}

static int read_freed_memory(void)
{
  return cuda->release(x) == PS_OK ? sum_of(x, 1) : PS_OK;
}

static void each_side_can_reach_only_its_own_memory(void)
{
  CHECK(status_of(read_on_host) == -SIGSEGV);
  CHECK(status_of(read_host_memory) == PS_DEVICE_FAILED);
  CHECK(status_of(read_past_the_end) == PS_DEVICE_FAILED);
  CHECK(status_of(read_freed_memory) == PS_DEVICE_FAILED);
  CHECK(sum_of(x + LENGTH - 10, 10) == PS_OK);
}

static void a_missing_wait_gives_a_wrong_sum(void)
{
  const PsCombination triple = y_is_x_times(3);

  CHECK(dot(x, x) == LENGTH && cuda->combine(&queue, &triple, NULL) == PS_OK);
  standin.waits_until_skipped = 1;
  CHECK(dot(x, y) != 3 * LENGTH);
  CHECK(dot(x, y) == 3 * LENGTH);
}

static void streams_are_ordered_only_as_cuda_orders_them(void)
{
  for (unsigned flags = cudaStreamDefault; flags <= cudaStreamNonBlocking; flags++) {
    const PsCombination scale = y_is_x_times(5 + flags);
    cudaStream_t        stream;
    cudaEvent_t         done;

    CHECK(!cudaStreamCreateWithFlags(&stream, flags) && !cudaEventCreate(&done));
    CHECK(cuda->combine(&(PsQueue){.stream = stream}, &scale, NULL) == PS_OK && !cudaEventRecord(done, stream));
    CHECK((first_of(y) == 5 + flags) == (flags == cudaStreamDefault));
    CHECK(!cudaStreamWaitEvent(NULL, done, 0) && first_of(y) == 5 + flags);
  }
}

static void an_upload_is_done_with_its_source_when_it_returns(void)
{
  double *pinned;

  CHECK(!cudaMallocHost((void **)&pinned, sizeof(*pinned)));
  *pinned = 7;
  CHECK(cuda->upload(&queue, y, pinned, sizeof(*pinned)) == PS_OK);
  *pinned = 8;
  CHECK(first_of(y) == 7 && !cudaFreeHost(pinned));
}

static void a_sum_takes_one_launch_and_only_its_result_comes_back(void)
{
  const Standin before = standin;

  CHECK(dot(x, x) == LENGTH);
  CHECK(standin.launches - before.launches == 1 && standin.waits - before.waits == 1);
  CHECK(standin.downloaded_bytes - before.downloaded_bytes == sizeof(double) && standin.uploaded_bytes == before.uploaded_bytes);
}

static void a_combination_has_a_thread_for_each_element(void)
{
  const PsCombination copy = y_is_x_times(1);

  standin.largest_grid = 0;
  CHECK(cuda->combine(&queue, &copy, NULL) == PS_OK && standin.largest_grid >= LENGTH);
}

/* The threads that a row gets in the product, on average. */
static long threads_a_row(int32_t rows, int32_t length, PsFormat format)
{
  PsIndex *starts = calloc((size_t)rows + 1, sizeof(*starts)), *columns = calloc((size_t)rows * (size_t)length, sizeof(*columns));
  PsMatrix matrix = {0};

  for (int32_t row = 0; row < rows; row++) {
    starts[row + 1] = starts[row] + length;
    for (int32_t k = 0; k < length; k++) columns[starts[row] + k] = row + k * (1 + row % 7);
  }
  CHECK(ps_pack(&matrix.packed, &(PsCsr){rows, LENGTH, starts, columns, ones}, (PsPackOptions){format, true, 0, 0, 0, false}) == PS_OK);
  CHECK(cuda->upload_matrix(&queue, &matrix) == PS_OK);
  standin.largest_grid = standin.launches = 0;
  CHECK(cuda->multiply(&queue, &matrix, PS_FP64, x, NULL, y) == PS_OK && standin.launches == 1);
  CHECK(first_of(y) == length && first_of(y + rows - 1) == length);
  CHECK(cuda->release_matrix(&matrix) == PS_OK);
  ps_packed_free(&matrix.packed);
  free(starts);
  free(columns);
  return standin.largest_grid / rows;
}

static void the_rows_of_a_short_fat_matrix_get_several_threads_each(void)
{
  const PsFormat usual = {ps_family_find("float", 32), 2};

  CHECK(threads_a_row(320, 719, usual) >= 16 && threads_a_row(320, 719, ps_format_exact) >= 16);
  CHECK(threads_a_row(10240, 7, usual) == 1);
}

static void *on_device(const void *from, size_t bytes)
{
  void *copy = NULL;

  CHECK(cuda->allocate(&queue, bytes, &copy) == PS_OK && cuda->upload(&queue, copy, from, bytes) == PS_OK);
  return copy;
}

/* A device's matrix begins with its one allocation. */
static bool hold_the_same_bytes(const PsMatrix matrices[2])
{
  struct {
    void  *memory;
    size_t bytes;
  } arrays[2];
  char *copies[2];

  for (int i = 0; i < 2; i++) {
    memcpy(&arrays[i], matrices[i].device, sizeof(arrays[i]));
    copies[i] = malloc(arrays[i].bytes + 1);
    CHECK(cuda->download(&queue, copies[i], arrays[i].memory, arrays[i].bytes) == PS_OK);
  }
  const bool same = arrays[0].bytes == arrays[1].bytes && memcmp(copies[0], copies[1], arrays[0].bytes) == 0;
  free(copies[0]), free(copies[1]);
  return same;
}

static void new_values_on_the_device_give_the_hosts_words(void)
{
  int renewed = 0;

  for (int seed = 0; seed < 2 * FORMATS; seed++) {
    random_seed((uint64_t)seed);
    const PsFormat format      = format_number(seed % FORMATS);
    PsPackOptions  options     = any_options(format);
    PsCsr          csr         = any_matrix(false);
    PsMatrix       matrices[2] = {0};
    bool           fits;

    options.delta_only     = true;
    options.may_pair       = false;
    options.diagonal_slack = csr.rows == csr.columns ? ps_diagonal_slack(format, 1) : 0;
    for (int i = 0; i < 2; i++) {
      if (i) randomise_values(&csr, seed % 7 == 0);
      CHECK(ps_pack(&matrices[i].packed, &csr, options) == PS_OK && cuda->upload_matrix(&queue, &matrices[i]) == PS_OK);
    }
    const size_t entries = (size_t)ps_csr_nonzeros(&csr);
    void *arrays[] = {on_device(csr.row_start, ((size_t)csr.rows + 1) * sizeof(PsIndex)), on_device(csr.column, entries * sizeof(PsIndex)),
                      on_device(csr.values, entries * sizeof(double))};
    const PsNewValues values = {{csr.rows, csr.columns, arrays[0], arrays[1], arrays[2]}, .diagonal_slack = options.diagonal_slack};
    CHECK(cuda->renew_matrix(&queue, &matrices[0], &values, &fits) == PS_OK);
    CHECK(fits == (!ps_encoding_is_scaled(format.family->encoding) && !matrices[1].packed.unfit_rows), "seed %d: %d and %d unfit rows",
          seed, matrices[0].packed.unfit_rows, matrices[1].packed.unfit_rows);
    CHECK(!fits || hold_the_same_bytes(matrices), "seed %d", seed);
    renewed += fits;
    for (int i = 0; i < 3; i++) CHECK(cuda->release(arrays[i]) == PS_OK);
    for (int i = 0; i < 2; i++) {
      CHECK(cuda->release_matrix(&matrices[i]) == PS_OK);
      ps_packed_free(&matrices[i].packed);
    }
    ps_csr_free(&csr);
  }
  CHECK(renewed > FORMATS / 2);
}

static void a_device_without_code_is_refused_with_the_cause(void)
{
  const char *why = "";

  standin.lacks_code = 1;
  CHECK(!ps_backend(PS_KERNEL_CUDA, &why) && strstr(why, "CUDA_ARCH"), "%s", why);
  standin.lacks_code = 0;
}

int main(void)
{
  RUN(a_device_without_code_is_refused_with_the_cause); /* first, since a probe that has passed is not repeated */
  cuda = ps_backend(PS_KERNEL_CUDA, &(const char *){NULL});
  for (int i = 0; i < LENGTH; i++) ones[i] = 1;
  if (!cuda || cuda->allocate(&queue, sizeof(ones), (void **)&x) || cuda->allocate(&queue, sizeof(ones), (void **)&y) ||
      cuda->upload(&queue, x, ones, sizeof(ones)))
    return 1;
  RUN(each_side_can_reach_only_its_own_memory);
  RUN(a_missing_wait_gives_a_wrong_sum);
  RUN(streams_are_ordered_only_as_cuda_orders_them);
  RUN(an_upload_is_done_with_its_source_when_it_returns);
  RUN(a_sum_takes_one_launch_and_only_its_result_comes_back);
  RUN(a_combination_has_a_thread_for_each_element);
  RUN(the_rows_of_a_short_fat_matrix_get_several_threads_each);
  RUN(new_values_on_the_device_give_the_hosts_words);
  return exit_status();
}
