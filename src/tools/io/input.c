#include "tools/io/input.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { CHUNK = 1 << 18, LONGEST_LINE = 1 << 26, PROGRESS_FROM_BYTES = 1 << 23 };

bool ps_input_fail(PsInput *input, const char *format, ...)
{
  char    cause[PS_MESSAGE_SIZE / 2], line[24] = "";
  va_list arguments;

  if (input->message[0]) return false;
  va_start(arguments, format);
  (void)vsnprintf(cause, sizeof(cause), format, arguments);
  va_end(arguments);
  for (char *c = cause; *c; c++) *c = *c < ' ' || *c > '~' ? '?' : *c; /* the cause may quote the file */
  if (input->line) (void)snprintf(line, sizeof(line), ":%lld", (long long)input->line);
  (void)snprintf(input->message, PS_MESSAGE_SIZE, "%.470s%s: %s", input->path, line, cause);
  return false;
}

bool ps_input_open(PsInput *input, const char *path, PsWanted wanted, char *message)
{
  *input     = (PsInput){.path = path, .message = message, .percent_shown = -1};
  message[0] = 0;
  if (!ps_source_open(&input->source, path, wanted)) return ps_input_fail(input, "%s", input->source.failure);
  input->show_progress = input->source.file_bytes >= PROGRESS_FROM_BYTES && isatty(STDERR_FILENO);
  return true;
}

void ps_input_close(PsInput *input)
{
  if (input->percent_shown >= 0) (void)fputs("\r\033[K", stderr);
  ps_source_close(&input->source);
  free(input->buffer);
}

static void show_progress(PsInput *input)
{
  const int percent = (int)(100.0 * ps_stream_offset(input->source.file) / input->source.file_bytes);

  if (percent != input->percent_shown) (void)fprintf(stderr, "\rreading %s: %d%%", input->path, percent);
  input->percent_shown = percent;
}

/* Only ASCII has a meaning in these files, so any other character becomes '?'. Returns the new length. */
static size_t narrow_utf16(const PsInput *input, char *bytes, size_t count)
{
  const size_t high = input->encoding == PS_UTF16_LE;

  for (size_t i = 0; i + 1 < count; i += 2) bytes[i / 2] = bytes[i + high] || bytes[i + 1 - high] & 0x80 ? '?' : bytes[i + 1 - high];
  return count / 2;
}

static bool make_room(PsInput *input)
{
  const size_t kept = input->end - input->begin;

  if (kept > LONGEST_LINE) return ps_input_fail(input, "the next line is longer than %d MB", LONGEST_LINE >> 20);
  if (input->begin) memmove(input->buffer, input->buffer + input->begin, kept);
  input->begin = 0;
  input->end   = kept;
  if (kept + CHUNK + 2 <= input->capacity) return true;
  char *grown = realloc(input->buffer, 2 * (kept + CHUNK));
  if (!grown) return ps_input_fail(input, "out of memory");
  input->buffer   = grown;
  input->capacity = 2 * (kept + CHUNK);
  return true;
}

/* Appends to the buffer; false at the end of the file or on a failure. */
static bool refill(PsInput *input)
{
  if (input->at_end || !make_room(input)) return false;
  const size_t count = ps_source_read(&input->source, input->buffer + input->end, CHUNK);
  input->at_end      = count < CHUNK;
  if (input->source.failure[0]) return ps_input_fail(input, "%s", input->source.failure);
  if (input->encoding != PS_BYTES && count % 2) return ps_input_fail(input, "the file is truncated inside a UTF-16 character");
  input->end += input->encoding == PS_BYTES ? count : narrow_utf16(input, input->buffer + input->end, count);
  if (input->show_progress) show_progress(input);
  return count > 0;
}

const unsigned char *ps_input_peek(PsInput *input, size_t count)
{
  while (input->end - input->begin < count) {
    if (!refill(input)) return NULL;
  }
  return (const unsigned char *)input->buffer + input->begin;
}

bool ps_input_begin_text(PsInput *input)
{
  const unsigned char *start = ps_input_peek(input, 3);

  if (!start) return !input->message[0];
  const bool marked_le = start[0] == 0xff && start[1] == 0xfe, marked_be = start[0] == 0xfe && start[1] == 0xff;
  if (memcmp(start, "\xef\xbb\xbf", 3) == 0) input->begin = 3;
  else if (marked_le || (start[0] && !start[1])) input->encoding = PS_UTF16_LE;
  else if (marked_be || (!start[0] && start[1])) input->encoding = PS_UTF16_BE;
  if (input->encoding == PS_BYTES) return true;
  if (input->end % 2) return ps_input_fail(input, "the file is truncated inside a UTF-16 character, or is not text");
  input->end   = narrow_utf16(input, input->buffer, input->end);
  input->begin = marked_le || marked_be;
  return true;
}

char *ps_input_line(PsInput *input)
{
  size_t length = 0;

  if (!ps_input_peek(input, 1) || !input->buffer) return NULL;
  if (input->after_return && input->buffer[input->begin] == '\n') input->begin++;
  for (;;) {
    if (input->begin + length == input->end && !refill(input)) break;
    char *line = input->buffer + input->begin;

    memcpy(input->buffer + input->end, "\n", 2);
    length += strcspn(line + length, "\r\n");
    if (!line[length]) line[length++] = '?'; /* a NUL would hide the rest of the line */
    else if (input->begin + length < input->end) break;
  }
  const bool ended = input->begin + length < input->end;
  if (input->message[0] || (!ended && !length)) return NULL;
  char *line          = input->buffer + input->begin;
  input->after_return = ended && line[length] == '\r';
  line[length]        = 0;
  input->begin += length + ended;
  input->line++;
  return line;
}
