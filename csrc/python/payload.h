/* Turning an item into the bytes that a queue stores, and back. */
#pragma once

#include "python/common.h"

/* AS_PARTS is a pickle whose large buffers travel beside it, each copied once on either side: a
 * 32-bit count of parts, a 32-bit size for each, then the parts, the pickle first. */
enum encoding { AS_BYTES, AS_PICKLE, AS_PARTS };

/* An item ready to be copied. Encoding runs Python code; writing does not. */
struct payload {
    enum encoding encoding;
    uint64_t size;
    const char *data; /* The whole, or the pickle of AS_PARTS. */
    PyObject *owner;  /* Of `data`. */
    Py_buffer *views; /* Exports to release: a raw item's own, or the other parts. */
    Py_ssize_t view_count;
    Py_buffer only_view;
};

int start_payloads(void);

bool encode_slowly(struct payload *, PyObject *item, bool raw);
void write_parts(const struct payload *, char *to);
void release_views(struct payload *);

INLINE void clear_payload(struct payload *payload) {
    payload->encoding = AS_BYTES;
    payload->owner = NULL;
    payload->views = NULL;
}

/* The caller releases the payload whether or not this succeeds. */
INLINE bool encode(struct payload *payload, PyObject *item, bool raw) {
    clear_payload(payload);
    if (!PyBytes_CheckExact(item))
        return encode_slowly(payload, item, raw);
    payload->data = PyBytes_AsString(item);
    payload->size = (uint64_t)Py_SIZE(item);
    return true;
}

INLINE void write_payload(const struct payload *payload, char *to) {
    if (payload->encoding == AS_PARTS)
        write_parts(payload, to);
    else
        memcpy(to, payload->data, (size_t)payload->size);
}

INLINE void release_payload(struct payload *payload) {
    if (payload->views)
        release_views(payload);
    Py_XDECREF(payload->owner);
}

/* Getting has two steps too, so that the slot is free again before any unpickling code runs. */
PyObject *copy_parts(const char *from, uint32_t size);
PyObject *unpickle(PyObject *copy, enum encoding);
