/* Matrix files, read into CSR on one process without PETSc. */
#pragma once

#include "format/csr.h"
#include "format/memory.h"
#include "tools/io/input.h"

/* Reads Matrix Market or PETSc's binary format, gzipped or not. A binary vector comes out as one column.
   On success the matrix is the caller's, for ps_csr_free(); otherwise `message` names the file, the line and the cause. */
bool ps_read_matrix(const char *path, PsCsr *matrix, char message[PS_MESSAGE_SIZE]);

/* Between the two formats' parsers and the rest. */
typedef struct {
  int32_t row, column;
  double  value;
} PsEntry;

typedef struct {
  int32_t rows, columns;
  PsList  entries; /* of PsEntry, in any order; those at one place are summed */
} PsEntries;

/* Accepts the size that a file claims, if the file and this machine could hold it. */
bool ps_accept_size(PsInput *input, PsEntries *matrix, double rows, double columns, double entries, int least_entry_bytes);
bool ps_add_entry(PsInput *input, PsEntries *matrix, PsEntry entry);
bool ps_parse_market(PsInput *input, PsEntries *matrix);
bool ps_is_petsc_binary(PsInput *input);
bool ps_parse_petsc_binary(PsInput *input, PsEntries *matrix);
