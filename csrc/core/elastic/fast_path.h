/* The usual case of an elastic queue, in one call: small items, with nothing to wait for, map or
 * repair. See elastic.h first, and core/queue.h for what callers may count on.
 *
 * These take the same steps as reserve and publish, or take and finish, and stop wherever those
 * would have a decision to make. Several items cost little more than one:
 *
 * Putting  The cells are filled and chained together in private. One CAS then links the first after
 *          the tail, which lags by the whole chain until it is moved. If another producer links
 *          first, they are all given back.
 * Getting  Each item is taken, copied and given up in turn. The head moves once, at the end.
 *
 * With SINGLE, a word that only this end writes needs no acquire, since entering the end was one.
 *
 * Barriers are few, since each is a DMB before ARMv8. One fence is both the acquire of a cell (or
 * of the producer's end) and (G). The fence before the look for sleepers is also (C) for the tail,
 * and the release with which a peer leaves.
 *
 * The file that includes this one defines how a peer enters and leaves, and how the head moves.
 */
#pragma once

#include "core/elastic/backlog.h"

#include <string.h>

enum queue_side { PRODUCING, CONSUMING };

/* NULL if that cannot be done at once. */
INLINE uint32_t *enter_at_once(struct queue *, enum queue_side);
/* For a peer that has passed a fence since it last touched a cell. */
INLINE void leave_fenced(const struct queue *, uint32_t *entry);
/* False if another peer has moved it first. */
INLINE bool advance_head(const struct queue *, uint64_t from, uint64_t to);

#define SLEEPERS_TO_WAKE (SINGLE ? FUTEX_ALL : 1)

INLINE uint64_t read_own_end(const uint64_t *word) {
    return SINGLE ? arch_load64(word, RELAXED) : read_word(word);
}

NOINLINE void catch_up(const struct queue *queue) {
    struct end end;
    find_tail(queue, &end);
    find_head(queue, &end);
}

/* For a peer that has not moved its end. Others may have moved it over part of its items alone. */
INLINE void leave_unmoved(const struct queue *queue, uint32_t *entry, uint32_t items) {
    if (items > 1)
        catch_up(queue);
    arch_barrier_give(entry); /* (M), or the end's (E) */
    leave_fenced(queue, entry);
}

/* Putting. */

INLINE bool is_active(const struct queue *queue, uint32_t number) {
    if (SINGLE)
        return arch_load32(&shared(queue)->slabs[number].state, RELAXED) == ACTIVE;
    return state_of_slab(queue, number) == ACTIVE;
}

/* The cells that a producer has filled, and that nobody else can reach yet. */
struct chain {
    uint64_t tail; /* What it is to follow. */
    uint32_t length, first, last;
    struct cell *last_cell;
    uint64_t total; /* The last one's, or the tail's while there is none. */
};

/* Takes the cell if it is plainly free: unused, or last used below the floor. That needs no look at
 * the tail, and so no acquire on the tag. The tail is read again afterwards: had that moved on, the
 * cell might have been at the chain's next position already, and a slow peer might still be heading
 * there. */
INLINE bool take_for(const struct queue *queue, const struct chain *chain, struct cell *cell) {
    uint64_t tag = arch_load64(&cell->tag, RELAXED), mine = make_tag(WRITING, queue->me->token, 0);
    if (tag && ((!SINGLE && state_of(tag) != FREE) || items_between(queue->floor, tag) >= 0))
        return false;
    if (SINGLE)
        return true;
    if (arch_cas64(&cell->tag, tag, mine, BEFORE_FENCE) != tag)
        return false;
    fence_before_filling();
    if (arch_load64(&shared(queue)->tail, RELAXED) == chain->tail)
        return true;
    release_cell(cell, tag);
    return false;
}

/* The cells of one slab, from its class's cursor on. */
struct row {
    uint32_t *cursor;
    uint32_t address, left;
    uint32_t least, cell_size; /* The sizes that belong here. */
    struct cell *cell;
    char *payload;
};

INLINE bool find_row(const struct queue *queue, struct row *row, uint32_t size) {
    row->cursor = &shared(queue)->cursors[class_of(size)];
    row->address = arch_load32(row->cursor, RELAXED);
    const struct mapping *mapping = mapping_with(queue, row->address);
    if (!mapping || mapping->cell_size < size || !is_active(queue, slab_in(row->address)))
        return false;
    row->left = mapping->cells - index_in(row->address);
    row->cell_size = mapping->cell_size;
    row->least = row->cell_size > cell_size_of(0) ? row->cell_size / 2 + 1 : 0;
    row->cell = header_in(mapping, row->address);
    row->payload = payload_in(mapping, row->address);
    return true;
}

INLINE bool lengthen(struct queue *queue, struct chain *chain, struct row *row,
                     const struct item *item) {
    ASSUME(item->size <= FAST_SIZE);
    uint32_t size = room_for(item->size);
    if (((!row->left || size < row->least || size > row->cell_size) &&
         !find_row(queue, row, size)) ||
        !surely_has_room(queue, chain->total))
        return false;
    uint64_t total = total_after(chain->total, weight_of(item->size));
    fetch_ahead(row->cell, row->payload, row->cell_size);
    if (!take_for(queue, chain, row->cell))
        return false;
    arch_store32(row->cursor, row->address + 1, RELAXED);
    fill_in(queue, row->cell, item->size, item->encoding, total);
    if (chain->length++)
        arch_store64(&chain->last_cell->link, position_of(chain->total) | row->address, RELAXED);
    else
        chain->first = row->address;
    chain->last = row->address++;
    chain->last_cell = row->cell++;
    chain->total = total;
    memcpy(row->payload, item->data, item->size);
    row->payload += row->cell_size;
    row->left--;
    return true;
}

/* It follows the chain's own links, which damage may have changed. */
NOINLINE void give_back_chain(const struct queue *queue, uint32_t address, uint32_t length) {
    for (const struct mapping *mapping; length-- && (mapping = mapping_with(queue, address));) {
        struct cell *cell = header_in(mapping, address);
        address = low_of(arch_load64(&cell->link, RELAXED));
        release_cell(cell, 0);
    }
}

/* Returns the chain that it has linked, which may be empty. */
INLINE struct chain append_all(struct queue *queue, const struct item *items, uint32_t count) {
    uint64_t word = read_own_end(&shared(queue)->tail);
    const struct mapping *mapping = mapping_with(queue, low_of(word));
    if (!mapping)
        return (struct chain){0};
    struct cell *tail = header_in(mapping, low_of(word));
    /* The link's CAS fails unless this is the tail still, and so unless its total is this one. */
    struct chain chain = {word, .total = arch_load64(&tail->total, RELAXED)};
    if (position_of(chain.total ^ word))
        return chain;
    struct row row = {0};
    while (chain.length < count && lengthen(queue, &chain, &row, &items[chain.length])) {
    }
    if (chain.length && !link_after(tail, position_of(word) | NONE, chain.first)) {
        give_back_chain(queue, chain.first, chain.length);
        chain.length = 0;
    }
    return chain;
}

INLINE uint32_t put_at_once(struct queue *queue, const struct item *items, uint32_t count) {
    uint32_t *entry = enter_at_once(queue, PRODUCING);
    if (!entry)
        return 0;
    struct chain chain = append_all(queue, items, count);
    if (!chain.length) {
        leave_unmoved(queue, entry, 0);
        return 0;
    }
    queue->wants_trim = should_read_clock(queue, chain.tail, chain.length);
    bool wakes = eventcount_open(&shared(queue)->items_eventcount);
    if (move_tail_after_fence(queue, chain.tail, position_of(chain.total) | chain.last))
        leave_fenced(queue, entry);
    else
        leave_unmoved(queue, entry, chain.length);
    if (wakes)
        futex_wake(&shared(queue)->items_eventcount, SLEEPERS_TO_WAKE, FUTEX_ANYONE);
    return chain.length;
}

static bool put_one(struct queue *queue, const char *data, uint32_t size, uint32_t encoding) {
    return put_at_once(queue, &(struct item){data, size, encoding}, 1);
}

static uint32_t put_several(struct queue *queue, const struct item *items, uint32_t count) {
    return put_at_once(queue, items, count < FAST_ITEMS ? count : FAST_ITEMS);
}

/* Getting. */

/* Returns how many it has taken, and says whether it has moved the head over them. */
INLINE uint32_t take_all(struct queue *queue, receiver receive, void *context, uint32_t most,
                         bool heeds_limit, bool *has_moved) {
    uint64_t first = read_own_end(&shared(queue)->head), word = first;
    const struct region region = *queue->region; /* Or each barrier would have it read again. */
    const struct mapping *mapping = mapping_in(&region, low_of(word));
    if (!mapping || is_discarded(queue))
        return 0;
    uint64_t link = read_link(header_in(mapping, low_of(word)));
    uint32_t taken = 0;
    /* No slab has the address of NONE or of SEAL. */
    for (bool goes_on = true;
         goes_on && !position_of(link ^ word) && (mapping = mapping_in(&region, low_of(link)));) {
        struct cell *cell = header_in(mapping, low_of(link));
        struct slot slot;
        describe_cell(mapping, link + ONE_POSITION, &slot);
        if (slot.size > mapping->cell_size || slot.size > FAST_SIZE ||
            slot.encoding >= FAST_ENCODINGS || (heeds_limit && is_over_limit(queue, &slot)) ||
            (!SINGLE && !take_item(queue, cell, arch_load64(&cell->tag, RELAXED), slot.place)))
            break;
        word = slot.place;
        taken++;
        goes_on = receive(context, slot.payload, slot.size, slot.encoding) && taken < most;
        if (goes_on)
            link = read_link(cell);
        if (!SINGLE)
            release_cell(cell, make_tag(SPENT, 0, word));
    }
    *has_moved = taken && advance_head(queue, first, word);
    return taken;
}

INLINE uint32_t get_at_once(struct queue *queue, receiver receive, void *context, uint32_t most,
                            bool heeds_limit) {
    uint32_t *entry = enter_at_once(queue, CONSUMING);
    if (!entry)
        return 0;
    bool has_moved = false;
    uint32_t taken = take_all(queue, receive, context, most, heeds_limit, &has_moved);
    if (!has_moved) {
        leave_unmoved(queue, entry, taken);
        return taken;
    }
    bool wakes = eventcount_open(&shared(queue)->room_eventcount);
    leave_fenced(queue, entry);
    if (wakes)
        futex_wake(&shared(queue)->room_eventcount, SLEEPERS_TO_WAKE, FUTEX_ANYONE);
    return taken;
}

static bool get_one(struct queue *queue, receiver receive, void *context) {
    return get_at_once(queue, receive, context, 1, false);
}

static uint32_t get_several(struct queue *queue, receiver receive, void *context, uint32_t most) {
    return get_at_once(queue, receive, context, most < FAST_ITEMS ? most : FAST_ITEMS, true);
}
