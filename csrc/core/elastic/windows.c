/* Giving windows back. See elastic.h, and growing.h for adding them.
 *
 * While a queue is oversize, its producers review it now and then. A review gives back the windows
 * that nobody has chosen since the last one, from the highest down, until KEPT_BYTES are left.
 */
#include "core/elastic/growing.h"
#include "core/elastic/hazards.h"
#include "core/elastic/reviews.h"

/* One put gives back no more than this, and leaves the rest to a later one. */
#define MOST_AT_ONCE (256 << 20)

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

static bool is_empty(const struct queue *queue, uint32_t number) {
    uint32_t first = number << INDEX_BITS;
    if (map(queue, first) != DONE)
        return false;
    for (uint32_t address = first + piece_of(queue, first)->cells; address-- > first;)
        if (!is_free(queue, tag_at(queue, address, true)))
            return false;
    return true;
}

/* The floor was raised before this, so nobody who enters the hazards from now on can be led to a
 * cell below it. */
static bool retire(const struct queue *queue, uint32_t number, const struct shape *shape) {
    uint32_t retiring = RETIRING | queue->me->token, changing = CHANGING | queue->me->token;
    if (!change_state(queue, number, ACTIVE, retiring))
        return false;
    arch_fence_after_update(); /* (L) */
    bool goes = hazards_have_passed(queue) && is_empty(queue, number);
    change_state(queue, number, retiring, goes ? changing : ACTIVE);
    if (goes) {
        annex_release(queue->annex, shape->offset, shape->size);
        change_state(queue, number, changing, DORMANT);
    }
    return goes;
}

/* Returns the bytes that it gave back. */
static uint64_t retire_idle(struct queue *queue, bool urgent) {
    struct shape shape;
    uint32_t last = 0;
    FOR_EACH_WINDOW(number, shape) { settled_state(queue, last = number, &shape); }
    raise_floor(queue, true);
    uint64_t bytes = bytes_in_use(queue, SIZE_CLASSES), freed = 0;
    for (uint32_t number = last; number && read_shape(queue, number, &shape); number--) {
        if (!urgent && (bytes <= KEPT_BYTES + freed || freed >= MOST_AT_ONCE))
            break;
        if ((urgent || !arch_load32(&entry_of(queue, number)->is_used, RELAXED)) &&
            retire(queue, number, &shape))
            freed += shape.size;
    }
    return freed;
}

static void start_period(struct queue *queue, bool is_light) {
    struct shape shape;
    queue->look.items = 0; /* The next put looks at the head. */
    FOR_EACH_WINDOW(number, shape) {
        arch_store32(&entry_of(queue, number)->is_used, 0, RELAXED);
        if (is_light) /* Or light traffic would keep a large window in use until it had filled it.
                       */
            arch_store32(&shared(queue)->cursors[shape.size_class], 0, RELAXED);
    }
    if (bytes_in_use(queue, SIZE_CLASSES) > KEPT_BYTES)
        return;
    arch_exchange32(&shared(queue)->is_oversize, 0, RELAXED);
    if (bytes_in_use(queue, SIZE_CLASSES) > KEPT_BYTES) /* It has grown meanwhile. */
        arch_store32(&shared(queue)->is_oversize, 1, RELAXED);
}

static void review(struct queue *queue, uint32_t now, bool urgent) {
    struct elastic *elastic = shared(queue);
    if (urgent) {
        retire_idle(queue, true);
        return;
    }
    uint64_t tail = arch_load64(&elastic->tail, RELAXED);
    uint32_t regrets = regrets_of(queue);
    bool is_late = review_is_late(queue, now);
    if (!review_may_be_due(queue, now))
        return;
    bool is_light = items_between(arch_load64(&elastic->head, RELAXED), tail) <= NEARLY_EMPTY;
    if (!is_late && !is_light)
        return;

    if (arch_exchange32(&elastic->has_regrown, 0, RELAXED) && regrets < MOST_REGRETS &&
        now - arch_load32(&elastic->released_at, RELAXED) < 2 * REVIEW_MILLISECONDS)
        arch_store32(&elastic->regrets, regrets + 1, RELAXED);
    uint64_t freed = retire_idle(queue, false);
    if (freed)
        arch_store32(&elastic->released_at, now, RELAXED);
    if (freed && is_late)
        arch_store32(&elastic->regrets, 0, RELAXED);
    if (freed >= MOST_AT_ONCE) /* The review stays due. */
        return;
    arch_store64(&elastic->reviewed, position_of(tail) | low_of(now), RELAXED);
    start_period(queue, is_light);
}

const struct window_ops PER_BACKEND(windows) = {map, find, review};
