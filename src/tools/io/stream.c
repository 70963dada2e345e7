#include "tools/io/stream.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#if defined(PS_HAVE_ZLIB)
  #include <zlib.h>

PsStream *ps_stream_open(const char *path)
{
  gzFile file = gzopen(path, "rb");

  if (file) (void)gzbuffer(file, 1 << 17);
  return (PsStream *)file;
}

size_t ps_stream_read(PsStream *stream, char *to, size_t count, const char **failure)
{
  const int got   = gzread((gzFile)stream, to, (unsigned)count);
  int       error = Z_OK;

  if (got < (int)count) (void)gzerror((gzFile)stream, &error);
  if (error == Z_ERRNO) *failure = strerror(errno);
  else if (error != Z_OK) *failure = error == Z_BUF_ERROR ? "the gzip data is truncated" : "the gzip data is damaged";
  return (size_t)(got > 0 ? got : 0);
}

bool ps_stream_is_compressed(PsStream *stream)
{
  return !gzdirect((gzFile)stream);
}

double ps_stream_offset(PsStream *stream)
{
  return (double)gzoffset((gzFile)stream);
}

void ps_stream_close(PsStream *stream)
{
  (void)gzclose((gzFile)stream);
}
#else
PsStream *ps_stream_open(const char *path)
{
  return (PsStream *)fopen(path, "rb");
}

size_t ps_stream_read(PsStream *stream, char *to, size_t count, const char **failure)
{
  const size_t got = fread(to, 1, count, (FILE *)stream);

  if (ferror((FILE *)stream)) *failure = strerror(errno);
  return got;
}

bool ps_stream_is_compressed(PsStream *stream)
{
  (void)stream;
  return false;
}

double ps_stream_offset(PsStream *stream)
{
  return (double)ftell((FILE *)stream);
}

void ps_stream_close(PsStream *stream)
{
  (void)fclose((FILE *)stream);
}
#endif
