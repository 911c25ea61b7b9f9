/* The writers of a Broadcast and of a Latest, which is one with a `maxsize` of 0. See
 * broadcast.h. */
#define SINGLE false

#include "core/elastic/reading.h"

/* A floor must be raised well before the positions wrap round to it. */
#define ITEMS_PER_FLOOR 4096
/* After an item over this size, the head moves at once. */
#define WORTH_DROPPING 1024

static size_t measure(uint32_t buffer_size) { return buffer_size ? 0 : sizeof(struct broadcast); }

/* BLOCKED if a reader has no room for an item after this one. */
INLINE enum outcome check_room(struct queue *queue, uint64_t newest, bool probes) {
    struct share *share = &queue->share;
    uint32_t joins = arch_load32(&broadcast(queue)->joins, ACQUIRE); /* (W) */
    if (newest >= share->limit || joins != share->joins) {
        share->joins = joins;
        share->limit = slowest(queue, newest, probes) + queue->maxsize;
    }
    return newest < share->limit ? DONE : BLOCKED;
}

INLINE enum outcome try_reserve(struct queue *queue, struct slot *slot, bool probes) {
    struct end tail;
    enum outcome outcome = find_tail(queue, &tail);
    if (outcome != BLOCKED ||
        (queue->share.blocks &&
         (outcome = check_room(queue, number_in(tail.total), probes)) != DONE))
        return outcome;
    if (!look_is_recent(queue, tail.word)) {
        raise_floor(queue, false);
        queue->look.from = short_position(tail.word);
        queue->look.items = ITEMS_PER_FLOOR;
    }
    return reserve_cell(queue, slot, &tail);
}

static enum outcome reserve(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    uint32_t *eventcount = &shared(queue)->room_eventcount,
             marked = mark_if_sleeping(eventcount, waiter);
    enum outcome outcome = BLOCKED;
    if (!(waiter->flags & LEAVING)) {
        uint32_t *hazard = enter_hazards(queue);
        if (!hazard)
            return DAMAGED;
        outcome = try_reserve(queue, slot, may_probe(waiter));
        keep_or_leave(queue, slot, hazard, outcome);
    }
    if (owes_a_wake(waiter, outcome, marked))
        pass_on_wake(eventcount, true);
    return outcome == BLOCKED ? blocked_until_told(FOR_A_HOLDER, waiter, eventcount, marked)
                              : outcome;
}

/* Moves the head on to the last item that no reader is due. If it finds a cell reused, or loses its
 * CAS, another writer has moved it. */
NOINLINE void drop_old(const struct queue *queue, uint64_t newest) {
    uint64_t goal = less(newest, queue->maxsize);
    if (queue->share.blocks)
        goal = slowest(queue, goal, false);
    struct end head, at;
    struct cell *cell;
    if (has_failed(read_end(queue, &shared(queue)->head, &head)))
        return;
    for (at = head; number_in(at.total) < goal && low_of(at.link) > SEAL;) {
        at.word = next_of(&at);
        if (locate(queue, low_of(at.word), &cell) != DONE || !read_cell(&at, cell))
            return;
    }
    if (at.word != head.word)
        move_end(&shared(queue)->head, head.word, at.word);
}

/* A Latest's stamps. Each has a time, in ticks of 66 microseconds, above an item's number. A writer
 * reads the clock before it looks for the tail, so even one that loses never makes an item seem
 * newer than it is. */
#define TICK_BITS 16
#define NUMBER_BITS 20
#define NUMBERS (UINT64_C(1) << NUMBER_BITS)

INLINE uint64_t *stamp_for(const struct queue *queue, uint64_t number) {
    return &broadcast(queue)->stamps[number % 2];
}

static enum outcome age(const struct queue *queue, uint64_t *number, int64_t *nanoseconds) {
    *nanoseconds = -1;
    enum outcome outcome;
    for (uint64_t tried = 0; (outcome = newest(queue, number)) == DONE && *number != tried;) {
        uint64_t stamp = arch_load64(stamp_for(queue, tried = *number), RELAXED);
        if (stamp && (stamp - tried) % NUMBERS == 0) {
            uint64_t since = (uint64_t)clock_now() - (stamp >> NUMBER_BITS << TICK_BITS);
            *nanoseconds = (int64_t)(since % (UINT64_C(1) << (64 - NUMBER_BITS + TICK_BITS)));
            break;
        }
    }
    return outcome;
}

/* If that is DONE, *wakes says whether the readers are owed a wake. */
INLINE enum outcome append(struct queue *queue, const struct slot *slot, bool *wakes) {
    uint32_t address = low_of(slot->place);
    struct cell *cell = header_in(mapping_of(queue, address), address);
    struct end tail;
    uint64_t number, now = queue->maxsize ? 0 : (uint64_t)clock_now();
    do {
        enum outcome outcome = find_tail(queue, &tail);
        if (outcome != BLOCKED)
            return outcome;
        number = number_in(tail.total) + 1;
        if (queue->share.blocks && !slot->lent && check_room(queue, number - 1, false) != DONE)
            return BLOCKED;
        if (!queue->maxsize)
            arch_store64(stamp_for(queue, number),
                         now >> TICK_BITS << NUMBER_BITS | number % NUMBERS, RELAXED);
    } while (!link_cell(queue, &tail, cell, slot, total_for(number)));
    *wakes = eventcount_open(&shared(queue)->items_eventcount);
    move_end(&shared(queue)->tail, tail.word, next_of(&tail) | address);
    give_up_cell(queue, address, make_tag(SPENT, 0, next_of(&tail)));
    queue->share.number = number;
    if (slot->size > WORTH_DROPPING || number % ITEMS_PER_DROP == 0)
        drop_old(queue, number);
    return DONE;
}

static enum outcome publish(struct queue *queue, struct slot *slot) {
    return publish_by(append, queue, slot, FUTEX_ALL);
}

static bool has_room(const struct queue *queue) {
    uint64_t number;
    return !queue->share.blocks || newest(queue, &number) != DONE ||
           number - slowest(queue, number, true) < queue->maxsize;
}

static void trim(struct queue *queue, uint32_t now, bool urgent) {
    PER_BACKEND(slabs).trim(queue, now, urgent);
}

const struct queue_ops PER_BACKEND(broadcast) = {
    measure,       attach, reserve,  publish, give_back_cell, take,  finish,
    seal_and_flag, count,  has_room, detach,  trim,           watch, is_sealed};
const struct queue_ops PER_BACKEND(latest) = {measure,        attach,      reserve, publish,
                                              give_back_cell, take_newest, finish,  .trim = trim};
const struct subscriber_ops PER_BACKEND(subscribers) = {subscribe, newest, missed, subscribers,
                                                        age};
