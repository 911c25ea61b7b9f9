/* Choosing a window for the next items, and adding one. Part of windows.c; see elastic.h first.
 *
 * A class fills one window from its start, and then goes on to the lowest that is about half free.
 * So a small backlog stays in the first windows, and leaves the later ones empty, to be given back.
 */
#pragma once

#include "core/elastic/directory.h"

/* Producers that race find each other's cells in their way, but not many of them. */
#define SHORT_WALK 16
/* Cells leave a window in order, so a few of them tell how free it is. */
#define SAMPLES 8

/* Large items vary in size, so each may use a cell of up to twice its own class's. */
INLINE bool suits(const struct shape *shape, unsigned size_class) {
    return shape->size_class - size_class <= (size_class < SMALL_CLASSES ? 0 : STEPS_PER_DOUBLING);
}

static bool walk(const struct queue *queue, unsigned size_class, uint32_t *address, uint64_t *tag) {
    struct shape shape;
    uint32_t number = window_in(*address);
    if (!read_shape(queue, number, &shape) || !suits(&shape, size_class) ||
        index_in(*address) >= shape.cells || state_of_window(queue, number) != ACTIVE ||
        map(queue, *address) != DONE ||
        piece_of(queue, *address)->cell_size < cell_size_of(size_class))
        return false;
    for (int steps = 0; steps < SHORT_WALK && piece_with(queue, *address); steps++, ++*address)
        if (is_free(queue, *tag = tag_at(queue, *address, false)))
            return true;
    return false;
}

/* For a mapped window. A small one will do if any cell is free. */
static bool sample(const struct queue *queue, uint32_t number, bool reclaims, uint32_t *address,
                   uint64_t *tag) {
    uint32_t first = number << INDEX_BITS, cells = piece_of(queue, first)->cells, found = 0;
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

/* BLOCKED if no window will do. */
static enum outcome choose_window(const struct queue *queue, unsigned size_class, bool reclaims,
                                  uint32_t *address, uint64_t *tag) {
    struct shape shape;
    FOR_EACH_WINDOW(number, shape) {
        if (!suits(&shape, size_class) || (reclaims ? settled_state(queue, number, &shape)
                                                    : state_of_window(queue, number)) != ACTIVE)
            continue;
        enum outcome outcome = map(queue, number << INDEX_BITS);
        if (outcome != DONE)
            return outcome;
        if (piece_of(queue, number << INDEX_BITS)->cell_size < cell_size_of(size_class))
            return DAMAGED;
        if (sample(queue, number, reclaims, address, tag)) {
            arch_store32(&entry_of(queue, number)->is_used, 1, RELAXED);
            return DONE;
        }
    }
    return BLOCKED;
}

/* The bytes of the windows that have pages: of one class, or of all for SIZE_CLASSES. */
static uint64_t bytes_in_use(const struct queue *queue, unsigned size_class) {
    struct shape shape;
    uint64_t bytes = 0;
    FOR_EACH_WINDOW(number, shape) {
        if ((size_class == SIZE_CLASSES || shape.size_class == size_class) &&
            state_of_window(queue, number) != DORMANT)
            bytes += shape.size;
    }
    return bytes;
}

/* The number of a window that is now CHANGING for this process: a dormant one of the class that is
 * no larger than asked, or a new one. 0 if the directory is full or damaged. */
static uint32_t claim_window(const struct queue *queue, unsigned size_class, unsigned cells_log,
                             struct shape *shape) {
    uint32_t mine = CHANGING | queue->me->token;
    uint64_t end = 0;
    for (uint32_t number = 1; number < MOST_WINDOWS; number++) {
        bool is_new = !read_shape(queue, number, shape);
        if (is_new) { /* Whoever gives it its shape, it starts where the last one ends. */
            arch_cas64(&entry_of(queue, number)->shape, 0, pack_shape(end, size_class, cells_log),
                       RELAXED);
            if (!read_shape(queue, number, shape))
                return 0;
        }
        if (shape->size_class == size_class && shape->cells <= UINT32_C(1) << cells_log &&
            state_of_window(queue, number) == DORMANT &&
            change_state(queue, number, DORMANT, mine)) {
            if (!is_new)
                arch_store32(&shared(queue)->has_regrown, 1, RELAXED);
            return number;
        }
        end = shape->offset + (shape->size + ANNEX_GRAIN - 1) / ANNEX_GRAIN * ANNEX_GRAIN;
    }
    return 0;
}

static enum outcome add_window(const struct queue *queue, unsigned size_class, uint64_t bytes) {
    unsigned cells_log = 0;
    while (cells_log < MOST_CELLS_LOG &&
           (uint64_t)cell_size_of(size_class) << (cells_log + 1) <= bytes)
        cells_log++;
    struct shape shape;
    uint32_t number = claim_window(queue, size_class, cells_log, &shape);
    if (!number)
        return DAMAGED;
    /* Before the pages are taken, in case this process dies with them. */
    if (bytes_in_use(queue, SIZE_CLASSES) > KEPT_BYTES)
        arch_store32(&shared(queue)->is_oversize, 1, RELAXED);
    bool has_pages = annex_commit(queue->annex, shape.offset, shape.size);
    if (has_pages && cell_size_of(size_class) <= LARGEST_WINDOW &&
        map(queue, number << INDEX_BITS) == DONE)
        annex_prefault(piece_of(queue, number << INDEX_BITS));
    change_state(queue, number, CHANGING | queue->me->token, has_pages ? ACTIVE : DORMANT);
    return has_pages ? DONE : NO_MEMORY;
}

static enum outcome grow(const struct queue *queue, unsigned size_class) {
    uint64_t bytes = bytes_in_use(queue, size_class) / 4;
    bytes = bytes < FIRST_WINDOW ? FIRST_WINDOW : bytes > LARGEST_WINDOW ? LARGEST_WINDOW : bytes;
    enum outcome outcome;
    while ((outcome = add_window(queue, size_class, bytes)) == NO_MEMORY && bytes > FIRST_WINDOW &&
           bytes / 2 >= cell_size_of(size_class))
        bytes /= 2;
    return outcome;
}

static enum outcome find(struct queue *queue, unsigned size_class, uint32_t *address,
                         uint64_t *tag) {
    enum outcome outcome;
    do {
        raise_floor(queue, false);
        if (walk(queue, size_class, address, tag))
            return DONE;
        if ((outcome = choose_window(queue, size_class, false, address, tag)) != BLOCKED)
            return outcome;
        raise_floor(queue, true);
        if ((outcome = choose_window(queue, size_class, true, address, tag)) != BLOCKED)
            return outcome;
    } while ((outcome = grow(queue, size_class)) == DONE);
    return outcome;
}
