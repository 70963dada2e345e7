/* Whether an attempt may go on, and whether its ending stands. The evidence is PETSc's: residuals from the user's MatMult() in FP64, and on
   suspicion the user's preconditioner. */
#pragma once

#include "ksp/pack/pack.h"

typedef enum {
  TURN_NONE,
  TURN_PAYS_TO_PACK, /* from the stock method to copies */
  TURN_CLIMBS,       /* to packamg's next rung */
  TURN_LACKS_DIGITS, /* from FP32 to FP64 */
  TURN_IN_DOUBT,     /* to the stock method */
  TURN_NEEDLESS      /* the same, for all later solves too */
} Turn;

/* The caller sets the first three, and zeroes the rest. */
typedef struct {
  Pack *pack;
  KSP   ksp;
  Vec   guess; /* NULL for zero */

  Turn        turn;
  const char *why;
  Vec         work[3];
  bool        asked; /* work[0] is the first residual, and work[1] what the user's preconditioner makes of it */
  bool        compared;
  double      first_step; /* the length of that, once compared */

  /* The norms: the first, the last, the least; that at the last two powers of two of the iteration; and when it was last halved. */
  double   first, last, least, marks[2], milestone;
  PetscInt marked_at[2], milestone_at;
} Attempt;

/* The first to be given stays. */
void AttemptTurn(Attempt *attempt, Turn turn, const char *why);

/* Whether a copy that is up to date is compared with its preconditioner even without a sign. */
bool CertifyCompares(const Pack *pack);

/* All are collective, and may turn the attempt. The first is for a preconditioner that is about to be packed anew, or just has been. */
PetscErrorCode CertifyNeed(Attempt *attempt);
PetscErrorCode CertifyStart(Attempt *attempt);
/* A Gate's judge. */
PetscErrorCode CertifyIteration(void *attempt, double norm, bool *stop);
/* `backed` is the true residual if the last norm was taken of that, else NULL. */
PetscErrorCode CertifyEnd(Attempt *attempt, const Gate *gate, Vec backed);
