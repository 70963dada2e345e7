/* A file's bytes: with zlib through gzip, and with libarchive through bzip2, xz, zstd and tar. Nothing is unpacked to disk. */
#pragma once

#include "tools/io/stream.h"

/* What to take from a file that holds a whole system. */
typedef enum { PS_WANT_MATRIX, PS_WANT_VECTORS } PsWanted;

typedef struct {
  const char *path;
  PsWanted    wanted;
  PsStream   *file;
  double      file_bytes, most_bytes; /* on disk, and at most after unpacking; 0 if unknown */
  char        failure[256];           /* empty until something fails */
  bool        is_tar, has_rhs;        /* the second is known once the source is read to its end */

  char   head[512]; /* read ahead, to tell the format */
  size_t head_begin, head_end;

  struct archive *archive;
  char           *block; /* on its way into the archive */
  double          unpacked;
  bool            finished;
} PsSource;

bool ps_source_open(PsSource *source, const char *path, PsWanted wanted);
/* Gives fewer bytes than were asked for only at the end, or after a failure. */
size_t ps_source_read(PsSource *source, char *to, size_t count);
void   ps_source_close(PsSource *source);
