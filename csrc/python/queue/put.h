/* Moving one item into a queue.
 *
 * All of these but the two for slots take their own critical sections, and pickle outside them. An
 * int is RAISED, or an outcome for the caller to turn into an error.
 */
#pragma once

#include "python/queue/moving.h"

/* Whether the queue is open and could ever take an item of this size. Raises if not. */
bool may_put(Queue *, uint64_t size);
/* The second of those alone, for a caller that is in a section. */
bool fits(Queue *, uint64_t size);

int put_item(Queue *, PyObject *item, int64_t timeout);
int set_item(Queue *, PyObject *item, uint64_t *number);       /* For a Latest. */
int put_stored(Queue *, const struct item *, int64_t timeout); /* It does not try the fast path. */
int reserve_slot(Queue *, struct slot *, uint64_t size, int64_t timeout);

INLINE enum outcome publish_slot(Queue *self, struct slot *slot) {
    return publish_and_trim(self->ops, &self->queue, slot);
}

PyObject *queue_put(CALL_PARAMETERS);
PyObject *queue_put_async(CALL_PARAMETERS);
