#include "harness.h"

#include <stdarg.h>
#include <unistd.h>

int             failed_checks;
const char     *skipped_because;
static int      failed_tests;
static uint64_t state = 1;

const char *const REAL_MATRICES[] = {"1138_bus",       "af23560",  "apache1",  "bcsstk14",  "bcsstk16",
                                     "bcsstk27",       "cage11",   "ch8-8-b3", "circuit_2", "cryg10000",
                                     "ct2010",         "cvxbqp1",  "e05r0100", "ex15",      "ex40",
                                     "hangGlider_2",   "mhd4800b", "nasa4704", "nos7",      "plskz362",
                                     "shallow_water1", "sherman3", "sherman5", "temp",      "vsp_model1_crew1_cr42_south31",
                                     "wang4",          "zenios"};

void check_failed(const char *file, int line, const char *condition, const char *format, ...)
{
  va_list arguments;

  if (failed_checks++ >= 5) return;
  va_start(arguments, format);
  printf("  %s:%d: %s:", file, line, condition);
  vprintf(format, arguments);
  printf("\n");
  va_end(arguments);
}

void report(const char *name, bool print)
{
  if (print && failed_checks) printf("FAIL %s\n", name);
  else if (print && skipped_because) printf("skip %s: %s\n", name, skipped_because);
  else if (print) printf("ok %s\n", name);
  (void)fflush(stdout);
  failed_tests += failed_checks > 0;
  failed_checks   = 0;
  skipped_because = NULL;
}

int exit_status(void)
{
  return failed_tests > 0;
}

void random_seed(uint64_t seed)
{
  state = seed;
}

uint64_t random_bits(void)
{
  uint64_t bits = state += UINT64_C(0x9e3779b97f4a7c15);

  for (int round = 0; round < 2; round++) bits = (bits ^ bits >> 32) * UINT64_C(0xd6e8feb86659fd93);
  return bits ^ bits >> 32;
}

int random_below(int limit)
{
  return (int)(random_bits() % (uint64_t)limit);
}

double random_value(void)
{
  return ((double)(random_bits() >> 12) + 0.5) * 0x1p-51 - 1;
}

const char *real_matrix(const char *name)
{
  static char path[4096];
  const char *folder = getenv("PACKSELL_MATRICES");

  for (int binary = 0; folder && binary < 2; binary++) {
    (void)snprintf(path, sizeof(path), "%s/%s.%s", folder, name, binary ? "petsc" : "mtx.gz");
    if (access(path, R_OK) == 0) return path;
  }
  skipped_because = "no real matrices in MATRICES";
  return NULL;
}

double round_to_bits(double value, int mantissa_bits)
{
  int          exponent;
  const double fraction = frexp(value, &exponent);

  return isfinite(value) ? ldexp(rint(ldexp(fraction, mantissa_bits + 1)), exponent - mantissa_bits - 1) : value;
}
