#include "tools/tool.h"

typedef struct {
  const char *program;
  bool        on_all_ranks;
} Failure;

/* A user of a tool needs the cause, not a traceback. */
static PetscErrorCode PrintCause(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode error, PetscErrorType type,
                                 const char *message, void *context)
{
  Failure *failure = context;
  int      rank = 0, size = 1, world = 1;

  (void)line, (void)function, (void)file;
  if (type != PETSC_ERROR_INITIAL) return error;
  (void)MPI_Comm_rank(comm, &rank);
  (void)MPI_Comm_size(comm, &size);
  (void)MPI_Comm_size(PETSC_COMM_WORLD, &world);
  failure->on_all_ranks = size == world;
  if (!rank) (void)fprintf(stderr, "%s: %s\n", failure->program, message);
  return error;
}

void ToolWarn(const char *option, const char *why)
{
  if (!PetscGlobalRank) (void)fprintf(stderr, "warning: -%s had no effect%s\n", option, why);
}

static PetscErrorCode WarnOfUnusedOptions(void)
{
  static const char *const read_at_the_end[] = {"options_",        "log_",    "memory_", "malloc_",          "objects_", "citations",
                                                "get_total_flops", "mpidump", "nox",     "use_gpu_aware_mpi"};
  PetscInt                 count;
  char                   **names, **values;

  PetscFunctionBegin;
  PetscCall(PetscOptionsLeftGet(NULL, &count, &names, &values));
  for (PetscInt i = 0; i < count; i++) {
    bool pending = false;

    for (size_t k = 0; k < sizeof(read_at_the_end) / sizeof(*read_at_the_end); k++)
      pending |= strncmp(names[i], read_at_the_end[k], strlen(read_at_the_end[k])) == 0;
    if (!pending)
      ToolWarn(names[i], strncmp(names[i], "mat_packsell_", strlen("mat_packsell_")) == 0 ? "; is -mat_type packsell missing?" : "");
  }
  PetscCall(PetscOptionsLeftRestore(NULL, &count, &names, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int ToolMain(int argc, char **argv, const char *help, PetscErrorCode (*run)(PetscBool *failed))
{
  const char *slash   = strrchr(argv[0], '/');
  Failure     failure = {slash ? slash + 1 : argv[0], false};
  PetscBool   failed = PETSC_FALSE, wants_help = PETSC_FALSE, traceback = PETSC_FALSE, has_file, has_problem;

  if (argc == 2 && strcmp(argv[1], "--help") == 0) return fputs(help, stdout) < 0;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PackSELLInitializePackage());
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-traceback", &traceback, NULL));
  if (!traceback) PetscCall(PetscPushErrorHandler(PrintCause, &failure));
  PetscCall(PetscOptionsHasHelp(NULL, &wants_help));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-f", &has_file));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-problem", &has_problem));
  if (wants_help && !has_file && !has_problem) { /* PETSc lists an object's options only when one is made */
    PetscCall(PetscOptionsSetValue(NULL, "-problem", "hpcg"));
    PetscCall(PetscOptionsSetValue(NULL, "-n", "4"));
  }
  if (run(&failed) != PETSC_SUCCESS) {
    if (!failure.on_all_ranks) (void)MPI_Abort(PETSC_COMM_WORLD, 1); /* the others would wait for this rank */
    /* PetscFinalize() would report on objects and options that the error cut off. */
    (void)MPI_Finalize();
    return 1;
  }
  if (!traceback) PetscCall(PetscPopErrorHandler());
  PetscCall(WarnOfUnusedOptions());
  PetscCall(PetscFinalize());
  return failed ? 1 : 0;
}

PetscErrorCode ToolGetName(const char *option, char name[PETSC_MAX_PATH_LEN])
{
  PetscBool given;

  PetscFunctionBegin;
  name[0] = 0;
  PetscCall(PetscOptionsGetString(NULL, NULL, option, name, PETSC_MAX_PATH_LEN, &given));
  PetscCheck(!given || name[0], PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "%s needs a name after it", option);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ToolGetMatrix(Mat *A, char name[PETSC_MAX_PATH_LEN], bool *has_system)
{
  char     path[PETSC_MAX_PATH_LEN], problem[PETSC_MAX_PATH_LEN];
  PetscInt n = PETSC_DECIDE;

  PetscFunctionBegin;
  PetscCall(ToolGetName("-f", path));
  PetscCall(ToolGetName("-problem", problem));
  PetscCheck(!path[0] != !problem[0], PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "give either -f FILE or -problem NAME; --help says more");
  if (path[0]) {
    const char *slash = strrchr(path, '/');

    PetscCall(FileReadMatrix(path, A, has_system));
    PetscCall(PetscStrncpy(name, slash ? slash + 1 : path, PETSC_MAX_PATH_LEN));
  } else {
    PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
    PetscCall(ProblemCreate(problem, &n, A));
    PetscCall(PetscSNPrintf(name, PETSC_MAX_PATH_LEN, "%s n=%" PetscInt_FMT, problem, n));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
