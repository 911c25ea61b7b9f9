/* Readers' pins, and what they mean to a writer that looks for a free cell. See broadcast.h. */
#pragma once

#include "core/elastic/words.h"
#include "core/parts.h"

enum { THIS_CELL = 1, NEXT_CELL = 2 };

INLINE struct broadcast *broadcast(const struct queue *queue) {
    return (struct broadcast *)queue->shared;
}

/* Neighbouring numbers are on different cache lines. */
INLINE uint64_t *pin_at(const struct queue *queue, uint32_t number) {
    return &broadcast(queue)->pins[number % PIN_LINES][number / PIN_LINES % PINS_PER_LINE];
}

/* A reader's slot has its pin's offset above its cell's address, as its `place`. */
INLINE uint64_t *pin_in(const struct queue *queue, uint64_t place) {
    return (uint64_t *)((char *)queue->shared + (place >> 32));
}

INLINE uint64_t make_pin(const struct queue *queue, uint64_t word, unsigned cells) {
    return position_of(word) | queue->me->token << 2 | cells;
}

/* The reader's side. */

UNUSED NOINLINE uint64_t *take_any_pin(const struct queue *queue, uint32_t first, uint64_t mine) {
    for (uint32_t tries = 1; tries <= 2 * PINS; tries++) {
        uint64_t *pin = pin_at(queue, first + tries), seen = arch_load64(pin, RELAXED);
        if ((!seen || (tries > PINS && peer_is_dead(queue->me, owner_of(seen)))) &&
            arch_cas64(pin, seen, mine, RELAXED) == seen)
            return pin;
    }
    return NULL;
}

/* Lets go of some or all of what a pin keeps. */
INLINE void loosen_pin(const struct queue *queue, uint64_t *pin, uint64_t rest) {
    if (!pin)
        return;
    arch_barrier_give(broadcast(queue)->pins); /* (S) */
    arch_store64(pin, rest, RELAXED);
}

/* Gives up *pin, if there is one, for a new one. That holds only if the head is then found not to
 * have passed. */
INLINE bool set_pin(const struct queue *queue, uint64_t **pin, uint64_t word, unsigned cells) {
    uint64_t mine = make_pin(queue, word, cells);
    uint32_t first =
        queue->share.reader_slot_word ? queue->share.reader_slot : queue->me->token % SUBSCRIBERS;
    loosen_pin(queue, *pin, 0);
    if (arch_cas64(*pin = pin_at(queue, first), 0, mine, RELAXED) != 0 &&
        !(*pin = take_any_pin(queue, first, mine)))
        return false;
    arch_fence_after_update(); /* (Q) */
    return true;
}

/* The writer's side. */

INLINE bool is_pinned(const struct queue *queue, uint64_t tag) {
    const struct pinned *pinned = queue->share.pinned;
    for (uint32_t i = 0; pinned && i < pinned->count; i++)
        if (pinned->positions[i] == position_of(tag))
            return true;
    return false;
}

/* For a floor that has just been raised. With `reclaims`, it clears the pins of the dead. */
UNUSED NOINLINE void note_pins(const struct queue *queue, uint64_t tail, bool reclaims) {
    struct pinned *pinned = queue->share.pinned;
    pinned->count = 0;
    arch_fence(SEQ_CST); /* (R) */
    for (uint32_t line = 0; line < PIN_LINES; line++)
        for (uint32_t index = 0; index < PINS_PER_LINE; index++) {
            uint64_t *pin = &broadcast(queue)->pins[line][index], seen = arch_load64(pin, RELAXED);
            if (!seen || position_of(seen) - queue->floor <= position_of(tail) - queue->floor)
                continue;
            if (reclaims && peer_is_dead(queue->me, owner_of(seen)) &&
                arch_cas64(pin, seen, 0, RELAXED) == seen)
                continue;
            if (seen & THIS_CELL)
                pinned->positions[pinned->count++] = position_of(seen);
            if (seen & NEXT_CELL)
                pinned->positions[pinned->count++] = position_of(seen) + ONE_POSITION;
        }
    arch_barrier_take(broadcast(queue)->pins); /* (T) */
}
