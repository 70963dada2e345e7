/* Streams and events. Work runs as late as CUDA's rules allow: when something waits for it, or for work that must come after it. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <time.h>
#include "internal.h"

typedef struct Work {
  struct Work *next;
  long         number; /* in the order of the calls */
  void (*run)(void *);
  max_align_t argument[];
} Work;

struct CUstream_st {
  cudaStream_t next;
  unsigned     flags;
  Work        *first, *last;
};

struct CUevent_st {
  cudaStream_t stream;
  long         number; /* of its last recording */
  double       milliseconds;
};

/* It heads the list of streams. Streams and events are never freed, since queued work may name them. */
static struct CUstream_st legacy;
static long               calls;
static bool               faulted;
static jmp_buf           *on_fault;
const char               *standin_running;

void standin_fault(const char *format, ...)
{
  va_list arguments;

  va_start(arguments, format);
  (void)fputs("stand-in: ", stderr);
  (void)vfprintf(stderr, format, arguments);
  (void)fprintf(stderr, ", in %s\n", standin_running);
  va_end(arguments);
  faulted = true;
  longjmp(*on_fault, 1);
}

cudaError_t standin_status(void)
{
  if (faulted) return standin_fail(cudaErrorIllegalAddress);
  return counts_out(&standin.calls_until_failure) ? standin_fail(cudaErrorLaunchFailure) : cudaSuccess;
}

static cudaStream_t resolved(cudaStream_t stream)
{
  return !stream || stream == cudaStreamLegacy ? &legacy : stream;
}

static void execute(Work *work)
{
  jmp_buf here, *outer = on_fault;

  on_fault        = &here;
  standin_running = "a copy or a library call";
  if (!setjmp(here)) work->run(work->argument);
  on_fault = outer;
}

/* The legacy stream and the blocking ones take turns. */
static bool are_ordered(cudaStream_t a, cudaStream_t b)
{
  return a != b && (a == &legacy || b == &legacy) && (standin.streams_block || !((a->flags | b->flags) & cudaStreamNonBlocking));
}

// NOLINTNEXTLINE(misc-no-recursion): work waits for earlier work
static void run_up_to(cudaStream_t stream, long number)
{
  while (stream->first && stream->first->number <= number) {
    Work *work = stream->first;

    for (cudaStream_t other = &legacy; other; other = other->next) {
      if (are_ordered(stream, other)) run_up_to(other, work->number);
    }
    stream->first = work->next;
    if (!faulted) execute(work);
    standin.queued--;
    free(work);
  }
}

cudaError_t standin_enqueue(cudaStream_t stream, void (*run)(void *), const void *argument, size_t bytes)
{
  const cudaError_t error = standin_status();
  Work             *work  = error ? NULL : malloc(sizeof(*work) + bytes);

  if (!work) return error ? error : standin_fail(cudaErrorMemoryAllocation);
  *work = (Work){NULL, ++calls, run};
  memcpy(work->argument, argument, bytes);
  stream                                                  = resolved(stream);
  *(stream->first ? &stream->last->next : &stream->first) = work;
  stream->last                                            = work;
  standin.queued++;
  return cudaSuccess;
}

cudaError_t standin_wait(cudaStream_t stream)
{
  standin.waits++;
  for (cudaStream_t other = &legacy; other; other = other->next) {
    if (other == resolved(stream) || (resolved(stream) == &legacy && are_ordered(&legacy, other))) run_up_to(other, calls);
  }
  return standin_status();
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream)
{
  return counts_out(&standin.waits_until_skipped) ? cudaSuccess : standin_wait(stream);
}

cudaError_t cudaDeviceSynchronize(void)
{
  for (cudaStream_t stream = &legacy; stream; stream = stream->next) run_up_to(stream, calls);
  return standin_wait(NULL);
}

cudaError_t cudaStreamQuery(cudaStream_t stream)
{
  return resolved(stream)->first ? cudaErrorNotReady : cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t *stream, unsigned flags)
{
  REQUIRE(*stream = malloc(sizeof(**stream)));
  **stream    = (struct CUstream_st){.next = legacy.next, .flags = flags};
  legacy.next = *stream;
  return cudaSuccess;
}

cudaError_t cudaStreamGetFlags(cudaStream_t stream, unsigned *flags)
{
  *flags = resolved(stream)->flags;
  return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream)
{
  REQUIRE(stream);
  return cudaSuccess;
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t *event, unsigned flags)
{
  (void)flags;
  REQUIRE(*event = calloc(1, sizeof(**event)));
  return cudaSuccess;
}

cudaError_t cudaEventCreate(cudaEvent_t *event)
{
  return cudaEventCreateWithFlags(event, 0);
}

cudaError_t cudaEventDestroy(cudaEvent_t event)
{
  REQUIRE(event);
  return cudaSuccess;
}

static void note_time(void *event)
{
  struct timespec now;

  (void)clock_gettime(CLOCK_MONOTONIC, &now);
  (*(cudaEvent_t *)event)->milliseconds = 1e3 * (double)now.tv_sec + 1e-6 * (double)now.tv_nsec;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream)
{
  *event = (struct CUevent_st){resolved(stream), calls + 1, 0};
  return standin_enqueue(stream, note_time, &event, sizeof(cudaEvent_t));
}

static void reach_event(void *argument)
{
  const struct CUevent_st *event = argument;

  if (event->stream) run_up_to(event->stream, event->number);
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned flags)
{
  REQUIRE(!flags);
  return standin_enqueue(stream, reach_event, event, sizeof(*event));
}

cudaError_t cudaEventSynchronize(cudaEvent_t event)
{
  standin.waits++;
  reach_event(event);
  return standin_status();
}

cudaError_t cudaEventElapsedTime(float *milliseconds, cudaEvent_t start, cudaEvent_t end)
{
  if (start->milliseconds == 0 || end->milliseconds == 0) return cudaErrorNotReady;
  *milliseconds = (float)(end->milliseconds - start->milliseconds);
  return cudaSuccess;
}
