/* A window of sigma lanes' worth of rows, which is sorted by length and cut into slices. */
#pragma once

#include "format/slices/plan.h"

/* The rows that one lane will hold. */
typedef struct {
  int32_t  row;
  uint32_t length; /* in words: the delta layout counts the dummies */
  int16_t  height, width;
} PsGroup;

typedef struct {
  PsPacked    *packed;
  PsPlan      *plan;
  const PsCsr *csr;
  int          count;
  PsGroup     *groups;           /* sigma of them, by row */
  PsGroup     *sorted, *scratch; /* PS_MAX_HEIGHT times as many */
} PsWindow;

/* Turns the window's rows into slices, and empties it. */
PsStatus ps_window_flush(PsWindow *window);
/* Appends a slice, and accounts for the `used` slots of it that are not padding. */
PsStatus ps_append_slice(PsPacked *packed, PsSlice slice, int64_t used);

int ps_common_divisor(int a, int b);
