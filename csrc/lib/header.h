/* The header that starts every file. docs/internals/format.md gives it offset by offset. */
#pragma once

#include "lib/kinds.h"

#include <assert.h>

#define IDENTITY_SIZE 16

/* The part that is written once. os/peer.h names the words after it. */
struct header {
    char magic[8];
    uint32_t version, kind;
    uint64_t size;
    char identity[IDENTITY_SIZE]; /* Random. */
    uint64_t shape[SHAPE_SIZE];
    uint32_t trailer; /* Bytes for acknowledgements at the end of an anonymous file. */
};

static_assert(offsetof(struct header, shape) == 40 && offsetof(struct header, trailer) == 72,
              "format version 1");

bool has_magic(int fd);

/* Reads and checks it, before anything is mapped. */
int read_header(int fd, struct header *);

/* Completes a header that has its kind, size, shape and trailer, and gives an empty file that
 * header and that size. That takes only the header's page. An elastic one gets a hole at its end
 * too. */
int write_header(int fd, struct header *, uint64_t hole);
