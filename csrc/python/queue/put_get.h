/* Moving one item into or out of a queue. A queue's shape is (buffer_size, maxsize, raw). */
#pragma once

#include "python/queue/queue_state.h"
#include "python/waiting/awaitable.h"

enum side { PUTTING, GETTING };

int start_put_get(void);

/* All of these but the two for slots take their own critical sections, and pickle outside them. */

/* Whether the queue is open and could ever take an item of this size. Raises if not. */
bool may_put(Queue *, uint64_t size);

/* These return RAISED, or an outcome for the caller to turn into an error. */
int put_item(Queue *, PyObject *item, int64_t timeout);
int set_item(Queue *, PyObject *item, uint64_t *number); /* For a Latest. */
int get_item(Queue *, PyObject **item, int64_t timeout);
/* These two do not try the fast path. */
int put_stored(Queue *, const struct item *, int64_t timeout);
int wait_and_get(Queue *, PyObject **item, int64_t timeout);
int reserve_slot(Queue *, struct slot *, uint64_t size, int64_t timeout);
int take_slot(Queue *, struct slot *, int64_t timeout); /* To be lent, not copied. */

INLINE enum outcome publish_slot(Queue *self, struct slot *slot) {
    return publish_and_trim(self->ops, &self->queue, slot);
}

/* Raises the exception for any outcome but DONE, and returns NULL. */
PyObject *raise_for(Attachment *, int outcome, enum side);

PyObject *queue_put(CALL_PARAMETERS);
PyObject *queue_put_async(CALL_PARAMETERS);
PyObject *queue_get(CALL_PARAMETERS);
PyObject *queue_get_async(CALL_PARAMETERS);
PyObject *queue_get_or_drop(PyObject *handle, PyObject *block);
PyObject *latest_wait(CALL_PARAMETERS);
PyObject *latest_wait_async(CALL_PARAMETERS);

/* From queue.c, for the types that are made of a queue's parts. */

/* Fills in the entries of a table that have only a name. */
void borrow_queue_methods(PyMethodDef *);
PyObject *get_max_item_size(PyObject *handle, void *closure);
