#include "ksp/pack/report.h"

/* Solvers that agree in the first three share a line. */
typedef struct {
  char        prefix[64], method[16], pc[16];
  long        solves, packed, iterations;
  Mode        mode;
  bool        set_up;
  const char *why, *rung;
} Line;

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

PetscErrorCode PackRecord(const Pack *pack, KSP ksp)
{
  const char *prefix = ((PetscObject)ksp)->prefix;
  Line        key    = {0};
  size_t      at     = 0;

  PetscFunctionBegin;
  PetscCall(PetscStrncpy(key.prefix, prefix && *prefix ? prefix : "(none)", sizeof(key.prefix)));
  PetscCall(PetscStrncpy(key.method, pack->method->stock, sizeof(key.method)));
  PetscCall(PetscStrncpy(key.pc, ((PetscObject)ksp->pc)->type_name, sizeof(key.pc)));
  while (at < lines.count && memcmp((Line *)lines.items + at, &key, offsetof(Line, solves)) != 0) at++;
  if (at == lines.count) CallBackend(ps_list_append(&lines, &key, 1, sizeof(key)));
  Line *line = (Line *)lines.items + at;
  line->solves++;
  line->rung = PCPackAMGRung(ksp->pc);
  line->iterations += (long)ksp->its;
  line->packed += pack->plan.mode != MODE_STOCK;
  line->set_up |= pack->set_up_packed;
  if (pack->plan.mode != MODE_STOCK) line->mode = pack->plan.mode;
  else line->why = pack->plan.why;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackReport(bool table, bool switched_on)
{
  static const char *const PACKED[] = {"nothing", "preconditioner", "preconditioner, FP64 operator", "preconditioner, operator"};
  const Line              *first    = lines.items;
  long                     packed   = 0;

  PetscFunctionBegin;
  table &= PetscGlobalRank == 0;
  if (table)
    (void)printf("%-28s %-7s %-11s %7s %10s %7s  %s\n", "PackSELL: prefix", "method", "PC", "solves", "iterations", "packed", "what");
  for (size_t i = 0; i < lines.count; i++) {
    const Line *line = &first[i];

    packed += line->packed + line->set_up;
    if (table)
      (void)printf("%-28s %-7s %-11s %7ld %10ld %7ld  %s%s%s\n", line->prefix, line->method, line->pc, line->solves, line->iterations,
                   line->packed, line->set_up && !line->packed ? "Galerkin products alone" : PACKED[line->mode],
                   line->packed ? "" : ", since ", line->packed ? "" : line->why);
    if (table && line->rung) (void)printf("  packamg found its cycle poor, and now runs %s\n", line->rung);
  }
  if (switched_on && !packed && !table && PetscGlobalRank == 0)
    (void)fprintf(stderr, "-packsell packed nothing, since %s. -packsell_view lists the solvers.\n",
                  lines.count ? first[lines.count - 1].why : "no cg, fcg, gmres, fgmres or bcgs solver ran");
  (void)fflush(stdout);
  ps_list_free(&lines);
  PetscFunctionReturn(PETSC_SUCCESS);
}
