/* What a program can see after a solve. */
#include "twin/user.h"

static PetscErrorCode AskGetters(const User *u, char *text, size_t size)
{
  MatSolverType package = "";
  KSPNormType   norm;
  PetscBool     guesses, factors;
  PetscReal     rtol;
  PetscInt      most;
  KSPType       method;
  PCSide        side;
  PCType        type;
  PC            pc;

  PetscCall(KSPGetType(u->ksp, &method));
  PetscCall(KSPGetPC(u->ksp, &pc));
  PetscCall(PCGetType(pc, &type));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &factors, PCILU, PCICC, ""));
  if (factors) PetscCall(PCFactorGetMatSolverType(pc, &package));
  PetscCall(KSPGetInitialGuessNonzero(u->ksp, &guesses));
  PetscCall(KSPGetNormType(u->ksp, &norm));
  PetscCall(KSPGetPCSide(u->ksp, &side));
  PetscCall(KSPGetTolerances(u->ksp, &rtol, NULL, NULL, &most));
  if (u->program->subject == UNDER_PACK_NAME && !strncmp(method, "pack", 4)) method += 4;
  (void)snprintf(text, size, "%s %s %s, guess %d, norm %d, side %d, rtol %g, limit %d", method, type, package ? package : "", guesses, norm,
                 side, rtol, (int)most);
  return PETSC_SUCCESS;
}

PetscErrorCode CountPackings(long *count)
{
  PetscEventPerfInfo info;
  PetscLogEvent      event;

  PetscCall(PetscLogEventGetId("KSPPackSetUp", &event));
  PetscCall(PetscLogEventGetPerfInfo(0, event, &info));
  *count = info.count;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, count, 1, MPI_LONG, MPI_SUM, PETSC_COMM_WORLD));
  return PETSC_SUCCESS;
}

/* On levels that are not the stock run's: of our Galerkin products, or of a packamg that has seen other solves. */
static PetscErrorCode RanStock(KSP ksp, const Program *p, bool *ran)
{
  const char *sign = IsPackAMG(p) ? "ran stock" : "Galerkin products alone";
  FILE       *file = tmpfile();
  char        line[400];
  int         found = 0;
  PetscViewer viewer;

  PetscCheck(file, PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "No temporary file");
  PetscCall(PetscViewerASCIIOpenWithFILE(PETSC_COMM_WORLD, file, &viewer) || KSPView(ksp, viewer) || PetscViewerDestroy(&viewer));
  (void)fseek(file, 0, SEEK_SET);
  while (fgets(line, sizeof(line), file)) found |= strstr(line, sign) != NULL;
  (void)fclose(file);
  PetscCallMPI(MPI_Bcast(&found, 1, MPI_INT, 0, PETSC_COMM_WORLD));
  *ran = found;
  return PETSC_SUCCESS;
}

static PetscErrorCode LookAtSolution(User *u)
{
  Sight   *s = u->sight;
  double   size;
  long     packings;
  PetscInt rows;

  PetscCall(VecDuplicate(u->x, &s->x));
  PetscCall(VecWAXPY(s->x, -1, u->known, u->x));
  PetscCall(VecNorm(s->x, NORM_INFINITY, &s->x_error));
  PetscCall(VecCopy(u->x, s->x));
  PetscCall(VecSum(s->x, &s->mean));
  PetscCall(VecNorm(s->x, NORM_INFINITY, &size));
  PetscCall(VecGetSize(s->x, &rows));
  s->mean /= (double)rows * fmax(size, 1e-300);
  if (u->program->problem == LOOSE) PetscCall(RanStock(u->ksp, u->program, &s->fell_back));
  PetscCall(CountPackings(&packings));
  s->packed = packings > u->packings;
  return PETSC_SUCCESS;
}

static PetscErrorCode LookAtBlocks(const User *u)
{
  KSP *solvers;
  int  least;
  PC   pc;

  if (strncmp(u->program->pc->options, "-pc_type asm", 12) != 0) return PETSC_SUCCESS;
  PetscCall(KSPGetPC(u->ksp, &pc));
  PetscCall(PCASMGetSubKSP(pc, NULL, NULL, &solvers));
  PetscCall(KSPGetConvergedReason(solvers[0], &u->sight->inner_reason));
  PetscCallMPI(MPI_Allreduce(&(int){u->sight->inner_reason}, &least, 1, MPI_INT, MPI_MIN, PETSC_COMM_WORLD));
  u->sight->inner_reason = (KSPConvergedReason)least;
  return PETSC_SUCCESS;
}

PetscErrorCode Look(User *u, Action action)
{
  Sight    *s = u->sight;
  PetscBool transposes, reuses;
  Vec       work;
  PC        pc;

  PetscCall(KSPGetConvergedReason(u->ksp, &s->reason));
  if (s->reason == KSP_CONVERGED_ITS && !strcmp(u->program->method, KSPGCR)) s->reason = KSP_DIVERGED_ITS; /* its word for that */
  PetscCall(KSPGetIterationNumber(u->ksp, &s->iterations));
  PetscCall(AskGetters(u, s->getters, sizeof(s->getters)));
  PetscCall(RelativeResidual(u, u->x, action == TRANSPOSE, &s->residual));
  PetscCall(LookAtSolution(u));
  s->first_norm = u->first_norm;
  if (s->reason <= 0) return PETSC_SUCCESS;
  if (s->iterations) PetscCall(LookAtBlocks(u));
  if (u->wants_spectrum && !strcmp(u->program->method, KSPCG) && s->iterations > 5)
    PetscCall(KSPComputeExtremeSingularValues(u->ksp, &s->largest_singular_value, &(PetscReal){0}));
  if (action == BUILD && !strcmp(u->program->method, KSPCG)) PetscCall(KSPBuildSolution(u->ksp, s->x, NULL));
  if (action != APPLY_PC || u->program->pc->varies) return PETSC_SUCCESS;
  /* A reused packamg packs its finest level when it is first applied, from the matrix as it is then. */
  PetscCall(KSPGetReusePreconditioner(u->ksp, &reuses));
  if (reuses && IsPackAMG(u->program)) return PETSC_SUCCESS;
  PetscCall(KSPGetPC(u->ksp, &pc));
  PetscCall(VecDuplicate(u->x, &work));
  PetscCall(PCApply(pc, u->b, work));
  PetscCall(VecNorm(work, NORM_2, &s->pc_norms[0]));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &transposes, PCILU, PCJACOBI, "packamg", ""));
  if (transposes && !strcmp(u->program->storage, MATAIJ)) PetscCall(PCApplyTranspose(pc, u->b, work));
  PetscCall(VecNorm(work, NORM_2, &s->pc_norms[1]));
  return VecDestroy(&work);
}
