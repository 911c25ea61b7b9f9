/* Faulty bindings. Each is a layer between the real binding and the spy, which makes the core's
 * calls earlier or later than the binding meant to. The binding's own copying then falls outside
 * the time that it owns the payload, however its source is written. */
#include "core/core.h"

static struct queue_ops queue;
static struct stack_ops stack;

static enum outcome take_and_finish(struct queue *q, struct slot *slot, struct waiter *waiter) {
    enum outcome outcome = queue.take(q, slot, waiter);
    struct slot copy = *slot;
    if (outcome == DONE)
        queue.finish(q, &copy);
    return outcome;
}

static enum outcome reserve_and_publish(struct queue *q, struct slot *slot, struct waiter *waiter) {
    enum outcome outcome = queue.reserve(q, slot, waiter);
    struct slot copy = *slot;
    return outcome == DONE ? queue.publish(q, &copy) : outcome;
}

static enum outcome guess(struct queue *q, struct slot *slot, UNUSED struct waiter *waiter) {
    slot->payload = q->data + q->max_item_size;
    return queue.has_room(q) ? DONE : BLOCKED;
}

static enum outcome reserve_late(struct queue *q, struct slot *slot) {
    return reserve_and_publish(q, slot, &(struct waiter){.flags = LAST_TRY});
}

static enum outcome unlink_and_link(const struct stack *s, bool from_items, char **payload,
                                    uint32_t *length) {
    enum outcome outcome = stack.unlink(s, from_items, payload, length);
    if (outcome == DONE)
        stack.link(s, !from_items, *payload, s->item_size);
    return outcome;
}

static void finished(UNUSED struct queue *q, UNUSED struct slot *slot) {}
static enum outcome published(UNUSED struct queue *q, UNUSED struct slot *slot) { return DONE; }
static void linked(UNUSED const struct stack *s, UNUSED bool to_items, UNUSED char *payload,
                   UNUSED uint32_t length) {}

void reads_after_finishing(struct queue_ops *ops) {
    queue = *ops;
    ops->take = take_and_finish;
    ops->finish = finished;
}

void writes_after_publishing(struct queue_ops *ops) {
    queue = *ops;
    ops->reserve = reserve_and_publish;
    ops->publish = published;
}

void writes_before_reserving(struct queue_ops *ops) {
    queue = *ops;
    ops->reserve = guess;
    ops->publish = reserve_late;
}

void copies_after_linking(struct stack_ops *ops) {
    stack = *ops;
    ops->unlink = unlink_and_link;
    ops->link = linked;
}

/* The first again, but only for items of one encoding within a range of sizes. spy.py sets
 * these. */

int only_encoding, only_over, only_up_to;

static bool is_chosen(const struct slot *slot) {
    return (int)slot->encoding == only_encoding && (int)slot->size > only_over &&
           (int)slot->size <= only_up_to;
}

static enum outcome take_and_finish_some(struct queue *q, struct slot *slot,
                                         struct waiter *waiter) {
    enum outcome outcome = queue.take(q, slot, waiter);
    struct slot copy = *slot;
    if (outcome == DONE && is_chosen(slot))
        queue.finish(q, &copy);
    return outcome;
}

static void finish_the_rest(struct queue *q, struct slot *slot) {
    if (!is_chosen(slot))
        queue.finish(q, slot);
}

void reads_some_after_finishing(struct queue_ops *ops) {
    queue = *ops;
    ops->take = take_and_finish_some;
    ops->finish = finish_the_rest;
}

/* It hands the item over only once the core has given it up. */

static struct fast_ops fast;

static bool remember(void *item, const char *data, uint32_t size, uint32_t encoding) {
    *(struct item *)item = (struct item){data, size, encoding};
    return false;
}

static bool get_then_receive(struct queue *q, receiver receive, void *context) {
    struct item item;
    bool has_one = fast.get_one(q, remember, &item);
    if (has_one)
        receive(context, item.data, item.size, item.encoding);
    return has_one;
}

void receives_too_late(struct fast_ops *ops) {
    fast = *ops;
    ops->get_one = get_then_receive;
}
