/* The attachment of a queue, and of the types that are made of a queue's parts. */
#pragma once

#include "python/memory/handle.h"

typedef struct {
    Attachment base;
    const struct queue_ops *ops;
    const struct task_ops *tasks; /* NULL for an SpscQueue. */
    const struct fast_ops *fast;  /* These three are zeros unless fast_path.h has set them. */
    receiver receive;
    uint32_t fast_below; /* The size from which an item cannot go that way; 0 if none can. */
    struct queue queue;
    bool raw;
    bool subclassed;  /* Its put and get may be overridden. */
    unsigned manners; /* Of its steps. */
    struct {          /* SpscQueue: the thread inside reserve() or receive(). */
        unsigned long thread, generation;
    } borrowers[2];
} Queue;

INLINE Queue *queue_of(PyObject *handle) { return (Queue *)attachment_of(handle); }

UNUSED NOINLINE void trim(Queue *self) {
    self->ops->trim(&self->queue, clock_milliseconds(), false);
}

/* After each put. */
INLINE void trim_if_wanted(Queue *self) {
    if (__builtin_expect(self->queue.wants_trim, 0))
        trim(self);
}

/* After a consumer's attempt. One that has time to spare frees the addresses of a burst. */
INLINE enum outcome unmap_if_idle(Queue *self, enum outcome outcome, const struct waiter *waiter) {
    if (outcome == BLOCKED && may_probe(waiter) && self->queue.region &&
        self->queue.region->mapped > KEPT_BYTES)
        core.slabs.unmap_dormant(&self->queue);
    return outcome;
}
