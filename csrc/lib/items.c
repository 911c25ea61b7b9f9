#include "lib/items.h"

#include "lib/kinds.h"

static struct item_parts parts_of_queue(bool is_spsc, bool is_fixed, bool raw) {
    if (is_fixed)
        return (struct item_parts){is_spsc ? &core.spsc : &core.mpmc, is_spsc ? NULL : &core.tasks,
                                   NULL, raw};
    return is_spsc
               ? (struct item_parts){&core.elastic_spsc, NULL, &core.fast_spsc, raw}
               : (struct item_parts){&core.elastic_mpmc, &core.elastic_tasks, &core.fast_mpmc, raw};
}

struct item_parts attach_queue(struct queue *queue, uint32_t kind, const uint64_t *shape,
                               void *memory) {
    struct item_parts parts;
    uint32_t buffer_size = 0;
    queue->share.cursor = NO_CURSOR;
    if (kind == KIND_Latest) {
        parts = (struct item_parts){&core.latest, .raw = shape[0]};
    } else if (kind == KIND_Service) {
        parts = (struct item_parts){&core.requests, .raw = shape[0]};
    } else if (kind == KIND_Broadcast) {
        parts = (struct item_parts){&core.broadcast, .raw = shape[2]};
        queue->maxsize = (uint32_t)shape[0];
        queue->share.blocks = shape[1];
    } else {
        buffer_size = (uint32_t)shape[0];
        parts = parts_of_queue(kind == KIND_SpscQueue, buffer_size, shape[2]);
        queue->maxsize = (uint32_t)shape[1];
    }
    parts.ops->attach(queue, memory, buffer_size);
    return parts;
}

void leave_item(const struct queue_ops *ops, struct queue *queue, const struct waiter *waiter) {
    struct slot slot;
    struct waiter leaving = *waiter;
    leaving.flags = flags_for_leaving(waiter);
    ops->take(queue, &slot, &leaving);
}

void trim_now(const struct queue_ops *ops, struct queue *queue) {
    ops->trim(queue, clock_milliseconds(), false);
}
