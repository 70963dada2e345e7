/* libFuzzer's entry point for the file reader: `make fuzz`. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include "tools/io/reader.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length);

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length)
{
  static FILE *file;
  char         path[64], message[PS_MESSAGE_SIZE];
  PsCsr        matrix;

  if (!file) file = tmpfile();
  if (!file || ftruncate(fileno(file), 0) != 0 || pwrite(fileno(file), bytes, length, 0) != (ssize_t)length) abort();
  (void)snprintf(path, sizeof(path), "/proc/self/fd/%d", fileno(file));
  if (ps_read_matrix(path, &matrix, message) ? ps_csr_check(&matrix) != PS_OK : !message[0]) abort();
  ps_csr_free(&matrix);
  return 0;
}
