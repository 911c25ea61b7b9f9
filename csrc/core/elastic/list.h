/* The list of cells, and waiting on it. See elastic.h.
 *
 * The file that includes this one first defines SINGLE: whether there is one process at each end.
 * Whatever follows an address must be called inside the hazards or, with SINGLE, inside an end.
 */
#pragma once

#include "core/elastic/cells.h"
#include "core/elastic/hazards.h"
#include "core/elastic/trimming.h"
#include "core/eventcount.h"

/* Each atomic update waits for the cache misses before it, so both sides fetch this many cells
 * early. */
#define AHEAD 4

/* This may lie past the slab, which does a prefetch no harm. */
INLINE void *ahead_of(const void *place, size_t stride) {
    return (void *)((uintptr_t)place + AHEAD * stride);
}

static void attach(struct queue *queue, void *memory, UNUSED uint32_t buffer_size) {
    queue->shared = memory;
    queue->max_item_size = ELASTIC_MAX_ITEM;
}

/* Head and tail. */

/* Head or tail, and the words of its cell. */
struct end {
    uint64_t word, link, total;
    struct cell *cell;
};

INLINE uint64_t next_of(const struct end *end) { return end->link + ONE_POSITION; }

INLINE uint64_t read_word(const uint64_t *word) { return arch_load64(word, ACQUIRE); /* (D) */ }

INLINE uint64_t read_link(const struct cell *cell) {
    return arch_load64(&cell->link, ACQUIRE); /* (B) */
}

/* False if the cell is no longer the one that the end's word meant. */
INLINE bool read_cell(struct end *end, struct cell *cell) {
    end->cell = cell;
    end->total = arch_load64(&cell->total, RELAXED);
    end->link = read_link(cell);
    return !position_of((end->link ^ end->word) | (end->total ^ end->word));
}

/* DONE if a cell follows, BLOCKED if none does, SHUT_DOWN, NO_MEMORY or DAMAGED. */
INLINE enum outcome read_end(const struct queue *queue, const uint64_t *word, struct end *end) {
    for (;;) {
        struct cell *cell;
        end->word = read_word(word);
        enum outcome outcome = locate(queue, low_of(end->word), &cell);
        if (outcome != DONE)
            return outcome;
        if (read_cell(end, cell))
            return low_of(end->link) == NONE   ? BLOCKED
                   : low_of(end->link) == SEAL ? SHUT_DOWN
                                               : DONE;
        arch_barrier_take(cell); /* (H) */
        if (arch_load64(word, RELAXED) == end->word)
            return DAMAGED;
    }
}

INLINE bool move_end(uint64_t *word, uint64_t from, uint64_t to) {
    return arch_cas64(word, from, to, RELEASE) == from; /* (C) */
}

/* For the producer that has linked what follows, and passed the fence of eventcount_open since.
 * Even a single producer needs a CAS. It may leave its end with no further release, and a plain
 * store could then land after the next producer's, and move the tail back. */
INLINE bool move_tail_after_fence(const struct queue *queue, uint64_t from, uint64_t to) {
    return arch_cas64(&shared(queue)->tail, from, to, AFTER_FENCE) == from;
}

INLINE bool has_failed(enum outcome outcome) { return outcome == NO_MEMORY || outcome == DAMAGED; }

/* The true tail: BLOCKED, unless it is shut down or has failed. */
INLINE enum outcome find_tail(const struct queue *queue, struct end *tail) {
    enum outcome outcome;
    while ((outcome = read_end(queue, &shared(queue)->tail, tail)) == DONE)
        move_end(&shared(queue)->tail, tail->word, next_of(tail));
    return outcome;
}

/* Putting. */

INLINE bool look_is_recent(const struct queue *queue, uint64_t tail) {
    return short_position(tail) - queue->look.from < queue->look.items;
}

INLINE void fetch_ahead(const struct cell *cell, const char *payload, uint32_t cell_size) {
    prefetch_to_write(ahead_of(payload, cell_size));
    prefetch_to_write(ahead_of(cell, 2 * sizeof *cell));
}

/* A Queue's payloads are aligned as a fixed one's are. None is 0, which headers alone would
 * suit. */
INLINE uint32_t room_for(uint32_t size) {
    uint32_t least = SINGLE ? 1 : LINE;
    return size > least ? size : least;
}

/* Leaves the cell's address in the slot's `place`. The tail's cell may have been unmapped. */
INLINE enum outcome reserve_cell(struct queue *queue, struct slot *slot, const struct end *tail) {
    uint32_t address;
    enum outcome outcome = allocate(queue, SINGLE, room_for(slot->size), &address);
    if (outcome != DONE)
        return outcome;
    const struct mapping *mapping = mapping_of(queue, address);
    slot->place = address;
    slot->payload = payload_in(mapping, address);
    queue->region->in_use++;
    queue->wants_trim = should_read_clock(queue, tail->total, 1);
    fetch_ahead(header_in(mapping, address), slot->payload, mapping->cell_size);
    return DONE;
}

/* Between taking a cell and filling it in. A fast put leaves its acquire to this too. */
INLINE void fence_before_filling(void) { arch_fence(ACQ_REL); /* (F), (G) */ }

INLINE void fill_in(const struct queue *queue, struct cell *cell, uint32_t size, uint32_t encoding,
                    uint64_t total) {
    uint64_t next = position_of(total);
    arch_store32(&cell->length, size, RELAXED);
    arch_store32(&cell->encoding, encoding, RELAXED);
    arch_store64(&cell->total, total, RELAXED);
    arch_store64(&cell->link, next | NONE, RELAXED);
    arch_store64(&cell->tag,
                 SINGLE ? make_tag(SPENT, 0, next) : make_tag(QUEUED, queue->me->token, next),
                 RELAXED);
}

/* False if the cell's link is no longer the empty one that was seen. */
INLINE bool link_after(struct cell *tail, uint64_t seen, uint32_t address) {
    return arch_cas64(&tail->link, seen, seen | address, RELEASE) == seen; /* (A) */
}

/* Fills in the slot's cell and links it after the tail, unless that is the tail no longer. */
INLINE bool link_cell(const struct queue *queue, const struct end *tail, struct cell *cell,
                      const struct slot *slot, uint64_t total) {
    fence_before_filling();
    fill_in(queue, cell, slot->size, slot->encoding, total);
    return link_after(tail->cell, tail->link, low_of(slot->place));
}

/* A producer stays in the hazards while it copies an item of up to this size, which saves entering
 * them twice. The slot's `place` then has the entry's offset above the address. */
#define BRIEF_COPY 4096

INLINE void keep_or_leave(const struct queue *queue, struct slot *slot, uint32_t *hazard,
                          enum outcome outcome) {
    if (outcome == DONE && !slot->lent && slot->size <= BRIEF_COPY)
        slot->place |= (uint64_t)((char *)hazard - (char *)queue->shared) << 32;
    else
        leave_hazards(hazard);
}

INLINE uint32_t *kept_hazard(const struct queue *queue, const struct slot *slot) {
    return slot->place >> 32 ? (uint32_t *)((char *)queue->shared + (slot->place >> 32)) : NULL;
}

INLINE void give_up_cell(struct queue *queue, uint32_t address, uint64_t tag) {
    release_cell(header_in(mapping_of(queue, address), address), tag);
    queue->region->in_use--;
}

UNUSED static void give_back_cell(struct queue *queue, struct slot *slot) {
    give_up_cell(queue, low_of(slot->place), 0);
    if (kept_hazard(queue, slot))
        leave_hazards(kept_hazard(queue, slot));
    /* Its producer may have been woken for this place, and have counted it as filled. */
    eventcount_mark(&shared(queue)->room_eventcount);
    eventcount_signal(&shared(queue)->room_eventcount, 1);
}

/* Runs `append` inside the hazards. That lets go of the cell, and says if a wake is owed. */
INLINE enum outcome publish_by(enum outcome (*append)(struct queue *, const struct slot *, bool *),
                               struct queue *queue, struct slot *slot, int sleepers) {
    uint32_t *hazard = kept_hazard(queue, slot) ? kept_hazard(queue, slot) : enter_hazards(queue);
    bool wakes = false;
    enum outcome outcome = hazard ? append(queue, slot, &wakes) : DAMAGED;
    if (hazard)
        leave_hazards(hazard);
    if (outcome != DONE) {
        slot->place = low_of(slot->place);
        give_back_cell(queue, slot);
    } else if (wakes) {
        futex_wake(&shared(queue)->items_eventcount, sleepers, FUTEX_ANYONE);
    }
    return outcome;
}

/* Getting. */

/* Describes the item that `next`, a position and an address in that mapping, stands for. The caller
 * checks its size and encoding. */
INLINE void describe_cell(const struct mapping *mapping, uint64_t next, struct slot *slot) {
    const struct cell *cell = header_in(mapping, low_of(next));
    slot->payload = payload_in(mapping, low_of(next));
    slot->place = next;
    slot->size = arch_load32(&cell->length, RELAXED);
    slot->encoding = arch_load32(&cell->encoding, RELAXED);
    /* The next items are likely to be in the next cells, unless the producer is at work there. */
    if (low_of(arch_load64(&cell->link, RELAXED)) == low_of(next) + 1) {
        __builtin_prefetch(ahead_of(slot->payload, mapping->cell_size));
        __builtin_prefetch(ahead_of(cell, 2 * sizeof *cell));
    }
}

/* The same, checked: DONE, TOO_MANY if it is over the caller's limit, or DAMAGED. */
INLINE enum outcome describe(const struct queue *queue, const struct mapping *mapping,
                             uint64_t next, struct slot *slot) {
    describe_cell(mapping, next, slot);
    return slot->size > mapping->cell_size || slot->encoding >= QUEUE_ENCODINGS ? DAMAGED
           : is_over_limit(queue, slot)                                         ? TOO_MANY
                                                                                : DONE;
}

/* Waiting. A cell's page may go while a waiter sleeps, so waiters watch only the fixed words. */

INLINE enum outcome blocked_until_moved(struct waiter *waiter, uint32_t *eventcount,
                                        uint32_t marked, const uint64_t *end, uint64_t seen) {
    return marked ? blocked_on(waiter, eventcount, marked)
                  : blocked_on(waiter, end, (uint32_t)seen);
}

/* Shutting down. */

INLINE enum outcome seal(const struct queue *queue) {
    struct end tail;
    enum outcome outcome = DAMAGED;
    uint32_t *hazard = enter_hazards(queue);
    while (hazard && (outcome = find_tail(queue, &tail)) == BLOCKED)
        arch_cas64(&tail.cell->link, tail.link, tail.link | SEAL, RELEASE); /* (A) */
    if (hazard)
        leave_hazards(hazard);
    eventcount_signal_unmarked(&shared(queue)->items_eventcount);
    eventcount_signal_unmarked(&shared(queue)->room_eventcount);
    return outcome == SHUT_DOWN ? DONE : outcome;
}

UNUSED static bool is_sealed(const struct queue *queue) {
    struct end tail;
    uint32_t *hazard = enter_hazards(queue);
    bool is_so = hazard && find_tail(queue, &tail) == SHUT_DOWN;
    if (hazard)
        leave_hazards(hazard);
    return is_so;
}

/* For readers that look at `is_discarded`, since no other process may take their items. */
UNUSED static enum outcome seal_and_flag(struct queue *queue, bool discard) {
    enum outcome outcome = seal(queue);
    if (discard && outcome == DONE)
        arch_store32(&shared(queue)->is_discarded, 1, RELEASE); /* (A) */
    return outcome;
}
