/* -sweep: every number format on one matrix, and which to use. */
#include "tools/bench/bench.h"

/* Speeds this close count as equal, and accuracy decides. */
static const double NOISE = 0.95;

typedef struct {
  Settings settings;
  double   speed_up, error;
} Trial;

static PetscErrorCode Try(Bench *bench, Trial *trial, FILE *csv, PetscBool *failed)
{
  const Settings *s = &trial->settings;
  MatPackSELLInfo info;
  char            name[48];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(name, sizeof(name), "%s W=%" PetscInt_FMT " D=%" PetscInt_FMT, MatPackSELLValueTypes[s->value], s->W, s->D));
  PetscCall(AddPacked(bench, name, s, PS_FP64, &info));
  PetscCall(BenchMeasure(bench));
  PetscCall(ReportCandidate(bench, &bench->candidates[1], csv));
  trial->speed_up = bench->candidates[1].speed_up;
  trial->error    = info.error;
  if (bench->candidates[1].wrong) *failed = PETSC_TRUE;
  PetscCall(BenchDropFrom(bench, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Recommend(const Trial *trials, int count, double rtol)
{
  const Trial *best    = NULL;
  double       fastest = 0;

  PetscFunctionBegin;
  for (int i = 0; i < count; i++) fastest = trials[i].error <= rtol ? PetscMax(fastest, trials[i].speed_up) : fastest;
  for (const Trial *t = trials; t < trials + count; t++) {
    if (t->error > rtol || t->speed_up < NOISE * fastest) continue;
    if (!best || t->error < best->error || (t->error == best->error && t->speed_up > best->speed_up)) best = t;
  }
  if (!best || best->speed_up <= 1) {
    PetscCall(PetscPrintf(PETSC_COMM_WORLD,
                          "\nNo format that keeps each entry within %.1e (-mat_packsell_rtol) beats AIJ. Use:\n-mat_type aij\n", rtol));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\nTo keep each entry within %.1e (-mat_packsell_rtol), at %.2fx AIJ's speed, use:\n", rtol,
                        best->speed_up));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD,
                        "-mat_type packsell -mat_packsell_value %s -mat_packsell_W %" PetscInt_FMT " -mat_packsell_D %" PetscInt_FMT "\n",
                        MatPackSELLValueTypes[best->settings.value], best->settings.W, best->settings.D));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BenchSweep(Bench *bench, FILE *csv, PetscBool *failed)
{
  Trial trials[PS_FAMILY_COUNT * 32];
  int   count = 0;

  PetscFunctionBegin;
  PetscCall(BenchMeasure(bench));
  PetscCall(ReportHeading(csv));
  PetscCall(ReportCandidate(bench, &bench->candidates[0], csv));
  for (MatPackSELLValueType value = MAT_PACKSELL_VALUE_FLOAT; value <= MAT_PACKSELL_VALUE_INT; value++) {
    for (int W = 64; W >= 16; W /= 2) {
      const PsFamily *family = ps_family_find(MatPackSELLValueTypes[value], W);

      for (int D = 1; family && D <= family->max_delta_bits; D++, count++) {
        trials[count] = (Trial){.settings = SettingsWithFormat(bench->settings, value, W, D)};
        PetscCall(Try(bench, &trials[count], csv, failed));
      }
    }
  }
  /* Without a tolerance, the bound of the default format stands in. */
  PetscCall(Recommend(trials, count, bench->settings.use_rtol ? bench->settings.rtol : 0x1p-21));
  PetscFunctionReturn(PETSC_SUCCESS);
}
