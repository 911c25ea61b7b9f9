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
