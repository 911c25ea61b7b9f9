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
 * The file that includes this one defines how a peer enters and leaves, and how the ends move.
 */
#pragma once

#include "core/elastic/backlog.h"

#include <string.h>

enum queue_side { PRODUCING, CONSUMING };

/* NULL if that cannot be done at once. */
INLINE uint32_t *enter_at_once(struct queue *, enum queue_side);
INLINE void leave_at_once(const struct queue *, uint32_t *entry);
/* Each moves its end over several items if `is_far`. The second says if a producer is owed a
 * wake. */
INLINE void advance_tail(const struct queue *, uint64_t from, uint64_t to, bool is_far);
INLINE bool advance_head(const struct queue *, uint64_t from, uint64_t to, bool is_far);

#define SLEEPERS_TO_WAKE (SINGLE ? FUTEX_ALL : 1)

INLINE uint64_t read_own_end(const uint64_t *word) {
    return SINGLE ? arch_load64(word, RELAXED) : read_word(word);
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

/* Takes the cell if it is free. The tail is read again afterwards: had that moved on, the cell
 * might have been at the chain's next position already, and a slow peer might still be heading
 * there. */
INLINE bool take_for(const struct queue *queue, const struct chain *chain, struct cell *cell) {
    if (SINGLE) {
        uint64_t tag = arch_load64(&cell->tag, RELAXED);
        return !tag || is_outside(queue, tag, chain->total);
    }
    uint64_t tag = read_tag(cell);
    if ((tag && (state_of(tag) != FREE || !is_behind(queue, tag))) || !take_cell(queue, cell, tag))
        return false;
    if (arch_load64(&shared(queue)->tail, RELAXED) == chain->tail)
        return true;
    release_cell(cell, 0);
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

/* Returns how many it has linked. If any, *wakes says whether a consumer is owed a wake. */
INLINE uint32_t append_all(struct queue *queue, const struct item *items, uint32_t count,
                           bool *wakes) {
    uint64_t word = read_own_end(&shared(queue)->tail);
    const struct mapping *mapping = mapping_with(queue, low_of(word));
    if (!mapping)
        return 0;
    struct cell *tail = header_in(mapping, low_of(word));
    /* The link's CAS fails unless this is the tail still, and so unless its total is this one. */
    struct chain chain = {word, .total = arch_load64(&tail->total, RELAXED)};
    if (position_of(chain.total ^ word))
        return 0;
    struct row row = {0};
    while (chain.length < count && lengthen(queue, &chain, &row, &items[chain.length])) {
    }
    if (!chain.length)
        return 0;
    if (!link_after(tail, position_of(word) | NONE, chain.first)) {
        give_back_chain(queue, chain.first, chain.length);
        return 0;
    }
    *wakes = eventcount_open(&shared(queue)->items_eventcount);
    advance_tail(queue, word, position_of(chain.total) | chain.last, chain.length > 1);
    queue->wants_trim = should_read_clock(queue, word, chain.length);
    return chain.length;
}

INLINE uint32_t put_at_once(struct queue *queue, const struct item *items, uint32_t count) {
    uint32_t *entry = enter_at_once(queue, PRODUCING);
    if (!entry)
        return 0;
    bool wakes = false;
    uint32_t sent = append_all(queue, items, count, &wakes);
    leave_at_once(queue, entry);
    if (wakes)
        futex_wake(&shared(queue)->items_eventcount, SLEEPERS_TO_WAKE, FUTEX_ANYONE);
    return sent;
}

static bool put_one(struct queue *queue, const char *data, uint32_t size, uint32_t encoding) {
    return put_at_once(queue, &(struct item){data, size, encoding}, 1);
}

static uint32_t put_several(struct queue *queue, const struct item *items, uint32_t count) {
    return put_at_once(queue, items, count < FAST_ITEMS ? count : FAST_ITEMS);
}

/* Getting. */

/* Returns how many it has taken. If any, *wakes says whether a producer is owed a wake. */
INLINE uint32_t take_all(struct queue *queue, receiver receive, void *context, uint32_t most,
                         bool heeds_limit, bool *wakes) {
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
    if (taken)
        *wakes = advance_head(queue, first, word, taken > 1);
    return taken;
}

INLINE uint32_t get_at_once(struct queue *queue, receiver receive, void *context, uint32_t most,
                            bool heeds_limit) {
    uint32_t *entry = enter_at_once(queue, CONSUMING);
    if (!entry)
        return 0;
    bool wakes = false;
    uint32_t taken = take_all(queue, receive, context, most, heeds_limit, &wakes);
    leave_at_once(queue, entry);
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
