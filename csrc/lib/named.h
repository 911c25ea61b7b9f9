/* Named objects: files in /dev/shm, which is where shm_open puts them too. */
#pragma once

#include "lib/object.h"

#define NAMED_FOLDER "/dev/shm"
#define LONGEST_NAME 255
#define PATH_SIZE (sizeof NAMED_FOLDER + 1 + LONGEST_NAME)
#define NO_OWNER INT64_C(-1)

struct opening {
    const char *name;
    int create; /* As in armsync_options. */
    unsigned mode;
    int64_t owner;              /* Another user whose file will do, or NO_OWNER. */
    uint32_t kind;              /* NO_KIND attaches to any. */
    uint64_t shape[SHAPE_SIZE]; /* Of a new one. */

    /* Both are optional, and return a result. The first takes a new file's pages, in place of
     * reserve_pages. The second sets a new object up, before anyone else can see it. */
    int (*reserve)(int fd, uint64_t size);
    int (*fill)(struct object *, void *context);
    void *context;
};

/* Checks a name, which may start with a slash, and writes its path. */
int path_for(const char *name, char path[PATH_SIZE]);

/* Attaches or creates, and checks the kind and the sizes. The caller compares the shape. */
int open_named(const struct opening *, struct object **);

/* Opens the regular file at that path, if it belongs to this user or to `owner`. */
int open_file(const char *path, int64_t owner, int flags, int *fd);
