/* An elastic queue with one process at each end. See elastic.h.
 *
 * The ends take the place of the hazards for those who are inside them. Only the producer gives
 * slabs back, and never one with a cell that the head has yet to pass. The head moves when the
 * consumer has finished, so the successor of one that is killed gets the item again.
 *
 * Only threads of the process at an end can wait there. The binding lines those up, so a wake is
 * for all.
 */
#define SINGLE true

#include "core/elastic/fast_path.h"
#include "core/ends.h"

INLINE uint32_t *producers_end(const struct queue *queue) { return &shared(queue)->sides[0].end; }
INLINE uint32_t *consumers_end(const struct queue *queue) { return &shared(queue)->sides[1].end; }

static void detach(struct queue *queue) {
    vacate(queue, producers_end(queue), PRODUCER);
    vacate(queue, consumers_end(queue), CONSUMER);
}

/* What fast_path.h needs. */

INLINE uint32_t *enter_at_once(struct queue *queue, enum queue_side side) {
    uint32_t *end = &shared(queue)->sides[side].end;
    if (side == CONSUMING) {
        if (!enter_idle(end, queue->me))
            return NULL;
        queue->ends_used |= CONSUMER;
    } else { /* It gets no further until `reserve` has looked at the head, and noted this end. */
        if (!enter_idle_before_fence(end, queue->me))
            return NULL;
        fence_before_filling();
    }
    return end;
}

INLINE void leave_fenced(const struct queue *queue, uint32_t *end) {
    leave_after_fence(end, queue->me);
}

INLINE bool advance_head(const struct queue *queue, UNUSED uint64_t from, uint64_t to) {
    arch_exchange64(&shared(queue)->head, to, RELEASE); /* (C) */
    return true;
}

/* Putting. */

static enum outcome reserve(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    enum outcome outcome = enter(producers_end(queue), queue->me, waiter);
    if (outcome != DONE)
        return outcome;
    queue->ends_used |= PRODUCER;
    struct end tail;
    uint32_t *eventcount = &shared(queue)->room_eventcount,
             marked = mark_if_sleeping(eventcount, waiter);
    if ((outcome = try_reserve(queue, slot, &tail)) == DONE)
        return DONE;
    leave(producers_end(queue), queue->me);
    uint64_t *head = &shared(queue)->head;
    return outcome == BLOCKED
               ? blocked_until_moved(waiter, eventcount, marked, head, arch_load64(head, RELAXED))
               : outcome;
}

static void cancel(struct queue *queue, UNUSED struct slot *slot) {
    queue->region->in_use--;
    leave(producers_end(queue), queue->me);
}

static enum outcome publish(struct queue *queue, struct slot *slot) {
    uint32_t address = low_of(slot->place), weight = weight_of(slot->size);
    struct cell *cell = header_in(mapping_of(queue, address), address);
    struct end tail;
    do { /* Only a seal can come in between. */
        enum outcome outcome = find_tail(queue, &tail);
        if (outcome != BLOCKED) {
            cancel(queue, slot);
            return outcome;
        }
    } while (!link_cell(queue, &tail, cell, slot, total_after(tail.total, weight)));
    bool wakes = eventcount_open(&shared(queue)->items_eventcount);
    move_tail_after_fence(queue, tail.word, next_of(&tail) | address);
    queue->region->in_use--;
    leave(producers_end(queue), queue->me);
    if (wakes)
        futex_wake(&shared(queue)->items_eventcount, FUTEX_ALL, FUTEX_ANYONE);
    return DONE;
}

/* Getting. */

INLINE enum outcome find_item(struct queue *queue, struct slot *slot, struct end *head) {
    struct cell *cell;
    enum outcome outcome =
        is_discarded(queue) ? SHUT_DOWN : read_end(queue, &shared(queue)->head, head);
    if (outcome != DONE || (outcome = locate_item(queue, low_of(head->link), &cell)) != DONE)
        return outcome;
    return describe(queue, mapping_of(queue, low_of(head->link)), next_of(head), slot);
}

static enum outcome take(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    enum outcome outcome = enter(consumers_end(queue), queue->me, waiter);
    if (outcome != DONE)
        return outcome;
    queue->ends_used |= CONSUMER;
    uint32_t *eventcount = &shared(queue)->items_eventcount,
             marked = mark_if_sleeping(eventcount, waiter);
    struct end head = {0};
    if ((outcome = find_item(queue, slot, &head)) == DONE) {
        queue->region->in_use++;
        return DONE;
    }
    leave(consumers_end(queue), queue->me);
    return outcome == BLOCKED
               ? blocked_until_moved(waiter, eventcount, marked, &shared(queue)->tail, head.word)
               : outcome;
}

static void finish(struct queue *queue, struct slot *slot) {
    advance_head(queue, 0, slot->place);
    bool wakes = eventcount_open(&shared(queue)->room_eventcount);
    queue->region->in_use--;
    leave(consumers_end(queue), queue->me);
    if (wakes)
        futex_wake(&shared(queue)->room_eventcount, FUTEX_ALL, FUTEX_ANYONE);
}

static void trim(struct queue *queue, uint32_t now, bool urgent) {
    if ((!urgent && !queue->outgrown && !trim_may_be_due(queue, now)) ||
        enter(producers_end(queue), queue->me, &(struct waiter){.flags = LAST_TRY}) != DONE)
        return;
    queue->ends_used |= PRODUCER;
    PER_BACKEND(slabs).trim(queue, now, urgent);
    leave(producers_end(queue), queue->me);
}

const struct queue_ops PER_BACKEND(elastic_spsc) = {
    measure,       attach, reserve,  publish, cancel, take,  finish,
    seal_and_flag, count,  has_room, detach,  trim,   watch, is_sealed};
const struct fast_ops PER_BACKEND(fast_spsc) = {put_one, put_several, get_one, get_several};
