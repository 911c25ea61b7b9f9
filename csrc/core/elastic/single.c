/* An elastic queue with one process at each end. See elastic.h.
 *
 * The ends take the place of the hazards for those who are inside them. Only the producer gives
 * windows back, and never one with a cell that the head has yet to pass. The head moves when the
 * consumer has finished, so the successor of one that is killed gets the item again.
 *
 * Only threads of the process at an end can wait there. The binding lines those up, so a wake is
 * for all.
 */
#define SINGLE true

#include "core/elastic/list.h"
#include "core/ends.h"

INLINE uint32_t *producers_end(const struct queue *queue) { return &shared(queue)->sides[0].end; }
INLINE uint32_t *consumers_end(const struct queue *queue) { return &shared(queue)->sides[1].end; }

static void detach(struct queue *queue) {
    vacate(queue, producers_end(queue), PRODUCER);
    vacate(queue, consumers_end(queue), CONSUMER);
}

static enum outcome reserve(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    enum outcome outcome = enter(producers_end(queue), queue->me, waiter);
    if (outcome != DONE)
        return outcome;
    queue->ends_used |= PRODUCER;
    uint32_t *gate = &shared(queue)->room_gate, marked = mark_if_sleeping(gate, waiter);
    if ((outcome = try_reserve(queue, slot)) == DONE)
        return DONE;
    leave(producers_end(queue), queue->me);
    uint64_t *head = &shared(queue)->head;
    return outcome == BLOCKED
               ? blocked_until_moved(waiter, gate, marked, head, arch_load64(head, RELAXED))
               : outcome;
}

static void cancel(struct queue *queue, UNUSED struct slot *slot) {
    queue->annex->in_use--;
    leave(producers_end(queue), queue->me);
}

static enum outcome publish(struct queue *queue, struct slot *slot) {
    bool wakes = false;
    enum outcome outcome = append(queue, slot, &wakes);
    cancel(queue, slot);
    if (wakes)
        futex_wake(&shared(queue)->items_gate, FUTEX_ALL, FUTEX_ANYONE);
    return outcome;
}

INLINE enum outcome find_item(struct queue *queue, struct slot *slot, struct end *head) {
    struct cell *cell;
    enum outcome outcome =
        is_discarded(queue) ? SHUT_DOWN : read_end(queue, &shared(queue)->head, head);
    if (outcome != DONE || (outcome = locate(queue, low_of(head->link), &cell)) != DONE)
        return outcome;
    prefetch_items(queue, cell, low_of(head->link));
    return describe(queue, head, cell, slot);
}

static enum outcome take(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    enum outcome outcome = enter(consumers_end(queue), queue->me, waiter);
    if (outcome != DONE)
        return outcome;
    queue->ends_used |= CONSUMER;
    uint32_t *gate = &shared(queue)->items_gate, marked = mark_if_sleeping(gate, waiter);
    struct end head = {0};
    if ((outcome = find_item(queue, slot, &head)) == DONE) {
        queue->annex->in_use++;
        return DONE;
    }
    leave(consumers_end(queue), queue->me);
    return outcome == BLOCKED
               ? blocked_until_moved(waiter, gate, marked, &shared(queue)->tail, head.word)
               : outcome;
}

static void finish(struct queue *queue, struct slot *slot) {
    arch_exchange64(&shared(queue)->head, slot->place, RELEASE); /* (C) */
    bool wakes = gate_open(&shared(queue)->room_gate);
    queue->annex->in_use--;
    leave(consumers_end(queue), queue->me);
    if (wakes)
        futex_wake(&shared(queue)->room_gate, FUTEX_ALL, FUTEX_ANYONE);
}

static enum outcome shut_down(struct queue *queue, bool discard) {
    enum outcome outcome = seal(queue);
    if (discard && outcome == DONE)
        arch_store32(&shared(queue)->is_discarded, 1, RELEASE); /* (A) */
    return outcome;
}

static void review(struct queue *queue, uint32_t now, bool urgent) {
    if (enter(producers_end(queue), queue->me, &(struct waiter){.flags = LAST_TRY}) != DONE)
        return;
    queue->ends_used |= PRODUCER;
    PER_BACKEND(windows).review(queue, now, urgent);
    leave(producers_end(queue), queue->me);
}

const struct queue_ops PER_BACKEND(elastic_spsc) = {measure, attach,   reserve, publish,
                                                    cancel,  take,     finish,  shut_down,
                                                    count,   has_room, detach,  review};
