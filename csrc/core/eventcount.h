/* A place to sleep until some condition kept elsewhere may have changed (an event count).
 *
 * Layout    32 bits: a count of signals above EVENTCOUNT_SLEEPERS.
 * Barriers  (A) after a waiter's mark pairs with (B) after a signaller's change. They forbid the
 *           waiter to miss the change while the signaller misses the mark.
 * Death     a mark left behind costs one needless wake.
 *
 * A waiter marks the eventcount, looks at its condition again, and only then sleeps on the marked
 * value. */
#pragma once

#include "arch/arch.h"
#include "core/waiter.h"

#define EVENTCOUNT_SLEEPERS 1

INLINE uint32_t eventcount_mark(uint32_t *eventcount) {
    uint32_t marked = arch_or32(eventcount, EVENTCOUNT_SLEEPERS, RELAXED) | EVENTCOUNT_SLEEPERS;
    arch_fence_after_update(); /* (A) */
    return marked;
}

/* Clears the mark, and says whether there was one. If so, the caller must wake someone. The change
 * must have been made by an atomic update, not by a plain store. */
INLINE bool eventcount_open(uint32_t *eventcount) {
    arch_fence_after_update(); /* (B) */
    uint32_t seen = arch_load32(eventcount, RELAXED);
    if (!(seen & EVENTCOUNT_SLEEPERS))
        return false;
    arch_cas32(eventcount, seen, seen + 1,
               RELAXED); /* If this fails, another signal has changed it. */
    return true;
}

INLINE void eventcount_signal(uint32_t *eventcount, int sleepers) {
    if (eventcount_open(eventcount))
        futex_wake(eventcount, sleepers, FUTEX_ANYONE);
}

/* Wakes everyone, including those who sleep behind a mark that a signal to one has cleared. */
INLINE void eventcount_signal_unmarked(uint32_t *eventcount) {
    arch_add32(eventcount, 2 * EVENTCOUNT_SLEEPERS, RELEASE); /* (B) */
    futex_wake(eventcount, FUTEX_ALL, FUTEX_ANYONE);
}

/* For an attempt whose wakes are for one sleeper at a time. */

INLINE uint32_t mark_if_sleeping(uint32_t *eventcount, const struct waiter *waiter) {
    return waiter->flags & WILL_SLEEP ? eventcount_mark(eventcount) : 0;
}

/* Whether it was woken, and is not about to sleep again behind a mark of its own. */
INLINE bool owes_a_wake(const struct waiter *waiter, enum outcome outcome, uint32_t marked) {
    return (waiter->flags & SLEPT) && !(outcome == BLOCKED && marked);
}

/* Marks it again for those who sleep behind, and wakes the next if something may be left for it. */
INLINE void pass_on_wake(uint32_t *eventcount, bool is_any_left) {
    eventcount_mark(eventcount);
    if (is_any_left)
        eventcount_signal(eventcount, 1);
}

/* Where no one word shows progress, a waiter that spins simply tries again. */
INLINE enum outcome blocked_until_told(enum vigil vigil, struct waiter *waiter,
                                       uint32_t *eventcount, uint32_t marked) {
    return blocked_for(vigil, waiter, eventcount,
                       marked ? marked : ~arch_load32(eventcount, RELAXED));
}
