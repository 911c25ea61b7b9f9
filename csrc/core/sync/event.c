#include "arch/arch.h"
#include "core/core.h"

static void set_event(uint32_t *word) {
    uint32_t seen;
    arch_barrier_give(word); /* (A) */
    do
        seen = arch_load32(word, RELAXED);
    while (arch_cas32(word, seen, ((seen | EVENT_FLAGS) + 1) | EVENT_SET, RELAXED) != seen);
    if (seen & EVENT_SLEEPERS)
        futex_wake(word, FUTEX_ALL, FUTEX_ANYONE);
}

static void clear_event(uint32_t *word) {
    arch_and32(word, ~(uint32_t)EVENT_SET, ACQ_REL); /* (C) */
}

static enum outcome wait_for_event(uint32_t *word, struct waiter *waiter) {
    for (;;) {
        uint32_t seen = arch_load32(word, RELAXED), count = seen | EVENT_FLAGS;
        arch_barrier_take(word); /* (B) */
        if ((seen & EVENT_SET) || (waiter->first_seen && waiter->first_seen != count))
            return DONE;
        waiter->first_seen = count;
        uint32_t marked = waiter->flags & WILL_SLEEP ? seen | EVENT_SLEEPERS : seen;
        if (marked == seen || arch_cas32(word, seen, marked, RELAXED) == seen)
            return blocked_for(FOR_THE_WORD, waiter, word, marked);
    }
}

const struct event_ops PER_BACKEND(event) = {set_event, clear_event, wait_for_event};
