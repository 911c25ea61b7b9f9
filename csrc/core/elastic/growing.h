/* Choosing a slab for the next items, and adding one. Part of slabs.c; see elastic.h first.
 *
 * A class fills one slab from its start, and then goes on to the lowest that is about half free.
 * So a small backlog stays in the first slabs, and leaves the later ones empty, to be given back.
 */
#pragma once

#include "core/elastic/directory.h"

#include <errno.h>

/* Producers that race find each other's cells in their way, but not many of them. */
#define SHORT_WALK 16

/* How many classes above an item's own have cells that suit it. */
INLINE unsigned usual_reach(unsigned size_class) {
    return size_class < FIRST_LARGE_CLASS ? 0 : CLASSES_THAT_SUIT;
}

INLINE bool is_within(unsigned reach, const struct shape *shape, unsigned size_class) {
    return shape->size_class - size_class <= reach;
}

static bool walk(const struct queue *queue, unsigned size_class, uint32_t *address, uint64_t *tag) {
    struct shape shape;
    uint32_t number = slab_in(*address);
    if (!read_shape(queue, number, &shape) ||
        !is_within(usual_reach(size_class), &shape, size_class) ||
        index_in(*address) >= shape.cells || state_of_slab(queue, number) != ACTIVE ||
        map(queue, *address, WHOLE) != DONE ||
        mapping_of(queue, *address)->cell_size < cell_size_of(size_class))
        return false;
    for (int steps = 0; steps < SHORT_WALK && mapping_with(queue, *address); steps++, ++*address)
        if (is_free(queue, *tag = tag_at(queue, *address, false)))
            return true;
    return false;
}

/* For a mapped slab. A small one will do if any cell is free. */
static bool sample(const struct queue *queue, uint32_t number, bool reclaims, uint32_t *address,
                   uint64_t *tag) {
    uint32_t first = number << INDEX_BITS, cells = mapping_of(queue, first)->cells, found = 0;
    uint32_t stride = cells > SAMPLES ? cells / SAMPLES : 1, enough = stride > 1 ? SAMPLES / 2 : 1;
    for (uint32_t index = 0; index < cells && found < enough; index += stride) {
        uint64_t seen = tag_at(queue, first + index, reclaims);
        if (is_free(queue, seen) && found++ == 0) {
            *address = first + index;
            *tag = seen;
        }
    }
    return found == enough;
}

/* BLOCKED if no slab will do. A borrowed one does not count as used, so that it can go. */
static enum outcome choose_slab(const struct queue *queue, unsigned size_class, unsigned reach,
                                bool reclaims, uint32_t *address, uint64_t *tag) {
    struct shape shape;
    FOR_EACH_SLAB(number, shape) {
        if (!is_within(reach, &shape, size_class) ||
            (reclaims ? settled_state(queue, number, &shape) : state_of_slab(queue, number)) !=
                ACTIVE)
            continue;
        enum outcome outcome = map(queue, number << INDEX_BITS, WHOLE);
        if (outcome == NO_MEMORY) /* There may be addresses for a smaller one. */
            continue;
        if (outcome != DONE ||
            mapping_of(queue, number << INDEX_BITS)->cell_size < cell_size_of(size_class))
            return DAMAGED;
        if (sample(queue, number, reclaims, address, tag)) {
            if (reach != CLASSES_THAT_LEND)
                arch_store32(&entry_of(queue, number)->is_used, 1, RELAXED);
            return DONE;
        }
    }
    return BLOCKED;
}

/* The bytes of the slabs that have pages: of one class, or of all for SIZE_CLASSES. */
static uint64_t bytes_in_use(const struct queue *queue, unsigned size_class) {
    struct shape shape;
    uint64_t bytes = 0;
    FOR_EACH_SLAB(number, shape) {
        if ((size_class == SIZE_CLASSES || shape.size_class == size_class) &&
            state_of_slab(queue, number) != DORMANT)
            bytes += shape.size;
    }
    return bytes;
}

/* Takes the pages of a slab if it is dormant. Otherwise BLOCKED. */
static enum outcome activate(const struct queue *queue, uint32_t number,
                             const struct shape *shape) {
    uint32_t changing = CHANGING | queue->me->token;
    if (state_of_slab(queue, number) != DORMANT || !change_state(queue, number, DORMANT, changing))
        return BLOCKED;
    /* Before the pages are taken, in case this process dies with them. */
    if (bytes_in_use(queue, SIZE_CLASSES) > KEPT_BYTES)
        arch_store32(&shared(queue)->is_oversize, 1, RELAXED);
    enum outcome outcome = region_commit(queue->region, shape->offset, shape->size)
                               ? map(queue, number << INDEX_BITS, WHOLE)
                               : NO_MEMORY;
    if (outcome != DONE) {
        make_dormant(queue, number, shape, false);
        return outcome;
    }
    if (cell_size_of(shape->size_class) <= LARGEST_SLAB)
        region_prefault(mapping_of(queue, number << INDEX_BITS));
    change_state(queue, number, changing, RETIRING | queue->me->token);
    make_active(queue, number);
    return DONE;
}

/* Activates a slab of the class that is no larger than asked. If it has to be a new one, it keeps
 * its place in the file for good, so one that would be refused gets none. */
static enum outcome add_slab(const struct queue *queue, unsigned size_class, uint64_t bytes) {
    unsigned cells_log = 0;
    while (cells_log < MOST_CELLS_LOG &&
           (uint64_t)cell_size_of(size_class) << (cells_log + 1) <= bytes)
        cells_log++;
    struct shape shape;
    uint64_t end = 0;
    for (uint32_t number = 1; number < MOST_SLABS; number++) {
        bool is_new = !read_shape(queue, number, &shape);
        if (is_new) { /* Whoever gives it its shape, it starts where the last one ends. */
            if (!region_has_room(queue->region, end, shape_with(end, size_class, cells_log).size))
                return NO_MEMORY;
            arch_cas64(&entry_of(queue, number)->shape, 0, pack_shape(end, size_class, cells_log),
                       RELAXED);
            if (!read_shape(queue, number, &shape))
                break;
        }
        bool fits = shape.size_class == size_class && shape.cells <= UINT32_C(1) << cells_log;
        enum outcome outcome = fits ? activate(queue, number, &shape) : BLOCKED;
        if (outcome == DONE && !is_new)
            arch_store32(&shared(queue)->has_regrown, 1, RELAXED);
        if (outcome != BLOCKED)
            return outcome;
        end = shape.offset + in_whole_grains(shape.size);
    }
    return DAMAGED;
}

static enum outcome grow(struct queue *queue, unsigned size_class) {
    uint64_t bytes = bytes_in_use(queue, size_class) / 4;
    bytes = bytes < FIRST_SLAB ? FIRST_SLAB : bytes > LARGEST_SLAB ? LARGEST_SLAB : bytes;
    enum outcome outcome;
    while ((outcome = add_slab(queue, size_class, bytes)) == NO_MEMORY && bytes > FIRST_SLAB &&
           bytes / 2 >= cell_size_of(size_class))
        bytes /= 2;
    if (outcome == DONE && size_class >= FIRST_LARGE_CLASS)
        queue->outgrown = size_class;
    return outcome;
}

/* For a queue that cannot grow, any cell will do that is large enough. If it is the file that
 * cannot, so will one that has been given back. */
static enum outcome make_do(const struct queue *queue, unsigned size_class, uint32_t *address,
                            uint64_t *tag) {
    struct shape shape;
    enum outcome outcome = choose_slab(queue, size_class, SIZE_CLASSES, false, address, tag);
    FOR_EACH_SLAB(number, shape) {
        if (outcome == BLOCKED && queue->region->error == EFBIG && shape.size_class >= size_class &&
            activate(queue, number, &shape) == DONE)
            outcome = choose_slab(queue, size_class, SIZE_CLASSES, false, address, tag);
    }
    return outcome == BLOCKED ? NO_MEMORY : outcome;
}

static enum outcome find(struct queue *queue, unsigned size_class, uint32_t *address,
                         uint64_t *tag) {
    unsigned reach = usual_reach(size_class);
    enum outcome outcome;
    do {
        raise_floor(queue, false);
        if (walk(queue, size_class, address, tag))
            return DONE;
        if ((outcome = choose_slab(queue, size_class, reach, false, address, tag)) != BLOCKED)
            return outcome;
        raise_floor(queue, true);
        outcome = choose_slab(queue, size_class, reach, true, address, tag);
        if (outcome == BLOCKED && size_class >= FIRST_LARGE_CLASS &&
            bytes_in_use(queue, SIZE_CLASSES) + cell_size_of(size_class) > KEPT_BYTES)
            outcome = choose_slab(queue, size_class, CLASSES_THAT_LEND, false, address, tag);
        if (outcome != BLOCKED)
            return outcome;
    } while ((outcome = grow(queue, size_class)) == DONE);
    return outcome == NO_MEMORY ? make_do(queue, size_class, address, tag) : outcome;
}
