#include "core/ring/spsc.h"

#include "arch/arch.h"
#include "core/core.h"
#include "core/ends.h"

/* Each atomic update waits for the cache misses before it, so both sides fetch this far early. */
#define AHEAD 512

INLINE struct spsc *shared(const struct queue *queue) { return (struct spsc *)queue->shared; }
INLINE uint32_t offset_of(uint64_t position) { return (uint32_t)position & ~POSITION_FLAGS; }
INLINE uint32_t count_of(uint64_t position) { return (uint32_t)(position >> 32); }
INLINE uint32_t record_size(uint32_t size) { return RECORD_HEADER + ((size + 7) & ~UINT32_C(7)); }

INLINE uint32_t *header_at(const struct queue *queue, uint32_t offset) {
    return (uint32_t *)(queue->data + offset);
}

static size_t measure(uint32_t buffer_size) {
    bool fits = buffer_size >= SPSC_MIN_BUFFER && buffer_size <= QUEUE_MAX_BUFFER;
    return fits ? sizeof(struct spsc) + (buffer_size & ~UINT32_C(15)) : 0;
}

static void attach(struct queue *queue, void *memory, uint32_t buffer_size) {
    queue->shared = memory;
    queue->data = (char *)memory + sizeof(struct spsc);
    queue->capacity = buffer_size & ~UINT32_C(15);
    queue->max_item_size = queue->capacity / 2 - RECORD_HEADER;
}

static void detach(struct queue *queue) {
    vacate(queue, &shared(queue)->producer.end, PRODUCER);
    vacate(queue, &shared(queue)->consumer.end, CONSUMER);
}

/* The positions. */

/* For a side that has found a flag of a shutdown in its own position. */
INLINE enum outcome found_shut(const uint64_t *position) {
    arch_barrier_take(position); /* (H) */
    return SHUT_DOWN;
}

/* Blocks on the other side's position, unless that moves first. */
static bool await(uint64_t *position, uint64_t seen, struct waiter *waiter) {
    uint64_t marked = waiter->flags & WILL_SLEEP ? seen | POSITION_SLEEPERS : seen;
    blocked_for(FOR_THE_WORD, waiter, position, (uint32_t)marked);
    return marked == seen || arch_cas64(position, seen, marked, RELAXED) == seen;
}

INLINE uint64_t position_after(const struct queue *queue, uint64_t position, uint32_t end) {
    return (uint64_t)(count_of(position) + 1) << 32 | (end == queue->capacity ? 0 : end);
}

/* Moves a side's position, unless it has one of the flags in `refusal`, and leaves the end. */
INLINE bool advance(struct spsc_side *side, const struct peer *me, uint64_t next,
                    unsigned refusal) {
    uint64_t old;
    do
        old = arch_load64(&side->position, RELAXED);
    while (!(old & refusal) && /* (A), (C) */
           arch_cas64(&side->position, old, next | (old & POSITION_SHUT), RELEASE) != old);
    leave(&side->end, me);
    if (old & POSITION_SLEEPERS)
        futex_wake((uint32_t *)&side->position, FUTEX_ALL, FUTEX_ANYONE);
    return !(old & refusal);
}

/* The producer. */

INLINE bool fits(const struct queue *queue, uint64_t tail, uint64_t head, uint32_t size) {
    uint32_t items = count_of(tail) - count_of(head);
    uint32_t from = offset_of(tail), to = offset_of(head);
    if (queue->maxsize && items >= queue->maxsize)
        return false;
    if (items && from <= to)
        return size <= to - from;
    return size <= queue->capacity - from || size <= to;
}

INLINE enum outcome find_room(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    struct spsc *ring = shared(queue);
    uint64_t tail = arch_load64(&ring->producer.position, RELAXED);
    uint64_t head = arch_load64(&ring->producer.other, RELAXED);
    uint32_t size = record_size(slot->size), at = offset_of(tail);
    if (at >= queue->capacity)
        return DAMAGED;
    if (tail & POSITION_SHUT)
        return found_shut(&ring->producer.position);

    while (!fits(queue, tail, head, size)) {
        head = arch_load64(&ring->consumer.position, ACQUIRE); /* (D) */
        arch_store64(&ring->producer.other, head, RELAXED);
        if (head & POSITION_SHUT)
            return SHUT_DOWN;
        if (!fits(queue, tail, head, size) && await(&ring->consumer.position, head, waiter))
            return BLOCKED;
    }

    if (size > queue->capacity - at) {
        arch_store32(header_at(queue, at) + 1, RECORD_SKIP, RELAXED);
        at = 0;
    }
    arch_store32(header_at(queue, at), slot->size, RELAXED);
    arch_store32(header_at(queue, at) + 1, slot->encoding, RELAXED);
    slot->payload = queue->data + at + RECORD_HEADER;
    slot->place = position_after(queue, tail, at + size);
    if (at + AHEAD + 64 < queue->capacity) {
        prefetch_to_write(queue->data + at + AHEAD);
        prefetch_to_write(queue->data + at + AHEAD + 64);
    }
    return DONE;
}

static enum outcome reserve(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    uint32_t *end = &shared(queue)->producer.end;
    enum outcome outcome = enter(end, queue->me, waiter);
    if (outcome != DONE)
        return outcome;
    queue->ends_used |= PRODUCER;
    if ((outcome = find_room(queue, slot, waiter)) != DONE)
        leave(end, queue->me);
    return outcome;
}

static enum outcome publish(struct queue *queue, struct slot *slot) {
    struct spsc_side *side = &shared(queue)->producer;
    return advance(side, queue->me, slot->place, POSITION_SHUT) ? DONE
                                                                : found_shut(&side->position);
}

static void cancel(struct queue *queue, struct slot *slot) {
    (void)slot;
    leave(&shared(queue)->producer.end, queue->me);
}

/* The consumer. */

INLINE enum outcome find_item(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    struct spsc *ring = shared(queue);
    uint64_t head = arch_load64(&ring->consumer.position, RELAXED);
    uint64_t tail = arch_load64(&ring->consumer.other, RELAXED);
    if (head & POSITION_DISCARD)
        return found_shut(&ring->consumer.position);

    while (count_of(tail) == count_of(head)) {
        tail = arch_load64(&ring->producer.position, ACQUIRE); /* (B) */
        if (count_of(tail) != count_of(head))
            arch_store64(&ring->consumer.other, tail, RELAXED);
        else if (tail & POSITION_SHUT)
            return SHUT_DOWN;
        else if (await(&ring->producer.position, tail, waiter))
            return BLOCKED;
    }

    uint32_t at = offset_of(head);
    if (at >= queue->capacity)
        return DAMAGED;
    if (arch_load32(header_at(queue, at) + 1, RELAXED) == RECORD_SKIP)
        at = 0;
    slot->size = arch_load32(header_at(queue, at), RELAXED);
    slot->encoding = arch_load32(header_at(queue, at) + 1, RELAXED);
    if (slot->size > queue->max_item_size || record_size(slot->size) > queue->capacity - at ||
        slot->encoding >= QUEUE_ENCODINGS)
        return DAMAGED;
    if (is_over_limit(queue, slot))
        return TOO_MANY;
    slot->payload = queue->data + at + RECORD_HEADER;
    if (count_of(tail) - count_of(head) > AHEAD / 64 && at + AHEAD < queue->capacity)
        __builtin_prefetch(queue->data + at + AHEAD);
    slot->place = position_after(queue, head, at + record_size(slot->size));
    return DONE;
}

static enum outcome take(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    uint32_t *end = &shared(queue)->consumer.end;
    enum outcome outcome = enter(end, queue->me, waiter);
    if (outcome != DONE)
        return outcome;
    queue->ends_used |= CONSUMER;
    if ((outcome = find_item(queue, slot, waiter)) != DONE)
        leave(end, queue->me);
    return outcome;
}

static void finish(struct queue *queue, struct slot *slot) {
    advance(&shared(queue)->consumer, queue->me, slot->place, POSITION_DISCARD);
}

/* For any process. */

static enum outcome shut_down(struct queue *queue, bool discard) {
    uint64_t *tail = &shared(queue)->producer.position, *head = &shared(queue)->consumer.position;
    arch_or64(tail, POSITION_SHUT, RELEASE);                                    /* (G) */
    arch_or64(head, POSITION_SHUT | (discard ? POSITION_DISCARD : 0), RELEASE); /* (G) */
    futex_wake((uint32_t *)tail, FUTEX_ALL, FUTEX_ANYONE);
    futex_wake((uint32_t *)head, FUTEX_ALL, FUTEX_ANYONE);
    return DONE;
}

/* The tail is read first. The head may then have passed it, but the count is never overstated. */
static int32_t snapshot(const struct queue *queue, uint64_t *tail, uint64_t *head) {
    *tail = arch_load64(&shared(queue)->producer.position, ACQUIRE); /* (B) */
    *head = arch_load64(&shared(queue)->consumer.position, ACQUIRE); /* (D) */
    return *head & POSITION_DISCARD ? 0 : (int32_t)(count_of(*tail) - count_of(*head));
}

static uint32_t count(const struct queue *queue) {
    uint64_t tail, head;
    int32_t items = snapshot(queue, &tail, &head);
    return items > 0 ? (uint32_t)items : 0;
}

static bool has_room(const struct queue *queue) {
    uint64_t tail, head;
    return snapshot(queue, &tail, &head) <= 0 || fits(queue, tail, head, RECORD_HEADER);
}

static enum outcome watch(struct queue *queue, struct waiter *waiter) {
    uint64_t tail, head;
    while (snapshot(queue, &tail, &head) <= 0) {
        if (tail & POSITION_SHUT)
            return SHUT_DOWN;
        if (await(&shared(queue)->producer.position, tail, waiter))
            return BLOCKED;
    }
    return DONE;
}

static bool is_shut_down(const struct queue *queue) {
    uint64_t tail, head;
    snapshot(queue, &tail, &head);
    return tail & POSITION_SHUT;
}

const struct queue_ops PER_BACKEND(spsc) = {measure, attach, reserve,   publish,     cancel,
                                            take,    finish, shut_down, count,       has_room,
                                            detach,  NULL,   watch,     is_shut_down};
