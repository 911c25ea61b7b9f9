#include "core/core.h"
#include "core/eventcount.h"

/* A process often holds several in a row, and is asked after once. */
INLINE bool is_free(uint32_t seen, const struct peer *me, bool probes, uint32_t *last_alive) {
    uint32_t holder = seen & TOKEN_MASK;
    if (!holder || (probes && holder != *last_alive && peer_is_dead(me, holder)))
        return true;
    *last_alive = holder;
    return false;
}

INLINE enum outcome take_any(struct permits *permits, uint32_t bound, const struct peer *me,
                             bool probes) {
    uint32_t last_alive = 0;
    for (uint32_t *word = permits->holders; word < permits->holders + bound; word++) {
        uint32_t seen = arch_load32(word, RELAXED);
        if (is_free(seen, me, probes, &last_alive) &&
            arch_cas32(word, seen, me->token, RELAXED) == seen) {
            arch_barrier_take(permits); /* (B) */
            return seen ? RECOVERED : DONE;
        }
    }
    return BLOCKED;
}

static enum outcome down(struct permits *permits, uint32_t bound, const struct peer *me,
                         struct waiter *waiter) {
    uint32_t marked = mark_if_sleeping(&permits->eventcount, waiter);
    enum outcome outcome = waiter->flags & LEAVING ? BLOCKED : take_any(permits, bound, me, false);
    if (outcome == BLOCKED && may_probe(waiter))
        outcome = take_any(permits, bound, me, true);
    if (owes_a_wake(waiter, outcome, marked))
        pass_on_wake(&permits->eventcount, true);
    return outcome == BLOCKED
               ? blocked_until_told(FOR_A_HOLDER, waiter, &permits->eventcount, marked)
               : outcome;
}

static enum outcome up(struct permits *permits, uint32_t bound, const struct peer *me,
                       uint32_t flag) {
    arch_barrier_give(permits); /* (A) */
    for (uint32_t *word = permits->holders; word < permits->holders + bound; word++)
        if (arch_load32(word, RELAXED) == me->token &&
            arch_cas32(word, me->token, flag, RELAXED) == me->token) {
            eventcount_signal(&permits->eventcount, 1);
            return DONE;
        }
    return NOT_HELD;
}

static uint32_t count(struct permits *permits, uint32_t bound, const struct peer *me, bool mine) {
    uint32_t found = 0, last_alive = 0;
    for (uint32_t *word = permits->holders; word < permits->holders + bound; word++) {
        uint32_t seen = arch_load32(word, RELAXED);
        found += mine ? seen == me->token : is_free(seen, me, true, &last_alive);
    }
    arch_barrier_take(permits); /* (B) */
    return found;
}

const struct permit_ops PER_BACKEND(permits) = {down, up, count};
