/* Matrix files, read into CSR on one process without PETSc. docs/tools.md lists the formats. */
#pragma once

#include "format/csr.h"
#include "tools/io/input.h"

/* Reads a file's matrix, or its vectors as the columns of one. `has_system` tells that it holds both, with b as the first vector.
   On success the result is the caller's, for ps_csr_free(); otherwise `message` names the file, the line and the cause. */
bool ps_read(const char *path, PsWanted wanted, PsCsr *result, bool *has_system, char message[PS_MESSAGE_SIZE]);

static inline bool ps_read_matrix(const char *path, PsCsr *matrix, char message[PS_MESSAGE_SIZE])
{
  return ps_read(path, PS_WANT_MATRIX, matrix, &(bool){false}, message);
}
