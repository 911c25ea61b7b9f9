/* What the list holds as a queue: the items between head and tail, and the room that they leave. */
#pragma once

#include "core/elastic/list.h"

/* A producer looks at the head only when its last look would make the queue full, or is this
 * old. */
#define ITEMS_PER_LOOK 256

/* With no `maxsize`, a queue holds what a fixed one of 16 MiB does, and weighs its items as that
 * does. A weight is in units of 8 bytes. */
INLINE uint32_t room(void) { return SINGLE ? (16 << 20) / 8 : 109226 * (LINE / 8); }

INLINE uint32_t weight_of(uint32_t size) {
    uint32_t weight =
        SINGLE ? 1 + (size + 7) / 8 : ((size ? size : 1) + LINE - 1) / LINE * (LINE / 8);
    return weight < room() ? weight : room();
}

INLINE uint64_t total_after(uint64_t total, uint32_t weight) {
    return (position_of(total) + ONE_POSITION) | ((low_of(total) + weight) & LOW_MASK);
}

INLINE bool is_full(const struct queue *queue, uint64_t head, uint64_t tail) {
    int64_t items = items_between(head, tail);
    return queue->maxsize ? items >= queue->maxsize : items > 0 && low_of(tail - head) >= room();
}

static size_t measure(uint32_t buffer_size) { return buffer_size ? 0 : sizeof(struct elastic); }

/* The backlog. */

INLINE void move_head(const struct queue *queue, const struct end *head) {
    if (move_end(&shared(queue)->head, head->word, next_of(head)))
        eventcount_signal(&shared(queue)->room_eventcount, 1);
}

INLINE bool is_queued(uint64_t tag, uint64_t next) {
    return state_of(tag) == QUEUED && position_of(tag) == position_of(next);
}

/* Whether this consumer has won the item at that position, in a cell that had this tag. The fence
 * with which it entered the hazards does the work of (I). */
INLINE bool take_item(const struct queue *queue, struct cell *cell, uint64_t tag, uint64_t next) {
    uint64_t mine = make_tag(READING, queue->me->token, next);
    return is_queued(tag, next) && arch_cas64(&cell->tag, tag, mine, AFTER_FENCE) == tag;
}

/* The true head, past any item that has been taken. */
INLINE enum outcome find_head(const struct queue *queue, struct end *head) {
    enum outcome outcome;
    struct cell *first;
    while ((outcome = read_end(queue, &shared(queue)->head, head)) == DONE && !SINGLE &&
           (outcome = locate(queue, low_of(head->link), &first)) == DONE &&
           !is_queued(arch_load64(&first->tag, ACQUIRE), next_of(head))) /* (J) */
        move_head(queue, head);
    return outcome;
}

INLINE bool is_discarded(const struct queue *queue) {
    if (!SINGLE || !arch_load32(&shared(queue)->is_discarded, RELAXED))
        return false;
    arch_barrier_take(&shared(queue)->is_discarded); /* (B) */
    return true;
}

/* The totals of both ends, tail first, so that the backlog is never overstated. If a cell cannot be
 * reached, its end's position will have to do. */
NOINLINE void snapshot(const struct queue *queue, uint64_t *head, uint64_t *tail) {
    struct end first = {0}, last = {0};
    uint32_t *hazard = enter_hazards(queue);
    bool failed = !hazard || has_failed(find_tail(queue, &last));
    failed = !hazard || has_failed(find_head(queue, &first)) || failed;
    if (hazard)
        leave_hazards(hazard);
    *tail = failed ? position_of(last.word) : last.total;
    *head = failed ? position_of(first.word) : first.total;
    if (is_discarded(queue))
        *head = *tail;
}

static uint32_t count(const struct queue *queue) {
    uint64_t head, tail;
    snapshot(queue, &head, &tail);
    int64_t items = items_between(head, tail);
    return items > 0 ? (uint32_t)items : 0;
}

static bool has_room(const struct queue *queue) {
    uint64_t head, tail;
    snapshot(queue, &head, &tail);
    return !is_full(queue, head, tail);
}

/* Only with SINGLE is a wake for all. Otherwise this passes on one that it may have used up. */
static enum outcome watch(struct queue *queue, struct waiter *waiter) {
    uint32_t *eventcount = &shared(queue)->items_eventcount,
             marked = mark_if_sleeping(eventcount, waiter);
    struct end head = {0};
    enum outcome outcome = BLOCKED;
    if (!(waiter->flags & LEAVING)) {
        uint32_t *hazard = enter_hazards(queue);
        if (!hazard)
            return DAMAGED;
        outcome = find_head(queue, &head);
        leave_hazards(hazard);
    }
    if (!SINGLE && owes_a_wake(waiter, outcome, marked))
        pass_on_wake(eventcount, outcome != BLOCKED || (waiter->flags & LEAVING));
    return outcome == BLOCKED
               ? blocked_until_moved(waiter, eventcount, marked, &shared(queue)->tail, head.word)
               : outcome;
}

/* Room. */

/* BLOCKED if the queue is full with this tail. */
NOINLINE enum outcome look_at_head(struct queue *queue, uint64_t tail) {
    struct end head;
    enum outcome outcome = find_head(queue, &head);
    if (has_failed(outcome))
        return outcome;
    raise_floor(queue, false);
    int64_t places = queue->maxsize - items_between(head.total, tail);
    queue->look = (struct look){.head = head.total,
                                .from = short_position(tail),
                                .items = !queue->maxsize || places > ITEMS_PER_LOOK ? ITEMS_PER_LOOK
                                         : places > 0 ? (uint32_t)places
                                                      : 0,
                                .weight = queue->maxsize ? UINT32_MAX : room()};
    return is_full(queue, head.total, tail) ? BLOCKED : DONE;
}

INLINE bool surely_has_room(const struct queue *queue, uint64_t tail) {
    return look_is_recent(queue, tail) && low_of(tail - queue->look.head) < queue->look.weight;
}

INLINE enum outcome check_room(struct queue *queue, uint64_t tail) {
    return surely_has_room(queue, tail) ? DONE : look_at_head(queue, tail);
}

INLINE enum outcome try_reserve(struct queue *queue, struct slot *slot, struct end *tail) {
    enum outcome outcome = find_tail(queue, tail);
    if (outcome != BLOCKED || (outcome = check_room(queue, tail->total)) != DONE)
        return outcome;
    return reserve_cell(queue, slot, tail);
}
