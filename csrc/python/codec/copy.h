/* Turning the bytes that a queue stores into an item. */
#pragma once

#include "python/codec/scratch.h"

#include "lib/items.h"

bool start_copies(void);

extern PyMethodDef copy_functions[];

/* The function that makes an item from a copy of a pickle, in that encoding. Borrowed. */
PyObject *loader_for(enum encoding);

/* An item cannot be put back, so it is taken only if its copy can be made. Some address space is
 * set aside for the copy of a small one. A larger one's destination is made first. These run no
 * Python code. */
#define SMALL_ITEM (64 * 1024)

extern HIDDEN PER_THREAD void *spare_memory;

bool set_memory_aside(void);

/* NULL, with no exception, if there is no memory. */
PyObject *make_destination(uint32_t size, enum encoding);

INLINE bool can_copy_small_items(void) { return spare_memory || set_memory_aside(); }

/* Getting has two steps too, so that the slot is free again before any unpickling code runs. */
struct copy {
    /* The last is for views.h to decode. */
    enum { COPY_IS_ITEM, COPY_OF_PICKLE, COPY_OF_PARTS, COPY_IN_SCRATCH, COPY_IS_VIEW } kind;
    union {
        PyObject *object; /* NULL, as the item, if an exception is set. */
        struct scratch *scratch;
    };
};

/* Takes the reference to a destination that was made for this size and encoding. */
struct copy copy_into(PyObject *destination, const char *from, uint32_t size, enum encoding);

/* A memcpy into memory that has just been allocated. */
void fill(char *to, const char *from, uint32_t size);

/* A list of what `make` returns for each part of an item. */
typedef PyObject *part_fn(void *context, uint32_t index, const char *from, uint32_t size);
PyObject *split_parts(const char *from, uint32_t size, part_fn make, void *context);

struct copy copy_slowly(const char *from, uint32_t size, enum encoding);
PyObject *copy_into_spare_memory(const char *from, uint32_t size);
PyObject *decode_slowly(struct copy);

INLINE void copy_payload(struct copy *copy, const char *from, uint32_t size,
                         enum encoding encoding) {
    if (encoding != AS_BYTES) {
        *copy = copy_slowly(from, size, encoding);
        return;
    }
    PyObject *object = PyBytes_FromStringAndSize(from, (Py_ssize_t)size);
    copy->kind = COPY_IS_ITEM;
    copy->object = object ? object : copy_into_spare_memory(from, size);
}

/* Uses the copy up. NULL if this step or the one before has raised. An exception from this one gets
 * a `load_item` that tries again. */
INLINE PyObject *decode(struct copy *copy) {
    return copy->kind == COPY_IS_ITEM ? copy->object : decode_slowly(*copy);
}

/* Gives an exception an attribute. Takes the reference, which is NULL if making it failed. */
void attach_to(PyObject *error, const char *name, PyObject *value);

/* Gives an exception a `load_item` that returns an item which would otherwise be lost. */
void attach_item(PyObject *error, PyObject *item);

/* Takes the pending exception. After a MemoryError, it makes room for what is to be attached. */
PyObject *take_error_to_annotate(void);
