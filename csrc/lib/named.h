/* Named objects: files in /dev/shm, which is where shm_open puts them too. */
#pragma once

#include "lib/object.h"

#define NAMED_FOLDER "/dev/shm"
#define LONGEST_NAME 255
#define PATH_SIZE (sizeof NAMED_FOLDER + 1 + LONGEST_NAME)
#define NOBODY INT64_C(-1)

/* Whose files will do, beside this user's own. Each is an id, or NOBODY. */
struct trust {
    int64_t owner, group;
};

struct opening {
    const char *name;
    int create; /* As in armsync_options. */
    unsigned mode;
    struct trust trust;         /* A new object belongs to that group. */
    uint32_t kind;              /* NO_KIND attaches to any. */
    uint64_t shape[SHAPE_SIZE]; /* Of a new one. */
    unsigned given;             /* A bit for each of those numbers that the caller chose. */

    /* Both are optional, and return a result. The first takes a new file's pages, in place of
     * reserve_pages. The second sets a new object up, before anyone else can see it. */
    int (*reserve)(int fd, uint64_t size);
    int (*fill)(struct object *, void *context);
    void *context;
};

/* Checks a name, which may start with a slash, and writes its path. */
int path_for(const char *name, char path[PATH_SIZE]);

/* Attaches, creates or replaces, and checks the kind and the sizes. The caller compares the shape.
 * ARMSYNC_IN_USE says that another process is replacing it, and to try again after
 * REPLACING_PAUSE. */
#define REPLACING_PAUSE (&(struct timespec){.tv_nsec = 1000 * 1000})
int open_named(const struct opening *, struct object **);

bool has_the_shape(const struct opening *, const struct header *);

/* Opens the regular file at that path, if its owner or its group is trusted. */
int open_file(const char *path, struct trust, int flags, int *fd);
