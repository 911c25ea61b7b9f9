/* Turning an item into the bytes that a queue stores, and back. */
#pragma once

#include "python/codec/pickler.h"

#include "lib/items.h"

/* An item ready to be copied. Encoding runs Python code; writing does not. */
struct payload {
    enum encoding encoding;
    bool sent;      /* If not, releasing it gives back what its pickle holds for a receiver. */
    bool is_pinned; /* Its queue is, for as long as the put lasts. */
    uint64_t size;
    const char *data;       /* NULL if it is in pieces. */
    bool holds;             /* Whether the rest is set, and has to be released. */
    struct scratch *plain;  /* The pickle of a plain item. If there is one, the rest is not set. */
    struct pickled pickled; /* Its `first` may be the copy of a raw item instead. */
    Py_buffer *views; /* Exports to release: a raw item's own, or those of the pickle's buffers. */
    Py_ssize_t view_count;
    Py_buffer only_view;
};

int start_payloads(void);

extern PyMethodDef payload_functions[];

bool encode_slowly(struct payload *, PyObject *item, bool raw);
void write_pieces(const struct payload *, char *to);
void release_slowly(struct payload *);

INLINE void clear_payload(struct payload *payload) {
    payload->encoding = AS_BYTES;
    payload->sent = payload->is_pinned = false;
    payload->holds = false;
}

/* The caller releases the payload whether or not this succeeds. That may run Python code. */
INLINE bool encode(struct payload *payload, PyObject *item, bool raw) {
    clear_payload(payload);
    if (!PyBytes_CheckExact(item))
        return encode_slowly(payload, item, raw);
    payload->data = PyBytes_AsString(item);
    payload->size = (uint64_t)Py_SIZE(item);
    return true;
}

INLINE void write_payload(const struct payload *payload, char *to) {
    if (!payload->data)
        write_pieces(payload, to);
    else
        memcpy(to, payload->data, (size_t)payload->size);
}

/* Gives back what an unsent pickle holds, for a caller that has no exception set yet but can take a
 * signal's. False if there is one. Otherwise releasing does this. */
bool withdraw_payload(struct payload *);

INLINE void release_payload(struct payload *payload) {
    if (payload->holds)
        release_slowly(payload);
}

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
    enum { COPY_IS_ITEM, COPY_OF_PICKLE, COPY_OF_PARTS, COPY_IN_SCRATCH } kind;
    union {
        PyObject *object; /* NULL, as the item, if an exception is set. */
        struct scratch *scratch;
    };
};

/* Takes the reference to a destination that was made for this size and encoding. */
struct copy copy_into(PyObject *destination, const char *from, uint32_t size, enum encoding);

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
