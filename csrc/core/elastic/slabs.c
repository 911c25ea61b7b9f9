/* Giving slabs back. See elastic.h, and growing.h for adding them.
 *
 * While a queue is oversize, its producers trim it now and then. A trim gives back the slabs
 * that nobody has chosen since the last one, from the highest down, until KEPT_BYTES are left.
 * Any queue is also swept once a second, for pages in slabs that should have none.
 */
#include "core/elastic/growing.h"
#include "core/elastic/hazards.h"
#include "core/elastic/trimming.h"

/* Whether every peer that was following an address when this began has finished. */
static bool hazards_have_passed(const struct queue *queue) {
    for (uint32_t number = 0; number < HAZARDS; number++) {
        uint32_t *hazard = hazard_at(queue, number), seen;
        for (int looks = 0; (seen = arch_load32(hazard, RELAXED)); looks++) {
            if (looks < MOST_LOOKS)
                arch_relax();
            else if (peer_is_dead(queue->me, seen & TOKEN_MASK))
                arch_cas32(hazard, seen, 0, RELAXED);
            else
                return false;
        }
    }
    arch_barrier_take(shared(queue)->hazards); /* (N) */
    return true;
}

/* For a slab that is mapped. With `closes`, it stays so, whatever a peer has seen of it. */
static bool is_empty(const struct queue *queue, uint32_t number, bool closes) {
    uint64_t closed = closed_tag(queue->me->token);
    FOR_EACH_CELL(address, number) {
        uint64_t *word = &header_in(mapping_of(queue, address), address)->tag;
        uint64_t tag = tag_at(queue, address, true);
        if (!is_closed(tag) &&
            (!is_free(queue, tag) ||
             (closes && arch_cas64(word, tag, closed, ACQUIRE) != tag))) /* (F) */
            return false;
    }
    return true;
}

/* The floor was raised before this, so nobody who enters the hazards from now on can be led to a
 * cell below it. */
static bool retire(const struct queue *queue, uint32_t number, const struct shape *shape) {
    uint32_t retiring = RETIRING | queue->me->token;
    if (!change_state(queue, number, ACTIVE, retiring))
        return false;
    arch_fence_after_update(); /* (L) */
    bool is_clear = hazards_have_passed(queue);
    if (map(queue, number << INDEX_BITS, HEADERS_ONLY) != DONE || !is_empty(queue, number, false)) {
        change_state(queue, number, retiring, ACTIVE);
        return false;
    }
    if (!is_clear && !is_empty(queue, number, true)) {
        make_active(queue, number);
        return false;
    }
    change_state(queue, number, retiring, CHANGING | queue->me->token);
    make_dormant(queue, number, shape, is_clear);
    return true;
}

/* Headers stay behind while a peer is stopped. And mlockall, or a core dump, fills the holes in any
 * slab that a process still maps. */
static void sweep(const struct queue *queue) {
    struct shape shape;
    uint64_t in_use = 0;
    FOR_EACH_SLAB(number, shape) {
        if (state_of_slab(queue, number) != DORMANT)
            in_use += in_whole_grains(shape.size);
    }
    FOR_EACH_SLAB(number, shape) {
        if (state_of_slab(queue, number) != DORMANT)
            continue;
        if (region_resident(queue->region) <= in_use)
            break;
        if (change_state(queue, number, DORMANT, CHANGING | queue->me->token)) {
            arch_fence_after_update(); /* (L) again */
            make_dormant(queue, number, &shape, hazards_have_passed(queue));
        }
    }
    unmap_dormant(queue);
}

/* Items whose size keeps changing would leave a slab in every class. So one that has been added
 * replaces the empty ones whose items could borrow from it. */
static void retire_outgrown(struct queue *queue) {
    struct shape shape;
    raise_floor(queue, true);
    uint64_t bytes = bytes_in_use(queue, SIZE_CLASSES);
    FOR_EACH_SLAB(number, shape) {
        if (bytes > KEPT_BYTES && shape.size_class >= FIRST_LARGE_CLASS &&
            queue->outgrown - shape.size_class - 1 < CLASSES_THAT_LEND &&
            retire(queue, number, &shape))
            bytes -= shape.size;
    }
    queue->outgrown = 0;
    unmap_dormant(queue);
}

/* Returns the bytes that it gave back. */
static uint64_t retire_idle(struct queue *queue, bool urgent) {
    struct shape shape;
    uint32_t last = 0;
    FOR_EACH_SLAB(number, shape) { settled_state(queue, last = number, &shape); }
    raise_floor(queue, true);
    uint64_t bytes = bytes_in_use(queue, SIZE_CLASSES), freed = 0;
    for (uint32_t number = last; number && read_shape(queue, number, &shape); number--) {
        if (!urgent && (bytes <= KEPT_BYTES + freed || freed >= MOST_RELEASED_AT_ONCE))
            break;
        if ((urgent || !arch_load32(&entry_of(queue, number)->is_used, RELAXED)) &&
            retire(queue, number, &shape))
            freed += shape.size;
    }
    sweep(queue);
    return freed;
}

static void start_period(struct queue *queue, bool is_light) {
    struct shape shape;
    queue->look.items = 0; /* The next put looks at the head. */
    FOR_EACH_SLAB(number, shape) {
        arch_store32(&entry_of(queue, number)->is_used, 0, RELAXED);
        /* Or light traffic would keep a large slab in use until it had filled it. */
        if (is_light)
            arch_store32(&shared(queue)->cursors[shape.size_class], 0, RELAXED);
    }
    if (bytes_in_use(queue, SIZE_CLASSES) > KEPT_BYTES)
        return;
    arch_exchange32(&shared(queue)->is_oversize, 0, RELAXED);
    if (bytes_in_use(queue, SIZE_CLASSES) > KEPT_BYTES) /* It has grown meanwhile. */
        arch_store32(&shared(queue)->is_oversize, 1, RELAXED);
}

static void trim(struct queue *queue, uint32_t now, bool urgent) {
    struct elastic *elastic = shared(queue);
    if (urgent) {
        retire_idle(queue, true);
        return;
    }
    if (queue->outgrown)
        retire_outgrown(queue);
    uint64_t tail = arch_load64(&elastic->tail, RELAXED);
    uint32_t backoffs = backoffs_of(queue);
    bool is_late = trim_is_late(queue, now);
    if (!trim_may_be_due(queue, now))
        return;
    if (!is_oversize(queue)) {
        sweep(queue);
        arch_store64(&elastic->trimmed, position_of(tail) | low_of(now), RELAXED);
        return;
    }
    bool is_light = items_between(arch_load64(&elastic->head, RELAXED), tail) <= NEARLY_EMPTY;
    if (!is_late && !is_light)
        return;

    if (arch_exchange32(&elastic->has_regrown, 0, RELAXED) && backoffs < MOST_BACKOFFS &&
        now - arch_load32(&elastic->released_at, RELAXED) < 2 * TRIM_MILLISECONDS)
        arch_store32(&elastic->backoffs, backoffs + 1, RELAXED);
    uint64_t freed = retire_idle(queue, false);
    if (freed)
        arch_store32(&elastic->released_at, now, RELAXED);
    if (freed && is_late)
        arch_store32(&elastic->backoffs, 0, RELAXED);
    if (freed >= MOST_RELEASED_AT_ONCE) /* The trim stays due. */
        return;
    arch_store64(&elastic->trimmed, position_of(tail) | low_of(now), RELAXED);
    start_period(queue, is_light);
}

const struct slab_ops PER_BACKEND(slabs) = {map, find, trim, unmap_dormant, offset_of};
