#include "python/codec/scratch.h"

PER_THREAD struct scratch *idle_scratch;

static void free_idle_scratch(void) {
    PyMem_Free(idle_scratch);
    idle_scratch = NULL;
}

struct scratch *grow_scratch(struct scratch *old, size_t capacity) {
    struct scratch *new = PyMem_Realloc(old, sizeof *new + capacity);
    if (new && !old) {
        *new = (struct scratch){0};
        at_thread_exit(free_idle_scratch);
    }
    if (new)
        new->capacity = capacity;
    return new;
}

void free_scratch(struct scratch *scratch) {
    for (size_t i = 0; i < scratch->splice_count; i++)
        Py_DECREF(scratch->splices[i].owner);
    Py_XDECREF(scratch->parts);
    PyMem_Free(scratch->splices);
    PyMem_Free(scratch);
}

bool add_splice(struct scratch *scratch, struct splice splice) {
    size_t count = scratch->splice_count;
    if ((count & (count - 1)) == 0) { /* The room doubles at each power of two. */
        struct splice *more = PyMem_Realloc(scratch->splices, (2 * count + 1) * sizeof splice);
        if (!more)
            return false;
        scratch->splices = more;
    }
    Py_INCREF(splice.owner);
    scratch->splices[scratch->splice_count++] = splice;
    return true;
}

uint64_t spliced_size(const struct scratch *scratch) {
    uint64_t size = scratch->size;
    for (size_t i = 0; i < scratch->splice_count; i++)
        size += scratch->splices[i].size;
    return size;
}

char *write_spliced(const struct scratch *scratch, char *to) {
    size_t done = 0;
    for (size_t i = 0; i < scratch->splice_count; i++) {
        const struct splice *splice = &scratch->splices[i];
        to = mempcpy(to, scratch->data + done, splice->offset - done);
        to = mempcpy(to, splice->data, splice->size);
        done = splice->offset;
    }
    return mempcpy(to, scratch->data + done, scratch->size - done);
}
