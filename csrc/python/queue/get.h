/* Moving one item out of a queue.
 *
 * All of these but take_slot take their own critical sections, and unpickle outside them. An int is
 * RAISED, or an outcome for the caller to turn into an error.
 */
#pragma once

#include "python/queue/moving.h"

int get_item(Queue *, PyObject **item, int64_t timeout);
int wait_and_get(Queue *, PyObject **item, int64_t timeout); /* It does not try the fast path. */
int get_as_view(Queue *, PyObject **item, int64_t timeout);  /* For copy=False. */
int take_slot(Queue *, struct slot *, int64_t timeout);      /* Of any size. */

/* The argument may be NULL. */
INLINE bool parse_copy(PyObject *argument, bool *as_view) {
    int copies = argument ? PyObject_IsTrue(argument) : 1;
    *as_view = !copies;
    return copies >= 0;
}

PyObject *queue_get(CALL_PARAMETERS);
PyObject *queue_get_async(CALL_PARAMETERS);
PyObject *queue_get_or_drop(PyObject *handle, PyObject *block);
PyObject *latest_get(CALL_PARAMETERS);
PyObject *latest_get_async(CALL_PARAMETERS);
PyObject *latest_wait(CALL_PARAMETERS);
PyObject *latest_wait_async(CALL_PARAMETERS);
