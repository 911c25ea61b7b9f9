/* Memory for a plain item's pickle, on its way into a slot or out of one.
 *
 * One block is kept between items. It is taken out while in use, so a put that waits, or another
 * thread, gets one of its own.
 */
#pragma once

#include "python/common.h"

#define LARGEST_SCRATCH_TO_KEEP (256 * 1024)

/* A long str or bytes, which is copied straight from its object into the slot. */
struct splice {
    size_t offset; /* In the scratch's data. It goes before the byte there. */
    const char *data;
    size_t size;
    PyObject *owner;
};

struct scratch {
    size_t size, capacity; /* Of `data`. */
    struct splice *splices;
    size_t splice_count;
    PyObject *parts; /* A list of the arrays that travel beside the pickle, or NULL. */
    char data[];
};

extern HIDDEN PER_THREAD struct scratch *idle_scratch;

/* Like realloc, and it sets no exception either. */
struct scratch *grow_scratch(struct scratch *, size_t capacity);

void free_scratch(struct scratch *);

/* NULL if there is no memory. */
INLINE struct scratch *take_scratch(size_t capacity) {
    struct scratch *scratch = idle_scratch;
    if (!scratch || scratch->capacity < capacity)
        scratch = grow_scratch(scratch, capacity);
    if (scratch)
        idle_scratch = NULL;
    return scratch;
}

INLINE void return_scratch(struct scratch *scratch) {
    if (idle_scratch || scratch->splices || scratch->parts ||
        scratch->capacity > LARGEST_SCRATCH_TO_KEEP)
        free_scratch(scratch);
    else
        idle_scratch = scratch;
}

/* Takes a reference to the owner. False if there is no memory. */
bool add_splice(struct scratch *, struct splice);

/* With the splices in their places. */
uint64_t spliced_size(const struct scratch *);
char *write_spliced(const struct scratch *, char *to);
