/* What putting and getting have in common. A queue's shape is (buffer_size, maxsize, raw). */
#pragma once

#include "python/codec/copy.h"
#include "python/queue/queue_state.h"
#include "python/waiting/awaitable.h"

enum side { PUTTING, GETTING };

bool start_moving(void);

/* Raises the exception for any outcome but DONE, and returns NULL. It takes its own section. */
PyObject *raise_for(Attachment *, int outcome, enum side);

INLINE bool would_deadlock(Queue *self, enum side side, int64_t timeout) {
    if (self->borrowers[side].generation != generation || timeout != FOREVER ||
        self->borrowers[side].thread != PyThread_get_thread_ident())
        return false;
    PyErr_Format(PyExc_RuntimeError,
                 "this would wait for ever: the thread is inside %s() on this SpscQueue",
                 side == PUTTING ? "reserve" : "receive");
    return true;
}

INLINE struct step step_on(Queue *self, attempt_fn attempt, void *context, int64_t timeout,
                           uint64_t size) {
    /* An elastic queue is full for every size alike. */
    return (struct step){&self->base,   attempt,
                         context,       timeout,
                         self->manners, .size = self->queue.region ? 0 : (uint32_t)size};
}

/* Whether other threads should have the queue during a copy. At an end of an SpscQueue they would
 * only find it busy. */
INLINE bool copies_outside(const Queue *self, uint64_t size) {
    return !HAS_GIL && size > SMALL_ITEM && !(self->manners & IN_TURN);
}
