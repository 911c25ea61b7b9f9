#pragma once

#include "python/common.h"

#include "lib/object.h"

/* The segment that `memory` is, or NULL for any other object. */
struct segment *segment_in(PyObject *memory);

/* The one Segment of an object, which is a new instance of `type` if it has none. It takes over the
 * reference. */
PyObject *wrap_object(PyObject *type, struct object *, PyObject *name);

/* A converter for PyArg_ParseTuple, from a tuple to SHAPE_SIZE numbers. */
int to_shape(PyObject *numbers, void *shape);

/* For a process that is short of addresses. Every queue maps again what it comes to need. */
void unmap_idle_slabs(void);

/* The same as an unmap_fn. */
static inline void unmap_everywhere(UNUSED struct queue *queue) { unmap_idle_slabs(); }
