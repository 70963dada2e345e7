/* Between the parsers and the reader: a list of entries, within the limits on size. */
#pragma once

#include "format/memory.h"
#include "tools/io/input.h"

typedef struct {
  int32_t row, column;
  double  value;
} PsEntry;

typedef struct {
  int32_t rows, columns;
  PsList  entries;    /* of PsEntry, in any order; those at one place are summed */
  bool    has_system; /* the file holds a matrix and then vectors, of which the first is b */
} PsEntries;

/* Accepts the size that a file claims, if the file and this machine could hold it. */
bool ps_accept_size(PsInput *input, PsEntries *matrix, double rows, double columns, double entries, int least_entry_bytes);
bool ps_add_entry(PsInput *input, PsEntries *matrix, PsEntry entry);
bool ps_parse_market(PsInput *input, PsEntries *matrix);
bool ps_is_petsc_binary(PsInput *input);
bool ps_parse_petsc_binary(PsInput *input, PsEntries *matrix);
bool ps_parse_harwell(PsInput *input, PsEntries *matrix);
bool ps_fail_unknown_format(PsInput *input);
