/* The kernels that nvcc's start-up code registers. Each is translated and compiled at its first launch, and kept in a cache. */
#include <dlfcn.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>
#include "internal.h"

/* The start of the container that holds a file's PTX. */
typedef struct {
  uint32_t magic;
  uint16_t version, header_bytes;
  uint64_t bytes;
} Fatbin;

typedef struct {
  int           magic, version;
  const Fatbin *fatbin;
} Module;

typedef struct Entry {
  struct Entry *next;
  const void   *function; /* its host stub, which names it in a launch */
  const char   *name;
  const Fatbin *fatbin;
  const Kernel *kernel;
} Entry;

static Entry *buckets[1021];

static Entry **bucket_of(const void *function)
{
  return &buckets[(uintptr_t)function % (sizeof(buckets) / sizeof(Entry *))];
}

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): these are the runtime's names
void **__cudaRegisterFatBinary(void *module)
{
  return module;
}

void __cudaRegisterFunction(void **module, const char *function, const char *unused, const char *name)
{
  Entry *entry = malloc(sizeof(*entry));

  (void)unused;
  if (!entry) return;
  *entry               = (Entry){*bucket_of(function), function, name, ((const Module *)module)->fatbin, NULL};
  *bucket_of(function) = entry;
}

cudaError_t __cudaGetKernel(cudaKernel_t *kernel, const void *function)
{
  *kernel = (cudaKernel_t)function;
  return cudaSuccess;
}

/* A kernel that uses a module's variables faults when it gets there. */
void __cudaRegisterVar(void)
{
}
void __cudaRegisterFatBinaryEnd(void)
{
}
void __cudaUnregisterFatBinary(void)
{
}
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)

static unsigned long long hash(const void *bytes, size_t count)
{
  unsigned long long sum = 0;

  for (size_t i = 0; i < count; i++) sum = (sum + ((const unsigned char *)bytes)[i] + (sum >> 31)) * 0x9e3779b97f4a7c15;
  return sum;
}

static bool translate(const Entry *entry, char *library)
{
  char  path[4200];
  pid_t child;
  int   status = 1;

  (void)snprintf(path, sizeof(path), "%s.%d.fatbin", library, getpid());
  FILE *file = fopen(path, "wb");
  if (!file) return false;
  const bool  written   = fwrite(entry->fatbin, entry->fatbin->header_bytes + entry->fatbin->bytes, 1, file) == 1;
  char *const command[] = {"env", "-u", "LD_PRELOAD", STANDIN_PYTHON, "-BS", STANDIN_TRANSLATOR, path, (char *)entry->name, library, NULL};
  if (fclose(file) == 0 && written && posix_spawnp(&child, command[0], NULL, NULL, command, environ) == 0) (void)waitpid(child, &status, 0);
  (void)remove(path);
  return status == 0;
}

const Kernel *standin_kernel(const void *function)
{
  Entry *entry = *bucket_of(function);
  char   library[4096];

  while (entry && entry->function != function) entry = entry->next;
  if (!entry || entry->kernel) return entry ? entry->kernel : NULL;
  (void)snprintf(library, sizeof(library), "%s/%016llx%016llx.so", STANDIN_CACHE,
                 hash(entry->fatbin, entry->fatbin->header_bytes + entry->fatbin->bytes), hash(entry->name, strlen(entry->name)));
  void *loaded  = access(library, R_OK) == 0 || translate(entry, library) ? dlopen(library, RTLD_NOW) : NULL;
  entry->kernel = loaded ? dlsym(loaded, "kernel") : NULL;
  if (!entry->kernel) (void)fprintf(stderr, "stand-in: %s could not be translated\n", entry->name);
  return entry->kernel;
}
