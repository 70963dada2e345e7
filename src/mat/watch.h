/* Notices the changes of a matrix by its contents. Object states miss MatRetrieveValues(), a nest's blocks and writes to raw arrays. */
#pragma once

#include "mat/blocks.h"

typedef enum { CHANGE_NONE, CHANGE_VALUES, CHANGE_PATTERN } Change;

/* It starts out zeroed. */
typedef struct {
  bool     thorough;  /* all values are read. Otherwise a sample is, and a new state counts as new values */
  bool     on_device; /* its owner works there, where a pass over the host's values would cost a hundred products */
  uint64_t states, values, pattern;
  Change   pending; /* the largest change seen since the owner last cleared this */
} Watch;

/* It needs no communication. Other types than AIJ, BAIJ and nests are known by their states alone. */
PetscErrorCode WatchUpdate(Watch *watch, Mat A);
