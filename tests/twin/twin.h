/* The twin test draws a program, runs it with stock PETSc and with the plugin, and compares all that the program can see.
   It uses PETSc alone, so -dll_append can give it any release of the plugin. */
#pragma once

#include <petscksp.h>
#include <stdbool.h>

#define COUNT(array) ((int)(sizeof(array) / sizeof(*(array))))
#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
#endif

enum { MOST_STEPS = 7, MOST_UNKNOWNS = 9 };

typedef enum { UNDER_SWITCH, UNDER_PACK_NAME, UNDER_MATRIX_TYPE } Subject;
/* From LOOSE on, the matrix type would round the values, and b is made from a known x. */
typedef enum { DIFFUSION, CONTRAST, NEUMANN, CONVECTION, LOOSE, INCLUSION, LINES, PROBLEMS } Problem;

/* What a program does before its next solve. */
// clang-format off
#define EACH_ACTION(DO) \
  DO(NOTHING, "solves") DO(SCALE, "scales the matrix") \
  DO(SHIFT, "shifts the matrix") DO(REASSEMBLE, "assembles new values") \
  DO(NEW_ENTRIES, "inserts new entries") DO(AXPY, "adds a matrix of another pattern") \
  DO(ZERO_ROWS, "zeroes rows and columns") DO(RETRIEVE, "retrieves stored values") \
  DO(REUSE, "toggles the PC's reuse") DO(RESET, "resets the solver") \
  DO(OTHER_OPERATOR, "sets another operator") DO(OTHER_PMAT, "sets a Pmat of its own") \
  DO(SHELL_OPERATOR, "hides the operator in a shell") DO(GUESS, "toggles a nonzero guess") \
  DO(TRANSPOSE, "solves the transpose") DO(MONITOR, "sets a monitor that builds x") \
  DO(OWN_TEST, "sets a convergence test") DO(FEW_ITERATIONS, "allows three iterations once") \
  DO(RESTART, "sets a short restart") DO(ABSOLUTE, "sets an absolute tolerance") \
  DO(PC_OPTIONS, "reads new options for the PC") DO(VIEW, "views the solver") \
  DO(CONVERT, "converts the matrix") DO(SINGULAR_VALUES, "asks for singular values") \
  DO(INDEFINITE, "makes the matrix indefinite") DO(BUILD, "builds the solution afterwards") \
  DO(APPLY_PC, "applies the PC and its transpose") DO(SHORT_VECTOR, "passes a short vector") \
  DO(TINY_RHS, "scales b by 1e-30") DO(ZERO_RHS, "passes b = 0") \
  DO(FAR_GUESS, "guesses an x a thousand times too large") DO(STOP, "sets a monitor that stops the solve") \
  DO(OVERRIDE, "overrides MatMult()") DO(NEST, "puts the operator in a nest of nests") \
  DO(WRAP, "wraps an array as b, and then writes to it") DO(TYPE_AGAIN, "sets the PC's type again for new values") \
  DO(ZERO_PIVOT, "zeroes a row of the last rank") DO(MANY_DIGITS, "asks for twelve digits") \
  DO(NEW_SOLVER, "makes a new solver")
// clang-format on
#define NAME_OF(name, words) name,
typedef enum { EACH_ACTION(NAME_OF) ACTIONS } Action;

typedef struct {
  const char *options;
  bool        symmetric, sequential, varies, needs_aij;
} Preconditioner;

typedef struct {
  unsigned long         seed;
  Subject               subject;
  Problem               problem;
  int                   side, block; /* of the grid, and unknowns a node */
  MatType               storage;
  const char           *method, *variant, *precision;
  const Preconditioner *pc;
  bool                  views; /* the solver after each solve */
  int                   count;
  Action                actions[MOST_STEPS];
} Program;

/* What one solve showed. */
typedef struct {
  PetscErrorCode     error;
  KSPConvergedReason reason;
  PetscInt           iterations;
  Vec                x;
  double             residual, first_norm, largest_singular_value, pc_norms[2];
  double             x_error, mean, wrapped_norm; /* the first against the known x, and the second over x's size */
  KSPConvergedReason monitored_reason, inner_reason;
  long               calls;     /* of the user's products, monitor and test */
  bool               packed;    /* anything, on any rank, so far */
  bool               fell_back; /* to the stock method, on levels whose sums the plugin took in another order */
  const char        *misuse;    /* of the user's code */
  char               getters[256];
} Sight;

static inline bool ProgramDoes(const Program *p, Action action, int last_step)
{
  for (int i = 0; i <= last_step && i < p->count; i++) {
    if (p->actions[i] == action) return true;
  }
  return false;
}

static inline bool IsPackAMG(const Program *p)
{
  return strstr(p->pc->options, "packamg") || strstr(p->pc->options, "packsell_amg");
}

/* Release 0.2.0 has neither the switch nor packamg. */
Program ProgramDraw(unsigned long seed, bool first_release);
void    ProgramPrint(const Program *program);
/* Returns the number of sights, which ends with the first error. */
int ProgramRun(const Program *program, bool with_plugin, Sight sights[MOST_STEPS]);

/* What is wrong with the plugin's sight of this step, or NULL. It spoils its x. */
const char *SightsDiffer(const Program *program, int step, const Sight *stock, const Sight *ours);

/* Before LOOSE, the values are small multiples of 1/8, which the matrix type stores exactly. `variant` gives others in the same pattern. */
PetscErrorCode MatrixCreate(const Program *program, MatType type, int variant, Mat *A);
PetscErrorCode MatrixFill(const Program *program, int variant, Mat A);
/* Constant on runs of three nodes, from vectors of the coarse size to those of the fine one. */
PetscErrorCode MatrixCreateInterpolation(int block, PetscInt fine_rows, Mat *P);
/* Symmetric couplings between far rows, which keep the row sums. */
PetscErrorCode MatrixAddLinks(Mat A, int variant);

static inline unsigned long Scramble(unsigned long long bits)
{
  bits = (bits + 0x9e3779b97f4a7c15ULL) * 0xbf58476d1ce4e5b9ULL;
  bits = (bits ^ bits >> 30) * 0x94d049bb133111ebULL;
  return (unsigned long)(bits >> 33);
}
