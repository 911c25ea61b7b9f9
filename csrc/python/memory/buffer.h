/* Finding an object's place in a caller's buffer. */
#pragma once

#include "python/common.h"

/* The address of `size` writable, aligned bytes at `offset`, with *view to release; or NULL. The
 * view is on the heap, since an exporter may make it point into itself. */
void *locate(PyObject *memory, Py_ssize_t offset, uint64_t size, size_t alignment,
             Py_buffer **view);
void release_located(Py_buffer *view);
