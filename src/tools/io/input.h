/* A file's bytes or lines, through UTF-16 where the file says so. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include "tools/io/source.h"

enum { PS_MESSAGE_SIZE = 1024 };

typedef struct {
  const char *path;
  char       *message; /* PS_MESSAGE_SIZE bytes, empty until something fails */
  PsSource    source;
  enum { PS_BYTES, PS_UTF16_LE, PS_UTF16_BE } encoding;
  char   *buffer;
  size_t  capacity, begin, end;
  bool    at_end, after_return, show_progress;
  int64_t line;
  int     percent_shown;
} PsInput;

bool ps_input_open(PsInput *input, const char *path, PsWanted wanted, char *message);
void ps_input_close(PsInput *input);
/* Writes "path:line: cause", unless there is a message already. Returns false. */
bool ps_input_fail(PsInput *input, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* The next bytes, up to a few thousand, without consuming them; NULL if the file has fewer. */
const unsigned char *ps_input_peek(PsInput *input, size_t count);
/* Looks for a byte-order mark; call it before the first line. */
bool ps_input_begin_text(PsInput *input);
/* The next line, terminated and without its end of line; NULL at the end of the file or after a failure. */
char *ps_input_line(PsInput *input);
