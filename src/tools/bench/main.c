#include "tools/bench/bench.h"

static const char HELP[] = "packsell-bench: times the packed product beside its peers, and checks each result against AIJ's.\n"
                           "  -f FILE               PETSc binary, Matrix Market or Harwell-Boeing, compressed or not\n"
                           "  -problem NAME [-n N]  " PROBLEM_NAMES "\n"
                           "  -csv FILE             saves the table\n"
                           "  -sweep                tries every number format, and names the one to use\n"
                           "  -vectors LIST         also times fp32 and fp16 vectors\n"
                           "  -transpose            times the transposed product\n"
                           "  -peers LIST           of delta, sell, baij, mkl, rsb, cusparse, or none; by default all that were built\n"
                           "  -rounds N             9; each times every candidate for -batch_seconds (0.05)\n"
                           "  -stream_mb N          1024: the array that measures the streaming rate; 0 skips it\n"
                           "  -traceback            PETSc's full report of an error\n"
                           "The -mat_packsell_ options pick the format and the kernel; -mat_packsell_kernel cuda measures on a GPU.\n";

static PetscErrorCode AddDelta(Bench *bench)
{
  Settings        settings = bench->settings;
  MatPackSELLInfo info;

  if (settings.layout == MAT_PACKSELL_LAYOUT_DELTA || settings.kernel == MAT_PACKSELL_KERNEL_CUDA) return PETSC_SUCCESS;
  settings.layout = MAT_PACKSELL_LAYOUT_DELTA;
  return AddPacked(bench, "packsell layout delta", &settings, PS_FP64, &info);
}

static const char *const PEER_NAMES[] = {"none", "delta", "sell", "baij", "mkl", "rsb", "cusparse"};
enum { PEERS = sizeof(PEER_NAMES) / sizeof(*PEER_NAMES) };
static PetscErrorCode (*const ADD_PEER[PEERS])(Bench *) = {
    [1] = AddDelta,    AddSELL, AddBAIJ,
#if defined(PS_HAVE_MKL)
    [4] = AddMKL,
#endif
#if defined(PS_HAVE_RSB)
    [5] = AddRSB,
#endif
#if defined(PS_HAVE_CUSPARSE)
    [6] = AddCuSPARSE,
#endif
};

/* Marks the names that an option lists. */
static PetscErrorCode ReadList(const char *option, const char *const *names, PetscInt count, bool *listed, PetscBool *given)
{
  char    *words[16];
  PetscInt length = 16;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetStringArray(NULL, NULL, option, words, &length, given));
  for (PetscInt i = 0; *given && i < length; i++) {
    PetscInt  index;
    PetscBool known;

    PetscCall(PetscEListFind(count, names, words[i], &index, &known));
    PetscCheck(known, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "%s: '%s' is unknown; --help lists the choices", option, words[i]);
    listed[index] = true;
    PetscCall(PetscFree(words[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddCandidates(Bench *bench, MatPackSELLInfo *info)
{
  bool            vectors[3] = {false}, peers[PEERS] = {false};
  PetscBool       given;
  MatPackSELLInfo unused;

  PetscFunctionBegin;
  PetscCall(AddPacked(bench, "packsell", &bench->settings, PS_FP64, info));
  PetscCall(ReadList("-vectors", PRECISION_NAMES, 3, vectors, &given));
  /* The paper's comparison on a GPU is in FP32 and FP16. */
  if (!given && info->kernel == MAT_PACKSELL_KERNEL_CUDA && info->W < 64 && !bench->transposed) vectors[PS_FP32] = vectors[PS_FP16] = true;
  for (int p = PS_FP32; p >= PS_FP16; p--) {
    if (vectors[p]) PetscCall(AddPacked(bench, "packsell", &bench->settings, (PsPrecision)p, &unused));
  }
  PetscCall(ReadList("-peers", PEER_NAMES, PEERS, peers, &given));
  for (int p = 1; p < PEERS; p++) {
    PetscCheck(ADD_PEER[p] || !peers[p], PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-peers: this build has no %s", PEER_NAMES[p]);
    if (ADD_PEER[p] && (peers[p] || !given)) PetscCall(ADD_PEER[p](bench));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Compare(Bench *bench, FILE *csv, PetscBool *failed)
{
  const Candidate *packed = &bench->candidates[1], *rival = &bench->candidates[0];
  MatPackSELLInfo  info;
  double           pack = 0, refresh = 0;

  PetscFunctionBegin;
  PetscCall(AddCandidates(bench, &info));
  if (packed->on_device) PetscCall(ReportDevice());
  PetscCall(BenchMeasure(bench));
  PetscCall(ReportHeading(csv));
  for (const Candidate *c = bench->candidates; c < bench->candidates + bench->count; c++) {
    PetscCall(ReportCandidate(bench, c, csv));
    if (c->wrong && !c->is_peer) *failed = PETSC_TRUE;
    if (c->is_peer && !c->wrong && c->vectors == PS_FP64 && c->speed_up > rival->speed_up) rival = c;
  }
  PetscCall(BenchMeasurePacking(bench, &pack, &refresh));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\npacksell, kernel %s, layout %s: %.2fx AIJ, %.2fx the fastest FP64 peer (%s)\n",
                        MatPackSELLKernels[info.kernel], MatPackSELLLayouts[info.layout], packed->speed_up,
                        packed->speed_up / rival->speed_up, rival->name));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "packing costs %.1f AIJ products and a refresh of values %.1f", pack, refresh));
  if (packed->speed_up > 1)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "; packing has paid for itself after %.0f products", ceil(pack / (1 - 1 / packed->speed_up))));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpWorkload(Bench *bench)
{
  PetscScalar *x;
  PetscInt     first, end;
  MatInfo      info;

  PetscFunctionBegin;
  PetscCall(ToolGetMatrix(&bench->A, bench->workload, &(bool){false}));
  PetscCall(MatPackSELLSettingsFor(bench->A, &bench->settings));
  PetscCall(MatGetInfo(bench->A, MAT_GLOBAL_SUM, &info));
  bench->nonzeros = info.nz_used;
  PetscCheck(bench->nonzeros > 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "%s has no entries, so there is nothing to time",
             bench->workload);
  PetscCall(MatNorm(bench->A, bench->transposed ? NORM_1 : NORM_INFINITY, &bench->norm));
  PetscCall(MatCreateVecs(bench->A, bench->transposed ? &bench->y : &bench->x, bench->transposed ? &bench->x : &bench->y));
  PetscCall(VecGetOwnershipRange(bench->x, &first, &end));
  PetscCall(VecGetArrayWrite(bench->x, &x));
  for (PetscInt i = first; i < end; i++) x[i - first] = 2 * RandomValue(i, -1);
  PetscCall(VecRestoreArrayWrite(bench->x, &x));
  PetscCall(VecDuplicate(bench->y, &bench->reference));
  PetscCall((bench->transposed ? MatMultTranspose : MatMult)(bench->A, bench->x, bench->reference));
  PetscReal size;
  PetscCall(VecNorm(bench->reference, NORM_1, &size));
  PetscCheck(isfinite(size) && isfinite(bench->norm), PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "The product of %s holds Inf or NaN, so it cannot be checked", bench->workload);
  bench->unit = bench->norm > 0 ? ldexp(1, -2 * (PetscMax(ilogb(bench->norm), -1000) / 2)) : 1;
  PetscCall(AddAIJ(bench));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(PetscBool *failed)
{
  static Bench bench;
  char         path[PETSC_MAX_PATH_LEN];
  PetscBool    sweep     = PETSC_FALSE;
  PetscInt     megabytes = 1024;
  FILE        *csv       = NULL;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-sweep", &sweep, NULL));
  bench.rounds        = sweep ? 5 : 9;
  bench.batch_seconds = sweep ? 0.01 : 0.05;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-transpose", &bench.transposed, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-rounds", &bench.rounds, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-batch_seconds", &bench.batch_seconds, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-stream_mb", &megabytes, NULL));
  PetscCheck(bench.rounds >= 1 && bench.rounds <= MOST_ROUNDS, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-rounds must be from 1 to %d",
             MOST_ROUNDS);
  PetscCheck(bench.batch_seconds >= 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-batch_seconds must be at least 0");
  PetscCheck(megabytes >= 0 && megabytes <= 8192, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-stream_mb must be from 0 to 8192");
  PetscCall(ToolGetName("-csv", path));
  PetscCall(SetUpWorkload(&bench));
  if (path[0]) PetscCall(FileOpenForWriting(path, &csv));

  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s%s: %" PetscInt_FMT " x %" PetscInt_FMT ", %.0f nonzeros, %d rank%s\n", bench.workload,
                        bench.transposed ? ", transposed" : "", bench.A->rmap->N, bench.A->cmap->N, bench.nonzeros, PetscGlobalSize,
                        PetscGlobalSize > 1 ? "s" : ""));
  if (megabytes) {
    PetscCall(BenchMeasureStream(&bench, megabytes));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "streaming read rate %.1f GB/s\n", bench.stream_rate / 1e9));
  }
  PetscCall(sweep ? BenchSweep(&bench, csv, failed) : Compare(&bench, csv, failed));
  if (path[0]) PetscCall(FileClose(path, &csv));
  PetscCall(BenchDropFrom(&bench, 0));
  PetscCall(VecDestroy(&bench.x));
  PetscCall(VecDestroy(&bench.y));
  PetscCall(VecDestroy(&bench.reference));
  PetscCall(MatDestroy(&bench.A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return ToolMain(argc, argv, HELP, Run);
}
