#include "lib/ending.h"

#include "lib/items.h"

typedef bool action_fn(const struct queue_ops *, struct queue *);

/* The region is its own, since another thread may be using the segment's. */
static bool with_queue(struct object *object, action_fn action) {
    const struct header *header = &object->header;
    struct region region = {0};
    struct queue queue = {.me = &object->segment.me};
    if (!can_shut_down(header->kind) || header->size < size_of_file(header->kind, header->shape) ||
        !size_of_file(header->kind, header->shape) ||
        (is_elastic(header->kind, header->shape) &&
         region_open(queue.region = &region, &object->segment)))
        return false;
    segment_join(&object->segment);
    bool result =
        action(attach_queue(&queue, header->kind, header->shape, memory_of(object)).ops, &queue);
    region_close(&region);
    return result;
}

static bool is_shut_down(const struct queue_ops *ops, struct queue *queue) {
    return ops->is_shut_down(queue);
}

static bool is_finished(const struct queue_ops *ops, struct queue *queue) {
    return ops->is_shut_down(queue) &&
           (ops == &core.broadcast || ops == &core.requests || !ops->count(queue));
}

static bool shut_down(const struct queue_ops *ops, struct queue *queue) {
    return ops->shut_down(queue, false) == DONE;
}

bool object_is_shut_down(struct object *object) { return with_queue(object, is_shut_down); }
bool object_is_finished(struct object *object) { return with_queue(object, is_finished); }
void shut_object_down(struct object *object) { with_queue(object, shut_down); }
