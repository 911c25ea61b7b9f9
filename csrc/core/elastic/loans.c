#include "core/elastic/cells.h"

#define LENDABLE_PINS (PINS / 2)

static uint64_t *tag_of(const struct queue *queue, uint64_t place) {
    return &header_in(mapping_of(queue, low_of(place)), low_of(place))->tag;
}

static uint64_t *pin_of(const struct queue *queue, uint64_t place) { return pin_in(queue, place); }

/* A writer that has cells enough never looks for the dead, so each refusal tries one pin, from
 * among those that every reader's search comes to. */
static bool may_keep_pin(const struct queue *queue, uint64_t place) {
    size_t index = (size_t)(pin_in(queue, place) - &broadcast(queue)->pins[0][0]);
    if (index % PIN_STRIDE * PIN_LINES + index / PIN_STRIDE < LENDABLE_PINS)
        return true;
    uint64_t *pin = pin_at(queue, LENDABLE_PINS - 1 - queue->share.number % (LENDABLE_PINS / 2));
    uint64_t seen = arch_load64(pin, RELAXED);
    if (seen && peer_is_dead(queue->me, owner_of(seen)))
        arch_cas64(pin, seen, 0, RELAXED);
    return false;
}

/* The producer sees it with the head. */
static void keep_cell(const struct queue *queue, uint64_t place) {
    arch_store64(tag_of(queue, place), make_tag(READING, queue->me->token, place), RELAXED);
}

static void drop_cell(const struct queue *queue, uint64_t place) {
    arch_cas64(tag_of(queue, place), make_tag(READING, queue->me->token, place),
               make_tag(SPENT, 0, place), RELEASE); /* (E) */
}

/* A tag and a pin have their tokens in the same bits. */
static void hand_over(uint64_t *claim, uint32_t from, uint32_t to) {
    uint64_t rest = arch_load64(claim, RELAXED) & ~((uint64_t)TOKEN_MASK << 2);
    arch_cas64(claim, rest | from << 2, rest | to << 2, RELAXED);
}

const struct loan_ops PER_BACKEND(loans) = {tag_of,    pin_of,    may_keep_pin,
                                            keep_cell, drop_cell, hand_over};
