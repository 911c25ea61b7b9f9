#pragma once

#include "python/common.h"

#include "lib/object.h"

/* The segment that `memory` is, or NULL for any other object. */
struct segment *segment_in(PyObject *memory);

/* The lock for the queue in a segment. NULL with a GIL, and for an arena. */
struct section_lock *lock_of_segment(PyObject *);

/* The one Segment of an object, which is a new instance of `type` if it has none. It takes over the
 * reference. */
PyObject *wrap_object(PyObject *type, struct object *, PyObject *name);

/* A converter for PyArg_ParseTuple, from a tuple to SHAPE_SIZE numbers. */
int to_shape(PyObject *numbers, void *shape);

/* For a process that is short of addresses. Every queue maps again what it comes to need. */
void unmap_idle_slabs(void);

/* The same inside an attempt. Without a GIL, that must not wait for another queue's lock. */
static inline void unmap_in_attempt(struct queue *queue) {
    if (HAS_GIL)
        unmap_idle_slabs();
    else if (queue->region)
        region_unmap_all(queue->region);
}
