/* Service: a queue's attachment, on the operations of core/elastic/service.h. Its shape is
 * (raw). */
#pragma once

#include "python/codec/payload.h"
#include "python/queue/moving.h"

/* calling.c */
bool start_calling(void);
PyObject *service_call(CALL_PARAMETERS);
PyObject *service_call_async(CALL_PARAMETERS);

/* request.c */
bool add_request(PyObject *module);
PyObject *service_accept(CALL_PARAMETERS);
PyObject *service_accept_async(CALL_PARAMETERS);

/* The rest are for a caller that is in a section, and has pinned the attachment. */

INLINE void fill_slot(Queue *self, const struct payload *payload, struct slot *slot) {
    if (copies_outside(self, payload->size)) {
        OUTSIDE_SECTIONS;
        write_payload(payload, slot->payload);
    } else {
        write_payload(payload, slot->payload);
    }
}

/* A failure is copied as bytes. If there is no memory, the copy is NULL with an exception set. */
INLINE struct copy copy_slot(Queue *self, const struct slot *slot, const char *what) {
    enum encoding encoding =
        self->raw || slot->encoding == FAILURE ? AS_BYTES : (enum encoding)slot->encoding;
    struct copy copy = {COPY_IS_ITEM, .object = NULL};
    PyObject *destination;
    if (slot->payload && slot->size <= SMALL_ITEM) {
        copy_payload(&copy, slot->payload, slot->size, encoding);
    } else if (slot->payload && (destination = make_destination(slot->size, encoding))) {
        OUTSIDE_SECTIONS;
        copy = copy_into(destination, slot->payload, slot->size, encoding);
    } else {
        PyErr_Format(PyExc_MemoryError, "no memory or address space for a %s of %u bytes", what,
                     (unsigned)slot->size);
    }
    return copy;
}
