/* What every class that carries items adds to the core's operations on a queue (core/queue.h).
 *
 * One thread at a time may use a queue's handle, or its region. python/threads.h sees to that in
 * Python, and api/channel.h in C.
 */
#pragma once

#include "lib/wait.h"

/* AS_PARTS is a pickle whose large buffers travel beside it, each copied once on either side: a
 * 32-bit count of parts, a 32-bit size for each, then the parts, the pickle first. */
enum encoding { AS_BYTES, AS_PICKLE, AS_PARTS };

/* The pickle and each array are padded, so that the next part starts at a multiple of this. */
#define PART_ALIGNMENT 64

struct item_parts {
    const struct queue_ops *ops;
    const struct task_ops *tasks; /* NULL unless it is a Queue. */
    const struct fast_ops *fast;  /* NULL unless it is an elastic Queue or SpscQueue. */
    bool raw;
};

/* The caller has set `me`, an elastic one's `region`, and a writer's `pinned`. */
struct item_parts attach_queue(struct queue *, uint32_t kind, const uint64_t *shape, void *memory);

/* Frees addresses that no item in hand needs: the queue's own, and any others that it may. */
typedef void unmap_fn(struct queue *);

/* These two make room and try once more if memory is short. */

INLINE enum outcome try_to_reserve(const struct queue_ops *ops, struct queue *queue,
                                   struct slot *slot, struct waiter *waiter, unmap_fn unmap) {
    enum outcome outcome = ops->reserve(queue, slot, waiter);
    if (__builtin_expect(outcome != NO_MEMORY, 1))
        return outcome;
    ops->trim(queue, 0, true);
    unmap(queue);
    return ops->reserve(queue, slot, waiter);
}

/* A consumer that has time to spare frees the addresses of a burst. */
INLINE enum outcome unmap_if_idle(struct queue *queue, enum outcome outcome,
                                  const struct waiter *waiter) {
    if (outcome == BLOCKED && may_probe(waiter) && queue->region &&
        queue->region->mapped > KEPT_BYTES)
        core.slabs.unmap_dormant(queue);
    return outcome;
}

INLINE enum outcome try_to_take(const struct queue_ops *ops, struct queue *queue, struct slot *slot,
                                struct waiter *waiter, unmap_fn unmap) {
    enum outcome outcome = ops->take(queue, slot, waiter);
    if (__builtin_expect(outcome != NO_MEMORY, 1))
        return unmap_if_idle(queue, outcome, waiter);
    unmap(queue);
    return ops->take(queue, slot, waiter);
}

/* For a consumer that has met TOO_MANY and will not try again. The item keeps its claim to a
 * wake. */
void leave_item(const struct queue_ops *, struct queue *, const struct waiter *);

void trim_now(const struct queue_ops *, struct queue *);

/* After each put. */
INLINE void trim_if_wanted(const struct queue_ops *ops, struct queue *queue) {
    if (__builtin_expect(queue->wants_trim, 0))
        trim_now(ops, queue);
}

INLINE enum outcome publish_and_trim(const struct queue_ops *ops, struct queue *queue,
                                     struct slot *slot) {
    enum outcome outcome = ops->publish(queue, slot);
    trim_if_wanted(ops, queue);
    return outcome;
}
