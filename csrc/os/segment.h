/* A mapped file of shared memory, and this process's standing in it (os/peer.h).
 *
 * A segment costs one descriptor, and goes on working without it. A forked child inherits the
 * mapping but no token, and takes one when it first uses the segment.
 */
#pragma once

#include "os/list.h"
#include "os/peer.h"
#include "os/process.h"
#include "os/region.h"

/* lib/header.h has its start, and os/peer.h names some words after that. */
#define SEGMENT_HEADER_SIZE 256

struct segment {
    struct registry registry;
    unsigned long joined_in; /* The generation that the rest belongs to. */
    struct peer me;
    void *anchor; /* NULL with a family token. */
    struct link anchored;
    struct region region; /* Only an elastic queue opens it. */
};

/* Stands for this process in memory that belongs to no segment. */
extern struct peer lone_peer;

/* A thread that sets this takes only family tokens, and so leaves no trace in a file. */
extern __thread bool is_onlooker;

/* These return 0 or an errno. The caller keeps `fd`, and `path` may be NULL. */
int segments_start(void);
int segment_open(struct segment *, int fd, size_t size, const char *path);
/* A new file of zeros, with no name and no header, for use within this process. */
int segment_create(struct segment *, size_t size);

/* An empty file with no name that cannot shrink, which would mean SIGBUS; or -1. */
int create_memory_file(void);

/* Takes the pages of a range of a file. No signal can interrupt it. */
int reserve_pages(int fd, int64_t offset, int64_t length);

void segment_close(struct segment *);

/* These take a lock that the whole process shares, so callers remember the answer. */
bool segment_is_joined(const struct segment *);
/* Gives this process a token, if it has none. That cannot fail. */
void segment_join(struct segment *);

/* The descriptor, opened again if the program has closed it; -1 if that cannot be done. */
int segment_fd(struct segment *);

/* Whether its name has been given to another file. */
bool segment_is_replaced(const struct segment *);

/* Whether no other process has the file mapped. Any doubt counts as company. */
bool segment_is_alone(struct segment *);

/* A hint, for a large block from malloc: use huge pages, and take all at once if it is new. */
void prepare_to_fill(void *start, size_t size);

/* Takes the faults of these pages in one call, which costs less. Older kernels ignore it. */
void prefault(void *start, size_t size);
