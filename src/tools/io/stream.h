/* A file that is read from its start: through gzip, where the build has zlib. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef struct PsStream PsStream;

/* NULL with errno set. */
PsStream *ps_stream_open(const char *path);
/* Fewer bytes than were asked for mean the end, unless `failure` is set. */
size_t ps_stream_read(PsStream *stream, char *to, size_t count, const char **failure);
bool   ps_stream_is_compressed(PsStream *stream);
/* In the file on disk. */
double ps_stream_offset(PsStream *stream);
void   ps_stream_close(PsStream *stream);
