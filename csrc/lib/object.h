/* The files that this process has mapped. It maps each one once, so that it has one token there.
 *
 * An object is unmapped with its last reference, and to its peers this process is then as good as
 * dead. So whoever closes a lock that is held must keep a reference. Any thread may call these.
 */
#pragma once

#include "lib/header.h"
#include "os/segment.h"

/* A copied file shares only the identity, and the kernel may reuse the rest. */
struct key {
    uint64_t device, inode;
    char identity[IDENTITY_SIZE];
};

struct object {
    struct key key;
    struct header header;
    struct segment segment;
    size_t references;
    void *wrapper; /* A binding's own record of it. */
};

/* Chooses the backend and starts to follow forks, once. It comes before any other call. */
int start_library(void);

/* These give a new reference. The caller keeps `fd`, and `path` is NULL for an anonymous file. */
int open_object(int fd, const char *path, struct object **);
/* Gives an empty file the header, which is as write_header takes it. */
int format_object(int fd, const char *path, struct header *, struct object **);
/* The kernel frees it when the last process lets go of it. */
int create_anonymous(struct header *, struct object **);
/* NULL unless it is mapped already. */
struct object *find_object(const struct key *);

void retain_object(struct object *);
void release_object(struct object *);

/* Where the object of a named file lies. */
static inline void *memory_of(const struct object *object) {
    return object->segment.registry.base + SEGMENT_HEADER_SIZE;
}
