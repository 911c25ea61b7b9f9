/* An elastic queue for any number of producers and consumers. See elastic.h. */
#define SINGLE false

#include "core/elastic/fast_path.h"
#include "core/tasks.h"

/* A waiter that was woken and is done marks the eventcount for those behind it, and wakes the next
 * if there is something left. One that is LEAVING may have no right to the region, so it does not
 * look. */

NOINLINE void pass_on_to_producer(struct queue *queue, const struct waiter *waiter,
                                  const struct slot *unpublished) {
    uint64_t head, tail;
    eventcount_mark(&shared(queue)->room_eventcount);
    if (!(waiter->flags & LEAVING)) {
        snapshot(queue, &head, &tail);
        if (is_full(queue, head,
                    unpublished ? total_after(tail, weight_of(unpublished->size)) : tail))
            return;
    }
    eventcount_signal(&shared(queue)->room_eventcount, 1);
}

NOINLINE void pass_on_to_consumer(struct queue *queue, const struct waiter *waiter) {
    eventcount_mark(&shared(queue)->items_eventcount);
    if ((waiter->flags & LEAVING) || count(queue))
        eventcount_signal(&shared(queue)->items_eventcount, 1);
}

/* Putting. */

INLINE enum outcome reserve_in_hazards(struct queue *queue, struct slot *slot) {
    uint32_t *hazard = enter_hazards(queue);
    if (!hazard)
        return DAMAGED;
    struct end tail;
    enum outcome outcome = try_reserve(queue, slot, &tail);
    keep_or_leave(queue, slot, hazard, outcome);
    return outcome;
}

static enum outcome reserve(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    uint32_t *eventcount = &shared(queue)->room_eventcount,
             marked = mark_if_sleeping(eventcount, waiter);
    enum outcome outcome = waiter->flags & LEAVING ? BLOCKED : reserve_in_hazards(queue, slot);
    if (owes_a_wake(waiter, outcome, marked))
        pass_on_to_producer(queue, waiter, outcome == DONE && !slot->lent ? slot : NULL);
    if (outcome != BLOCKED)
        return outcome;
    uint64_t *head = &shared(queue)->head;
    return blocked_until_moved(waiter, eventcount, marked, head, arch_load64(head, RELAXED));
}

/* Appends the slot's cell. If that is DONE, *wakes says whether a consumer is owed a wake. */
INLINE enum outcome append(struct queue *queue, const struct slot *slot, bool *wakes) {
    uint32_t address = low_of(slot->place), weight = weight_of(slot->size);
    struct cell *cell = header_in(mapping_of(queue, address), address);
    struct end tail;
    do {
        enum outcome outcome = find_tail(queue, &tail);
        if (outcome != BLOCKED ||
            (queue->maxsize && !slot->lent && (outcome = check_room(queue, tail.total)) != DONE))
            return outcome;
    } while (!link_cell(queue, &tail, cell, slot, total_after(tail.total, weight)));
    *wakes = eventcount_open(&shared(queue)->items_eventcount);
    move_tail_after_fence(queue, tail.word, next_of(&tail) | address);
    queue->region->in_use--;
    return DONE;
}

static enum outcome publish(struct queue *queue, struct slot *slot) {
    return publish_by(append, queue, slot, 1);
}

/* Getting. */

static void finish(struct queue *queue, struct slot *slot) {
    give_up_cell(queue, low_of(slot->place), make_tag(SPENT, 0, slot->place));
}

INLINE enum outcome take_first(struct queue *queue, struct slot *slot, struct end *head) {
    enum outcome outcome;
    while ((outcome = read_end(queue, &shared(queue)->head, head)) == DONE) {
        struct cell *cell;
        /* The description holds only if the item is still there afterwards. */
        if ((outcome = locate_item(queue, low_of(head->link), &cell)) == DONE)
            outcome = describe(queue, mapping_of(queue, low_of(head->link)), next_of(head), slot);
        else if (queue->takes_unmapped &&
                 (outcome = locate(queue, low_of(head->link), &cell)) == DONE)
            *slot = (struct slot){.size = arch_load32(&cell->length, RELAXED),
                                  .encoding = arch_load32(&cell->encoding, RELAXED),
                                  .place = next_of(head)};
        else
            return outcome;
        uint64_t tag = arch_load64(&cell->tag, RELAXED);
        if (outcome == TOO_MANY && is_queued(tag, next_of(head)))
            return TOO_MANY;
        bool won = take_item(queue, cell, tag, next_of(head));
        if (!won)
            arch_barrier_take(cell); /* (J) */
        move_head(queue, head);
        if (!won)
            continue;
        queue->region->in_use++;
        if (outcome == DAMAGED)
            finish(queue, slot);
        return outcome;
    }
    return outcome;
}

static enum outcome take(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    uint32_t *eventcount = &shared(queue)->items_eventcount,
             marked = mark_if_sleeping(eventcount, waiter);
    struct end head = {0};
    enum outcome outcome = BLOCKED;
    if (!(waiter->flags & LEAVING)) {
        uint32_t *hazard = enter_hazards(queue);
        if (!hazard)
            return DAMAGED;
        outcome = take_first(queue, slot, &head);
        leave_hazards(hazard);
    }
    if (outcome != TOO_MANY && owes_a_wake(waiter, outcome, marked))
        pass_on_to_consumer(queue, waiter);
    return outcome == BLOCKED
               ? blocked_until_moved(waiter, eventcount, marked, &shared(queue)->tail, head.word)
               : outcome;
}

/* What fast_path.h needs. */

INLINE uint32_t *enter_at_once(struct queue *queue, UNUSED enum queue_side side) {
    return enter_hazards(queue);
}

INLINE void leave_fenced(UNUSED const struct queue *queue, uint32_t *hazard) {
    leave_hazards_after_fence(hazard);
}

INLINE bool advance_head(const struct queue *queue, uint64_t from, uint64_t to) {
    return move_end(&shared(queue)->head, from, to);
}

/* Tasks, shutting down and shrinking. */

static struct tasks tasks_of(const struct queue *queue) {
    return (struct tasks){&shared(queue)->tasks_done, &shared(queue)->join_eventcount};
}

static int64_t tasks_after(const struct queue *queue, uint64_t done) {
    uint64_t head, tail;
    snapshot(queue, &head, &tail);
    return items_between(done << LOW_BITS, tail);
}

static enum outcome shut_down(struct queue *queue, bool discard) {
    enum outcome outcome = seal(queue);
    struct slot slot;
    struct queue unlimited = *queue;
    unlimited.take_limit = 0;
    unlimited.takes_unmapped = true;
    while (discard && outcome == DONE &&
           (outcome = take(&unlimited, &slot, &(struct waiter){.flags = LAST_TRY})) == DONE) {
        finish(queue, &slot);
        task_done(queue);
    }
    return has_failed(outcome) ? outcome : DONE;
}

static void trim(struct queue *queue, uint32_t now, bool urgent) {
    PER_BACKEND(slabs).trim(queue, now, urgent);
}

const struct queue_ops PER_BACKEND(elastic_mpmc) = {
    measure,   attach, reserve,  publish, give_back_cell, take,  finish,
    shut_down, count,  has_room, NULL,    trim,           watch, is_sealed};
const struct task_ops PER_BACKEND(elastic_tasks) = {task_done, join};
const struct fast_ops PER_BACKEND(fast_mpmc) = {put_one, put_several, get_one, get_several};
