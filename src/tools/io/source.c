#include "tools/io/source.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

enum { BLOCK = 1 << 16, BEST_GZIP_RATIO = 1032, ALWAYS_PLAUSIBLE_BYTES = 1 << 26 };

static bool fail(PsSource *source, const char *cause, const char *detail)
{
  if (!source->failure[0]) (void)snprintf(source->failure, sizeof(source->failure), "%s%.120s", cause, detail ? detail : "");
  return false;
}

static size_t read_stream(PsSource *source, char *to, size_t count)
{
  const size_t ahead   = source->head_end - source->head_begin < count ? source->head_end - source->head_begin : count;
  const char  *failure = NULL;

  memcpy(to, source->head + source->head_begin, ahead);
  source->head_begin += ahead;
  const size_t got = ps_stream_read(source->file, to + ahead, count - ahead, &failure);
  if (failure) (void)fail(source, failure, NULL);
  return ahead + got;
}

/* NULL for what zlib reads by itself. */
static const char *container_of(const PsSource *source)
{
  static const struct {
    const char *name, *mark;
    size_t      at, length;
  } kinds[] = {{"bzip2", "1AY&SY", 4, 6},
               {"xz",
                "\xfd"
                "7zXZ",
                0, 6},
               {"zstd", "\x28\xb5\x2f\xfd", 0, 4},
               {"tar",
                "ustar\0"
                "00",
                257, 8},
               {"tar", "ustar  ", 257, 8}};

  for (size_t i = 0; i < sizeof(kinds) / sizeof(*kinds); i++) {
    if (source->head_end >= kinds[i].at + kinds[i].length && memcmp(source->head + kinds[i].at, kinds[i].mark, kinds[i].length) == 0)
      return kinds[i].name;
  }
  return NULL;
}

#if defined(PS_HAVE_LIBARCHIVE)
  #include <archive.h>
  #include <archive_entry.h>

/* libarchive reads through zlib, which checks gzip's sums. */
static la_ssize_t feed(struct archive *archive, void *context, const void **block)
{
  PsSource    *source = context;
  const size_t count  = read_stream(source, source->block, BLOCK);

  (void)archive;
  *block = source->block;
  return source->failure[0] ? -1 : (la_ssize_t)count;
}

static bool fail_in_archive(PsSource *source)
{
  return fail(source, "the archive is truncated or damaged: ", archive_error_string(source->archive));
}

static bool count_unpacked(PsSource *source, double bytes)
{
  source->unpacked += bytes;
  return source->unpacked <= ALWAYS_PLAUSIBLE_BYTES + (double)BEST_GZIP_RATIO * ps_stream_offset(source->file) ||
         fail(source, "the archive expands too far: beyond 64 MB, the limit is about 1000 times its size", NULL);
}

static size_t read_member(PsSource *source, char *to, size_t count)
{
  size_t done = 0;

  for (la_ssize_t got = 1; got > 0 && done < count && !source->failure[0];) {
    got = archive_read_data(source->archive, to + done, count - done);
    if (got < 0) (void)fail_in_archive(source);
    else if (count_unpacked(source, (double)got)) done += (size_t)got;
  }
  return done;
}

static const char *base_name(const char *path, const char *end)
{
  while (end > path && end[-1] != '/') end--;
  return end;
}

static bool extends(const char *name, const char *stem, size_t length)
{
  return length && strncmp(name, stem, length) == 0 && name[length] == '_';
}

typedef enum { OTHER, MATRIX, RHS } Role;

/* The SuiteSparse collection puts NAME/NAME.mtx beside NAME/NAME_b.mtx and other NAME_... files. */
static Role role_of(const PsSource *source, struct archive_entry *entry)
{
  static const char *const endings[] = {".mtx", ".mm", ".rb", ".hb", ".rua", ".rsa", ".rza", ".rra", ".pua", ".psa", ".petsc", ".bin"};
  const char              *path      = archive_entry_pathname(entry);
  bool                     known     = false;

  if (!path || archive_entry_filetype(entry) != AE_IFREG) return OTHER;
  const char *name = base_name(path, path + strlen(path)), *ending = strrchr(name, '.'),
             *own    = base_name(source->path, source->path + strlen(source->path));
  const char *folder = name > path ? base_name(path, name - 1) : name;
  for (size_t i = 0; ending && name[0] != '.' && i < sizeof(endings) / sizeof(*endings); i++) known |= strcasecmp(ending, endings[i]) == 0;
  if (!known) return OTHER;
  const size_t folder_length = name > folder ? (size_t)(name - 1 - folder) : 0, length = (size_t)(ending - name);
  if (length == folder_length && strncmp(name, folder, length) == 0) return MATRIX;
  if (length > 2 && strncmp(ending - 2, "_b", 2) == 0) return RHS;
  return extends(name, folder, folder_length) || extends(name, own, strcspn(own, ".")) ? OTHER : MATRIX;
}

/* Moves to the next member that is wanted; false at the end. */
static bool find_member(PsSource *source)
{
  struct archive_entry *entry;
  char                  skipped[BLOCK / 4];

  for (int status; !source->failure[0] && (status = archive_read_next_header(source->archive, &entry)) != ARCHIVE_EOF;) {
    if (status < ARCHIVE_WARN) return fail_in_archive(source);
    source->is_tar = archive_format(source->archive) != ARCHIVE_FORMAT_RAW;
    if (!source->is_tar) return true;
    const Role role = role_of(source, entry);
    source->has_rhs |= role == RHS;
    if (role == (source->wanted == PS_WANT_MATRIX ? MATRIX : RHS)) return true;
    while (count_unpacked(source, 512) && read_member(source, skipped, sizeof(skipped)) == sizeof(skipped)) continue;
  }
  return false;
}

static bool open_archive(PsSource *source, const char *container)
{
  (void)container;
  source->archive = archive_read_new();
  source->block   = malloc(BLOCK);
  if (!source->archive || !source->block) return fail(source, "out of memory", NULL);
  (void)archive_read_support_filter_bzip2(source->archive);
  (void)archive_read_support_filter_xz(source->archive);
  (void)archive_read_support_filter_zstd(source->archive);
  (void)archive_read_support_format_tar(source->archive);
  (void)archive_read_support_format_raw(source->archive);
  if (archive_read_open(source->archive, source, NULL, feed, NULL) != ARCHIVE_OK) return fail_in_archive(source);
  if (source->file_bytes > 0) source->most_bytes = ALWAYS_PLAUSIBLE_BYTES + source->file_bytes * BEST_GZIP_RATIO;
  return find_member(source) || fail(source,
                                     source->wanted == PS_WANT_MATRIX ? "the archive holds no matrix, such as NAME.mtx or NAME.rb"
                                                                      : "the archive holds no NAME_b.mtx",
                                     NULL);
}

/* The rest of the file is read too, for its checksums, and since a second matrix would make the choice a guess. */
static size_t read_archive(PsSource *source, char *to, size_t count)
{
  const size_t done = source->finished ? 0 : read_member(source, to, count);

  if (done == count || source->finished) return done;
  source->finished = true;
  if (source->is_tar && find_member(source))
    (void)fail(source, "the archive holds several files that could be meant; unpack the one you want", NULL);
  while (!source->failure[0] && read_stream(source, source->block, BLOCK) == BLOCK) continue;
  return done;
}

static void close_archive(PsSource *source)
{
  (void)archive_read_free(source->archive);
  free(source->block);
}
#else
static bool open_archive(PsSource *source, const char *container)
{
  return fail(source, "this build has no libarchive, so unpack the file first; it is packed with ", container);
}

  #define read_archive          read_stream
  #define close_archive(source) (void)(source)
#endif

bool ps_source_open(PsSource *source, const char *path, PsWanted wanted)
{
  struct stat status;

  *source = (PsSource){.path = path, .wanted = wanted};
  if (stat(path, &status) != 0) return fail(source, strerror(errno), NULL);
  if (S_ISDIR(status.st_mode)) return fail(source, "this is a directory", NULL);
  source->file = ps_stream_open(path);
  if (!source->file) return fail(source, strerror(errno), NULL);
  if (S_ISREG(status.st_mode)) source->file_bytes = (double)status.st_size;
  source->most_bytes = source->file_bytes * (ps_stream_is_compressed(source->file) ? BEST_GZIP_RATIO : 1);

  char head[sizeof(source->head)];
  source->head_end = read_stream(source, head, sizeof(head));
  memcpy(source->head, head, source->head_end);
  if (source->head_end >= 2 && memcmp(head, "\x1f\x8b", 2) == 0 && !ps_stream_is_compressed(source->file))
    return fail(source, "this build has no zlib, so unpack the file first; it is packed with gzip", NULL);
  const char *container = container_of(source);
  return !source->failure[0] && (!container || open_archive(source, container));
}

size_t ps_source_read(PsSource *source, char *to, size_t count)
{
  return source->archive ? read_archive(source, to, count) : read_stream(source, to, count);
}

void ps_source_close(PsSource *source)
{
  if (source->archive) close_archive(source);
  if (source->file) ps_stream_close(source->file);
}
