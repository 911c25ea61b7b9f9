/* The attachment of a queue, and of the types that are made of a queue's parts. */
#pragma once

#include "python/memory/handle.h"

#include "lib/items.h"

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

/* Sets the attachment up as a queue of that kind. False with an exception set. */
bool attach_as(uint32_t kind, Attachment *, const uint64_t *shape);
