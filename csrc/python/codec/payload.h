/* Turning an item into the bytes that a queue stores. copy.h turns them back. */
#pragma once

#include "python/codec/pickler.h"

#include "lib/items.h"

/* An item ready to be copied. Encoding runs Python code; writing does not. */
struct payload {
    enum encoding encoding;
    bool sent;      /* If not, releasing it gives back what its pickle holds for a receiver. */
    bool is_pinned; /* Its queue is, for as long as the put lasts. */
    uint64_t size;
    const char *data;      /* NULL if it is in pieces. */
    bool holds;            /* Whether the rest is set, and has to be released. */
    struct scratch *plain; /* The pickle of a plain item. If there is one, `pickled` is not set. */
    struct pickled pickled;
    Py_buffer *views; /* Exports to release: a raw item's own, or those of the pickle's buffers. */
    Py_ssize_t view_count;
    uint32_t *part_sizes; /* As they are stored. */
    Py_buffer only_view;
};

bool start_payloads(void);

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
