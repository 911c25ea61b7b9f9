/* Finding a cell by its address, and taking a free one. See elastic.h. */
#pragma once

#include "core/elastic/pins.h"

/* The slab's mapping, if this process has one and it has that cell. */
INLINE const struct mapping *mapping_in(const struct region *region, uint32_t address) {
    if (slab_in(address) >= region->mapping_count)
        return NULL;
    const struct mapping *mapping = &region->mappings[slab_in(address)];
    return index_in(address) < mapping->cells ? mapping : NULL;
}

INLINE const struct mapping *mapping_with(const struct queue *queue, uint32_t address) {
    return mapping_in(queue->region, address);
}

INLINE struct cell *header_in(const struct mapping *mapping, uint32_t address) {
    return (struct cell *)mapping->base + index_in(address);
}

INLINE char *payload_in(const struct mapping *mapping, uint32_t address) {
    return mapping->payloads + (size_t)index_in(address) * mapping->cell_size;
}

/* For a cell whose slab is mapped: one that is in hand, or has just been located. */
INLINE const struct mapping *mapping_of(const struct queue *queue, uint32_t address) {
    return &queue->region->mappings[slab_in(address)];
}

/* Finds a header: DONE, NO_MEMORY or DAMAGED. */
INLINE enum outcome locate(const struct queue *queue, uint32_t address, struct cell **cell) {
    if (__builtin_expect(!mapping_with(queue, address), 0)) {
        *cell = &shared(queue)->stub;
        if (address == STUB)
            return DONE;
        enum outcome outcome = PER_BACKEND(slabs).map(queue, address, HEADERS_ONLY);
        if (outcome != DONE)
            return outcome == NO_MEMORY ? NO_MEMORY : DAMAGED;
    }
    *cell = header_in(mapping_of(queue, address), address);
    return DONE;
}

/* The same for a cell whose payload is wanted too. Other headers of its slab may move. */
INLINE enum outcome locate_item(const struct queue *queue, uint32_t address, struct cell **cell) {
    const struct mapping *mapping = mapping_with(queue, address);
    if (__builtin_expect(!mapping || !mapping->cell_size, 0)) {
        enum outcome outcome = PER_BACKEND(slabs).map(queue, address, WHOLE);
        if (outcome != DONE)
            return outcome == NO_MEMORY ? NO_MEMORY : DAMAGED;
    }
    *cell = header_in(mapping_of(queue, address), address);
    return DONE;
}

/* Notes a position that both head and tail have reached, and any pins below it. */
INLINE void raise_floor(struct queue *queue, bool reclaims) {
    uint64_t head = arch_load64(&shared(queue)->head, ACQUIRE); /* (D) */
    uint64_t tail = arch_load64(&shared(queue)->tail, RELAXED);
    queue->floor = position_of(items_between(head, tail) < 0 ? tail : head);
    if (queue->share.pinned)
        note_pins(queue, tail, reclaims);
}

/* Whether a tag's position is out of the list. Positions wrap, so this asks whether it lies between
 * the floor and the tail, which is read after the tag and may lag it by one put's items. */
INLINE bool is_behind(const struct queue *queue, uint64_t tag) {
    uint64_t tail = arch_load64(&shared(queue)->tail, RELAXED);
    return tag - queue->floor > tail + (FAST_ITEMS + 1) * ONE_POSITION - queue->floor;
}

INLINE bool is_passed(const struct queue *queue, uint64_t tag) {
    return is_behind(queue, tag) && !is_pinned(queue, tag);
}

INLINE uint64_t read_tag(const struct cell *cell) {
    return arch_load64(&cell->tag, ACQUIRE); /* (F) */
}

INLINE bool is_free(const struct queue *queue, uint64_t tag) {
    return !tag || (state_of(tag) == FREE && is_passed(queue, tag));
}

INLINE uint32_t state_of_slab(const struct queue *queue, uint32_t number) {
    return arch_load32(&shared(queue)->slabs[number].state, ACQUIRE); /* (P) */
}

/* Zeros may have been used and given up again since they were read. */
INLINE bool take_cell(const struct queue *queue, struct cell *cell, uint64_t seen) {
    uint64_t mine = make_tag(WRITING, queue->me->token, 0);
    return arch_cas64(&cell->tag, seen, mine, ACQUIRE) == seen; /* (F) */
}

INLINE void release_cell(struct cell *cell, uint64_t tag) {
    arch_store64(&cell->tag, tag, RELEASE); /* (E) */
}

/* Takes a cell for `size` bytes. Items leave in the order that they came, so the cell after the
 * last one is nearly always free. The cursor is only a hint, and so needs no atomic update. */
INLINE enum outcome allocate(struct queue *queue, bool single, uint32_t size, uint32_t *taken) {
    unsigned size_class = class_of(size);
    uint32_t *cursor = &shared(queue)->cursors[size_class], address = arch_load32(cursor, RELAXED);
    const struct mapping *mapping = mapping_with(queue, address);
    uint64_t tag = 0;
    bool found = mapping && mapping->cell_size >= size &&
                 state_of_slab(queue, slab_in(address)) == ACTIVE &&
                 is_free(queue, tag = read_tag(header_in(mapping, address)));
    for (;; found = false) {
        if (!found) {
            uint32_t other = address;
            uint64_t its_tag;
            enum outcome outcome = PER_BACKEND(slabs).find(queue, size_class, &other, &its_tag);
            if (outcome != DONE)
                return outcome;
            mapping = mapping_of(queue, address = other);
            tag = its_tag;
        }
        if (single || take_cell(queue, header_in(mapping, address), tag))
            break;
    }
    arch_store32(cursor, address + 1, RELAXED);
    *taken = address;
    return DONE;
}
