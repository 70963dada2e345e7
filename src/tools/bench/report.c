/* The table, and the same figures as CSV. */
#include "tools/bench/bench.h"

PetscErrorCode ReportHeading(FILE *csv)
{
  PetscFunctionBegin;
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n%-24s %-7s %-7s %8s %10s %8s %8s %7s %14s\n", "candidate", "format", "vectors", "bytes/nz",
                        "ms", "GFLOP/s", "over AIJ", "stream", "backward error"));
  if (csv)
    (void)fputs("workload,ranks,candidate,format,vectors,bytes_per_nonzero,seconds,gflops,speedup,stream_share,backward_error\n", csv);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReportCandidate(const Bench *bench, const Candidate *c, FILE *csv)
{
  const double vector_bytes = (double)(bench->A->rmap->N + bench->A->cmap->N) * (double)ps_precision_bytes(c->vectors);
  const double gflops = 2e-9 * bench->nonzeros / c->seconds, bytes = c->bytes / bench->nonzeros;
  char         percent[16] = "-", share[16] = ""; /* the rate is the host's */

  PetscFunctionBegin;
  if (bench->stream_rate > 0 && !c->on_device) {
    const double fraction = (c->bytes + vector_bytes) / c->seconds / bench->stream_rate;

    (void)snprintf(percent, sizeof(percent), "%.0f%%", 100 * fraction);
    (void)snprintf(share, sizeof(share), "%.3f", fraction);
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-24s %-7s %-7s %8.2f %10.4f %8.2f %7.2fx %7s %14.1e%s\n", c->name, c->format,
                        PRECISION_NAMES[c->vectors], bytes, 1e3 * c->seconds, gflops, c->speed_up, percent, c->backward_error,
                        c->wrong ? "  WRONG RESULT" : ""));
  if (!csv) PetscFunctionReturn(PETSC_SUCCESS);
  /* A file's name may hold what CSV gives a meaning. */
  for (const char *letter = bench->workload; *letter; letter++) (void)fputc(strchr(",\"\r\n", *letter) ? '_' : *letter, csv);
  (void)fprintf(csv, ",%d,%s,%s,%s,%.3f,%.4e,%.3f,%.3f,%s,%.3e\n", PetscGlobalSize, c->name, c->format, PRECISION_NAMES[c->vectors], bytes,
                c->seconds, gflops, c->speed_up, share, c->backward_error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
