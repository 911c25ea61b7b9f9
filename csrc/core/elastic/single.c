/* An elastic queue with one process at each end. See elastic.h.
 *
 * The ends take the place of the hazards for those who are inside them. Only the producer gives
 * windows back, and never one with a cell that the head has yet to pass. The head moves when the
 * consumer has finished, so the successor of one that is killed gets the item again.
 *
 * Only threads of the process at an end can wait there. The binding lines those up, so a wake is
 * for all.
 *
 * Items of about one size fill a window cell by cell. The producer keeps its place in such a *run*,
 * and so need not look up the tail's cell or the next. That holds while the tail is where it left
 * it and nothing has been unmapped, since the window with the tail in it is never given back.
 */
#define SINGLE true

#include "core/elastic/backlog.h"
#include "core/ends.h"

/* Beside copying a larger item, finding its cell costs little. */
#define LARGEST_IN_RUN 4096

INLINE uint32_t *producers_end(const struct queue *queue) { return &shared(queue)->sides[0].end; }
INLINE uint32_t *consumers_end(const struct queue *queue) { return &shared(queue)->sides[1].end; }

static void detach(struct queue *queue) {
    vacate(queue, producers_end(queue), PRODUCER);
    vacate(queue, consumers_end(queue), CONSUMER);
}

/* Putting. */

/* A run takes items down to a quarter of its cells' size, so that sizes may vary a little. */
INLINE enum outcome start_run(struct queue *queue, const struct slot *slot,
                              const struct end *tail) {
    struct cell_run *run = &queue->run;
    enum outcome outcome = locate(queue, low_of(tail->word), &run->tail);
    const struct piece *piece = piece_of(queue, low_of(slot->place));
    run->cell = header_in(piece, low_of(slot->place));
    run->word = tail->word;
    run->total = tail->total;
    run->payload = slot->payload;
    run->cursor = &shared(queue)->cursors[class_of(slot->size)];
    run->most = piece->cell_size;
    run->least = run->most <= 64 ? 0 : run->most / 4 + 1;
    run->left = run->most <= LARGEST_IN_RUN ? piece->cells - index_in(low_of(slot->place)) - 1 : 0;
    run->unmaps = queue->annex->unmaps;
    return outcome;
}

INLINE bool continue_run(struct queue *queue, struct slot *slot) {
    struct cell_run *run = &queue->run;
    if (!run->left || run->cell != run->tail || slot->size > run->most || slot->size < run->least ||
        run->unmaps != queue->annex->unmaps ||
        arch_load64(&shared(queue)->tail, RELAXED) != run->word ||
        arch_load64(&run->tail->link, RELAXED) != (position_of(run->word) | NONE) ||
        is_full(queue, queue->head_seen, run->total))
        return false;
    uint64_t tag = read_tag(run->tail + 1);
    if (tag && (state_of(tag) != FREE || !is_outside(queue, tag, run->word)))
        return false;
    run->left--;
    run->cell = run->tail + 1;
    run->payload += run->most;
    slot->place = low_of(run->word) + 1;
    arch_store32(run->cursor, low_of(run->word) + 2, RELAXED);
    queue->annex->in_use++;
    hand_out(queue, slot, run->total, run->cell, run->payload, run->most);
    return true;
}

static void cancel(struct queue *queue, UNUSED struct slot *slot) {
    queue->annex->in_use--;
    leave(producers_end(queue), queue->me);
}

/* Inside the end. */
NOINLINE enum outcome reserve_slowly(struct queue *queue, struct slot *slot,
                                     struct waiter *waiter) {
    struct end tail;
    uint32_t *gate = &shared(queue)->room_gate, marked = mark_if_sleeping(gate, waiter);
    enum outcome outcome = try_reserve(queue, slot, &tail);
    if (outcome == DONE) {
        if ((outcome = start_run(queue, slot, &tail)) != DONE)
            cancel(queue, slot);
        return outcome;
    }
    leave(producers_end(queue), queue->me);
    uint64_t *head = &shared(queue)->head;
    return outcome == BLOCKED
               ? blocked_until_moved(waiter, gate, marked, head, arch_load64(head, RELAXED))
               : outcome;
}

static enum outcome reserve(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    enum outcome outcome = enter(producers_end(queue), queue->me, waiter);
    if (outcome != DONE)
        return outcome;
    queue->ends_used |= PRODUCER;
    return continue_run(queue, slot) ? DONE : reserve_slowly(queue, slot, waiter);
}

/* The producer has been inside its end since it found the tail, which can only have been sealed. */
NOINLINE enum outcome refuse(struct queue *queue, struct slot *slot) {
    struct end tail;
    enum outcome outcome = find_tail(queue, &tail);
    cancel(queue, slot);
    return outcome == SHUT_DOWN ? SHUT_DOWN : DAMAGED;
}

static enum outcome publish(struct queue *queue, struct slot *slot) {
    struct cell_run *run = &queue->run;
    struct end tail = {run->word, position_of(run->word) | NONE, run->total, run->tail};
    uint64_t total = total_after(tail.total, weight_of(slot->size));
    if (!link_cell(queue, &tail, run->cell, slot, total))
        return refuse(queue, slot);
    bool wakes = gate_open(&shared(queue)->items_gate);
    run->word = position_of(total) | slot->place;
    run->total = total;
    run->tail = run->cell;
    /* Others can only be moving it to the same place. */
    arch_store64(&shared(queue)->tail, run->word, RELEASE); /* (C) */
    queue->annex->in_use--;
    leave(producers_end(queue), queue->me);
    if (wakes)
        futex_wake(&shared(queue)->items_gate, FUTEX_ALL, FUTEX_ANYONE);
    return DONE;
}

/* Getting. */

INLINE enum outcome find_item(struct queue *queue, struct slot *slot, struct end *head) {
    struct cell *cell;
    enum outcome outcome =
        is_discarded(queue) ? SHUT_DOWN : read_end(queue, &shared(queue)->head, head);
    if (outcome != DONE || (outcome = locate(queue, low_of(head->link), &cell)) != DONE)
        return outcome;
    return describe(queue, piece_of(queue, low_of(head->link)), next_of(head), slot);
}

/* Within a run, one look at the table of windows serves the head's cell and the item's. */
INLINE bool find_in_run(struct queue *queue, struct slot *slot) {
    struct end head = {.word = read_word(&shared(queue)->head)};
    const struct piece *piece = piece_with(queue, low_of(head.word) + 1);
    return piece && index_in(low_of(head.word) + 1) &&
           read_cell(&head, header_in(piece, low_of(head.word))) && head.link == head.word + 1 &&
           !is_discarded(queue) && describe(queue, piece, next_of(&head), slot) == DONE;
}

/* Inside the end. */
NOINLINE enum outcome take_slowly(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    uint32_t *gate = &shared(queue)->items_gate, marked = mark_if_sleeping(gate, waiter);
    struct end head = {0};
    enum outcome outcome = find_item(queue, slot, &head);
    if (outcome == DONE) {
        queue->annex->in_use++;
        return DONE;
    }
    leave(consumers_end(queue), queue->me);
    return outcome == BLOCKED
               ? blocked_until_moved(waiter, gate, marked, &shared(queue)->tail, head.word)
               : outcome;
}

static enum outcome take(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    enum outcome outcome = enter(consumers_end(queue), queue->me, waiter);
    if (outcome != DONE)
        return outcome;
    queue->ends_used |= CONSUMER;
    if (!find_in_run(queue, slot))
        return take_slowly(queue, slot, waiter);
    queue->annex->in_use++;
    return DONE;
}

static void finish(struct queue *queue, struct slot *slot) {
    arch_exchange64(&shared(queue)->head, slot->place, RELEASE); /* (C) */
    bool wakes = gate_open(&shared(queue)->room_gate);
    queue->annex->in_use--;
    leave(consumers_end(queue), queue->me);
    if (wakes)
        futex_wake(&shared(queue)->room_gate, FUTEX_ALL, FUTEX_ANYONE);
}

static void review(struct queue *queue, uint32_t now, bool urgent) {
    if ((!urgent && !review_may_be_due(queue, now)) ||
        enter(producers_end(queue), queue->me, &(struct waiter){.flags = LAST_TRY}) != DONE)
        return;
    queue->ends_used |= PRODUCER;
    PER_BACKEND(windows).review(queue, now, urgent);
    leave(producers_end(queue), queue->me);
}

const struct queue_ops PER_BACKEND(elastic_spsc) = {
    measure,       attach, reserve,  publish, cancel, take, finish,
    seal_and_flag, count,  has_room, detach,  review, watch};
