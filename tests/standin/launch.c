/* Launches. A grid runs a block at a time, and a block a thread at a time, each as far as its next barrier or shuffle. */
#include "internal.h"

enum { MOST_THREADS = 1024, MOST_DEPTH = 64, MOST_SHARED = 48 << 10, MOST_PARAMETER_BYTES = 4096 };

typedef struct {
  const Kernel *kernel;
  dim3          grid, block;
  size_t        shared_bytes;
  bool          backwards; /* every other launch takes its warps from the last, so that a missing barrier shows either way */
  _Alignas(16) char parameters[MOST_PARAMETER_BYTES];
} Launch;

/* What the running block owns besides device memory. */
static struct {
  const char *start;
  size_t      bytes;
} own[3];

void *standin_reach_from_kernel(uint64_t address, size_t bytes, bool writes)
{
  char *pointer = (char *)address; // NOLINT(performance-no-int-to-ptr)

  if (address % bytes) standin_fault("%zu bytes at %p are misaligned", bytes, (void *)pointer);
  for (int i = 0; i < 3; i++) {
    if (pointer >= own[i].start && pointer + bytes <= own[i].start + own[i].bytes) return pointer;
  }
  return standin_reach(pointer, bytes, writes);
}

/* Lets go the lanes whose meeting is complete: all of its mask have come or finished. */
static bool meet(Thread *lanes, int count, uint32_t *met)
{
  uint32_t live = 0, waiting = 0, released = 0;

  for (int l = 0; l < count; l++) {
    live |= (uint32_t)(lanes[l].status != FINISHED) << l;
    waiting |= (uint32_t)(lanes[l].status == AT_WARP) << l;
    met[l] = lanes[l].posted;
  }
  while (waiting) {
    const uint32_t mask = lanes[__builtin_ctz(waiting)].mask;
    uint32_t       come = 0;

    for (int l = 0; l < count; l++) come |= (uint32_t)(lanes[l].status == AT_WARP && lanes[l].mask == mask) << l;
    if (come == (mask & live)) released |= come;
    waiting &= ~come;
  }
  for (int l = 0; l < count; l++) {
    if (released >> l & 1) lanes[l].status = RUNNING;
  }
  return released;
}

static void run_warp(const Kernel *kernel, const Block *block, Thread *lanes, int count)
{
  uint32_t met[WARP] = {0};
  bool     waiting;

  do {
    waiting = false;
    for (Thread *thread = lanes; thread < lanes + count; thread++) {
      thread->met = met;
      if (thread->status == RUNNING) thread->status = kernel->run(block, thread);
      waiting |= thread->status == AT_WARP;
    }
  } while (waiting && meet(lanes, count, met));
  if (waiting) standin_fault("a lane waits for others that never come");
}

static void run_block(const Launch *launch, const Block *block, Thread *threads, int count)
{
  const int warps = (count + WARP - 1) / WARP;

  memset(block->shared, 0xff, block->shared_bytes);
  for (int i = 0; i < count; i++) threads[i].resume = 0, threads[i].status = RUNNING;
  for (bool at_barrier = true; at_barrier;) {
    for (int w = 0; w < warps; w++) {
      const int first = WARP * (launch->backwards ? warps - 1 - w : w);

      run_warp(launch->kernel, block, threads + first, count - first < WARP ? count - first : WARP);
    }
    at_barrier = false;
    for (int i = 0; i < count; i++) {
      if (threads[i].status == AT_BARRIER) at_barrier = true, threads[i].status = RUNNING;
    }
  }
}

static void run_grid(void *argument)
{
  static _Alignas(128) char shared[MOST_SHARED];
  static Thread             threads[MOST_THREADS];
  static char              *registers;
  Launch                   *launch = argument;
  const dim3                b = launch->block, g = launch->grid;
  const unsigned            count = b.x * b.y * b.z;
  const size_t              bytes = launch->kernel->register_bytes;
  Block block = {standin_arena, {b.x, b.y, b.z}, {0}, {g.x, g.y, g.z}, launch->parameters, shared, launch->shared_bytes};

  standin_running = launch->kernel->name;
  free(registers);
  registers = malloc(count * bytes);
  if (!registers) standin_fault("no memory for the registers");
  own[0].start = registers, own[0].bytes = count * bytes;
  own[1].start = shared, own[1].bytes = launch->shared_bytes;
  own[2].start = launch->parameters, own[2].bytes = launch->kernel->parameter_bytes;
  for (unsigned i = 0; i < count; i++)
    threads[i] = (Thread){.tid = {i % b.x, i / b.x % b.y, i / b.x / b.y}, .lane = i % WARP, .registers = registers + i * bytes};
  for (block.ctaid[2] = 0; block.ctaid[2] < g.z; block.ctaid[2]++) {
    for (block.ctaid[1] = 0; block.ctaid[1] < g.y; block.ctaid[1]++) {
      for (block.ctaid[0] = 0; block.ctaid[0] < g.x; block.ctaid[0]++) run_block(launch, &block, threads, (int)count);
    }
  }
}

cudaError_t cudaLaunchKernel(const void *function, dim3 grid, dim3 block, void **arguments, size_t shared_bytes, cudaStream_t stream)
{
  static Launch launch;
  const Kernel *kernel  = standin_kernel(function);
  const long    threads = (long)block.x * block.y * block.z, all = threads * grid.x * grid.y * grid.z;

  REQUIRE(kernel && all > 0 && threads <= MOST_THREADS && block.z <= MOST_DEPTH);
  REQUIRE(kernel->shared_bytes + shared_bytes <= MOST_SHARED && kernel->parameter_bytes <= MOST_PARAMETER_BYTES);
  launch = (Launch){kernel, grid, block, kernel->shared_bytes + shared_bytes, standin.launches++ % 2, {0}};
  for (int i = 0; i < kernel->parameter_count; i++)
    memcpy(launch.parameters + kernel->parameters[i].offset, arguments[i], kernel->parameters[i].bytes);
  if (all > standin.largest_grid) standin.largest_grid = all;
  return standin_enqueue(stream, run_grid, &launch, sizeof(launch) - MOST_PARAMETER_BYTES + kernel->parameter_bytes);
}

cudaError_t cudaLaunchKernelExC(const cudaLaunchConfig_t *config, const void *function, void **arguments)
{
  standin.default_stream_launches += !config->stream;
  return cudaLaunchKernel(function, config->gridDim, config->blockDim, arguments, config->dynamicSmemBytes, config->stream);
}

/* What <<< >>> becomes. */
static cudaLaunchConfig_t pushed;

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): these are the runtime's names
unsigned __cudaPushCallConfiguration(dim3 grid, dim3 block, size_t shared_bytes, cudaStream_t stream)
{
  pushed = (cudaLaunchConfig_t){.gridDim = grid, .blockDim = block, .dynamicSmemBytes = shared_bytes, .stream = stream};
  return 0;
}

cudaError_t __cudaPopCallConfiguration(dim3 *grid, dim3 *block, size_t *shared_bytes, cudaStream_t *stream)
{
  *grid = pushed.gridDim, *block = pushed.blockDim, *shared_bytes = pushed.dynamicSmemBytes, *stream = pushed.stream;
  return cudaSuccess;
}

cudaError_t __cudaLaunchKernel(cudaKernel_t kernel, dim3 grid, dim3 block, void **arguments, size_t shared_bytes, cudaStream_t stream)
{
  return cudaLaunchKernel(kernel, grid, block, arguments, shared_bytes, stream);
}
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)
