#include "ksp/pack/report.h"

/* Solvers that agree in the first three share a line. */
typedef struct {
  char        prefix[64], method[16], pc[16];
  long        solves, packed, iterations;
  SystemMode  mode;
  const char *why;
} Line;

static PsList lines;

static const char *WhyUnpacked(const Pack *pack)
{
  if (pack->why_stock) return pack->why_stock;
  return pack->why_plain ? pack->why_plain : "its iterations are too few to pay for packing";
}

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
  if (pack->why_stock) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  nothing packed: ran stock %s, since %s\n", pack->method->twin, pack->why_stock));
  } else if (pack->mode >= SYSTEM_EXACT && pack->packed.built) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  operator %s\n", ShadowDescribe(pack->packed.A).text));
    if (pack->mode == SYSTEM_EXACT && pack->why_not_rounded)
      PetscCall(PetscViewerASCIIPrintf(viewer, "    it and the vectors are FP64, since %s\n", pack->why_not_rounded));
    PetscCall(ViewCopy(pack->packed.pc, viewer));
  } else if (pack->mode == SYSTEM_MIXED && pack->mixed.copy) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  the operator is PETSc's own\n"));
    PetscCall(ViewCopy(pack->mixed.copy, viewer));
  } else if (pack->ran_own) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "  nothing packed, since %s\n", pack->note_count ? "that did not hold" : WhyUnpacked(pack)));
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
  PetscCall(PetscStrncpy(key.method, pack->method->twin, sizeof(key.method)));
  PetscCall(PetscStrncpy(key.pc, ((PetscObject)ksp->pc)->type_name, sizeof(key.pc)));
  while (at < lines.count && memcmp((Line *)lines.items + at, &key, offsetof(Line, solves)) != 0) at++;
  if (at == lines.count) CallBackend(ps_list_append(&lines, &key, 1, sizeof(key)));
  Line *line = (Line *)lines.items + at;
  line->solves++;
  line->iterations += (long)ksp->its;
  line->packed += pack->mode != SYSTEM_PLAIN;
  if (pack->mode != SYSTEM_PLAIN) line->mode = pack->mode;
  else line->why = WhyUnpacked(pack);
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

    packed += line->packed;
    if (table)
      (void)printf("%-28s %-7s %-11s %7ld %10ld %7ld  %s%s%s\n", line->prefix, line->method, line->pc, line->solves, line->iterations,
                   line->packed, PACKED[line->mode], line->packed ? "" : ", since ", line->packed ? "" : line->why);
  }
  if (switched_on && !packed && !table && PetscGlobalRank == 0)
    (void)fprintf(stderr, "-packsell packed nothing, since %s. -packsell_view lists the solvers.\n",
                  lines.count ? first[lines.count - 1].why : "no cg, fcg, gmres, fgmres or bcgs solver ran");
  (void)fflush(stdout);
  ps_list_free(&lines);
  PetscFunctionReturn(PETSC_SUCCESS);
}
