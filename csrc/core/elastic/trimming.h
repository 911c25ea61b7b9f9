/* When a producer looks for slabs to give back. slabs.c does the looking. */
#pragma once

#include "core/elastic/words.h"
#include "core/parts.h"

/* The model checker makes these small. */
#ifndef TRIM_MILLISECONDS
/* A trim is due after this long, or after some puts into a nearly empty queue. */
#define TRIM_MILLISECONDS 1000
#define TRIM_PUTS 128
#define NEARLY_EMPTY 64
/* Frames with many small items between them look like light traffic. So each time that the queue
 * grows again right after it shrank, the puts between trims are multiplied by four. */
#define MOST_BACKOFFS 8

/* Behind a backlog this long, only one put in CLOCK_STRIDE reads the clock. */
#define LONG_BACKLOG 1024
#define CLOCK_STRIDE 4

/* The same for a queue that is not oversize, and needs only to be swept. */
#define SWEEP_STRIDE 64

/* One put gives back no more than this, and leaves the rest to a later one. */
#define MOST_RELEASED_AT_ONCE (256 << 20)
#endif

INLINE bool is_oversize(const struct queue *queue) {
    return arch_load32(&shared(queue)->is_oversize, RELAXED);
}

/* For a put of that many items after this tail. */
INLINE bool should_read_clock(const struct queue *queue, uint64_t tail, uint32_t items) {
    if (__builtin_expect(!is_oversize(queue), 1))
        return short_position(tail) % SWEEP_STRIDE + items >= SWEEP_STRIDE;
    return items_between(queue->look.head, tail) < LONG_BACKLOG ||
           short_position(tail) % CLOCK_STRIDE + items >= CLOCK_STRIDE;
}

INLINE uint32_t backoffs_of(const struct queue *queue) {
    return arch_load32(&shared(queue)->backoffs, RELAXED) % (MOST_BACKOFFS + 1);
}

INLINE bool trim_is_late(const struct queue *queue, uint32_t now) {
    return low_of(now - arch_load64(&shared(queue)->trimmed, RELAXED)) >= TRIM_MILLISECONDS;
}

/* It does not read the head, which a consumer is likely to be writing. */
INLINE bool trim_may_be_due(const struct queue *queue, uint32_t now) {
    uint64_t tail = arch_load64(&shared(queue)->tail, RELAXED);
    return trim_is_late(queue, now) ||
           (is_oversize(queue) && (tail >> LOW_BITS) % NEARLY_EMPTY == 0 &&
            (uint64_t)items_between(arch_load64(&shared(queue)->trimmed, RELAXED), tail) >=
                (uint64_t)TRIM_PUTS << 2 * backoffs_of(queue));
}
