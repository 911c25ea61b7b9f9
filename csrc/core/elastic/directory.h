/* The directory of slabs, and looking into them. Part of slabs.c; see elastic.h first. */
#pragma once

#include "core/elastic/calls.h"
#include "core/elastic/cells.h"

/* A slab's entry, checked. */
struct shape {
    uint64_t offset, headers, size;
    uint32_t cells;
    unsigned size_class;
};

INLINE struct slab *entry_of(const struct queue *queue, uint32_t number) {
    return &shared(queue)->slabs[number];
}

INLINE struct shape shape_with(uint64_t offset, unsigned size_class, unsigned cells_log) {
    struct shape shape = {offset, .cells = UINT32_C(1) << cells_log, .size_class = size_class};
    shape.headers = (shape.cells * sizeof(struct cell) + LINE - 1) / LINE * LINE;
    shape.size = shape.headers + ((uint64_t)cell_size_of(size_class) << cells_log);
    return shape;
}

INLINE uint64_t pack_shape(uint64_t offset, unsigned size_class, unsigned cells_log) {
    return offset / REGION_GRAIN << 16 | size_class << 8 | (cells_log + 1);
}

/* False past the last slab, and for an entry that no peer could have written. */
static bool read_shape(const struct queue *queue, uint32_t number, struct shape *shape) {
    uint64_t word =
        number && number < MOST_SLABS ? arch_load64(&entry_of(queue, number)->shape, RELAXED) : 0;
    unsigned size_class = word >> 8 & 0xff, cells_log = (unsigned)(word & 0xff) - 1;
    if (cells_log > MOST_CELLS_LOG || size_class >= SIZE_CLASSES || word >> 16 > UINT32_MAX)
        return false;
    *shape = shape_with((word >> 16) * REGION_GRAIN, size_class, cells_log);
    return !cells_log || shape->size - shape->headers <= LARGEST_SLAB;
}

#define FOR_EACH_SLAB(number, shape)                                                               \
    for (uint32_t number = 1; read_shape(queue, number, &shape); number++)

INLINE bool change_state(const struct queue *queue, uint32_t number, uint32_t from, uint32_t to) {
    return arch_cas32(&entry_of(queue, number)->state, from, to, ACQ_REL) == from; /* (O), (P) */
}

/* Ends a CHANGING. The headers may go only if no peer can be on its way to them. */
static void make_dormant(const struct queue *queue, uint32_t number, const struct shape *shape,
                         bool with_headers) {
    uint64_t kept = with_headers ? 0 : shape->headers;
    region_release(queue->region, shape->offset + kept, shape->size - kept);
    change_state(queue, number, CHANGING | queue->me->token, DORMANT);
}

/* A slab's state, once anything that a dead process left half done has been undone. */
static uint32_t settled_state(const struct queue *queue, uint32_t number,
                              const struct shape *shape) {
    uint32_t state = state_of_slab(queue, number), mine = CHANGING | queue->me->token;
    if (state == ACTIVE || state == DORMANT || !peer_is_dead(queue->me, state & TOKEN_MASK))
        return state;
    if (state & RETIRING)
        change_state(queue, number, state, ACTIVE);
    else if (change_state(queue, number, state, mine))
        make_dormant(queue, number, shape, false);
    return state_of_slab(queue, number);
}

static void unmap_dormant(const struct queue *queue) {
    struct region *region = queue->region;
    for (uint32_t number = 1; number < region->mapping_count; number++)
        if (region->mappings[number].base && state_of_slab(queue, number) == DORMANT)
            region_unmap(region, number);
}

static enum outcome map(const struct queue *queue, uint32_t address, enum portion portion) {
    struct region *region = queue->region;
    uint32_t number = slab_in(address);
    const struct mapping *mapped = mapping_with(queue, address);
    struct shape shape;
    if (mapped && (mapped->cell_size || portion == HEADERS_ONLY))
        return DONE;
    if ((!mapped && mapping_with(queue, number << INDEX_BITS)) ||
        !read_shape(queue, number, &shape) || index_in(address) >= shape.cells)
        return DAMAGED;
    if (mapped)
        region_unmap(region, number);
    unmap_dormant(queue);
    struct mapping *mapping =
        region_map(region, number, shape.offset, portion == WHOLE ? shape.size : shape.headers);
    if (!mapping)
        return region->error ? NO_MEMORY : DAMAGED;
    mapping->payloads = mapping->base + shape.headers;
    mapping->cells = shape.cells;
    mapping->cell_size = portion == WHOLE ? cell_size_of(shape.size_class) : 0;
    return DONE;
}

static uint64_t offset_of(const struct queue *queue, const struct slot *slot) {
    uint32_t address = low_of(slot->place);
    struct shape shape = {0};
    read_shape(queue, slab_in(address), &shape);
    return shape.offset + shape.headers +
           (uint64_t)index_in(address) * cell_size_of(shape.size_class);
}

/* One that is QUEUED where the head has been was never linked. */
INLINE bool is_abandoned(const struct queue *queue, uint64_t tag) {
    if (state_of(tag) == QUEUED && queue->is_service)
        return call_has_ended(queue, tag);
    return (state_of(tag) != QUEUED || is_passed(queue, tag)) &&
           peer_is_dead(queue->me, owner_of(tag));
}

/* The tag of a cell in a mapped slab. With `reclaims`, a dead owner's cell is first given up for
 * it. */
static uint64_t tag_at(const struct queue *queue, uint32_t address, bool reclaims) {
    struct cell *cell = header_in(mapping_of(queue, address), address);
    uint64_t tag = read_tag(cell);
    if (!reclaims || state_of(tag) == FREE || is_closed(tag) || !is_abandoned(queue, tag))
        return tag;
    uint64_t freed = state_of(tag) == READING ? make_tag(SPENT, 0, tag) : 0;
    arch_cas64(&cell->tag, tag, freed, RELEASE); /* (E) */
    return read_tag(cell);
}

#define FOR_EACH_CELL(address, number)                                                             \
    for (uint32_t address = (number) << INDEX_BITS; mapping_with(queue, address); address++)

/* Ends a RETIRING, for a slab that is mapped. */
static void make_active(const struct queue *queue, uint32_t number) {
    FOR_EACH_CELL(address, number) {
        if (is_closed(tag_at(queue, address, false)))
            release_cell(header_in(mapping_of(queue, address), address), 0);
    }
    change_state(queue, number, RETIRING | queue->me->token, ACTIVE);
}
