#include "ksp/switch/report.h"

/* Solvers that agree in the first three share a line. */
typedef struct {
  char        prefix[64], method[16], pc[16];
  long        solves, packed, iterations;
  double      seconds;
  bool        set_up, has_peer, is_overridden; /* a peer is a multigrid that -packsell_amg would replace */
  bool        is_replaced, wants_levels;
  const char *what, *why, *rung;
} Line;

/* From so many iterations a solve, or rows of a direct one, multigrid is worth a try. */
enum { MANY_ITERATIONS = 50, MANY_ROWS = 50000 };

static PsList lines;

static PetscErrorCode ViewCopy(const PCCopy *copy, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "  FP%d vectors, kernel %s, in the preconditioner\n",
                                   8 * (int)ps_precision_bytes(copy->packer->precision), copy->space->executor.backend->name));
  PetscCall(PetscViewerASCIIPushTab(viewer));
  PetscCall(PCCopyView(copy, viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackView(const Pack *pack, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (pack->plan.mode >= MODE_FP64 && pack->system.built) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  operator %s\n", ShadowDescribe(pack->system.A).text));
    if (pack->plan.mode == MODE_FP64)
      PetscCall(PetscViewerASCIIPrintf(viewer, "    it and the vectors are FP64, since %s\n", pack->plan.why));
    PetscCall(ViewCopy(pack->system.pc, viewer));
  } else if (pack->plan.mode == MODE_PC && pack->stand_in.copy) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  the operator is PETSc's own\n"));
    PetscCall(ViewCopy(pack->stand_in.copy, viewer));
  } else if (pack->has_solved) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  %s: ran stock %s, since %s\n",
                                     pack->set_up_packed ? "faster Galerkin products alone" : "nothing packed", pack->method->stock,
                                     pack->plan.why));
  } else {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  nothing packed yet: that waits for the first solve\n"));
  }
  for (int i = 0; i < pack->note_count; i++) PetscCall(PetscViewerASCIIPrintf(viewer, "  %s\n", pack->notes[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A copy of a preconditioner may be no more than a conversion of its vectors. */
static const char *WhatRanPacked(const Pack *pack)
{
  static const char *const WORDS[2][2] = {{"FP64 operator", "operator"}, {"preconditioner, FP64 operator", "preconditioner, operator"}};

  return pack->plan.mode == MODE_PC ? "preconditioner" : WORDS[pack->system.pc->type != NULL][pack->plan.mode == MODE_ROUNDED];
}

static PetscErrorCode FindLine(const Pack *pack, KSP ksp, Line **line)
{
  const char *prefix    = ((PetscObject)ksp)->prefix;
  char        asked[16] = "";
  Line        key       = {0};
  size_t      at        = 0;

  PetscFunctionBegin;
  PetscCall(PetscStrncpy(key.prefix, prefix ? prefix : "", sizeof(key.prefix)));
  PetscCall(PetscStrncpy(key.method, pack->method->stock, sizeof(key.method)));
  PetscCall(PetscStrncpy(key.pc, ((PetscObject)ksp->pc)->type_name, sizeof(key.pc)));
  while (at < lines.count && memcmp((Line *)lines.items + at, &key, offsetof(Line, solves)) != 0) at++;
  if (at == lines.count) {
    PetscCall(PetscOptionsGetString(((PetscObject)ksp)->options, prefix, "-pc_type", asked, sizeof(asked), NULL));
    key.is_overridden = strcmp(asked, PCPACKAMG) == 0 && !HasType(PCThatRuns(ksp->pc), PCPACKAMG);
    CallBackend(ps_list_append(&lines, &key, 1, sizeof(key)));
  }
  *line = (Line *)lines.items + at;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackRecord(const Pack *pack, KSP ksp, double seconds)
{
  PC         pc        = PCThatRuns(ksp->pc);
  const bool is_direct = HasType(pc, PCLU) || HasType(pc, PCCHOLESKY);
  Line      *line      = NULL;

  PetscFunctionBegin;
  PetscCall(FindLine(pack, ksp, &line));
  line->solves++;
  line->iterations += (long)ksp->its;
  line->seconds += seconds;
  line->packed += pack->plan.mode != MODE_STOCK;
  line->set_up |= pack->set_up_packed;
  line->rung         = PCPackAMGRung(pc);
  line->is_replaced  = pc != ksp->pc;
  line->has_peer     = HasType(pc, PCHYPRE) || HasType(pc, PCGAMG) || HasType(pc, PCML);
  line->wants_levels = !HasType(pc, PCPACKAMG) && !HasType(pc, PCFIELDSPLIT) &&
                       (is_direct ? pc->pmat->rmap->N >= MANY_ROWS : line->iterations >= MANY_ITERATIONS * line->solves);
  if (pack->plan.mode != MODE_STOCK) line->what = WhatRanPacked(pack);
  else line->why = MethodPacks(pack->method) ? pack->plan.why : "this method takes no packed copy";
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void PrintLine(const Line *line, double run_seconds)
{
  (void)printf("%-28s %-7s %-11s %7ld %10ld %7ld  ", *line->prefix ? line->prefix : "(none)", line->method, line->pc, line->solves,
               line->iterations, line->packed);
  if (line->packed) (void)printf("%s\n", line->what);
  else (void)printf("%s, since %s\n", line->set_up ? "Galerkin products alone" : "nothing", line->why);
  (void)printf("    %.0f%% of the run's time", 100 * line->seconds / fmax(run_seconds, 1e-9));
  if (line->is_replaced) (void)printf("; packamg ran in the place of %s", line->pc);
  if (line->rung) (void)printf("; packamg found its cycle poor, and ran %s", line->rung);
  if (line->is_overridden) (void)printf("; the program overrode -%spc_type packamg", line->prefix);
  if (line->has_peer) (void)printf("; try -packsell_amg");
  else if (line->wants_levels && !line->is_overridden) (void)printf("; try -%spc_type packamg", line->prefix);
  (void)printf("\n");
}

PetscErrorCode PackReport(bool table, bool switched_on, double run_seconds)
{
  const Line *longest = NULL, *overridden = NULL;
  long        packed = PCPackAMGHasPacked();

  PetscFunctionBegin;
  table &= PetscGlobalRank == 0;
  if (table)
    (void)printf("%-28s %-7s %-11s %7s %10s %7s  %s\n", "PackSELL: prefix", "method", "PC", "solves", "iterations", "packed", "what");
  for (size_t i = 0; i < lines.count; i++) {
    const Line *line = (const Line *)lines.items + i;

    packed += line->packed + line->set_up + line->is_replaced;
    if (!longest || line->seconds > longest->seconds) longest = line;
    if (line->is_overridden) overridden = line;
    if (table) PrintLine(line, run_seconds);
  }
  const bool speaks = switched_on && !table && PetscGlobalRank == 0;
  if (speaks && !packed && !longest) (void)fprintf(stderr, "-packsell packed nothing, since no solver ran under it.\n");
  else if (speaks && !packed)
    (void)fprintf(stderr, "-packsell packed nothing, since %s (%s with %s, which took longest). -packsell_view lists the solvers.\n",
                  longest->why, longest->method, longest->pc);
  if (speaks && overridden)
    (void)fprintf(stderr, "The program overrode -%spc_type packamg with %s.%s\n", overridden->prefix, overridden->pc,
                  overridden->has_peer ? " Try -packsell_amg." : "");
  (void)fflush(stdout);
  ps_list_free(&lines);
  PetscFunctionReturn(PETSC_SUCCESS);
}
