/* A slot's bytes as a Python buffer, and keeping its item on loan for as long as that buffer lives.
 *
 * core/elastic/loans.h has the protocol. Unless a function says otherwise, its caller is in a
 * critical section on the queue.
 */
#pragma once

#include "python/queue/queue_state.h"

bool start_loans(void);

/* It keeps the memory mapped, but by itself does not keep writers away. */
typedef struct Window Window;

Window *open_window(Queue *, const struct slot *, bool read_only);

/* Whether it would be within the limits to keep this item, which has just been taken. */
bool may_lend(Queue *, const struct slot *);

/* The window's last reference will finish the slot, which the caller no longer has in hand. */
void lend(Window *);

/* For an elastic SpscQueue, just before the slot is finished. The cell stays as it is, and keeps
 * its pages, until the window goes. */
void keep_cell(Window *);

/* A memoryview of an item on loan. If that cannot be made, the slot has been finished. */
PyObject *lend_as_view(Queue *, struct slot *);

/* A kind's `dispose`. It needs no section. */
void forget_lender(Attachment *);

/* With a GIL, one object of a type is kept, which saves freeing it and allocating the next. */

INLINE void *new_object(PyObject **spare, PyTypeObject *type, size_t size) {
    PyObject *memory = *spare ? *spare : PyObject_Malloc(size);
    if (HAS_GIL)
        *spare = NULL;
    return PyObject_Init(memory, type);
}

INLINE void free_object(PyObject **spare, PyObject *object) {
    PyTypeObject *type = Py_TYPE(object);
    if (*spare || !HAS_GIL)
        PyObject_Free(object);
    else
        *spare = object;
    Py_DECREF(type);
}
